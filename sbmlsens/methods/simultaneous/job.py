"""Turn pairs into samples: of all parameters at once, or of one that moves alone."""

from dataclasses import dataclass

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.approximation.rows import share_of
from sbmlsens.methods.simultaneous.design import Design
from sbmlsens.runtime.jobs import Assessment, Job, Samples


@dataclass(frozen=True)
class Guess:
    """Rough `effects` (target, parameter), which serve as a control variate, and their unit `directions`.

    By target, `reach` is the mean square of how far close pairs move along its direction, and `shift` is how far those
    moves take its mean. Without a `shift`, means come from paths of their own that move nothing.
    """

    effects: np.ndarray
    directions: np.ndarray
    reach: np.ndarray
    shift: np.ndarray | None


class SimultaneousJob(Job):
    """A sample is so many `moved` pairs, and one close pair that corrects the length of their gradient."""

    def __init__(
        self, method: str, design: Design, guess: Guess, moved: int, cost: float, unseen_effect: np.ndarray
    ) -> None:
        self.method, self.design, self.guess, self.cost = method, design, guess, cost
        self._moved = moved
        self._unseen_effect = unseen_effect
        self.columns = design.moves.together
        self.group = moved + 1
        self.paths_per_sample = moved
        self.footprint = self.group * design.pairs.footprint + 3 * guess.effects.size

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        design, guess = self.design, self.guess
        moved = design.moved(streams.branch(stream, np.arange(self._moved)[:, None]).ravel(), watch)
        surprise = moved.ends.difference - np.einsum("tp,ps->ts", guess.effects, moved.shares)
        weights = design.weights(moved.shares) / self._moved
        by_sample = (array.reshape(len(array), self._moved, -1) for array in (surprise, weights))
        effects = guess.effects[..., None] + np.einsum("tgs,pgs->tps", *by_sample)

        close = design.close(guess.directions, design.close_leaps, stream, watch)
        gap = close.ends.difference - np.einsum("tps,ps->ts", effects, close.shares)
        along = np.einsum("tp,ps->ts", guess.directions, close.shares)
        effects += guess.directions[..., None] * share_of(gap * along, guess.reach[:, None])[:, None]
        if guess.shift is None:
            outputs = design.plain(design.close_leaps, stream, watch).outputs[0]
        else:
            outputs = close.ends.outputs.mean(axis=0) - guess.shift[:, None]
        return Samples((effects / design.scale[:, None])[:, self._places], outputs)

    @property
    def _places(self) -> np.ndarray:
        return np.searchsorted(self.design.moves.together, self.columns)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        design = self.design
        return Assessment((self._unseen_effect[:, None] / (self._moved * design.moves.steps))[:, self._places])

    def features(self) -> list[str]:
        design = self.design
        leaps = [f"{design.leaps} leaps in a span, and {design.close_leaps} in close pairs"] if design.leaps else []
        return [f"moves of {100 * design.moves.size:.2g}%", *leaps, f"a close pair for every {self._moved}"]


class LoneJob(Job):
    """Samples one parameter's difference quotient, between two `offsets` from its value."""

    def __init__(
        self, method: str, design: Design, column: int, offsets: tuple[float, float], cost: float, unseen: np.ndarray
    ) -> None:
        self.method, self.design, self.span, self.cost = method, design, offsets, cost
        self.columns = np.array([column])
        self.footprint = design.pairs.footprint
        self._width = offsets[1] - offsets[0]
        self._unseen_size = unseen[:, None] / self._width
        form = "central" if all(offsets) else "one-sided"
        self.note = f"moved alone, by a {form} difference with h = {max(map(abs, offsets)):.6g}"

    def sample(self, stream: np.ndarray, watch: Watch) -> Samples:
        assert self.span is not None
        pairs = self.design.pairs
        lower, upper = np.zeros((2, len(pairs.values), len(stream)))
        lower[self.columns[0]], upper[self.columns[0]] = self.span
        ends = pairs.run(self.design.close_leaps, lower, upper, stream, watch)
        unmoved = ends.outputs.mean(axis=0) if all(self.span) else ends.outputs[self.span.index(0.0)]
        return Samples((2 * ends.difference / self._width)[:, None], unmoved)

    def assess(self, diagnostics: np.ndarray, count: np.ndarray) -> Assessment:
        return Assessment(self._unseen_size)
