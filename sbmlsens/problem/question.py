"""One question about one model.

A target is an output at a time; targets are numbered time by time. A column is a parameter, or a
pair of them for second derivatives. An entry is a target and a column.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.translate import Translation
from sbmlsens.model.network.dependence import used_inputs
from sbmlsens.model.network.episodes import markers_in
from sbmlsens.model.network.expressions import has_statistic
from sbmlsens.model.network.network import Network
from sbmlsens.problem.readout import Readout
from sbmlsens.problem.structure import Structure


@dataclass(frozen=True)
class Question:
    """What a user asks. `times` rise, and `order` is that of the derivatives: 1 or 2.

    No derivative is wanted of the last `means_only` outputs. `kinks` is None until time has been stretched for the
    parameters that move a switch. It then lists, by parameter, the indices of the output times that sit on such a
    switch, where no derivative exists. A question that stands in for another has the `readout` that leads back to that.
    """

    translation: Translation
    parameters: tuple[str, ...]
    times: np.ndarray
    order: int = 1
    means_only: int = 0
    kinks: Mapping[str, list[int]] | None = None
    readout: Readout | None = None

    @property
    def outputs(self) -> list[str]:
        return list(self.translation.outputs)

    @property
    def targets(self) -> int:
        return len(self.times) * len(self.outputs)

    @property
    def statistics(self) -> list[str]:
        """The outputs that are statistics over cells."""
        return [label for label, output in self.translation.outputs.items() if has_statistic(output)]

    @property
    def is_endless(self) -> bool:
        """Whether the last time is infinite."""
        return bool(self.times[-1] == math.inf)

    @property
    def needs_equilibration(self) -> bool:
        """Whether the network starts from a steady state, and has yet to be given the time to reach it."""
        return self.translation.network.start != 0 and self.translation.inputs[-1] == math.inf

    @property
    def is_long_run(self) -> bool:
        """Whether paths must settle before the times to simulate are known."""
        return self.is_endless or self.needs_equilibration

    @property
    def has_episodes(self) -> bool:
        """Whether an output is about cycles, or about readings that are a lag apart."""
        return bool(markers_in(*self.translation.outputs.values()))

    def about(self, outputs: Mapping[str, Any], network: Network | None = None) -> "Question":
        """Return the same question about other outputs, which may need a `network` with more records."""
        source = self.translation
        return replace(self, translation=Translation(network or source.whole_network, outputs, source.variants))

    def equilibrated_for(self, start: float) -> "Question":
        """Return the question with that time, from which its own times then count."""
        source = self.translation
        variants = [np.append(inputs[:-1], start) for inputs in source.variants]
        translation = Translation(source.whole_network, source.outputs, variants)
        return replace(self, translation=translation, times=start + self.times)

    @property
    def on_kinks(self) -> np.ndarray:
        """The `kinks` as a mask (time, parameter)."""
        mask = np.zeros((len(self.times), len(self.parameters)), dtype=bool)
        for j, name in enumerate(self.parameters):
            mask[(self.kinks or {}).get(name, []), j] = True
        return mask

    @cached_property
    def process(self) -> Process:
        return self.translation.process(self.parameters, self.order)

    @cached_property
    def structure(self) -> Structure:
        return Structure(self.process, self.times, self.means_only, self.on_kinks)

    @cached_property
    def places(self) -> np.ndarray:
        """Each parameter's index among the inputs."""
        index = {given.id: i for i, given in enumerate(self.translation.network.inputs)}
        return np.array([index[name] for name in self.parameters], dtype=np.intp)

    @property
    def values(self) -> np.ndarray:
        return self.translation.inputs[self.places]

    @property
    def scale(self) -> np.ndarray:
        """|θ| by column."""
        return np.abs(self.values[self.columns]).prod(axis=1)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The parameters' sizes. One at 0 is taken for a rate that would matter by the last finite time."""
        horizon = self.times[self.times < math.inf].max(initial=0.0) or 1.0
        return np.where(self.values != 0, np.abs(self.values), 1 / horizon)

    @cached_property
    def columns(self) -> np.ndarray:
        """The parameters of each column, as an array (column, order)."""
        combinations = list(combinations_with_replacement(range(len(self.parameters)), self.order))
        return np.array(combinations, dtype=np.intp).reshape(-1, self.order)

    def absent(self) -> np.ndarray:
        """Return which entries are 0 because a parameter occurs in nothing that the outputs depend on."""
        outputs = list(self.translation.outputs.values())
        used = {given.id for given in used_inputs(self.translation.network, outputs)}
        missing = np.array([name not in used for name in self.parameters], dtype=bool)
        return np.tile(missing[self.columns].any(axis=1), (self.targets, 1))


def by_target(by_time: np.ndarray, targets: int) -> np.ndarray:
    """Repeat the rows of an array (time, ...) for each output."""
    return np.repeat(by_time, targets // len(by_time), axis=0)
