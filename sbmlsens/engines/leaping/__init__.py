"""Tau-leaping: paths that take many firings in one step, and so cost nothing for the firings.

It is one more engine for `exact.paths.Paths`, which gives it stops, events and pairs. docs/mathematics.md has the
formulas. Start at `engine`, and read on in this order:

- `real_counts` rewrites a process for counts that need not be whole, with the help of `laws` and `rounding`.
- `layout` finds the laws' slopes, and the rows of a path. `elimination` plans the solution of the linear system.
- `step` is the kernel's loop. It asks `spans` and `switches` how long a leap may be.
- `scheme` takes the leap, in the scratch space of `sides`. It uses `linear_system`, and `poisson` draws its firings.
- `bursts` gives the products of a burst a channel of their own, and draws their number.

A span is a stretch of time over which the mean counts are easy to predict. Each is cut into some equal leaps.
A crumb is a fraction of a molecule, and a debt is a negative count.
"""
