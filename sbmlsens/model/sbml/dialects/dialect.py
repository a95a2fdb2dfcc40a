"""What a dialect can say, and the edits that several share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import libsbml

from sbmlsens.model.sbml.mathml import subtrees
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.sources import Source

AS_WRITTEN = "dialect='sbml' (--dialect sbml) reads the file as written."


class WrittenDelay(NamedTuple):
    """The text of a delay's `formula`, and how many of each of the reaction's `products` wait for it."""

    formula: str
    products: dict[str, int]


@dataclass(frozen=True)
class Dialect:
    """How one `tool` departs from SBML. A user asks for it by `name`.

    `adapt` edits a libsbml model into what was meant, and says what it changed. `powers` is how the
    tool's stochastic solver reads A^2 where two A react: as `written`, or as the `falling` factorial
    A(A - 1). It is `likely` the latter where the file may only have passed through the tool. A power
    that is kept as written gets a warning if there is a `power_caveat`, which ends the sentence
    "A^2 is kept as written, though ...".
    """

    name: str
    tool: str
    recognises: Callable[[Source, Any], bool] = lambda source, model: False
    adapt: Callable[[Any, Remarks], None] = lambda model, remarks: None
    powers: Literal["written", "falling", "likely"] = "written"
    power_caveat: str = ""
    corrects: Callable[[Any], bool] = lambda reaction: True  # the reactions that `powers` is about
    in_counts: bool = False  # its numbers are molecules, whatever units it declares
    trusts_units: bool = False  # it counts molecules by the declared units
    flags_mean_nothing: bool = False  # it marks every reaction as reversible
    random_functions: frozenset[str] = frozenset()  # it draws from these, and their bodies are stand-ins
    delays: Callable[[Any], dict[str, WrittenDelay]] = lambda model: {}  # by reaction, once the model is adapted

    def for_certain(self) -> "Dialect":
        """Return the dialect for a file that is known to come from the tool, and not merely guessed to."""
        return replace(self, powers="falling") if self.powers == "likely" else self


PLAIN = Dialect("sbml", "")


def nodes_in(element: Any) -> Iterator[Any]:
    """Yield every node of every formula within a libsbml element."""
    formulas = (part.getMath() for part in (element, *element.getListOfAllElements()) if hasattr(part, "getMath"))
    for formula in formulas:
        if formula is not None:
            yield from subtrees(formula)


def define_keywords(model: Any, keywords: dict[str, str]) -> None:
    """Give each keyword that the model uses, and does not define, its formula."""
    used = {node.getName() for node in nodes_in(model) if node.getType() == libsbml.AST_NAME}
    for name, formula in keywords.items():
        if name in used and model.getElementBySId(name) is None:
            parameter = model.createParameter()
            parameter.setId(name)
            parameter.setConstant(False)
            rule = model.createAssignmentRule()
            rule.setVariable(name)
            rule.setMath(libsbml.parseL3Formula(formula))


def read_as_concentrations(model: Any) -> list[Any]:
    """Return the species whose symbol differs from their amount."""
    sized = {c.getId() for c in model.getListOfCompartments() if c.isSetSize() and c.getSize() != 1}
    return [s for s in model.getListOfSpecies() if s.getCompartment() in sized and not s.getHasOnlySubstanceUnits()]
