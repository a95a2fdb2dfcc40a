"""The engine for small networks: a kernel that is traced for the model, and runs many paths at once in vector lanes.

`step` is the kernel, and `scheduler` feeds it blocks of paths.
"""
