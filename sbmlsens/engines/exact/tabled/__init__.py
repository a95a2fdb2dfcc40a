"""The engine for large networks: one loop, the same for every model, that reads tables and runs one path at a time.

A firing costs what it touches. `products` writes each formula as a product of two factors, so that a species which is
in thousands of laws changes one number. `tree` picks the channel, `tables` lists what a change touches, and `loop`
runs.
"""
