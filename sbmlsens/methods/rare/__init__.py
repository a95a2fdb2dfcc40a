"""Rare events: find the paths that a plain sample would miss, and sample them with weights.

A `Bulk` of plain paths gives `Coordinates` to push along. `explore` drives a weighted population out along them,
`suspects` says what a plain sample would miss, and `charts` says where a `SplittingJob` should spend its paths.
"""
