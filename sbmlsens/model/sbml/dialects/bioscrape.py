"""bioscrape, and BioCRNpyler, which writes for it.

bioscrape ignores compartments, and takes a reaction's law, its delay and a rule's timing from
annotations. The MathML that it writes for a Hill law is not that law.
"""

import re
from collections import Counter
from typing import Any

import libsbml

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.sbml.dialects.dialect import AS_WRITTEN, Dialect, WrittenDelay, define_keywords
from sbmlsens.model.sbml.remarks import Remarks
from sbmlsens.model.sbml.sources import Source

_HILL_LAWS = {
    "hillpositive": "{k} * ({s1}/{K})^{n} / (1 + ({s1}/{K})^{n})",
    "hillnegative": "{k} / (1 + ({s1}/{K})^{n})",
    "proportionalhillpositive": "{k} * {d} * ({s1}/{K})^{n} / (1 + ({s1}/{K})^{n})",
    "proportionalhillnegative": "{k} * {d} / (1 + ({s1}/{K})^{n})",
}
_DELAYS = {"none": "0", "fixed": "{delay}", "gaussian": "normal({mean}, {std})", "gamma": "gamma({k}, {theta})"}
_ALWAYS = ("repeated", "repeat", "dt")  # the frequencies of a rule that holds at all times


def _annotation(element: Any, tag: str) -> dict[str, str]:
    """Return the `key=value` pairs in one of bioscrape's annotations."""
    if not element.isSetAnnotation():
        return {}
    match = re.search(rf"<{tag}\b[^>]*>([^<]*)", element.getAnnotationString())
    return dict(re.findall(r"(\w+)=([\w.,+-]*)", match[1])) if match else {}


def _recognises(source: Source, model: Any) -> bool:
    marks = ("<BioscrapeAnnotation", "<PropensityType")
    return model.getId().startswith(("bioscrape_generated", "biocrnpyler")) or any(m in source.text for m in marks)


def _adapt(model: Any, remarks: Remarks) -> None:
    _add_late_products(model, remarks)
    sized = [c for c in model.getListOfCompartments() if c.isSetSize() and c.getSize() != 1]
    for compartment in sized:
        compartment.setSize(1)
    if sized:
        names = listing(compartment.getId() for compartment in sized)
        remarks.caution(f"bioscrape and BioCRNpyler ignore compartments, so {names} has size 1", AS_WRITTEN)
        remarks.departures.add("no compartments")
    for reaction in model.getListOfReactions():
        _take_hill_law(reaction, remarks)
    for rule in list(model.getListOfRules()):
        _take_frequency(model, rule, remarks)
    define_keywords(model, {"t": "time", "volume": "1"})


def _delays(model: Any) -> dict[str, WrittenDelay]:
    delays = {}
    for reaction in model.getListOfReactions():
        given = _annotation(reaction, "DelayType")
        if given.get("reactants"):
            raise SbmlsensError(
                f"The bioscrape annotation of '{reaction.getId()}' takes reactants after a delay, when none may be "
                "left. Make them ordinary reactants, which go at once."
            )
        if products := Counter(filter(None, given.get("products", "").split(","))):
            formula = _filled_in(_DELAYS.get(given.get("type", ""), "{unknown}"), given, reaction)
            delays[reaction.getId()] = WrittenDelay(formula, products)
    return delays


def _add_late_products(model: Any, remarks: Remarks) -> None:
    """The file lists only the products that come at once."""
    for name, delay in _delays(model).items():
        for species, number in delay.products.items():
            product = model.getReaction(name).createProduct()
            product.setSpecies(species)
            product.setStoichiometry(number)
        remarks.note_of("The delay is taken from bioscrape's annotation", name)


def _filled_in(template: str, given: dict[str, str], reaction: Any) -> str:
    try:
        return template.format_map({key: f"({value})" for key, value in given.items()})
    except KeyError:
        raise _incomplete(reaction) from None


def _incomplete(reaction: Any) -> SbmlsensError:
    return SbmlsensError(f"The bioscrape annotation of '{reaction.getId()}' is incomplete. Export the model again.")


def _take_hill_law(reaction: Any, remarks: Remarks) -> None:
    given = _annotation(reaction, "PropensityType")
    is_from_bioscrape = "BioscrapeAnnotation" in reaction.getAnnotationString()  # BioCRNpyler's MathML is right
    if given.get("type") not in _HILL_LAWS or not is_from_bioscrape or not reaction.isSetKineticLaw():
        return
    law = libsbml.parseL3FormulaWithModel(_filled_in(_HILL_LAWS[given["type"]], given, reaction), reaction.getModel())
    if law is None:
        raise _incomplete(reaction)
    reaction.getKineticLaw().setMath(law)
    what = "The Hill law is taken from bioscrape's annotation, as bioscrape takes it, and not from the MathML"
    remarks.caution(what, AS_WRITTEN, [reaction.getId()])
    remarks.departures.add(f"annotated {reaction.getId()}")


def _take_frequency(model: Any, rule: Any, remarks: Remarks) -> None:
    frequency = _annotation(rule, "BioscrapeRule").get("rule_frequency", "repeated")
    variable = rule.getVariable()
    if frequency in _ALWAYS or not rule.isAssignment():
        return
    if frequency != "start":
        raise SbmlsensError(
            f"The bioscrape rule for '{variable}' acts once, at time {frequency}. Write it as an event."
        )
    assignment = model.createInitialAssignment()
    assignment.setSymbol(variable)
    assignment.setMath(rule.getMath())
    model.removeRule(variable)
    remarks.caution(f"The rule for {variable} holds at the start only, as its bioscrape annotation says", AS_WRITTEN)
    remarks.departures.add(f"annotated {variable}")


BIOSCRAPE = Dialect(
    "bioscrape",
    "bioscrape or BioCRNpyler",
    _recognises,
    _adapt,
    powers="falling",
    corrects=lambda reaction: _annotation(reaction, "PropensityType").get("type") == "massaction",
    in_counts=True,
    delays=_delays,
)
