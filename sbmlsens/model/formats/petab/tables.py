"""Read a PEtab problem from its files, as people and spreadsheets save them."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.formats.petab.version2 import as_version_1
from sbmlsens.model.sbml import Source, read_source
from sbmlsens.model.sbml.sources import read_beside
from sbmlsens.model.sbml.xmltext import decode
from sbmlsens.support import limits
from sbmlsens.support.extras import require

# The columns that each kind of table must have, by version. The first finds its header.
_COLUMNS = {
    1: {
        "condition": ("conditionId",),
        "measurement": ("observableId", "simulationConditionId", "time"),
        "observable": ("observableId", "observableFormula"),
        "parameter": ("parameterId", "estimate"),
    },
    2: {
        "condition": ("conditionId", "targetId", "targetValue"),
        "experiment": ("experimentId", "time", "conditionId"),
        "mapping": ("petabEntityId",),
        "measurement": ("observableId", "time"),
        "observable": ("observableId", "observableFormula"),
        "parameter": ("parameterId", "estimate"),
    },
}
_OPTIONAL_IN_2 = ("condition", "experiment", "mapping")
_BLANK = ("nan", "NaN", "NAN", "NA", "N/A", "#N/A")  # what pandas and spreadsheets write for an empty cell
_PURPOSE = "Reading a PEtab problem"


def read_tables(problem: Any) -> tuple[Source, dict[str, pd.DataFrame]]:
    """Return the model and version 1's four tables, all text, of a problem object or of its YAML file."""
    require("petab", "petab", _PURPOSE)
    version, source, tables = _read_files(Path(problem)) if isinstance(problem, str | Path) else _read_object(problem)
    for kind, columns in _COLUMNS[version].items():
        if tables.get(kind) is None:
            if version == 1 or kind not in _OPTIONAL_IN_2:
                raise SbmlsensError(f"The PEtab problem has no {kind} table. Add one.")
            tables[kind] = pd.DataFrame(columns=list(columns))
        if missing := [column for column in columns if column not in tables[kind]]:
            raise SbmlsensError(f"The PEtab {kind} table has no column {missing[0]}. Add it, spelt exactly so.")
        # An id may be spelt like a blank, so the columns that must be filled stay as they are.
        optional = [column for column in tables[kind] if column not in columns]
        tables[kind][optional] = tables[kind][optional].map(lambda cell: "" if cell in _BLANK else cell)
    if version == 2:
        tables = as_version_1(tables)
    for kind in ("condition", "observable", "parameter"):
        ids = tables[kind][_COLUMNS[1][kind][0]] if len(tables[kind]) else pd.Series()
        if ids.duplicated().any():
            raise SbmlsensError(f"The PEtab {kind} table lists '{ids[ids.duplicated()].iloc[0]}' twice. Keep one row.")
    return source, tables


def _read_object(problem: Any) -> tuple[int, Source, dict[str, Any]]:
    version = 2 if type(problem).__module__.startswith("petab.v2") else 1
    if not hasattr(problem, "measurement_df"):
        raise SbmlsensError(f"Cannot read a model from PEtab's {type(problem).__name__}. Give a petab Problem.")
    models = problem.models if version == 2 else [problem.model]
    if len(models) != 1 or not hasattr(models[0], "sbml_document"):
        raise SbmlsensError("The PEtab problem must have one model, in SBML. Split it, or export the model.")
    if version == 1 and problem.mapping_df is not None:
        raise SbmlsensError("The PEtab problem has a mapping table. Use the SBML's own ids.")
    tables = {}
    for kind in _COLUMNS[version]:
        if (table := getattr(problem, f"{kind}_df")) is not None:
            table = table.reset_index(drop=table.index.name is None or table.index.name in table)
            tables[kind] = table.astype(object).where(table.notna(), "").map(str).astype(object)
    return version, read_source(models[0].sbml_document), tables


def _read_files(path: Path) -> tuple[int, Source, dict[str, Any]]:
    yaml = require("yaml", "petab", _PURPOSE)
    try:
        index = yaml.safe_load(decode(read_beside(path, path.name)))
        version = int(str(index["format_version"]).split(".")[0])
        if version not in _COLUMNS:
            raise SbmlsensError(f"'{path}' is PEtab version {index['format_version']}. Versions 1 and 2 are supported.")
        model, names = _files_of_version_1(index) if version == 1 else _files_of_version_2(index, path)
        files = {kind: [given] if isinstance(given, str) else list(map(str, given)) for kind, given in names.items()}
    except (yaml.YAMLError, KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise SbmlsensError(
            f"'{path}' is no PEtab problem with one model and its tables ({error!r}). Mend it."
        ) from None
    read_beside(path, model)  # refuses a model outside the folder
    tables = {}
    for kind, given in files.items():
        parts = [_table(decode(read_beside(path, name)), name, _COLUMNS[version][kind][0]) for name in given]
        tables[kind] = pd.concat(parts, ignore_index=True).fillna("") if parts else None
    return version, read_source(path.parent / model), tables


def _files_of_version_1(index: Any) -> tuple[str, dict[str, Any]]:
    (problem,) = index["problems"]
    (model,) = problem["sbml_files"]
    names = {kind: problem[f"{kind}_files"] for kind in _COLUMNS[1] if kind != "parameter"}
    return str(model), names | {"parameter": index["parameter_file"]}


def _files_of_version_2(index: Any, path: Path) -> tuple[str, dict[str, Any]]:
    (model,) = index["model_files"].values()
    if model["language"] != "sbml":
        raise SbmlsensError(f"The model of '{path}' is in {model['language']}. Export it as SBML.")
    extensions = index.get("extensions") or {}
    if needed := [name for name, extension in extensions.items() if extension.get("required", True)]:
        raise SbmlsensError(f"'{path}' needs the PEtab extension {listing(needed)}, which is not supported. Remove it.")
    return str(model["location"]), {kind: index.get(f"{kind}_files") or [] for kind in _COLUMNS[2]}


def _table(text: str, name: str, key: str) -> pd.DataFrame:
    """Find the header by its `key` column, and the separator by the header. Blank rows and columns go."""
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    key_cell = re.compile(rf"(^|[\t,;])[ \"]*{key}[ \"]*([\t,;]|$)")
    header = next((n for n, line in enumerate(lines) if key_cell.search(line)), None)
    if header is None:
        raise SbmlsensError(
            f"The PEtab table '{name}' has no column {key}. Save it as tab-separated text, with that header."
        )
    if len(lines) > limits.TABLE_ROWS:
        raise SbmlsensError(f"The PEtab table '{name}' has over {limits.TABLE_ROWS:,} rows, the limit. Use fewer.")
    separator = max("\t,;", key=lines[header].count)
    try:
        reader = csv.reader(io.StringIO("\n".join(lines[header:])), delimiter=separator, skipinitialspace=True)
        columns, *rows = [[cell.strip() for cell in row] for row in reader if any(cell.strip() for cell in row)]
    except csv.Error as error:
        raise SbmlsensError(
            f"The PEtab table '{name}' cannot be read ({error}). Save it as tab-separated text."
        ) from None
    named = [place for place, column in enumerate(columns) if column]
    has_repeated_column = len(named) > len(set(columns) - {""})
    for row in rows:
        if has_repeated_column or any(cell for place, cell in enumerate(row) if place not in named):
            raise SbmlsensError(
                f"In the PEtab table '{name}', the row of '{row[0]}' does not match the header. Mend it."
            )
    cells = [[row[place] if place < len(row) else "" for place in named] for row in rows]
    return pd.DataFrame(cells, columns=[columns[place] for place in named], dtype=object)
