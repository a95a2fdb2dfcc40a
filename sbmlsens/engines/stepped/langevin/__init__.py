"""Steps of the chemical Langevin equation. `equation` holds its formulas, and `step` traces a step and its adjoint."""
