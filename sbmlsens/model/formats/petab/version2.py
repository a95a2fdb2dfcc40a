"""Write a PEtab 2 problem's tables as version 1's, where it asks for nothing more."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from sbmlsens.errors import SbmlsensError, suggestion

_NO_EXPERIMENT = "model"  # the condition of measurements that name no experiment
# A column that marks these tables: after pre-equilibration a condition changes the state, and initialises nothing.
CHANGES_STATE = "changes state"


def as_version_1(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Each experiment becomes a condition of that name."""
    _refuse_aliases(tables["mapping"])
    measurements = tables["measurement"]
    experiments = measurements["experimentId"] if "experimentId" in measurements else pd.Series("", measurements.index)
    used = list(experiments.unique())
    unnamed = f"{_NO_EXPERIMENT}_" if _NO_EXPERIMENT in used else _NO_EXPERIMENT
    conditions = []
    befores = {}  # the id of each experiment's condition for pre-equilibration
    for name in used:
        periods = _periods(name, tables["experiment"])
        conditions.append({"conditionId": name or unnamed, **_changes(name, periods.get(0, []), tables["condition"])})
        if -math.inf in periods:
            befores[name] = f"{name}_before" + "_" * max(map(len, used))  # longer than any experiment's name
            conditions.append({"conditionId": befores[name], **_changes(name, periods[-math.inf], tables["condition"])})
    named = {
        "simulationConditionId": experiments.replace("", unnamed),
        "preequilibrationConditionId": experiments.map(lambda name: befores.get(name, "")),
        CHANGES_STATE: True,
    }
    return {
        "condition": pd.DataFrame(conditions, dtype=object).fillna(""),
        "measurement": measurements.assign(**named),
        "observable": tables["observable"],
        "parameter": tables["parameter"],
    }


def _refuse_aliases(mapping: pd.DataFrame) -> None:
    for row in mapping.to_dict("records"):
        if row.get("modelEntityId", "") not in ("", row["petabEntityId"]):
            raise SbmlsensError(
                f"The PEtab mapping table renames '{row['modelEntityId']}', which is not supported. "
                "Use the SBML's own ids."
            )


def _periods(experiment: str, table: pd.DataFrame) -> dict[float, list[str]]:
    """Return an experiment's conditions by the time that they start: 0, or -inf for pre-equilibration."""
    if not experiment:
        return {}
    periods = table[table["experimentId"] == experiment]
    if periods.empty:
        hint = suggestion(experiment, table["experimentId"])
        raise SbmlsensError(f"A measurement has the experimentId '{experiment}', which is not defined.{hint}")
    starts = pd.to_numeric(periods["time"], errors="coerce")
    if not starts.isin([0, -math.inf]).all():
        raise SbmlsensError(
            f"The PEtab experiment '{experiment}' has a period that does not start at time 0, which is not supported. "
            "Write the later changes as events in the model."
        )
    return {start: list(filter(None, names)) for start, names in periods["conditionId"].groupby(starts)}


def _changes(experiment: str, names: Sequence[str], conditions: pd.DataFrame) -> dict[str, str]:
    """Return the values that the conditions of one period set, by target."""
    changes: dict[str, str] = {}
    for name in names:
        rows = conditions[conditions["conditionId"] == name]
        if rows.empty:
            hint = suggestion(name, conditions["conditionId"])
            raise SbmlsensError(f"The PEtab experiment '{experiment}' has the undefined condition '{name}'.{hint}")
        for target, value in zip(rows["targetId"], rows["targetValue"], strict=True):
            if target in changes:
                raise SbmlsensError(f"The PEtab experiment '{experiment}' sets '{target}' twice. Keep one row.")
            changes[target] = value
    return changes
