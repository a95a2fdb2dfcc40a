"""What runs a network: generated code, and the paths that it simulates.

`exact` paths go from one firing to the next, and `stepped` paths over a grid of times. Both draw from `streams`, answer
to a `watch`, lie side by side in `blocks`, and have kernels that evaluate formulas by `reading`.
"""
