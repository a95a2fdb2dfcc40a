"""SciPy's BDF method, with the linear algebra of `newton`. It is slow to import, so its users do that late.

SciPy has no public way to supply a linear solver, so `StiffSolver` replaces attributes that it does not document.
The documented ways are too slow. On published models of 3 to 70 species, SciPy's BDF with a sparse Jacobian was as fast
on small ones but took over 3 times as long on two large ones, and Radau and LSODA scaled no better. CVODE
(scikit-sundae 1.2) takes this linear algebra only as a preconditioner, and cannot change its absolute tolerances as
the counts grow without a restart. It took up to 1.5 times as long.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import BDF

from sbmlsens.engines.watch import Watch
from sbmlsens.methods.contract import OutOfScopeError
from sbmlsens.methods.lna.layout import MomentLayout
from sbmlsens.methods.lna.newton import Newton

_NEWTON_TOLERANCE = 0.03  # of a step's tolerance: Newton's iteration ends when it is within this
_ROUNDING = 1e-3  # likewise: a smaller update is rounding, whose failure to shrink SciPy would take for divergence
_MOST_STEPS = 50_000  # between two events: a solver that needs more is sliding along a step in a law

# At a kink in a law the Jacobian jumps, and no step that a float can hold may be short enough.
_NEARLY_STUCK = 1e-10  # of the time: a shorter step gets a looser absolute tolerance, until the next `set_sizes`
_MOST_EASED_STEPS = 200  # in one integration, after which the tolerance holds again

# The work of a step, from timings.
_WORK_PER_STEP = 2e5  # Python's part
_WORK_PER_ENTRY = 8  # of the Jacobian, for each column
_WORK_PER_CUBE = 3  # of the number of variables, for each column's Lyapunov equations


class StiffSolver(BDF):
    """Integrates columns of moments, of their derivatives or of their adjoints, from 0 to `length`.

    `slope` and `newton` take the time and the columns. tests/methods/lna/test_stiff.py fails if an upgrade of SciPy
    stops using the attributes that are replaced here.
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
        self._layout = layout
        self._shape = start.shape
        self._make_newton = newton
        self._steps = 0
        self._eased_steps = 0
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
        # SciPy hands I - c x J to `lu`. With I = 0 and J = -1, that is c itself.
        self.I = 0.0
        self.J = self._linearise(0.0, self.y)
        self.jac = self._linearise
        self.lu = self._factor
        self.solve_lu = self._solve

    @property
    def columns(self) -> np.ndarray:
        return self.y.reshape(self._shape)

    def set_sizes(self, sizes: np.ndarray) -> None:
        """Judge the errors of the next steps against these `sizes`."""
        self.atol = self._flat(self.rtol * sizes)

    def advance(self, watch: Watch, longest: float) -> bool:
        """Take a step no longer than `longest`. Return False if the end had already been reached."""
        if self.status == "finished":
            return False
        cube = self._layout.variables**3 if self._layout.noisy else 0
        watch.work += _WORK_PER_STEP + self._shape[1] * (_WORK_PER_ENTRY * self._newton.entries + _WORK_PER_CUBE * cube)
        watch.check()
        self.max_step = longest
        self._steps += 1
        tightness = _NEARLY_STUCK * self.t / self.h_abs
        if tightness > 1 and self._eased_steps < _MOST_EASED_STEPS:
            self.atol = self.atol * tightness**2
            self._eased_steps += 1
        failure = self.step()
        if failure or self._steps > _MOST_STEPS or not np.isfinite(self.y).all():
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
