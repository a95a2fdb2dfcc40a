"""Paths that move over a fixed grid of times, at a cost that does not grow with the number of firings.

A `Scheme` says what one step does, and `SteppedPaths` runs it over a `Grid`. A new kind of step is a new subclass of
`Scheme`, as the one in `langevin` is.
"""
