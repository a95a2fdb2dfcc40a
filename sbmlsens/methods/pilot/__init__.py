"""Planning: the pilot, trials of each estimator, and the choices made from them. None of it adds bias."""
