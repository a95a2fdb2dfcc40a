"""Answers whose cost does not grow with the firings, and the checks that say how wrong they may be.

`moments` writes the linear noise approximation's equations, `course` solves them, and `sweeps` differentiates the
solution. `error_terms` sizes up what they leave out, and `verdict` judges that. `check` runs exact paths.
`fast_sets` finds the channels that can be slowed.
"""
