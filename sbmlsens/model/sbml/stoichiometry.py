"""What a reaction does to the counts."""

import math
from collections import defaultdict
from typing import NamedTuple

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.draws import Draw
from sbmlsens.model.network.starting import ROUNDING_ERROR
from sbmlsens.model.sbml.mathml import FormulaError, UnsupportedError
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.scope import PRODUCTS, Participant, Scope
from sbmlsens.support import limits


class DrawnProducts(NamedTuple):
    """Products whose stoichiometry is a formula, the `size`, in which DRAWN stands for the `draw`."""

    products: dict[str, int]
    size: Expr
    draw: Draw


class Stoichiometry:
    """Evaluates stoichiometries. `frozen` says where each input went in as a number.

    Those that are `drawn` are listed by reaction, and left out of its sides and its jump.
    """

    def __init__(self, scope: Scope, values: dict[Expr, float], remarks: Remarks) -> None:
        self._scope = scope
        self._values = values
        self._remarks = remarks
        self._input_ids = {given.symbol: given.id for given in scope.inputs.values()}
        by_default = scope.model.getConversionFactor()
        self._conversions = {
            name: species.getConversionFactor() or by_default for name, species in scope.species.items()
        }
        self.frozen: dict[str, str] = {}
        self.drawn: dict[str, DrawnProducts] = {}

    def value_of(self, expr: Expr) -> float | None:
        """Return the value of `expr`, or None if it varies in a run."""
        return ex.evaluate(expr, self._values) if ex.symbols_in(expr) <= self._input_ids.keys() else None

    def freeze(self, expr: Expr, place: str) -> float | None:
        """Return `value_of(expr)`, and record that its inputs went into the network as numbers at this `place`."""
        if (value := self.value_of(expr)) is not None:
            self.frozen |= {self._input_ids[symbol]: place for symbol in sorted(ex.symbols_in(expr), key=str)}
        return value

    def side(self, reaction: str, side: int) -> dict[str, float]:
        """Return the stoichiometry of the REACTANTS or PRODUCTS. A held species' is NaN if it varies."""
        amounts: dict[str, float] = defaultdict(float)
        for participant in self._scope.participants[reaction]:
            if participant.side != side:
                continue
            species = participant.species
            if species not in self._scope.species:
                raise FormulaError(f"lists '{species}', which is not a species. Define it")
            formula, draw = self._formula(reaction, participant)
            if not self._scope.is_free(species):
                value = self.value_of(formula)
                amounts[species] += math.nan if value is None else value
            elif species in self._scope.rules:
                raise FormulaError(f"changes '{species}', which a rule sets. Make it a boundary species")
            elif draw is not None:
                self._note_draw(reaction, participant, DrawnProducts({species: 1}, formula, draw))
            else:
                amounts[species] += self._constant(formula, f"a stoichiometry of {reaction}")
        return amounts

    def _formula(self, reaction: str, participant: Participant) -> tuple[Expr, Draw | None]:
        scope, reference = self._scope, participant.reference
        if reference.isSetStoichiometryMath():
            return scope.at_a_firing(reference.getStoichiometryMath().getMath())
        if scope.references and (name := reference.getId()) in scope.references:
            return (
                scope.at_a_firing(scope.rules[name].getMath()) if name in scope.rules else (scope.running(name), None)
            )
        if scope.model.getLevel() > 2 and not reference.isSetStoichiometry():
            self._remarks.note_of("An unset stoichiometry is read as 1", reaction)
        return ex.number(participant.stated), None

    def _note_draw(self, reaction: str, participant: Participant, drawn: DrawnProducts) -> None:
        if participant.side != PRODUCTS:
            raise UnsupportedError("takes a random number of a reactant. Only a product's stoichiometry can be a draw")
        if reaction in self.drawn:
            raise UnsupportedError("has several stoichiometries that are draws. Keep one")
        if self._conversions[participant.species]:
            raise UnsupportedError("has a stoichiometry that is a draw, and a conversion factor. Remove that")
        self._remarks.note_of("A stoichiometry that is a draw is drawn afresh at each firing", reaction)
        self.drawn[reaction] = drawn

    def _constant(self, expr: Expr, place: str) -> float:
        if expr is ex.ONE:  # by far the commonest, and it needs no evaluating
            return 1.0
        if (value := self.freeze(expr, place)) is None:
            raise UnsupportedError("has a stoichiometry that varies. Write one reaction for each value")
        return value

    def jump(self, reaction: str, taken: dict[str, float], made: dict[str, float]) -> tuple[dict[str, int], Expr]:
        """Return the net change in counts, and a factor for the rate.

        Conversion factors scale the jump if it stays whole. Otherwise a factor that all the species
        share scales the rate, which gives the same drift.
        """
        scope = self._scope
        net = {s: made.get(s, 0.0) - taken.get(s, 0.0) for s in (*made, *taken) if scope.is_free(s)}
        names = {s: self._conversions[s] for s in net}
        factors = {s: scope.running(name) if name else ex.ONE for s, name in names.items()}
        frozen_before = dict(self.frozen)
        rate_factor = ex.ONE
        changes = {s: net[s] * self._constant(factors[s], f"a conversion factor of {reaction}") for s in net}
        if not all(map(_is_whole, changes.values())) and len(set(factors.values())) == 1:
            self.frozen = frozen_before  # the factor stays a formula after all
            rate_factor = next(iter(factors.values()))
            changes = net
        if any(names.values()):
            scaled = "jump" if rate_factor == 1 else "rate"
            self._remarks.note_of(f"A conversion factor scales the {scaled}", reaction)
        for species, change in changes.items():
            if not _is_whole(change):
                raise UnsupportedError(
                    f"has a fractional stoichiometry: it changes {species} by {change:g}. Scale it to whole numbers"
                )
        return {species: round(change) for species, change in changes.items() if round(change)}, rate_factor


def _is_whole(value: float) -> bool:
    return abs(value) < limits.COUNT and math.isclose(value, round(value), rel_tol=ROUNDING_ERROR)
