"""What a reaction does to the counts."""

import math
from collections import defaultdict

from sympy import Expr

from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.starting import ROUNDING_ERROR
from sbmlsens.model.sbml.mathml import FormulaError, UnsupportedError
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.scope import Participant, Scope
from sbmlsens.support import limits


class Stoichiometry:
    """Evaluates stoichiometries. `frozen` says where each input went in as a number."""

    def __init__(self, scope: Scope, values: dict[Expr, float], remarks: Remarks) -> None:
        self._scope, self._values, self._remarks = scope, values, remarks
        self._input_ids = {given.symbol: given.id for given in scope.inputs.values()}
        by_default = scope.model.getConversionFactor()
        self._conversions = {name: own.getConversionFactor() or by_default for name, own in scope.species.items()}
        self.frozen: dict[str, str] = {}

    def value_of(self, expr: Expr) -> float | None:
        """Return the value of `expr`, or None if it varies in a run."""
        return ex.evaluate(expr, self._values) if ex.symbols_in(expr) <= self._input_ids.keys() else None

    def freeze(self, expr: Expr, place: str) -> float | None:
        """The same, for a value that goes into the network."""
        if (value := self.value_of(expr)) is not None:
            self.frozen |= {self._input_ids[symbol]: place for symbol in sorted(ex.symbols_in(expr), key=str)}
        return value

    def side(self, reaction: str, side: int) -> dict[str, float]:
        """Return the stoichiometry of the REACTANTS or PRODUCTS. A held species' is NaN if it varies."""
        found: dict[str, float] = defaultdict(float)
        for participant in (own for own in self._scope.participants[reaction] if own.side == side):
            species = participant.species
            if species not in self._scope.species:
                raise FormulaError(f"lists '{species}', which is not a species. Define it")
            formula = self._formula(reaction, participant)
            if not self._scope.is_free(species):
                value = self.value_of(formula)
                found[species] += math.nan if value is None else value
            elif species in self._scope.rules:
                raise FormulaError(f"changes '{species}', which a rule sets. Make it a boundary species")
            else:
                found[species] += self._constant(formula, f"a stoichiometry of {reaction}")
        return found

    def _formula(self, reaction: str, participant: Participant) -> Expr:
        reference = participant.reference
        if reference.isSetStoichiometryMath():
            return self._scope.translate(reference.getStoichiometryMath().getMath())
        if self._scope.references and reference.getId() in self._scope.references:
            return self._scope.running(reference.getId())
        if self._scope.model.getLevel() > 2 and not reference.isSetStoichiometry():
            self._remarks.note_of("An unset stoichiometry is read as 1", reaction)
        return ex.number(participant.stated)

    def _constant(self, expr: Expr, place: str) -> float:
        if (value := 1.0 if expr is ex.ONE else self.freeze(expr, place)) is None:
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
        frozen_before, rate_factor = dict(self.frozen), ex.ONE
        changes = {s: net[s] * self._constant(factors[s], f"a conversion factor of {reaction}") for s in net}
        if not all(map(_is_whole, changes.values())) and len(set(factors.values())) == 1:
            self.frozen, rate_factor, changes = frozen_before, next(iter(factors.values())), net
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
