"""From a user's table to experiments on a model.

`description` holds what the user says of the data, and `observe` reads how cells were measured. `layouts` turns any
table into one with a row for each measurement. `columns` finds what each column is for, `histograms` which of them
counts cells, and `tracks` which follows a cell in time. `data` puts it all together.
"""
