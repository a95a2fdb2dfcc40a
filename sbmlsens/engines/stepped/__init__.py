"""Paths that move over a fixed grid of times, at a cost that does not grow with the number of firings.

A `Scheme` says what one step does, and `SteppedPaths` runs it over a `Grid`. The only one is in `langevin`, whose sweep
backwards needs the grid. Tau-leaping is not here but in `leaping`, since each of its paths chooses its own steps.
"""
