"""The one simulator: many paths, or coupled pairs, advanced together to a common time.

A `Recipe` says what to record on the way. `step` turns it into a kernel, `scheduler` feeds that
kernel blocks of paths, and `Paths` is the plain Python on top, which also runs the events.
"""
