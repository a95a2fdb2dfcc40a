"""Which method to run, and in what order. `registry` lists every name that a user can type."""
