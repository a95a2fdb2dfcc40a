"""Write small SBML models from a few lines of text."""

import re

import libsbml

import sbmlsens


def math(formula):
    node = libsbml.parseL3Formula(formula) if isinstance(formula, str) else formula
    assert node is not None, libsbml.getLastParseL3Error()
    return node


def document(
    reactions=(),
    species=None,
    parameters=None,
    *,
    rules=None,
    rates=None,
    initial=None,
    functions=None,
    events=(),
    compartment=1.0,
    concentrations=False,
    level=(3, 2),
    name="model",
):
    """Reactions read "id: 2 A + B -> C; law; local=value", with <-> if reversible. "$X" is a boundary species.

    An event is a dict with the keys when, set, and perhaps delay, priority, persistent, initial, early.
    """
    doc = libsbml.SBMLDocument(*level)
    model = doc.createModel()
    model.setId(name)
    rules, initial = rules or {}, initial or {}
    varying = {*rules, *(rates or {}), *(target for event in events for target in event["set"])}
    if level[0] == 3 and not concentrations:
        model.setSubstanceUnits("item")
        model.setExtentUnits("item")
    cell = model.createCompartment()
    cell.setId("cell")
    cell.setSpatialDimensions(3)
    cell.setConstant("cell" not in varying)
    if compartment is not None:
        cell.setSize(compartment)
    for key, amount in (species or {}).items():
        element = model.createSpecies()
        element.setId(key.lstrip("$"))
        element.setCompartment("cell")
        element.setBoundaryCondition(key.startswith("$"))
        element.setConstant(False)
        element.setHasOnlySubstanceUnits(not concentrations)
        if amount is not None:
            (element.setInitialConcentration if concentrations else element.setInitialAmount)(amount)
    for key, value in (parameters or {}).items():
        element = model.createParameter()
        element.setId(key)
        element.setConstant(key not in varying)
        if value is not None:
            element.setValue(value)
    for key, formula in (functions or {}).items():
        element = model.createFunctionDefinition()
        element.setId(key)
        element.setMath(math(formula))
    for key, formula in rules.items():
        element = model.createAssignmentRule()
        element.setVariable(key)
        element.setMath(math(formula))
    for key, formula in (rates or {}).items():
        element = model.createRateRule()
        element.setVariable(key)
        element.setMath(math(formula))
    for key, formula in initial.items():
        element = model.createInitialAssignment()
        element.setSymbol(key)
        element.setMath(math(formula))
    for index, text in enumerate(reactions):
        _reaction(model, index, text)
    for index, event in enumerate(events):
        _event(model, index, event)
    return doc


def _reaction(model, index, text):
    scheme, law, *local = (part.strip() for part in text.split(";"))
    name, _, scheme = scheme.rpartition(":")
    reaction = model.createReaction()
    reaction.setId(name or f"R{index + 1}")
    reaction.setReversible("<->" in scheme)
    reaction.setFast(False)
    listed = set()
    for side, create in zip(re.split("<?->", scheme), (reaction.createReactant, reaction.createProduct), strict=True):
        for *count, key in (term.split() for term in side.split("+") if term.strip()):
            reference = create()
            reference.setSpecies(key)
            reference.setStoichiometry(float(count[0]) if count else 1.0)
            reference.setConstant(True)
            listed.add(key)
    for key in dict.fromkeys(re.findall(r"\w+", law)):
        if model.getSpecies(key) and key not in listed:
            reaction.createModifier().setSpecies(key)
    if law:
        kinetics = reaction.createKineticLaw()
        kinetics.setMath(math(law))
        for key, value in (pair.split("=") for pair in local):
            parameter = kinetics.createLocalParameter() if model.getLevel() == 3 else kinetics.createParameter()
            parameter.setId(key)
            parameter.setValue(float(value))


def _event(model, index, spec):
    event = model.createEvent()
    event.setId(spec.get("id", f"E{index + 1}"))
    event.setUseValuesFromTriggerTime(spec.get("early", True))
    trigger = event.createTrigger()
    trigger.setMath(math(spec["when"]))
    trigger.setPersistent(spec.get("persistent", True))
    trigger.setInitialValue(spec.get("initial", True))
    if "delay" in spec:
        event.createDelay().setMath(math(spec["delay"]))
    if "priority" in spec:
        event.createPriority().setMath(math(spec["priority"]))
    for target, formula in spec["set"].items():
        assignment = event.createEventAssignment()
        assignment.setVariable(target)
        assignment.setMath(math(formula))


def sbml(*args, **kwargs):
    return libsbml.writeSBMLToString(document(*args, **kwargs))


def model(*args, values=None, system_size=None, combinatorial=False, **kwargs):
    return sbmlsens.load(sbml(*args, **kwargs), values, system_size, combinatorial)
