"""Differences in which all parameters move at once (Spall 1992), on leaping paths or on exact ones.

A pair runs with the same random numbers at θ + δ and θ - δ, where each parameter's move has a random sign. Half the
difference of its outputs, times a parameter's sign, is then a sample of that parameter's effect θ S.

`pairs` runs such pairs, and `moves` says how far each parameter may go. `job` makes samples of them. A `trial` measures
their noise and their bias, and `search` repeats trials until the bias is small. `method` puts it all together.

The size is the share of its value by which a parameter moves. Close pairs move only along the gradient, by less, and
with finer leaps. Most of the bias lies in the length of the gradient, and they measure that far more cheaply.
"""
