"""What each SBML id stands for, at time 0 and during a run."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, NamedTuple

import sympy
from sympy import Expr

from sbmlsens.errors import SbmlsensError, listing, suggestion
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.draws import QUANTILES, Draw
from sbmlsens.model.network.names import Names
from sbmlsens.model.network.network import Input
from sbmlsens.model.network.products import DRAWN
from sbmlsens.model.sbml.draws import distribution_of, draw
from sbmlsens.model.sbml.mathml import FormulaError, Lookup, Translator, UnsupportedError
from sbmlsens.model.sbml.remarks import Remarks

# The two sides of a reaction, each as the sign of its part in the net change.
REACTANTS = -1
PRODUCTS = 1


class Participant(NamedTuple):
    """A reaction's `reference` to a species on one `side`, with the stoichiometry that it has `stated`."""

    reference: Any
    species: str
    side: int
    stated: float


class Scope:
    """Resolves ids, with functions, rules and initial assignments inlined.

    `initial` works at once. `running` needs `system_size`, which is chosen from initial amounts.
    `freed` species are variables even if nothing changes them, and the `random` functions are draws.
    Each draw reads one of the `chances`, which are symbols for uniform random numbers. An initial value that holds
    a draw is a symbol, which `drawn` defines.
    The model's own time starts at `origin`.
    """

    def __init__(
        self,
        model: Any,
        remarks: Remarks,
        freed: Collection[str] = (),
        random: Collection[str] = (),
        origin: float = 0.0,
    ) -> None:
        self.model = model
        self._random = random
        self.system_size: Expr = ex.ONE
        self.species = _by_id(model.getListOfSpecies())
        self.compartments = _by_id(model.getListOfCompartments())
        self.parameters = _by_id(model.getListOfParameters())
        self.reactions = _by_id(model.getListOfReactions())
        self.functions = _by_id(model.getListOfFunctionDefinitions())
        self.participants = {name: _participants(reaction) for name, reaction in self.reactions.items()}
        listed = [participant for participants in self.participants.values() for participant in participants]
        references = [participant.reference for participant in listed] if model.getLevel() > 2 else []
        self.references = {r.getId(): r for r in references if r.isSetId()}
        self.ids = [*self.species, *self.compartments, *self.parameters, *self.reactions, *self.references]
        self.rules = {r.getVariable(): r for r in model.getListOfRules() if r.isAssignment() and r.isSetMath()}
        self.assignments = {a.getSymbol(): a for a in model.getListOfInitialAssignments() if a.isSetMath()}
        self.rate_rules = {r.getVariable(): r for r in model.getListOfRules() if r.isRate() and r.isSetMath()}
        self.chances: list[Expr] = []
        self.drawn: dict[Expr, tuple[str, Expr]] = {}
        self._caught: list[Draw] | None = None  # the draws of a formula, while `at_a_firing` reads one
        self.algebraic: set[str] = set()  # the ids that an algebraic rule may determine
        self._check_unique()
        events = model.getListOfEvents()
        self.assigned = {a.getVariable() for e in events for a in e.getListOfEventAssignments()} | set(freed)
        held = {name for name, s in self.species.items() if s.getBoundaryCondition() or s.getConstant()}
        self._free = self.species.keys() - held - self.rate_rules.keys()
        self.reacting = {participant.species for participant in listed} & self._free
        state = [i for i in (*self.species, *self.compartments, *self.parameters) if self._is_variable(i)]
        self.variables = {name: sympy.Symbol(f"x{index}") for index, name in enumerate(state)}
        self.inputs: dict[str, Input] = {}
        self._locals: dict[str, dict[str, Expr]] = {}
        self._local_names: dict[str, str] = {}
        self._declare_inputs(remarks)
        self.names = self._names()
        self._translator = Translator(self._apply, origin)
        self._known: dict[tuple[str, str], Any] = {}
        self._trail: list[tuple[str, str]] = []

    def is_free(self, name: str) -> bool:
        """Whether `name` is a species that reactions can change."""
        return name in self._free

    def _is_variable(self, name: str) -> bool:
        return name not in self.rules and (name in self.reacting or name in self.assigned or name in self.rate_rules)

    def is_counted(self, species: str) -> bool:
        """Whether a species' variable is its count. Under a rate rule it is the species' own symbol."""
        return species in self.variables and species not in self.rate_rules

    def _check_unique(self) -> None:
        model = self.model
        lists = [model.getListOfSpecies(), model.getListOfCompartments(), model.getListOfParameters()]
        lists += [model.getListOfReactions(), model.getListOfFunctionDefinitions()]
        groups = {
            "is defined": [e.getId() for elements in lists for e in elements],
            "is set by a rule": [r.getVariable() for r in model.getListOfRules() if not r.isAlgebraic()],
            "has an initial assignment": [a.getSymbol() for a in model.getListOfInitialAssignments()],
        }
        for what, names in groups.items():
            if twice := [f"'{name}'" for name, count in Counter(names).items() if count > 1]:
                raise SbmlsensError(f"{listing(twice)} {what} more than once. Keep one.")

    def _declare_inputs(self, remarks: Remarks) -> None:
        def declare(name: str, value: float, kind: Any) -> Expr:
            self.inputs[name] = Input(name, sympy.Symbol(f"p{len(self.inputs)}"), value, kind)
            return self.inputs[name].symbol

        def given(elements: dict[str, Any]) -> list[tuple[str, Any]]:
            return [(i, e) for i, e in elements.items() if i not in self.rules and i not in self.assignments]

        for name, parameter in given(self.parameters):
            declare(name, _value(parameter), "variable" if name in self.variables else "parameter")
        for name, reaction in self.reactions.items():
            self._locals[name] = {}
            law = reaction.getKineticLaw()
            if law is None or not law.getNumParameters():
                continue
            for local in law.getListOfParameters():
                public = f"{name}_{local.getId()}"
                while public in self.inputs or public in self.parameters or public in self.compartments:
                    public += "_"
                    remarks.note(f"The local parameter {local.getId()} of {name} is named {public}.")
                self._locals[name][local.getId()] = declare(public, _value(local), "parameter")
                self._local_names[public] = local.getName() or local.getId()
        for name, compartment in given(self.compartments):
            if not compartment.isSetSize() and compartment.getSpatialDimensionsAsDouble() != 0:
                remarks.note(f"The compartment {name} has no size, and is given size 1.")
            declare(name, compartment.getSize() if compartment.isSetSize() else 1.0, "compartment")
        for name, species in given(self.species):
            amount = species.getInitialAmount() if species.isSetInitialAmount() else math.nan
            value = species.getInitialConcentration() if species.isSetInitialConcentration() else amount
            declare(f"init({name})", value, "initial")
        for name, reference in given(self.references):
            declare(name, stated_stoichiometry(reference), "stoichiometry")

    def _names(self) -> Names:
        """Return the elements' names. A local parameter whose name is not unique is called `reaction.name`."""
        elements = {**self.species, **self.compartments, **self.parameters, **self.reactions}
        names = {name: element.getName() for name, element in elements.items()}
        uses = Counter([*names.values(), *self._local_names.values()])
        public = {given.symbol: given.id for given in self.inputs.values()}
        for reaction, symbols in self._locals.items():
            for local in (public[symbol] for symbol in symbols.values()):
                local_name = self._local_names[local]
                is_unique = uses[local_name] == 1 and local_name not in elements
                names[local] = local_name if is_unique else f"{names[reaction] or reaction}.{local_name}"
        return Names(names)

    def translate(self, math_: Any, lookup: Lookup | None = None) -> Expr:
        """Translate a formula as it reads during a run, or with another `lookup`."""
        return self._translator.translate(math_, lookup or self.running)

    def size(self, species: str, lookup: Lookup) -> Expr:
        """Return a species' amount over its symbol: its compartment's size, or 1."""
        element = self.species[species]
        return ex.ONE if element.getHasOnlySubstanceUnits() else self._volume(element, lookup)

    def _volume(self, species: Any, lookup: Lookup) -> Expr:
        compartment = self.compartments.get(species.getCompartment())
        if compartment is None:
            raise self._undefined(species.getCompartment())
        # Before Level 3 a point has no size. From then on, the dimensions change no number.
        is_point = self.model.getLevel() < 3 and compartment.getSpatialDimensionsAsDouble() == 0
        return ex.ONE if is_point else lookup(compartment.getId())

    def initial(self, name: str) -> Expr:
        """Return the value of an id at time 0, in inputs."""
        return self._once("initial", name, lambda: ex.substitute(self._initial(name), {ex.TIME: ex.ZERO}))

    def _initial(self, name: str) -> Expr:
        if name in self.algebraic:
            raise UnsupportedError(f"needs '{name}', which an algebraic rule sets. Write that as an assignment rule")
        if name in self.rules:
            return self.without_draws(self.translate(self.rules[name].getMath(), self.initial))
        if name in self.assignments:
            value = self.translate(self.assignments[name].getMath(), self.initial)
            if not self._holds_draws(value):
                return value
            symbol = sympy.Symbol(f"drawn{len(self.drawn)}")
            self.drawn[symbol] = name, value
            return symbol
        if name in self.species:
            return self.initial_amount(name) / self.size(name, self.initial)
        if name in self.parameters or name in self.compartments or name in self.references:
            return self.inputs[name].symbol
        if name in self.reactions:
            return self._law(name, self.initial)
        raise self._undefined(name)

    def initial_amount(self, species: str) -> Expr:
        """Return a species' amount at time 0, in the model's units of substance."""
        if f"init({species})" not in self.inputs:
            return self.initial(species) * self.size(species, self.initial)
        element = self.species[species]
        given = self.inputs[f"init({species})"].symbol
        return given * self._volume(element, self.initial) if element.isSetInitialConcentration() else given

    def running(self, name: str) -> Expr:
        """Return the value of an id during a run, in inputs, variables and time."""
        return self._once("running", name, lambda: self._running(name))

    def _running(self, name: str) -> Expr:
        if name in self.rules:
            return self.without_draws(self.translate(self.rules[name].getMath()))
        if name in self.species and name not in self.rate_rules and name not in self.algebraic:
            return self.count(name) / (self.system_size * self.size(name, self.running))
        if name in self.reactions:
            return self._law(name, self.running)
        return self.variables[name] if name in self.variables else self.initial(name)

    def count(self, species: str) -> Expr:
        """Return a species' number of molecules during a run."""
        if species in self.rules or species in self.rate_rules or species in self.algebraic:
            return self.system_size * self.running(species) * self.size(species, self.running)
        if species in self.variables:
            return self.variables[species]
        return self.system_size * self.initial_amount(species)

    def law_in(self, reaction: str, counts: Mapping[str, Expr]) -> Expr:
        """Return a law that `running` has read, with other symbols for the `counts` of some species."""

        @cache
        def lookup(name: str) -> Expr:
            if name in counts:
                return counts[name] / (self.system_size * self.size(name, self.running))
            if name in self.rules and not hidden.isdisjoint(ex.symbols_in(self.running(name))):
                return self.translate(self.rules[name].getMath(), lookup)
            return self.running(name)

        hidden = ex.symbols_in(*map(self.count, counts))
        return self._law(reaction, lookup)

    def _law(self, reaction: str, lookup: Lookup) -> Expr:
        law = self.reactions[reaction].getKineticLaw()
        local = self._locals[reaction]
        if law is None or not law.isSetMath():
            raise UnsupportedError("has no kinetic law. Give it one")
        rate = self.translate(law.getMath(), lambda name: local[name] if name in local else lookup(name))
        return self.without_draws(rate)

    def local_ids(self, reaction: str) -> Collection[str]:
        return self._locals[reaction].keys()

    def at_a_firing(self, math_: Any, reaction: str = "") -> tuple[Expr, Draw | None]:
        """Translate a formula that is read when a reaction fires. Return it with DRAWN for its draw, and that draw.

        It may read the local parameters of a `reaction`.
        """
        local = self._locals.get(reaction, {})
        caught: list[Draw] = []

        def lookup(name: str) -> Expr:
            if name in self.inputs and name not in self.ids:  # another reaction's local parameter
                return self.inputs[name].symbol
            id_ = self.names.find(name, self.ids) or name
            if id_ in self.rules:
                return through_rule(id_)
            return self._catching(None, lambda: self.running(id_))

        @cache  # a rule that is read twice is one draw
        def through_rule(name: str) -> Expr:
            with contextlib.suppress(UnsupportedError):
                return self._catching(None, lambda: self.running(name))
            return self.translate(self.rules[name].getMath(), lookup)

        formula = self._catching(caught, lambda: self.translate(math_, lambda n: local[n] if n in local else lookup(n)))
        if len(caught) > 1 or self._holds_draws(formula):
            raise UnsupportedError("has a size or a delay with several draws, or one in a function. Write a single one")
        return formula, caught[0] if caught else None

    def _catching(self, caught: list[Draw] | None, translate: Callable[[], Expr]) -> Expr:
        before, self._caught = self._caught, caught
        try:
            return translate()
        finally:
            self._caught = before

    def _draw(self, name: str, arguments: list[Expr]) -> Expr:
        if self._caught is None:
            return draw(name, self._new_chance(), arguments)
        draw(name, DRAWN, arguments)  # which checks the name and the arguments
        if len(arguments) != QUANTILES[name][0]:
            raise UnsupportedError(f"cuts off a draw from '{name}' at a firing, which is not supported. Leave that out")
        law, trials = ("binomial", [ex.ONE]) if name == "bernoulli" else (name, [])
        self._caught.append(Draw(law, (*trials, *arguments), DRAWN))
        return DRAWN

    def without_draws(self, expr: Expr) -> Expr:
        """Return `expr`, or refuse it if it holds a draw. A formula that is read at all times cannot be random."""
        if self._holds_draws(expr):
            raise UnsupportedError("draws a random number at all times. Draw it in an event or an initial assignment")
        return expr

    def _holds_draws(self, expr: Expr) -> bool:
        return bool(self.chances) and not ex.symbols_in(expr).isdisjoint(self.chances)

    def _new_chance(self) -> Expr:
        self.chances.append(sympy.Symbol(f"u{len(self.chances)}"))
        return self.chances[-1]

    def _apply(self, name: str, node: Any, lookup: Lookup) -> Expr:
        definition = self.functions.get(name)
        annotation = definition.getAnnotationString() if definition else ""
        # COPASI writes rateOf, and random draws, as functions whose body is a stand-in.
        if name == "rateOf" or "wiki/Derivative" in annotation:
            raise UnsupportedError("uses rateOf, which a jump process lacks. Use the reactions' ids as rates")
        if distribution := distribution_of(node, definition, name in self._random):
            args = self._translator.arguments(node, lookup)
            if distribution == "binomial" and definition and definition.getArgument(0).getName() == "p":
                args.reverse()  # the probability comes before the number of trials
            return self._draw(distribution, args)
        if definition is None:
            raise self._undefined(name)
        dummies, body = self._once("function", name, lambda: self._function(definition))
        args = self._translator.arguments(node, lookup)
        if len(args) != len(dummies):
            raise FormulaError(f"gives '{name}' {len(args)} arguments, not {len(dummies)}. Mend the call")
        body_chances = [chance for chance in self.chances if chance in ex.symbols_in(body)]
        fresh = {chance: self._new_chance() for chance in body_chances}  # each call draws afresh
        return ex.substitute(body, dict(zip(dummies, args, strict=True)) | fresh)

    def definitions(self, names: Collection[str]) -> dict[str, tuple[list[Expr], Expr]]:
        """Return the arguments and the body of each of these functions that the model defines soundly."""
        functions = {}
        for name in self.functions.keys() & names:
            with contextlib.suppress(SbmlsensError):
                arguments, body = self._function(self.functions[name])
                functions[name] = arguments, self.without_draws(body)
        return functions

    def _function(self, definition: Any) -> tuple[list[Expr], Expr]:
        names = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        dummies = [sympy.Symbol(f"a{index}") for index in range(len(names))]

        def lookup(name: str) -> Expr:
            if name not in names:
                raise FormulaError(f"calls '{definition.getId()}', which has no argument '{name}'. Add it")
            return dummies[names.index(name)]

        return dummies, self._catching(None, lambda: self.translate(definition.getBody(), lookup))

    def _once(self, kind: str, name: str, compute: Callable[[], Any]) -> Any:
        """Return `compute()`, remembering its value or its error, and refuse a definition that needs itself."""
        key = (kind, name)
        if key in self._trail:
            cycle = " -> ".join(n for _, n in [*self._trail[self._trail.index(key) :], key])
            raise FormulaError(f"depends on a cycle of definitions: {cycle}. Break the cycle")
        if key not in self._known:
            self._trail.append(key)
            try:
                self._known[key] = compute()
            except FormulaError as error:
                self._known[key] = error
            finally:
                self._trail.pop()
        if isinstance(self._known[key], FormulaError):
            raise self._known[key]
        return self._known[key]

    def _undefined(self, name: str) -> FormulaError:
        hint = suggestion(name, [*self.ids, *self.functions])
        return FormulaError(f"uses '{name}', which is not defined.{hint or ' Define it'}")


def _participants(reaction: Any) -> list[Participant]:
    # They are fetched by index, since libsbml's lists are slow to go through.
    references = [(reaction.getReactant(i), REACTANTS) for i in range(reaction.getNumReactants())]
    references += [(reaction.getProduct(i), PRODUCTS) for i in range(reaction.getNumProducts())]
    return [Participant(r, r.getSpecies(), side, stated_stoichiometry(r)) for r, side in references]


def stated_stoichiometry(reference: Any) -> float:
    """Return a reference's stoichiometry attribute, which is 1 if it is unset."""
    return reference.getStoichiometry() / reference.getDenominator() if reference.isSetStoichiometry() else 1.0


def _by_id(elements: Any) -> dict[str, Any]:
    return {element.getId(): element for element in elements}


def _value(parameter: Any) -> float:
    return parameter.getValue() if parameter.isSetValue() else math.nan
