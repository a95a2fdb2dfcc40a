"""Prove that laws keep their sign and vanish with their reactants, so that kernels need not check."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy import Expr

from sbmlsens.engines.codegen.evaluation import Evaluator
from sbmlsens.engines.codegen.intervals import Interval, point
from sbmlsens.engines.codegen.lowering import Lowerer
from sbmlsens.model.network.expressions import symbols_in
from sbmlsens.model.network.hoisting import Hoister
from sbmlsens.model.network.network import Network
from sbmlsens.support import limits

_LARGE = np.float64(limits.COUNT)  # no count gets beyond this
_ZERO = np.float64(0.0)
_ALL_TIME = (_ZERO, _LARGE)
_MOST_TRIED = 4  # up to this many reactant molecules each short count is tried; past it, all together


class Signs:
    """What holds in every state, at each of several sets of input values.

    `signed` holds the ids of channels whose law may be negative, and `negative_scale` those whose
    constant factor is. `self_guarding` gives, by channel id, the counts whose being 0 makes the law 0.
    """

    def __init__(self, network: Network, hoister: Hoister, variants: Sequence[np.ndarray]) -> None:
        lower = Lowerer(network, hoister.definitions)
        factored = [hoister.factor(channel.law) for channel in network.channels]
        counts = {v.symbol for v in network.variables if v.whole}
        scales = [lower(scale) for scale, _ in factored]
        # A product of counts needs no proof.
        unproven = {
            k: (lower(shape), lower(_other_factors(shape, counts)))
            for k, (_, shape) in enumerate(factored)
            if not all(_vanishes(factor, counts) for factor in sympy.Mul.make_args(shape))
        }
        initial = [lower(v.initial) for v in network.variables]
        assigned = [(i, lower(value)) for event in network.events for i, value in event.assignments]
        self.signed: set[str] = set()
        self.negative_scale: set[str] = set()
        self.self_guarding = {
            channel.id: {f.as_base_exp()[0] for f in sympy.Mul.make_args(shape) if _vanishes(f, counts)}
            for channel, (_, shape) in zip(network.channels, factored, strict=True)
        }
        symbols = {k: symbols_in(network.channels[k].law) for k in unproven}
        levels = {v.symbol for v in network.variables} - counts
        for inputs in variants:
            evaluator = Evaluator(lower.program, inputs)
            box = _box(network, evaluator, initial, assigned)
            moved = {network.inputs[i].symbol for i in np.flatnonzero(inputs != variants[0])} | levels
            self.negative_scale |= {network.channels[k].id for k in np.flatnonzero(evaluator.constant(scales) < 0)}
            for k, (shape, others) in unproven.items():
                if inputs is not variants[0] and moved.isdisjoint(symbols[k]):
                    continue
                channel = network.channels[k]
                law_box = {i: box[i] for i in lower.program.variables(shape)}
                if not np.isfinite(evaluator.bounds([others], law_box, _ALL_TIME)).all():
                    self.self_guarding[channel.id] = set()
                if _may_be_negative(evaluator, shape, law_box, channel.jump):
                    self.signed.add(channel.id)
        self.signed |= self.negative_scale


def _may_be_negative(
    evaluator: Evaluator, shape: int, box: dict[int, Interval], jump: tuple[tuple[int, int], ...]
) -> bool:
    """Whether a shape may be negative where the channel can fire, or where a reactant is short, as A - 1 is at 0."""
    firing = box | {i: (np.float64(-change), _LARGE) for i, change in jump if change < 0}
    if not evaluator.bounds([shape], firing, _ALL_TIME)[0][0] >= 0:
        return True
    for i, change in jump:
        needed = -change
        if needed > _MOST_TRIED:
            if not evaluator.bounds([shape], box, _ALL_TIME)[0][0] >= 0:
                return True
            continue
        for count in range(needed):
            low, high = evaluator.bounds([shape], box | {i: point(np.float64(count))}, _ALL_TIME)[0]
            if low < 0 or (np.isnan(low) and not np.isnan(high)):
                return True
    return False


def _vanishes(factor: Expr, counts: set[Expr]) -> bool:
    """Whether a factor is a count, or a positive power of one."""
    return factor.base in counts and factor.exp > 0 if factor.is_Pow else factor in counts


def _other_factors(shape: Expr, counts: set[Expr]) -> Expr:
    return sympy.Mul(*(f for f in sympy.Mul.make_args(shape) if not _vanishes(f, counts)))


def _box(
    network: Network, evaluator: Evaluator, initial: list[int], assigned: list[tuple[int, int]]
) -> dict[int, Interval]:
    """Return a range for each variable. A real-valued one is non-negative if it starts and is set so."""
    box: dict[int, Interval] = {i: (_ZERO, _LARGE if v.whole else _LARGE**2) for i, v in enumerate(network.variables)}
    box |= {i: (_ZERO, np.float64(1.0)) for i, v in enumerate(network.variables) if v.role == "chance"}
    sources = [(i, node) for i, node in (*enumerate(initial), *assigned) if not network.variables[i].whole]
    while True:
        bounds = evaluator.bounds([node for _, node in sources], box, _ALL_TIME)
        negative = {i for (i, _), (low, _) in zip(sources, bounds, strict=True) if not low >= 0 and box[i][0] == 0}
        if not negative:
            return box
        box |= {i: (-box[i][1], box[i][1]) for i in negative}
