"""The view of sensitivities: a block for each output and time, with the largest effect first."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from operator import attrgetter
from typing import Any

import pandas as pd

from sbmlsens.errors import listing, printable
from sbmlsens.results.cells import rounded, short, when, with_margin
from sbmlsens.results.effects import is_approximate, with_effects
from sbmlsens.results.scans import FAILED, points_in_words
from sbmlsens.results.views.blocks import Block, Row

# A row is negligible if both its estimate and its interval are small. Each limit is a share of the largest effect.
_SLIGHT = 0.01  # for the estimate, unless that cannot be told from 0
_SURELY_SMALL = 0.05  # for the whole interval; the default precision leaves an effect of 0 about so wide a one
_UNLIKELY = 0.01  # a level may be folded away if it has less than this share of the highest probability
_FEWEST_FOLDED = 2  # one row takes no more room than the line about it
_SAMPLED_DIGITS = 4  # of a mean, whose error the table does not hold


def ranked_blocks(table: pd.DataFrame, scanned: Mapping[str, str], statistics: Collection[str]) -> Iterator[Block]:
    """Some outputs are `statistics`. A distribution has a block for each parameter, and a row for each level."""
    for _, group in groupby(_ranked_rows(table, scanned).itertuples(index=False), attrgetter("group")):
        rows: list[Any] = list(group)
        if "level" in table:
            yield from (_levels(list(levels)) for _, levels in groupby(rows, attrgetter("label")))
        elif rows[0].note.startswith(FAILED):
            yield Block(target_in_words(rows[0]), (), (), "(FAILED)", rows[0].note)
        else:
            yield _parameters(rows, rows[0].output in statistics)


def _ranked_rows(table: pd.DataFrame, scanned: Mapping[str, str]) -> pd.DataFrame:
    """Return the rows in the order to show, with the `group` of each, its `bar`, and whether it is `negligible`."""
    rows = with_effects(table, scanned)
    if scanned:
        rows = rows.assign(point=points_in_words(rows, scanned)).drop(columns=list(scanned))
    keys = [column for column in ("condition", "point", "output", "time") if column in rows]
    group = rows.groupby(keys, sort=False).ngroup()
    size = rows["effect"].abs()
    largest = size.groupby(group).transform("max")
    is_slight = (size < _SLIGHT * largest) | (size < rows["margin"])
    is_small = (size + rows["margin"] < _SURELY_SMALL * largest) & (rows["scale"] != 0)
    is_zero = (rows["estimate"] == 0) & (rows["stderr"] == 0)
    rows = rows.assign(
        group=group,
        bar=(rows["effect"] / largest).fillna(0.0),
        is_zero=is_zero,
        negligible=rows["converged"] & (is_zero | (is_slight & is_small)),
        approximate=is_approximate(rows),
        smallness=-size.groupby([group, rows["label"]]).transform("max"),
        place=pd.factorize(rows["label"])[0],
    )
    return rows.sort_values(["group", "smallness", "place"], kind="stable")


def _parameters(rows: Sequence[Any], is_statistic: bool) -> Block:
    first = rows[0]
    is_second = hasattr(first, "parameter2")
    mean = f"{first.mean:.{_SAMPLED_DIGITS}g}" if any(row.samples for row in rows) else short(first.mean)
    what = f"{target_in_words(first)}: {'' if is_statistic else 'mean '}{mean}"
    labels = ["parameters"] if is_second else ["parameter", "value"]
    header = [*labels, "2nd derivative" if is_second else "derivative", "95% interval", "elasticity"]
    shown, folded = _shown_and_folded(rows, [row.negligible for row in rows])

    def cells(row: Any) -> list[str]:
        value = [] if is_second else [short(row.value)]
        elasticity = "" if math.isnan(row.elasticity) else f"{row.elasticity:z#.3g}".rstrip(".")
        return [printable(row.label), *value, *_estimate(row), elasticity]

    block = _block(what, header, shown, [cells(row) for row in shown], folded)
    return replace(block, folded=_folded_parameters(folded), spare=["value"])


def _folded_parameters(rows: Sequence[Any]) -> str:
    if not rows:
        return ""
    names = printable(listing(f"({row.label})" if hasattr(row, "parameter2") else row.label for row in rows))
    if all(row.is_zero for row in rows):
        return f"0 for {names}"
    bound = max(abs(row.effect) + row.margin for row in rows)
    mean = abs(rows[0].mean)
    elasticities = f" (elasticities under {bound / mean:.2g})" if mean > 0 else ""
    return f"{len(rows)} negligible{elasticities}: {names}"


def _levels(rows: Sequence[Any]) -> Block:
    first = rows[0]
    likeliest = max(row.mean for row in rows)
    what = f"{target_in_words(first)}, as {printable(first.label)} moves from {short(first.value)}"
    shown, folded = _shown_and_folded(rows, [row.negligible and row.mean < _UNLIKELY * likeliest for row in rows])
    cells = [[short(row.level), f"{row.mean:.{_SAMPLED_DIGITS}g}", *_estimate(row)] for row in shown]
    block = _block(what, ["level", "probability", "derivative", "95% interval"], shown, cells, folded)
    return replace(block, folded=f"{len(folded):,} other levels are unlikely, and barely move" if folded else "")


def _shown_and_folded(rows: Sequence[Any], may_fold: Sequence[bool]) -> tuple[list[Any], list[Any]]:
    """Return the rows to show, and those to fold."""
    if sum(may_fold) < _FEWEST_FOLDED:
        return list(rows), []
    pairs = list(zip(rows, may_fold, strict=True))
    return [row for row, folds in pairs if not folds], [row for row, folds in pairs if folds]


def _block(
    what: str, header: Sequence[str], shown: Sequence[Any], cells: Sequence[Sequence[str]], folded: Sequence[Any]
) -> Block:
    """A note that every row has goes to the title."""
    every = [*shown, *folded]
    common = every[0].note if all(row.note == every[0].note for row in every) else ""
    rows = [
        Row(texts, "" if common else row.note, row.bar, row.converged) for row, texts in zip(shown, cells, strict=True)
    ]
    folded_notes = [] if common else list(dict.fromkeys(row.note for row in folded if row.note))
    return Block(what, header, rows, f"({source_in_words(every)})", common, folded_notes=folded_notes)


def target_in_words(row: Any) -> str:
    condition = f" in {row.condition}" if hasattr(row, "condition") else ""
    point = f" with {row.point}" if hasattr(row, "point") else ""
    return printable(f"{row.output}{condition}{when(row.time)}{point}")


def source_in_words(rows: Sequence[Any]) -> str:
    """Say how the rows were made, and above all if they are not what was asked for."""
    parts = []
    if not all(row.converged for row in rows):
        parts.append("NOT CONVERGED")
    if any(row.approximate for row in rows):
        parts.append("APPROXIMATE")
    parts.append(printable(listing(row.method for row in rows)))
    if samples := sorted({row.samples for row in rows} - {0}):
        parts.append(" to ".join(f"{count:,}" for count in sorted({samples[0], samples[-1]})) + " samples")
    return "; ".join(parts)


def _estimate(row: Any) -> list[str]:
    """Return the estimate and its margin, as text."""
    margin = row.ci_high - row.estimate
    if math.isnan(row.estimate):
        return ["none", ""]
    if not 0 < margin < math.inf:
        return [rounded(row.estimate, margin), "unknown" if margin else ""]
    estimate, half_width = with_margin(row.estimate, margin)
    return [estimate, f"± {half_width}"]
