"""Exact simulation: many paths, or coupled pairs, advanced firing by firing to a common time.

A `Recipe` says what to record on the way. An engine runs it: `traced` for small networks, and `tabled` for large ones.
`Paths` is the plain Python on top, which also runs the events. It drives the `leaping` engine too.

A *side* is the state of a single path, or of one half of a pair: its variables, and then its events' triggers.
"""
