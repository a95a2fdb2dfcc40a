"""What every run shares: counted work and budgets, workers, the sums of the samples, and checkpoints."""
