"""What runs a network: generated code, and the paths that it simulates.

There are three kinds of path. `exact` ones go from one firing to the next. `leaping` ones take many firings at once, in
steps that each path chooses for itself, and are driven by the same `exact.paths`. `stepped` ones all move over one grid
of times. All draw from `streams`, answer to a `watch`, lie side by side in `blocks`, and have kernels that evaluate
formulas by `reading`.
"""
