"""Tell a forward flux minus a backward flux from one propensity that has a difference in it.

The two have the same drift and different noise. `kf*A - kr*B` is two channels; `u*(N - G)` counts
free sites, and as two channels it would let one gene have three copies.
"""

from collections.abc import Set
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import sympy
from sympy import Expr

from sbmlsens.model.network import expressions as ex


class Verdict(Enum):
    """Whether a difference is two fluxes or one propensity, and how sure that is."""

    FLUXES = auto()
    LIKELY_FLUXES = auto()
    LIKELY_ONE = auto()
    ONE = auto()
    SCALED = auto()  # one propensity, as in n(n - 1) and X(1 - X/K): the difference scales a changed count

    @property
    def splits(self) -> bool:
        return self in (Verdict.FLUXES, Verdict.LIKELY_FLUXES)


@dataclass(frozen=True)
class Scheme:
    """A reaction, by the symbols of its species' counts.

    `state` holds all symbols that stand for a species or vary in a run, `changed` the counts that
    the reaction changes, and `volumes` the compartments' sizes. It is `undone` if another reaction
    changes one of those counts the other way.
    """

    reactants: Set[Expr]
    products: Set[Expr]
    changed: Set[Expr]
    state: Set[Expr]
    volumes: Set[Expr]
    undone: bool


class Difference(NamedTuple):
    """A law as `forward` - `backward`. If `nested`, one of those still holds a difference of its own."""

    forward: Expr
    backward: Expr
    verdict: Verdict
    nested: bool = False


def find_difference(law: Expr, scheme: Scheme) -> Difference | None:
    """Return `law` as a difference, if it is one, with what it seems to mean."""
    factors = sympy.Mul.make_args(law)
    sums = [f for f in factors if f.is_Add and not scheme.state.isdisjoint(ex.symbols_in(f))]
    differences = []
    for terms in sums:
        common = sympy.Mul(*(factor for factor in factors if factor is not terms))
        if difference := _difference(terms, common, scheme):
            differences.append(difference)
    if len(differences) > 1:  # as in (N - E)(kf A - kr B)
        differences = [difference for difference in differences if difference.verdict is Verdict.FLUXES]
    return differences[0] if len(differences) == 1 else None


def _difference(terms: Expr, common: Expr, scheme: Scheme) -> Difference | None:
    """Return a sum of `terms`, times a `common` factor, as a difference."""
    if ex.is_negated(common):
        terms, common = -terms, -common
    inner = {term: difference for term in terms.args if (difference := find_difference(term, scheme))}
    kept = {term for term, difference in inner.items() if difference.verdict is not Verdict.FLUXES}
    ambiguous = {term for term in kept if inner[term].verdict is not Verdict.SCALED}

    def parts(opened: Set[Expr]) -> tuple[Expr, Expr]:
        """Return the positive and the negative terms, with those `opened` taken apart."""
        positive, negative = [], []
        for term in terms.args:
            if term in opened:
                positive.append(inner[term].forward)
                negative.append(inner[term].backward)
            elif ex.is_negated(term):
                negative.append(-term)
            else:
                positive.append(term)
        return common * sympy.Add(*positive), common * sympy.Add(*negative)

    forward, backward = parts(inner.keys() - kept)
    if forward != 0 and backward != 0:
        return Difference(forward, backward, _judge(forward, backward, terms, scheme), nested=bool(ambiguous))
    if not ambiguous:
        return None
    # A sum of terms that each hold a difference is no surer to be one propensity than they are.
    is_sure = all(inner[term].verdict is Verdict.ONE for term in ambiguous)
    return Difference(*parts(inner.keys() - kept | ambiguous), Verdict.ONE if is_sure else Verdict.LIKELY_ONE)


def _judge(forward: Expr, backward: Expr, terms: Expr, scheme: Scheme) -> Verdict:
    has_constant_term = any(scheme.state.isdisjoint(ex.symbols_in(term)) for term in terms.args)
    if has_constant_term and any(_is_factor(x, forward) and _is_factor(x, backward) for x in scheme.changed):
        return Verdict.SCALED
    # A backward flux needs no reactant.
    if any(_is_factor(x, backward) for x in scheme.reactants - scheme.products):
        return Verdict.ONE
    reads_reactant = not scheme.reactants.isdisjoint(ex.symbols_in(forward))
    reads_product = not scheme.products.isdisjoint(ex.symbols_in(backward))
    if reads_reactant and reads_product:
        return Verdict.FLUXES

    # From here on, one side is a source, a sink, or a species that the law does not read.
    if scheme.changed.isdisjoint(ex.symbols_in(terms)):  # as in v(1 - hill(R)): nothing pulls the other way
        return Verdict.ONE
    forward_rates = ex.symbols_in(forward) - scheme.state - scheme.volumes
    backward_rates = ex.symbols_in(backward) - scheme.state - scheme.volumes
    shared = forward_rates & backward_rates
    shares_its_rate = bool(shared) and shared in (forward_rates, backward_rates)
    if shares_its_rate or (not backward_rates and scheme.undone):
        return Verdict.ONE if _is_complement(terms) else Verdict.LIKELY_ONE
    if not forward_rates and not backward_rates and _is_complement(terms):
        return Verdict.LIKELY_ONE
    return Verdict.LIKELY_FLUXES if scheme.undone else Verdict.FLUXES


def _is_complement(terms: Expr) -> bool:
    """Whether a sum is 1 - x, or a number times that, which sympy multiplies out."""
    number, rest = terms.as_coeff_Add()
    return bool(number > 0 and ex.is_negated(rest) and number in (1, -rest.as_coeff_Mul()[0]))


def _is_factor(count: Expr, expr: Expr) -> bool:
    """Whether `expr` is a multiple of a positive power of `count`."""
    if expr.is_Add:
        return all(_is_factor(count, term) for term in expr.args)
    if expr.is_Mul:
        divides = any(factor.is_Pow and factor.base == count and factor.exp < 0 for factor in expr.args)
        return not divides and any(_is_factor(count, factor) for factor in expr.args)
    if (expr.is_Pow and expr.exp > 0) or ex.name_of(expr) == "power":
        return _is_factor(count, expr.args[0])
    return bool(expr == count)
