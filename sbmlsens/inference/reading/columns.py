"""Find what each column of a table is for."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sbmlsens.analysis.model import Model
from sbmlsens.errors import SbmlsensError, listing, suggestion
from sbmlsens.inference.reading.description import Description
from sbmlsens.inference.reading.histograms import column_of_cells
from sbmlsens.inference.reading.layouts import Reader, matrix_error
from sbmlsens.inference.reading.tracks import looks_like_an_id
from sbmlsens.model.formats.tables import Sheet
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.sbml import parse_formula

_OF_SUMMARIES = ("time", "condition", "output", "value", "stderr")
_MEASURED = "measured value"  # the label of a table's one output, if only `observe` says what that is


@dataclass
class Columns:
    """By column, the formula of each of the `outputs`, and the id of each of the `settings`.

    `cells` is the column of a histogram that counts them. `spare` gives, for each of the rest, why it is no output.
    """

    outputs: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    cells: str | None = None
    spare: dict[str, str] = field(default_factory=dict)


class Headers:
    """Reads headers as the names of a model's elements. The case of letters counts only where two names need it."""

    def __init__(self, model: Model, description: Description) -> None:
        self._network = network = model._network
        self._description = description
        self._observed = description.observe if isinstance(description.observe, dict) else {}
        conditions = model._study.conditions
        self._observables = {o.id for condition in conditions for o in condition.observables if o.id}
        self._settable = [given.id for given in network.inputs if given.kind in ("parameter", "initial", "variable")]

    @property
    def reader(self) -> Reader:
        return Reader(self._is_known, lambda column: self._output(column) is not None, self._sole_output)

    def _is_known(self, column: str) -> bool:
        """Whether a header means something just as it is written."""
        network = self._network
        given = (*self._observed, *self._observables, *self._description.named_columns)
        return column in given or network.names.find(column, {*network.symbols, *self._settable}) is not None

    def _sole_output(self) -> str:
        if isinstance(self._description.observe, str):
            return _MEASURED
        inputs = {given.symbol for given in self._network.inputs}
        species = [name for name, count in self._network.counts.items() if not ex.symbols_in(count) <= inputs]
        choices = list(self._observed or self._observables or species)
        if len(choices) != 1:
            raise SbmlsensError(
                f"The table does not say what was measured, and it could be {listing(choices) or 'anything'}. "
                "Give one formula, such as a species' id, with observe= (--observe)."
            )
        return choices[0]

    def with_given_names(self, sheet: Sheet) -> Sheet:
        """Return the sheet with the columns that the arguments name, spelt as they are there."""
        for name in (*self._observed, *self._description.named_columns):
            if name not in sheet.columns and (found := _in_another_case(name, sheet.columns)):
                sheet = sheet.renamed({found: name})
        return sheet

    def sorted(self, sheet: Sheet, is_of_cells: bool) -> Columns:
        for name in (*self._observed, *self._description.named_columns):
            if name not in sheet.columns:
                raise SbmlsensError(
                    f"{sheet.label} has no column '{name}'.{suggestion(name, sheet.columns)} "
                    f"Its columns are {listing(map(repr, sheet.columns), 12)}."
                )
        columns = Columns()
        reserved = ("time", "condition") if is_of_cells else _OF_SUMMARIES
        for column in sheet.columns:
            if column not in reserved:
                self._sort(column, sheet, is_of_cells, columns)
        if is_of_cells:
            self._find_outputs_and_cells(sheet, columns)
        return columns

    def _sort(self, column: str, sheet: Sheet, is_of_cells: bool, columns: Columns) -> None:
        is_named = column in self._description.named_columns
        # Another letter case gives way to a column that is spelt as the model has it.
        spelt = column if self._is_known(column) else self._respelt(column)
        if spelt != column and (spelt in sheet.columns or is_named):
            spelt = column
        if is_of_cells and not is_named and (formula := self._output(spelt, as_written=True)):
            columns.outputs[column] = formula
        elif (id_ := self._network.names.find(spelt, self._settable)) and id_ not in self._description.vary:
            columns.settings[column] = id_
        elif not is_named:
            columns.spare[column] = self._why_no_output(column)

    def _find_outputs_and_cells(self, sheet: Sheet, columns: Columns) -> None:
        observe = self._description.observe
        if isinstance(observe, str):
            column = self._only_measured_column(sheet, columns)
            columns.spare.pop(column, None)
            columns.outputs = {column: observe}
        if not columns.outputs:
            raise self._no_outputs(sheet, columns)
        keys = [name for name in ("time", "condition", *self._description.named_columns) if name in sheet.columns]
        keys += [name for name in (*columns.settings, *columns.spare) if _parts_the_rows(sheet, name)]
        columns.cells = column_of_cells(sheet, list(columns.outputs), keys, list(columns.spare), list(columns.settings))
        columns.spare.pop(columns.cells or "", None)

    def _only_measured_column(self, sheet: Sheet, columns: Columns) -> str:
        candidates = list(columns.outputs)
        if not candidates:
            numeric = [name for name in columns.spare if sheet.numbers_if_any(name) is not None]
            candidates = [name for name in numeric if not looks_like_an_id(name)]
            if len(candidates) == 2:
                candidates = _but_the_cells(sheet, candidates)
        if len(candidates) != 1:
            shown = listing(map(repr, candidates)) or "none of its columns"
            example = f"{{'{next(iter(candidates), 'COLUMN')}': '{self._description.observe}'}}"
            raise SbmlsensError(
                f"observe is one formula, and in {sheet.label} it could be for {shown}. "
                f"Name the column, as in {example} (--observe COLUMN=FORMULA)."
            )
        return candidates[0]

    def _no_outputs(self, sheet: Sheet, columns: Columns) -> SbmlsensError:
        texts = [name for name in columns.spare if sheet.numbers_if_any(name) is None]
        numeric = [name for name in columns.spare if name not in texts]
        if (
            texts
            and len(numeric) > len(texts) + 1
            and sheet.texts(texts[0]).is_unique
            and all(map(_is_a_cell, numeric))
        ):
            return matrix_error(sheet)
        first = next(iter(columns.spare.values()), "Add one.")
        example = f"{{'{next(iter(numeric), 'COLUMN')}': '{next(reversed(list(self._network.counts)), 'X')}'}}"
        return SbmlsensError(
            f"{sheet.label} has no column for an output of the model. {first} "
            f"Or say what a column measures, as in observe={example} (--observe COLUMN=FORMULA)."
        )

    def _output(self, column: str, as_written: bool = False) -> str | None:
        """Return the formula of a column that is an output."""
        if column in self._observed:
            return self._observed[column]
        if column == _MEASURED:
            return column
        spelt = column if as_written or self._is_known(column) else self._respelt(column)
        return spelt if spelt in self._observables or not self._why_no_output(spelt) else None

    def _respelt(self, column: str) -> str:
        network = self._network
        known = {*network.symbols, *self._settable, *network.names.all(), *self._observables}
        return _in_another_case(column, known) or column

    def _why_no_output(self, column: str) -> str:
        network = self._network
        try:
            output = parse_formula(column, network)
        except SbmlsensError as error:
            return str(error)
        if ex.has_statistic(output):
            raise SbmlsensError(
                f"The column '{column}' is a statistic, which one cell does not have. "
                "Give summaries, with the columns output, time, value and stderr."
            )
        inputs = {given.symbol for given in network.inputs}
        is_constant = ex.symbols_in(output) <= inputs and not ex.functionals_in(output)
        return f"'{column}' is the same in every cell." if is_constant else ""


def _in_another_case(name: str, known: Iterable[str]) -> str | None:
    matches = [other for other in known if other.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else None


def _is_a_cell(column: str) -> bool:
    """Whether a header could be a cell's number or its barcode."""
    return any(character.isdigit() for character in column) or set(column) <= set("ACGT")


def _parts_the_rows(sheet: Sheet, column: str) -> bool:
    """Whether a column puts the rows into blocks, as a dose or a replicate does, each of which may be a histogram."""
    texts = sheet.texts(column)
    blocks = int((texts != texts.shift()).sum())
    return blocks <= texts.nunique() * sheet.texts("time").nunique() and 4 * blocks < len(texts)


def _but_the_cells(sheet: Sheet, two: list[str]) -> list[str]:
    """Return the column of a histogram's levels, if the other one counts its cells."""
    for levels, other in (two, two[::-1]):
        if column_of_cells(sheet, [levels], ["time"], [other], []):
            return [levels]
    return two
