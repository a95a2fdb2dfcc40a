"""A table gives the same data however it was saved, or a message that names the cause."""

import gzip
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.cli import main
from tests.inference import exact
from tests.inference.tables import read_table
from tests.support import BIRTH_DEATH, GENE, SEED

pytestmark = pytest.mark.quick

PLAIN = "time,M,P\n0.5,1,1200\n0.5,,7\n2,3,\ninf,0,15\n"
EXPECTED = [[0.5, 1, 1200], [0.5, np.nan, 7], [2, 3, np.nan], [np.inf, 0, 15]]
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
SAVED = {
    "plain": PLAIN.encode(),
    "tabs": PLAIN.replace(",", "\t").encode(),
    "decimal commas": GERMAN.encode(),
    "thousands": GERMAN.replace("1200", "1.200").encode(),
    "spaced thousands": GERMAN.replace("1200", "1\u202f200").encode(),
    "quoted thousands": PLAIN.replace("1200", '"1,200"').encode(),
    "Excel's UTF-8": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "old Mac": PLAIN.replace("\n", "\r").encode(),
    "a title in a code page": f"Zählung, time, Zellen\n\n{GERMAN}".encode("cp1252"),
    "a title with separators": f"sep=,\nCounts,time,\n{PLAIN}".encode(),
    "blank rows and columns": PLAIN.replace("\n", ",,\n,,,,\n").encode(),
    "words for blanks": PLAIN.replace(",,", ",NA,").replace("3,", "3,#N/A").encode(),
    "typed": b"# counts\nTime (min) , M , P\n 0.5, 1, 1.2E+03\n.5, -, 7\n# later\n2,3\nsteady,0,15.0",
    "aligned": b"time  M  P\n 0.5  1  1200\n 0.5 NA  7\n   2  3  NA\n inf  0  15\n",
    "joined files": PLAIN.replace("2,3", "time,M,P\n2,3").encode(),
    "pandas' index": pd.DataFrame(EXPECTED, columns=["time", "M", "P"]).to_csv().encode(),
    "packed": gzip.compress(PLAIN.encode()),
}


@pytest.fixture(scope="module")
def read():
    model = sbmlsens.load(GENE)
    return lambda data: read_table(model, data).experiments[0].table


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_cells(read, form):
    np.testing.assert_array_equal(read(SAVED[form])[["time", "M", "P"]], EXPECTED)


def test_frames_and_spreadsheets(read, tmp_path):
    frame, path = pd.DataFrame(EXPECTED, columns=["time", "M", "P"]), tmp_path / "cells.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["smFISH"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Cells", index=False, startrow=2, startcol=1)
    for data in (
        path,
        frame,
        frame.set_index("time"),
        frame.to_dict("list"),
        frame.astype(str),
        frame.convert_dtypes(),
    ):
        np.testing.assert_array_equal(read(data), EXPECTED)
    with pd.ExcelWriter(path, mode="a") as book:
        frame.to_excel(book, sheet_name="More", index=False)
    with pytest.raises(SbmlsensError, match="sheets Cells, More"):
        read(path)


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from([(",", "."), (";", ","), ("\t", ",")]))
def test_numbers_survive_either_decimal_sign(read, values, signs):
    text = pd.DataFrame({"time": 0.5, "P": values}).to_csv(sep=signs[0], decimal=signs[1], index=False)
    assert read(text.encode())["P"].tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no table"),
        ("PK\x03\x04", "no spreadsheet"),
        ("time,P\n", "holds no measurement"),
        ("time,PP\n1,2", "Did you mean 'P'"),
        ("time,P,P\n1,2,3", "'P' twice"),
        ("time,P,\n1,2,3", "no name for its column 3"),
        ("time,P\n1,2\n,3", "row 3: the time is empty"),
        ("time,P\n1,2\nTotal,2", "row 3: the time is 'Total'"),
        ("time,P\n#DIV/0!,2", "row 2: the time is '#DIV/0!'"),
        ("time,P\n1,<5", "row 2: the P is '<5'"),
        ("time,P\n1,inf", "finite number"),
        ("time,P\n0,5,2", "more cells than the header"),
        ("time;P\n1;1,200", "fraction or thousands"),
        ("time;P\n1;1.200", "fraction or thousands"),
        ("time;P\n0,5;0.5", "one decimal sign"),
        ("time,var(P)\n1,2", "is a statistic"),
        ("time,condition,P\n1,a,2\n1,b,2", "several conditions"),
        ("output,time,value\nP,1,2", "none named 'stderr'"),
        ("output,time,value,stderr\nP,1,2,0", "row 2: the stderr is '0'"),
    ],
)
def test_a_message_names_the_cause(read, text, message):
    with pytest.raises(SbmlsensError, match=message):
        read(text.encode())


def test_other_columns_get_a_warning(read):
    with pytest.warns(SbmlsensWarning, match="not fitted: 'cell', 'well', 'MM'. Did you mean 'M'"):
        assert list(read(b"cell,well,time,MM,P\n1,A1,1,2,3")) == ["time", "P"]


def test_the_commands(tmp_path, capsys):
    cells, path = exact.birth_death_cells([1, 5, 20], 100, seed=SEED), str(tmp_path / "cells.csv")
    cells.to_csv(path, sep=";", index=False)

    def table(*arguments):
        assert main([*arguments, "--seed", str(SEED), "--format", "csv"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    fitted = table("fit", BIRTH_DEATH, path, "--bound", "k=:5", "--set", "k=2", "--plot", str(tmp_path / "fit.png"))
    assert list(fitted["estimate"]) == pytest.approx(list(sbmlsens.fit(BIRTH_DEATH, cells).values.values()), rel=1e-3)
    cost = sbmlsens.objective(BIRTH_DEATH, cells, seed=SEED)
    assert list(table("objective", BIRTH_DEATH, path)["gradient"]) == pytest.approx(cost(cost.start)[1])
    errors = table("fisher", BIRTH_DEATH, "--time", "1:20:2", "--cells", "10")["relative_error"]
    assert list(errors) == pytest.approx(sbmlsens.fisher(BIRTH_DEATH, "S", [1, 20]).to_frame(10)["relative_error"])
    assert table("distribution", BIRTH_DEATH, "--output", "S", "--time", "1")["level"].min() == 0
    for mistake in (["fit", BIRTH_DEATH, path, "--out", path], ["fit", BIRTH_DEATH, path, "--bound", "k=5"]):
        assert main(mistake) == 2
    assert main(["distribution", BIRTH_DEATH, "--time", "1"]) == 2 and (tmp_path / "fit.png").exists()


@pytest.mark.parametrize("cell", ["#DIV/0!", "=B2*2"])
def test_a_formula_with_no_number_is_no_empty_cell(read, tmp_path, cell):
    book = openpyxl.Workbook()
    for row in (["time", "M"], [1, 3], [1, "#N/A"], [2, cell]):
        book.active.append(row)
    book.save(tmp_path / "cells.xlsx")
    with pytest.raises(SbmlsensError, match=re.escape(f"row 4: the M is '{cell}'. Give a number")):
        read(tmp_path / "cells.xlsx")


def test_a_failed_cell_in_the_old_excel_format(read, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("cells")
    for row, column, value in [(0, 0, "time"), (0, 1, "M"), (1, 0, 1), (1, 1, 3), (2, 0, 2)]:
        sheet.write(row, column, value)
    sheet.row(2).set_cell_error(1, "#DIV/0!")
    book.save(tmp_path / "cells.xls")
    with pytest.raises(SbmlsensError, match="row 3: the M is '#DIV/0!'"):
        read(tmp_path / "cells.xls")
