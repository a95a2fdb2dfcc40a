"""The linear algebra of an implicit step, for the shape that the moments' equations have.

Their Jacobian is block triangular, and each block on its diagonal is J or a Lyapunov operator of J. A Newton step
then costs n³ for n variables, where a general solver would take n⁶. The adjoint's is the transpose.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, schur

from sbmlsens.methods.lna.layout import MomentLayout


class Newton:
    """Solves (I - c x `jacobian`) x = b for several columns. The variables have about these `sizes`."""

    def __init__(self, layout: MomentLayout, jacobian: sparse.csr_array, sizes: np.ndarray, transposed: bool) -> None:
        self._layout = layout
        self.entries = jacobian.nnz
        matrix = jacobian.T.tocsr() if transposed else jacobian
        # The means and their shifts each have their own J, since the two differ where counts are near 0.
        with_drift = [layout.means, layout.shifts] if layout.noisy else [layout.means]
        self._drifts = [matrix[block, block].toarray() for block in with_drift if layout.variables]
        blocks = [layout.parameters, layout.means, layout.covariances, layout.shifts]  # each reads those before it
        if transposed:
            blocks.reverse()
        self._blocks = [(block, matrix[block]) for block in blocks if block.stop > block.start]
        if layout.noisy:
            spread = np.sqrt(sizes[layout.covariances][layout.packed.diagonal()]) ** (-1 if transposed else 1)
            self._triangular, basis = schur(self._drifts[1] * spread / spread[:, None], check_finite=False)
            self._into_basis = basis.T / spread
            self._from_basis = spread[:, None] * basis
            # An adjoint's packed entry stands for both of a pair.
            self._weights = np.where(transposed & (layout.pairs[0] != layout.pairs[1]), 2.0, 1.0)[:, None]

    def factor(self, c: float) -> None:
        identity = np.eye(self._layout.variables)
        self._c = c
        self._factors = [lapack.dgetrf(identity - c * drift)[:2] for drift in self._drifts]
        if self._layout.noisy:
            self._shifted = np.asfortranarray(identity / 2 - c * self._triangular)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve by substitution, one block after another."""
        layout = self._layout
        solution = np.zeros_like(right)
        for place, (block, rows) in enumerate(self._blocks):
            part = right[block] + self._c * (rows @ solution) if place else right[block]
            if block is layout.covariances:
                part = self._lyapunov(part)
            elif block is layout.means:
                part = lapack.dgetrs(*self._factors[0], part)[0]
            elif block is layout.shifts:
                part = lapack.dgetrs(*self._factors[1], part)[0]
            solution[block] = part
        return solution

    def _lyapunov(self, packed: np.ndarray) -> np.ndarray:
        """Solve X - c (JX + XJᵀ) = B in the basis where J is triangular (Bartels and Stewart)."""
        layout, shifted = self._layout, self._shifted
        matrices = self._into_basis @ (packed / self._weights).T[:, layout.packed] @ self._into_basis.T
        for matrix in matrices:
            solution, scale, _ = lapack.dtrsyl(shifted, shifted, matrix, tranb="T")
            matrix[:] = solution / scale
        return (self._from_basis @ matrices @ self._from_basis.T)[:, *layout.pairs].T * self._weights
