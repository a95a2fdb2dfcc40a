"""Rare events: find the paths that a plain sample would miss, and sample them with weights.

The files act in this order. `bulk` records a few plain paths, `coordinates` finds the directions in which a path can
leave them, and `stops` chooses when to split. `search` sizes a first search, in which `exploration` drives a weighted
population out along those directions (by `levels` and `extra_firings`). `suspects` says what a plain sample would
miss of what it met. If that matters, `closer` searches again, `importance` fits an importance function to the moves
that it saw, and `splitting` samples trees of weighted paths by it, with slow channels sped up by `forcing`. Only those
trees enter the estimate. `means` makes the first search for a plain simulation, and `draws` looks into the tails of
a model's random draws.

- The *bulk* is what plain paths do: their states, their rates, and the typical range of each output.
- An *outlier* is a path whose output lies far outside that range.
- A *stop* is a time at which all paths pause, so that those on their way out are copied and others are dropped.
"""
