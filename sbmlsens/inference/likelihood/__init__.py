"""The likelihood of measured cells, from the master equation.

`solver` gives the laws of the outputs, and `chances` turns those into the chance of each measurement, noise included.
`far_cells` serves cells beyond what the solver can resolve. `typical` has what the model expects of cells in general.
`snapshots` and `traces` are the two criteria: for cells that were measured once, and for those followed in time.
"""
