"""Hand an objective to pyPESTO."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sbmlsens.support.extras import require


class _Shared:
    """pyPESTO copies an objective deeply, which a model does not need."""

    def __init__(self, function: Callable[[np.ndarray], tuple[float, np.ndarray]]) -> None:
        self._function = function

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        return self._function(x)

    def __deepcopy__(self, copied: Any) -> "_Shared":
        return self


def as_problem(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]],
    names: Sequence[str],
    scales: Sequence[str],
    start: np.ndarray,
    bounds: np.ndarray,
) -> Any:
    """`function` gives a value and its gradient. `bounds` is (lower or upper, parameter)."""
    pypesto = require("pypesto", "pypesto", "to_pypesto()")
    objective = pypesto.Objective(fun=_Shared(function), grad=True)
    return pypesto.Problem(objective, *bounds, x_guesses=[start], x_names=list(names), x_scales=list(scales))
