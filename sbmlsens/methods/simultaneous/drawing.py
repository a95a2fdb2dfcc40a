"""Draw the pairs of a trial, and count their work."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from sbmlsens.engines.watch import Meter, Watch
from sbmlsens.runtime.runner import Runner
from sbmlsens.runtime.work import SECOND, batch_size

_Pairs = TypeVar("_Pairs")


class Drawn(NamedTuple, Generic[_Pairs]):
    """Some pairs, and the `cost` of one."""

    pairs: _Pairs
    cost: float


@dataclass
class Drawer:
    """No batch may take more than `most_work`. A pair holds `footprint` numbers. `work` is all that it has done."""

    run: Runner
    most_work: float
    footprint: int
    work: float = 0.0
    _cost: float = 1e-3 * SECOND  # of the last pairs, for sizing the next batches

    def __call__(self, draw: Callable[[np.ndarray, Watch], _Pairs], stage: int, count: int) -> Drawn[_Pairs]:
        def metered(stream: np.ndarray, watch: Watch) -> _Pairs:
            meter = Meter.under(watch, self.most_work)
            part = draw(stream, meter)
            watch.work += meter.work
            watch.incidents |= meter.incidents
            return part

        parts, watch = self.run(metered, stage, count, batch_size(self._cost, self.footprint))
        self.work += watch.work
        self._cost = watch.work / count
        return Drawn(_joined(parts), self._cost)


def _joined(parts: list[Any]) -> Any:
    """Join arrays along their last axis, and named tuples field by field."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts, axis=-1)
    return type(parts[0])(*(_joined(list(fields)) for fields in zip(*parts, strict=True)))
