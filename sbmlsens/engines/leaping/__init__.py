"""Tau-leaping: paths that take many firings in one step, and so cost nothing for the firings.

It is one more engine for `exact.paths.Paths`, which gives it stops, events and pairs. `real_counts` rewrites a process
for counts that need not be whole. `step` chooses a step's length, `scheme` takes the step, `poisson` draws its firings,
and `elimination` solves its linear system. docs/mathematics.md has the formulas.

A span is a stretch of time over which the mean counts are easy to predict. Each is cut into some equal leaps.
A crumb is a fraction of a molecule, and a debt is a negative count.
"""
