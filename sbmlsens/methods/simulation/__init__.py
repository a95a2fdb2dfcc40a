"""Means and spreads without derivatives, by other ways than exact paths.

`solved` gets them from the master equation or the moment equations. `leaping` chooses the number of leaps for single
paths and measures their bias, from the `trial` of each number. `notes` has the standard that both are held to.
"""
