"""The same cells in any layout are read as the same cells, or get a message that names the cause."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from tests.inference import exact
from tests.inference.tables import read_table
from tests.support import BIRTH_DEATH, GENE, SEED

pytestmark = pytest.mark.quick

CELLS = exact.birth_death_cells([10, 120], 400, seed=SEED, k=3).rename(columns={"S": "M"})
LATE = CELLS["M"][CELLS["time"] == 120]
HISTOGRAM = CELLS.value_counts().sort_index().rename("cells").reset_index()
LATE_HISTOGRAM = LATE.value_counts().sort_index().rename("cells").reset_index()
WIDE = pd.DataFrame({"10min": CELLS["M"][:400], "120min": LATE.to_numpy()})
CROSSED = pd.crosstab(CELLS["M"], CELLS["time"]).rename(columns="t={}".format).reset_index()


def csv(table, **options):
    return table.to_csv(index=False, **options)


@pytest.fixture(scope="module")
def model():
    return sbmlsens.load(GENE)


def cells_in(data):
    (experiment,) = data.experiments
    return sorted(map(tuple, experiment.table.to_numpy().tolist()))


AT_TWO_TIMES = {
    "histogram": (csv(HISTOGRAM), {}),
    "its count first": (csv(HISTOGRAM[["cells", "time", "M"]].rename(columns={"cells": "Number of cells"})), {}),
    "a count of cells": (csv(HISTOGRAM.rename(columns={"cells": "count"})), {}),
    "in no order": (csv(HISTOGRAM.sample(frac=1, random_state=SEED).rename(columns={"cells": "n"})), {}),
    "pandas' value_counts": (CELLS.value_counts(), {}),
    "letter case": (csv(CELLS.rename(columns={"time": "TIME", "M": "m"}), sep=";"), {}),
    "another name of the time": (csv(CELLS.rename(columns={"time": "Time_min"})), {}),
    "a name of its own": (csv(CELLS.rename(columns={"M": "spots"})), {"observe": {"Spots": "M"}}),
    "a histogram with names of its own": (
        csv(HISTOGRAM.set_axis(["t", "count", "frequency"], axis=1)),
        {"observe": "M"},
    ),
    "wide": (csv(WIDE.assign(NaNmin=np.nan), na_rep="NaN"), {"observe": "M"}),
    "wide, under a title": ("smFISH, slide 3\n\n" + csv(WIDE, sep="\t"), {"observe": "M"}),
    "wide, by numbers": (WIDE.set_axis([10, 120], axis=1), {"observe": {"spots": "M"}}),
    "wide histograms": (csv(CROSSED), {}),
}
AT_ONE_TIME = {
    "one column": csv(LATE),
    "one column with no header": csv(LATE, header=False),
    "histogram": csv(LATE_HISTOGRAM),
    "no header": csv(LATE_HISTOGRAM, header=False),
    "no header, under a title": "counts\n" + csv(LATE_HISTOGRAM, header=False),
    "no header, cells first": csv(LATE_HISTOGRAM[["cells", "M"]], header=False, sep="\t"),
    "aligned": "# cells and counts\n" + LATE_HISTOGRAM.to_string(header=False, index=False),
    "NumPy's header": "# M cells\n" + csv(LATE_HISTOGRAM, header=False, sep=" "),
    "an array": LATE.to_numpy(),
}


@pytest.mark.parametrize("layout", AT_TWO_TIMES)
def test_cells_at_two_times(model, layout):
    table, options = AT_TWO_TIMES[layout]
    data = read_table(model, table, **options)
    assert cells_in(data) == sorted(map(tuple, CELLS.to_numpy().tolist()))
    assert "800 cells at 2 times" in data.reading


@pytest.mark.parametrize("layout", AT_ONE_TIME)
@pytest.mark.parametrize("time", [None, 120])
def test_a_table_with_no_times(model, layout, time):
    data = read_table(model, AT_ONE_TIME[layout], time=time, observe="M")
    assert cells_in(data) == [(time or math.inf, count) for count in sorted(LATE)]
    assert ("at the steady state" in data.reading) == (time is None)


def test_several_units_of_time_become_the_finest(model):
    with pytest.warns(SbmlsensWarning, match="All were read in minutes"):
        data = read_table(model, csv(WIDE.set_axis(["10 min", "2 h"], axis=1)), observe="M")
    assert data.experiments[0].times.tolist() == [10, 120]


def test_a_spreadsheet_with_no_times_and_a_model_with_one_species(tmp_path):
    LATE_HISTOGRAM.to_excel(tmp_path / "cells.xlsx", header=False, index=False, startrow=1, startcol=2)
    assert cells_in(read_table(BIRTH_DEATH, tmp_path / "cells.xlsx")) == [(math.inf, count) for count in sorted(LATE)]


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 20)), min_size=1, max_size=40))
def test_a_histogram_is_its_cells(model, cells):
    histogram = pd.DataFrame(cells, columns=["time", "M"]).value_counts().rename("cells").reset_index()
    assert cells_in(read_table(model, csv(histogram))) == sorted(cells)


MATRIX = pd.DataFrame(np.ones((3, 60), dtype=int), ["M", "P", "Sox2"], [f"AAAC{n}" for n in range(60)])
MISTAKES = {
    "looks like a histogram. If 'tally' holds numbers": (csv(HISTOGRAM.rename(columns={"cells": "tally"})), {}),
    "If 'fraction' holds shares": (csv(HISTOGRAM.assign(fraction=HISTOGRAM["cells"] / 400).drop(columns="cells")), {}),
    "If 'count' holds numbers": (csv(pd.concat([HISTOGRAM] * 2).rename(columns={"cells": "count"})), {}),
    "Give a whole number of cells": (csv(HISTOGRAM.assign(cells=HISTOGRAM["cells"] / 400)), {}),
    "could be M, P": (csv(WIDE), {}),
    "they may be histograms": (csv(CROSSED.drop(columns="M")), {"observe": "M"}),
    "may hold a histogram's numbers": (csv(LATE_HISTOGRAM["cells"], header=False), {"observe": "M"}),
    "not clear what its columns are": (csv(CELLS, header=False), {"observe": "M"}),
    "has no header, and it is not clear": (LATE.to_csv(header=False), {"observe": "M"}),
    "matrix of genes by cells": (MATRIX.to_csv(), {}),
    "looks like a matrix": (MATRIX.iloc[:, :6].rename_axis("gene").to_csv(), {}),
    "is an FCS file": (b"FCS3.1    58 1024", {}),
    "is an HDF5 file": (b"\x89HDF\r\n\x1a\n", {}),
    "has times of its own": (csv(CELLS), {"time": 3}),
    "has no column 'spot'": (csv(CELLS), {"observe": {"spot": "M"}}),
    "could be for 'M', 'P'": (csv(CELLS.assign(P=1)), {"observe": "M"}),
    "row 3: the 120min is 'many'": ("10min,120min\n1,2\n3,many\n4,5\n6,7", {"observe": "M"}),
    "row 2: the 120min is '#DIV/0!'": ("10min,120min\n1,#DIV/0!\n3,1\n4,5\n6,7", {"observe": "M"}),
    "row 2: the cells is 'few'": ("M,cells\n0,few\n1,4\n2,5\n3,7", {}),
    "counts 0 cells": ("M,cells\n0,\n1,\n2,", {}),
    "another row at this time": (csv(CELLS.assign(cell=1)), {"track": "cell"}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_message_names_the_cause(model, message):
    table, options = MISTAKES[message]
    with pytest.raises(SbmlsensError, match=message):
        read_table(model, table, **options)


def test_cells_that_all_differ_are_no_histogram(model):
    random = np.random.default_rng(SEED)
    cells = {"time": 1, "P": random.choice(9000, 60, replace=False), "count": random.integers(1, 4, 60)}
    with pytest.warns(SbmlsensWarning, match="not fitted: 'count'"):
        assert len(cells_in(read_table(model, cells))) == 60


def test_a_parameter_that_may_count_cells():
    with pytest.raises(SbmlsensError, match="'n' may count cells, or set the parameter"):
        read_table("=> M; n; M => ; M; M = 0; n = 3", csv(HISTOGRAM.rename(columns={"cells": "n"})))


def test_ids_are_taken_for_traces_only_if_their_values_go_together(model):
    traces = exact.telegraph_traces([1, 1.5, 2], 100, SEED)
    with (
        pytest.warns(SbmlsensWarning, match="go together in time"),
        pytest.warns(SbmlsensWarning, match="track='cell'"),
    ):
        assert read_table(model, traces).tracks == 100
    with pytest.warns(SbmlsensWarning, match="the same row of the table go together"):
        wide = traces.pivot(index="cell", columns="time", values="M").reset_index(drop=True)
        assert read_table(model, wide, observe="M").tracks == 100
    with pytest.warns(SbmlsensWarning, match="not fitted: 'cell'"):
        assert read_table(model, CELLS.assign(cell=np.arange(800) % 400)).tracks == 0
