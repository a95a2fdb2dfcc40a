"""Read a reaction's burst and delay, from the options of `load`, the file's stoichiometries, or a tool's annotation."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import libsbml
from sympy import Expr

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.calculus import Differentiator, as_line
from sbmlsens.model.network.draws import Draw
from sbmlsens.model.network.network import Channel
from sbmlsens.model.network.products import BURST_CHANCE, DELAY_CHANCE, DRAWN, Burst, Delay, Jump
from sbmlsens.model.sbml.dialects.dialect import WrittenDelay
from sbmlsens.model.sbml.mathml import FormulaError, UnsupportedError, subtrees
from sbmlsens.model.sbml.reading import Reading
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.scope import Scope
from sbmlsens.model.sbml.stoichiometry import Stoichiometry
from sbmlsens.model.sbml.syntax import parse

_STAYS = "A species on both sides of a reaction with a burst or a delay stays as it is"


def declare_new_parameters(model: Any, reading: Reading) -> None:
    """Give the model a parameter with no value for each name in the options' formulas that it does not define."""
    if not (reading.bursts or reading.delays):
        return
    scope = Scope(model, Remarks())
    known = {*scope.ids, *scope.inputs, *scope.functions}
    for option, formulas in (("bursts", reading.bursts), ("delays", reading.delays)):
        for reaction, text in _by_id(option, formulas, scope).items():
            try:
                tree = parse(text, known)
            except FormulaError as error:
                raise SbmlsensError(f"In {option}, the formula for '{reaction}' {error}.") from None
            for name in [node.getName() for node in subtrees(tree) if node.getType() == libsbml.AST_NAME]:
                if name not in known and name not in scope.local_ids(reaction) and not scope.names.find(name, known):
                    parameter = model.createParameter()
                    parameter.setId(name)
                    parameter.setConstant(True)
                    known.add(name)


def _by_id(option: str, formulas: Mapping[str, str] | None, scope: Scope) -> dict[str, str]:
    by_id = {}
    for name, text in (formulas or {}).items():
        reaction = scope.names.find(name, scope.reactions)
        if reaction is None:
            hint = suggestion(str(name), scope.reactions) or " `sbmlsens inspect` lists the reactions."
            raise SbmlsensError(f"{option} names '{name}', which is no reaction.{hint}")
        by_id[reaction] = text
    return by_id


