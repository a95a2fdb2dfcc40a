"""Variance reduction that adds no bias: control variates for an output f, fitted to the pilot's paths.

The files act in this order. `bins` cuts time into bins, and a *survey* (`survey`) records plain paths at their edges.
`adjoint` guesses what a firing of each channel in each bin does to f, and `guide_fit` scales those weights by
regression. The result is a *guide* (`guide`). It defines a martingale M, which has mean 0 and follows the noise of f,
so that f - M varies less than f. `forecast` then predicts f - M from the path so far, and `multiples` takes a multiple
of M off each finished sample.

For a long run, `state_fit` fits a guide whose weights depend on `features` of the state, from the adjoint along each
path (`linearised`). Throughout, a *target* is one output at one time, and it is *ahead* until that time has passed.
"""
