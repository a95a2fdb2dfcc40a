"""SciPy's BDF method, with linear algebra that knows the shape of the moments' equations.

Their Jacobian is block triangular, and each block on its diagonal is J or a Lyapunov operator of J. A Newton step
then costs n³ for n variables, where a general solver would take n⁶. The adjoint's is the transpose.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF
from scipy.linalg import lapack, schur

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.layout import MomentLayout

# Newton's iteration ends when it is within the first share of a step's tolerance. An update under the second is
# rounding, whose failure to shrink SciPy would take for divergence.
_NEWTON_TOLERANCE, _ROUNDING = 0.03, 1e-3
_MOST_STEPS = 50_000  # between two events: a solver that needs more is sliding along a step in a law
# At a kink in a law the Jacobian jumps, and no step that a float can hold may be short enough. So many steps
# that are under this share of the time get a looser absolute tolerance, until the next `judge_by`.
_NEARLY_STUCK, _MOST_EASED = 1e-10, 200
_PER_STEP, _PER_ENTRY, _PER_CUBE = 2e5, 8, 3  # the work of a step, from timings


class Newton:
    """Solves (I - c x `jacobian`) x = b for several columns. The variables have about these `sizes`."""

    def __init__(self, layout: MomentLayout, jacobian: sparse.csr_array, sizes: np.ndarray, transposed: bool) -> None:
        self._layout, self.entries = layout, jacobian.nnz
        matrix = jacobian.T.tocsr() if transposed else jacobian
        own = [layout.means, layout.shifts] if layout.noisy else [layout.means]
        # The two differ where counts are near 0.
        self._drifts = [matrix[block, block].toarray() for block in own if layout.variables]
        blocks = [layout.parameters, layout.means, layout.covariances, layout.shifts][:: -1 if transposed else 1]
        self._blocks = [(block, matrix[block]) for block in blocks if block.stop > block.start]
        if layout.noisy:
            spread = np.sqrt(sizes[layout.covariances][layout.packed.diagonal()]) ** (-1 if transposed else 1)
            self._triangular, basis = schur(self._drifts[1] * spread / spread[:, None], check_finite=False)
            self._into, self._back = basis.T / spread, spread[:, None] * basis
            # An adjoint's packed entry stands for both of a pair.
            self._weights = np.where(transposed & (layout.pairs[0] != layout.pairs[1]), 2.0, 1.0)[:, None]

    def factor(self, c: float) -> None:
        identity = np.eye(self._layout.variables)
        self._c, self._factors = c, [lapack.dgetrf(identity - c * drift)[:2] for drift in self._drifts]
        if self._layout.noisy:
            self._shifted = np.asfortranarray(identity / 2 - c * self._triangular)

    def solve(self, right: np.ndarray) -> np.ndarray:
        layout, found = self._layout, np.zeros_like(right)
        for place, (block, rows) in enumerate(self._blocks):
            own = right[block] + self._c * (rows @ found) if place else right[block]
            if block is layout.covariances:
                own = self._lyapunov(own)
            elif block is not layout.parameters:
                own = lapack.dgetrs(*self._factors[block is layout.shifts], own)[0]
            found[block] = own
        return found

    def _lyapunov(self, packed: np.ndarray) -> np.ndarray:
        """Solve X - c (JX + XJᵀ) = B in the basis where J is triangular (Bartels and Stewart)."""
        layout, shifted = self._layout, self._shifted
        matrices = self._into @ (packed / self._weights).T[:, layout.packed] @ self._into.T
        for matrix in matrices:
            solution, scale, _ = lapack.dtrsyl(shifted, shifted, matrix, tranb="T")
            matrix[:] = solution / scale
        return (self._back @ matrices @ self._back.T)[:, *layout.pairs].T * self._weights


class Solver(BDF):
    """Integrates columns of moments, of their derivatives or of their adjoints, from 0 to `length`.

    `slope` and `newton` take the time and the columns. The attributes that SciPy keeps for its own linear algebra
    are replaced; tests/approximation/test_stiff.py fails if an upgrade stops using them.
    """

    def __init__(
        self,
        layout: MomentLayout,
        slope: Callable[[float, np.ndarray], np.ndarray],
        newton: Callable[[float, np.ndarray], Newton],
        start: np.ndarray,
        length: float,
        tolerance: float,
        sizes: np.ndarray,
    ) -> None:
        self._layout, self._shape, self._make_newton, self._steps = layout, start.shape, newton, 0
        self._eased = 0
        super().__init__(
            lambda time, flat: slope(time, flat.reshape(start.shape)).ravel(),
            0.0,
            start.ravel(),
            length,
            rtol=tolerance,
            atol=self._flat(tolerance * sizes),
            jac=sparse.csc_array((start.size, start.size)),
        )
        self.newton_tol = _NEWTON_TOLERANCE
        # SciPy hands I - c x J to `lu`, which is then c itself.
        self.I, self.J = 0.0, self._linearise(0.0, self.y)
        self.jac, self.lu, self.solve_lu = self._linearise, self._factor, self._solve

    @property
    def columns(self) -> np.ndarray:
        return self.y.reshape(self._shape)

    def judge_by(self, sizes: np.ndarray) -> None:
        self.atol = self._flat(self.rtol * sizes)

    def advance(self, watch: Watch, longest: float) -> bool:
        """Take a step of up to this length, unless the end has been reached."""
        if self.status == "finished":
            return False
        cube = self._layout.variables**3 * self._layout.noisy
        watch.work += _PER_STEP + self._shape[1] * (_PER_ENTRY * self._newton.entries + _PER_CUBE * cube)
        watch.check()
        self.max_step, self._steps = longest, self._steps + 1
        if (tightness := _NEARLY_STUCK * self.t / self.h_abs) > 1 and self._eased < _MOST_EASED:
            self.atol, self._eased = self.atol * tightness**2, self._eased + 1
        if self.step() or self._steps > _MOST_STEPS or not np.isfinite(self.y).all():
            raise OutOfScopeError("cannot integrate its equations: they blow up, or a law is undefined or jumps")
        return True

    def _flat(self, sizes: np.ndarray) -> np.ndarray:
        return np.broadcast_to(sizes.reshape(len(sizes), -1), self._shape).ravel()

    def _linearise(self, time: float, flat: np.ndarray) -> float:
        self._newton = self._make_newton(time, flat.reshape(self._shape))
        return -1.0

    def _factor(self, c: float) -> float:
        self._newton.factor(c)
        return c

    def _solve(self, _: Any, right: np.ndarray) -> np.ndarray:
        update = self._newton.solve(right.reshape(self._shape)).ravel()
        relative = update / (self.atol + self.rtol * np.abs(self.y))
        return update if relative @ relative > _ROUNDING**2 * len(update) else np.zeros_like(update)
