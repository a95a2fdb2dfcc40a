"""Sobol's indices of what a model predicts, where each prediction is known only through noisy paths.

A *point* is one set of parameter values. The *prediction* Y there is an output's mean, or a statistic. A `Source` gives
two *replicates* of it, from separate paths. Their noises are independent, so a product of one with the other has the
mean of Y², and no variance that is made of such products holds the noise of the paths.

A `Surrogate` is a rough formula for Y, whose indices are known exactly. A `Design` samples only what the surrogate gets
wrong, so a good one saves samples and a poor one costs no accuracy. `indices` turns those sums into estimates, and
`quantiles` into the range of Y. The `pilot` chooses the source from a few `Trial`s, and from the `gap` between two.

The *parts* of a variance are, in this order: the whole, each parameter's first-order part, and each one's total part.
"""
