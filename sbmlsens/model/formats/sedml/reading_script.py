"""Print what a SED-ML file says, as JSON.

This runs apart: once libsedml is imported, libsbml hands out libsedml's classes in place of its own.
"""

import json
import sys
from typing import Any

import libsedml


def _change(change: Any) -> dict[str, Any]:
    is_plain = change.getElementName() == "changeAttribute"
    return {"target": change.getTarget(), "value": change.getNewValue() if is_plain else None}


def _simulation(simulation: Any) -> dict[str, Any]:
    algorithm = simulation.getAlgorithm()
    content = {
        "kind": simulation.getElementName(),
        "algorithm": algorithm.getKisaoID() if algorithm else "",
        "settings": [p.getKisaoID() for p in algorithm.getListOfAlgorithmParameters()] if algorithm else [],
    }
    if content["kind"] == "uniformTimeCourse":
        content["initial"] = simulation.getInitialTime()
        content["start"] = simulation.getOutputStartTime()
        content["end"] = simulation.getOutputEndTime()
        content["steps"] = simulation.getNumberOfSteps()
    return content


def _formula(element: Any) -> str:
    return libsedml.formulaToL3String(element.getMath()) if element.isSetMath() else ""


def _range(span: Any) -> dict[str, Any]:
    if span.getElementName() == "vectorRange":
        return {"values": list(span.getValues())}
    if span.getElementName() == "uniformRange":
        return {
            "start": span.getStart(),
            "end": span.getEnd(),
            "steps": span.getNumberOfSteps(),
            "type": span.getType(),
        }
    return {}


def _setting(change: Any) -> dict[str, Any]:
    return {"target": change.getTarget(), "symbol": change.getSymbol(), "formula": _formula(change)}


def _task(task: Any) -> dict[str, Any]:
    if task.getElementName() == "task":
        return {"model": task.getModelReference(), "simulation": task.getSimulationReference()}
    if task.getElementName() == "repeatedTask":
        return {
            "repeats": [sub.getTask() for sub in task.getListOfSubTasks()],
            "range": task.getRangeId(),
            "resets": task.getResetModel(),
            "ranges": {span.getId(): _range(span) for span in task.getListOfRanges()},
            "settings": [_setting(change) for change in task.getListOfTaskChanges()],
        }
    return {}


def _variable(variable: Any) -> dict[str, Any]:
    return {
        "task": variable.getTaskReference(),
        "target": variable.getTarget(),
        "symbol": variable.getSymbol(),
        "term": variable.getTerm(),
        "reduction": variable.getDimensionTerm(),
        "over": [dimension.getTarget() for dimension in variable.getListOfAppliedDimensions()],
    }


def _generator(generator: Any) -> dict[str, Any]:
    variables = {variable.getId(): _variable(variable) for variable in generator.getListOfVariables()}
    return {
        "name": generator.getName(),
        "formula": _formula(generator),
        "variables": variables,
        "parameters": {p.getId(): p.getValue() for p in generator.getListOfParameters()},
    }


if __name__ == "__main__":
    document = libsedml.readSedMLFromString(json.load(sys.stdin))
    models = {
        m.getId(): {"source": m.getSource(), "changes": [_change(c) for c in m.getListOfChanges()]}
        for m in document.getListOfModels()
    }
    content = {
        "models": models,
        "simulations": {s.getId(): _simulation(s) for s in document.getListOfSimulations()},
        "tasks": {t.getId(): _task(t) for t in document.getListOfTasks()},
        "generators": {g.getId(): _generator(g) for g in document.getListOfDataGenerators()},
        "plots": [o.getId() for o in document.getListOfOutputs() if o.getElementName() != "report"],
    }
    print(json.dumps(content))