class ProductReader:
    """Gives channels their bursts and delays. `written` holds the delays that the file's tool has annotated."""

    def __init__(
        self,
        scope: Scope,
        stoichiometry: Stoichiometry,
        reading: Reading,
        written: Mapping[str, WrittenDelay],
        remarks: Remarks,
    ) -> None:
        self._scope, self._stoichiometry, self._written, self._remarks = scope, stoichiometry, written, remarks
        self._bursts = _by_id("bursts", reading.bursts, scope)
        self._delays = _by_id("delays", reading.delays, scope)
        self._index = {name: index for index, name in enumerate(scope.variables)}

    def completed(self, reaction: str, channel: Channel, has_catalyst: bool) -> Channel:
        """Return the forward `channel` of a reaction with its burst and its delay, if it has any."""
        if has_catalyst and (reaction in self._bursts or reaction in self._delays):
            self._remarks.note_of(_STAYS, reaction)
        if reaction in self._bursts:
            channel = self._with_asked_burst(reaction, channel)
        elif reaction in self._stoichiometry.drawn:
            drawn = self._stoichiometry.drawn[reaction]
            channel = self._with_burst(reaction, channel, self._jump(drawn.products), drawn.size, drawn.draw)
        if reaction in self._delays or reaction in self._written:
            channel = self._with_delay(reaction, channel)
        return channel

    def _with_asked_burst(self, reaction: str, channel: Channel) -> Channel:
        if reaction in self._stoichiometry.drawn:
            raise FormulaError("has a stoichiometry that is a draw already. Leave it out of bursts (--bursts)")
        self._remarks.departures.add(f"burst {reaction} {self._bursts[reaction]}")
        taken, made = _taken_and_made(channel.jump)
        if not made:
            raise FormulaError("makes no more of any species than it takes. Leave it out of bursts (--bursts)")
        size, draw = self._formula(reaction, self._bursts[reaction])
        if draw is not None:
            return self._with_burst(reaction, replace(channel, jump=taken), made, size, draw)
        times = self._whole(size, reaction)
        return replace(channel, jump=tuple(sorted((*taken, *((i, times * n) for i, n in made if times)))))

    def _with_burst(self, reaction: str, channel: Channel, products: Jump, size: Expr, draw: Draw) -> Channel:
        line = as_line(size, DRAWN, Differentiator())
        if not draw.is_whole:
            raise UnsupportedError(
                f"has a burst size from {draw.law}(), which is not whole. Use geometric, poisson, binomial or bernoulli"
            )
        if line is None:
            raise UnsupportedError("has a burst size that is no multiple of its draw. Write one as in 1 + geometric(b)")
        step, least = (self._whole(part, reaction) for part in line)
        return replace(channel, burst=Burst(products, self._shared(draw, BURST_CHANCE), least, step))

    def _with_delay(self, reaction: str, channel: Channel) -> Channel:
        written = self._written.get(reaction)
        text = self._delays[reaction] if reaction in self._delays else self._written[reaction].formula
        self._remarks.departures.add(f"delay {reaction} {text}")
        at_once, late = _taken_and_made(channel.jump) if written is None else self._as_written(channel, written)
        if not (late or channel.burst):
            raise FormulaError("makes no more of any species than it takes. Leave it out of delays (--delays)")
        formula, draw = self._formula(reaction, text)
        if formula == 0:
            return channel
        return replace(channel, jump=at_once, delay=Delay(late, formula, draw and self._shared(draw, DELAY_CHANCE)))

    def _as_written(self, channel: Channel, written: WrittenDelay) -> tuple[Jump, Jump]:
        """Split the net jump. A species may go at once and come back later, as a gene that is busy does."""
        late = self._jump({species: n for species, n in written.products.items() if self._scope.is_free(species)})
        multiplied = dict(channel.burst.products) if channel.burst else {}
        late = tuple((i, change) for i, change in late if i not in multiplied)
        at_once = dict(channel.jump)
        for i, change in late:
            at_once[i] = at_once.get(i, 0) - change
        return tuple(sorted((i, change) for i, change in at_once.items() if change)), late

    def _formula(self, reaction: str, text: str) -> tuple[Expr, Draw | None]:
        scope = self._scope
        known = {*scope.ids, *scope.inputs, *scope.local_ids(reaction)}
        return scope.at_a_firing(parse(text, known), reaction)

    def _shared(self, draw: Draw, chance: Expr) -> Draw:
        """Return the draw from a `chance` that all channels share, and with a whole number of trials."""
        if draw.law == "binomial":
            trials, success = draw.arguments
            counts = {symbol for name, symbol in self._scope.variables.items() if self._scope.is_free(name)}
            whole_trials = trials if trials in counts else ex.call("floor", trials + ex.ONE / 2)
            draw = replace(draw, arguments=(whole_trials, success))
        return replace(draw, chance=chance)

    def _whole(self, expr: Expr, reaction: str) -> int:
        value = self._stoichiometry.freeze(expr, f"the size of a burst of {reaction}")
        if value is None or not (value >= 0 and value.is_integer()):
            raise UnsupportedError(
                "has a burst size with a part that is no fixed whole number from 0. Give one, or a draw such as "
                "geometric(b), and a value to each new parameter with values= (--set ID=VALUE)"
            )
        return int(value)

    def _jump(self, changes: Mapping[str, int]) -> Jump:
        return tuple(sorted((self._index[species], change) for species, change in changes.items()))


def _taken_and_made(jump: Jump) -> tuple[Jump, Jump]:
    return tuple(pair for pair in jump if pair[1] < 0), tuple(pair for pair in jump if pair[1] > 0)
