"""Turn SBML reactions into channels."""

import math
from collections import Counter, defaultdict
from typing import Any

from sympy import Expr

from sbmlsens import limits
from sbmlsens.errors import listing
from sbmlsens.network import expressions as ex
from sbmlsens.network.laws import make_combinatorial, split_reversible
from sbmlsens.network.network import Channel
from sbmlsens.sbml.mathml import FormulaError
from sbmlsens.sbml.scope import Scope, participants, stated_stoichiometry


class ReactionReader:
    """Reads reactions one by one, and remembers what it had to interpret."""

    def __init__(self, scope: Scope, values: dict[Expr, float], combinatorial: bool) -> None:
        self.scope = scope
        self.values = values
        self.combinatorial = combinatorial
        self.state = {*scope.variables.values(), ex.TIME}
        self.index = {name: index for index, name in enumerate(scope.variables)}
        self.frozen: dict[str, str] = {}
        self._interpreted: dict[str, list[str]] = defaultdict(list)

    def notes(self) -> list[str]:
        return [f"{what}: {listing(ids, len(ids))}." for what, ids in self._interpreted.items()]

    def channels(self, reaction: Any) -> list[Channel]:
        """Return one channel, or two for a reversible reaction whose law is a difference."""
        name = reaction.getId()
        if reaction.isSetFast() and reaction.getFast():
            raise FormulaError('is a fast reaction, which has no rate. Set fast="false" and give it rates')
        law = self.scope.system_size * self.scope.running(name)
        sides = {sign: self._side(reaction, sign) for sign in (-1, 1)}
        jump, rate_factor = self._jump(name, sides[-1], sides[1])
        changed = {self.scope.variables[species] for species in jump}
        parts = split_reversible(law, self.state, changed) if reaction.getReversible() else None
        if parts is None:
            directions = [(name, law, 1)]
        else:
            self._interpreted["Split into a forward and a backward channel"].append(name)
            directions = [(f"{name}_forward", parts[0], 1), (f"{name}_backward", parts[1], -1)]
        return [
            Channel(
                label,
                rate_factor * self._counted(label, rate, sides[-sign]),
                tuple(sorted((self.index[species], sign * change) for species, change in jump.items())),
            )
            for label, rate, sign in directions
        ]

    def _counted(self, channel: str, law: Expr, reactants: dict[str, float]) -> Expr:
        orders = {self.scope.variables[species]: int(order) for species, order in reactants.items()}
        counted = make_combinatorial(law, orders)
        if counted != law:
            what = "Rewritten from A^2 to A*(A - 1), as asked" if self.combinatorial else _KEPT_POWER
            self._interpreted[what].append(channel)
        return counted if self.combinatorial else law

    def _side(self, reaction: Any, side: int) -> dict[str, float]:
        """Return the stoichiometry of the reactants (-1) or products (1) that the reaction changes."""
        found: dict[str, float] = defaultdict(float)
        for reference in (r for r, sign in participants(reaction) if sign == side):
            species = reference.getSpecies()
            if species not in self.scope.species:
                raise FormulaError(f"lists '{species}', which is not a species. Define it")
            if not self.scope.is_free(species):
                continue
            if species in self.scope.rules:
                raise FormulaError(f"changes '{species}', which a rule sets. Make it a boundary species")
            found[species] += self._stoichiometry(reaction.getId(), reference)
        return found

    def _stoichiometry(self, reaction: str, reference: Any) -> float:
        place = f"a stoichiometry of {reaction}"
        if reference.isSetStoichiometryMath():
            return self._freeze(self.scope.translate(reference.getStoichiometryMath().getMath()), place)
        if reference.getId() in self.scope.references:
            return self._freeze(self.scope.running(reference.getId()), place)
        if self.scope.model.getLevel() > 2 and not reference.isSetStoichiometry():
            self._interpreted["An unset stoichiometry is read as 1"].append(reaction)
        return stated_stoichiometry(reference)

    def _freeze(self, expr: Expr, place: str) -> float:
        """Return the value of a constant that goes into a jump."""
        symbols = ex.symbols_in(expr)
        if symbols & self.state:
            raise FormulaError("has a stoichiometry that varies. Write one reaction for each value")
        self.frozen |= {i.id: place for i in self.scope.inputs.values() if i.symbol in symbols}
        return ex.evaluate(expr, self.values)

    def _jump(self, reaction: str, taken: dict[str, float], made: dict[str, float]) -> tuple[dict[str, int], Expr]:
        """Return the net change in counts, and a factor for the rate.

        Conversion factors scale the jump if it stays whole. Otherwise a factor that all the species
        share scales the rate, which gives the same drift.
        """
        net: Any = Counter(made)
        net.subtract(taken)
        default = self.scope.model.getConversionFactor()
        names = {species: self.scope.species[species].getConversionFactor() or default for species in net}
        factors = {species: self.scope.running(name) if name else ex.ONE for species, name in names.items()}
        rate_factor, before = ex.ONE, dict(self.frozen)
        scaled = {s: net[s] * self._freeze(factors[s], f"a conversion factor of {reaction}") for s in net}
        if not all(map(_is_whole, scaled.values())) and len(set(factors.values())) == 1:
            rate_factor, scaled, self.frozen = next(iter(factors.values())), net, before
        if any(names.values()):
            self._interpreted[f"A conversion factor scales the {'jump' if rate_factor == 1 else 'rate'}"].append(
                reaction
            )
        for species, change in scaled.items():
            if not _is_whole(change):
                raise FormulaError(
                    f"has a fractional stoichiometry: it changes {species} by {change:g}. Scale it to whole numbers"
                )
        return {species: round(change) for species, change in scaled.items() if round(change)}, rate_factor


_KEPT_POWER = "A^2 is kept as written; combinatorial=True (--combinatorial) makes it A*(A - 1)"


def _is_whole(value: float) -> bool:
    return abs(value) < limits.COUNT and math.isclose(value, round(value), rel_tol=1e-9)
