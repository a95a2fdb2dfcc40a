"""The one simulator: many paths, or coupled pairs, advanced together to a common time.

A `Recipe` says what to record on the way. An engine runs it: `traced` for small networks, and `tabled` for large ones.
`Paths` is the plain Python on top, which also runs the events.
"""
