"""What a terminal and a notebook show."""

import io
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import sbmlsens
from sbmlsens import Result
from tests.support import BIRTH_DEATH, GENE, MODELS, ROOT

pytestmark = pytest.mark.quick


def made(*rows, run=None):
    """Return a result whose rows differ so from a plain one."""
    usual = {"output": "X", "time": 1.0, "value": 1.0, "method": "ipa", "stderr": 0.001, "mean": 10.0}
    table = pd.DataFrame([usual | {"samples": 512, "converged": True, "note": ""} | row for row in rows])
    estimate, margin = table["estimate"], 1.96 * table["stderr"]
    elasticity = estimate * table["value"] / table["mean"].replace(0, np.nan)
    table = table.assign(ci_low=estimate - margin, ci_high=estimate + margin, elasticity=elasticity)
    return Result(table, {"seed": 1} | (run or {}))


def row(parameter, estimate, **others):
    return {"parameter": parameter, "estimate": float(estimate), **others}


def line_of(label, result):
    (line,) = (line for line in repr(result).splitlines() if line.split()[:1] == [label])
    return line


def test_rows_are_grouped_and_ranked_by_effect_and_the_table_keeps_its_order():
    result = made(
        row("a", 5), row("b", -1, value=10.0), row("a", 3, time=np.inf), row("b", 0.1, value=10.0, time=np.inf)
    )
    lines = repr(result).splitlines()
    assert lines[0] == "X at time 1: mean 10 (ipa; 512 samples)" and lines[5].startswith("X at the steady state")
    assert [lines[n].split()[0] for n in (2, 3, 7, 8)] == ["b", "a", "a", "b"]
    assert lines[2].endswith("████████│") and lines[3].endswith(" │████")
    assert list(result.to_frame()["parameter"]) == list("abab")


def test_only_what_is_surely_slight_is_folded():
    result = made(
        row("large", 10),
        row("slight", 0.01),
        row("noise", 0.15, stderr=0.1, note="precise beside the largest effect"),
        row("zero", 0, stderr=0.0),
        row("small", 0.3),
        row("wide", 0.01, stderr=1.0),
        row("open", 0.01, converged=False),
        row("off", 99, value=0.0),
    )
    text = repr(result)
    assert "3 negligible (elasticities under 0.035): noise, slight, zero [1]" in text
    assert all(line_of(label, result) for label in ("small", "wide", "off"))
    assert line_of("open", result).endswith("*") and "NOT CONVERGED" in text and "* not converged" in text


def test_an_approximation_is_named_even_if_its_rows_are_folded():
    rough = {"note": "approximate: by lna", "method": "lna"}
    result = made(row("a", 10), row("b", 0.001, **rough), row("c", 0.001, **rough))
    for text in (repr(result), result._repr_html_()):
        assert "APPROXIMATE" in text and "[1] approximate: by lna" in text


names = st.text("ab_細", min_size=1, max_size=35)
numbers = st.floats(-1e300, 1e300) | st.sampled_from([0.0, np.nan])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(
    st.dictionaries(names, st.tuples(numbers, numbers, numbers), min_size=1, max_size=5), st.lists(names, max_size=9)
)
def test_any_result_fits_80_columns_in_whole_words(rows, words):
    shared = {"output": " + ".join(words), "converged": False}
    notes = [" ".join([name, *words]) for name in rows]
    result = made(
        *(
            row(name, estimate, value=value, stderr=abs(stderr), note=note, **shared)
            for (name, (estimate, value, stderr)), note in zip(rows.items(), notes, strict=True)
        )
    )
    assert max(map(cell_len, repr(result).splitlines())) <= 80
    assert {*rows, *words} <= set(repr(result).split())


def test_every_kind_of_table_fits():
    long = "M + 0*(" + " + ".join(["M"] * 30) + ")"
    tables = [
        sbmlsens.simulate(GENE, [1, 2], [long, "time_until(P > 50)"], samples=20),
        sbmlsens.trajectories(GENE, 1, long, samples=2),
        sbmlsens.hessian(BIRTH_DEATH, "S", 2, method="fsp"),
        sbmlsens.distribution(MODELS / "telegraph.xml", "M", 2),
        sbmlsens.Fit.load(ROOT / "tests" / "formats" / "fit-1.json"),
        sbmlsens.Fisher.load(ROOT / "tests" / "formats" / "fisher-1.json"),
        Result.load(ROOT / "tests" / "formats" / "result-1.json"),
    ]
    for table in tables:
        assert max(map(len, table._report().splitlines() + repr(table).splitlines())) <= 80
    assert "2nd derivative" in repr(tables[2]) and "other levels are unlikely" in tables[3]._report()


def test_a_statistic_is_not_called_a_mean():
    text = repr(sbmlsens.sensitivity(BIRTH_DEATH, ["S", "var(S)"], 2))
    assert re.search(r"^S at time 2: mean \d", text, re.M) and re.search(r"^var\(S\) at time 2: \d", text, re.M)


def test_python_shows_the_start_of_a_long_result_and_the_command_all():
    result = made(*(row(name, 1, time=float(time)) for time in range(50) for name in "abc"))
    assert repr(result).count("X at time") == 20 and "There is more" in repr(result)
    assert result._report().count("X at time") == 50 and "There is more" not in result._report()


def test_the_notebook_has_the_terminals_words_and_keeps_text_as_text():
    name = "<b>$x$</b>"
    result = made(row("a", 5, note="a & b"), row(name, -1), row("c", 0, stderr=0.0), row("d", 0, stderr=0.0))
    page = result._repr_html_()
    assert name not in page
    assert unescape(re.sub("<[^>]*>", " ", page)).split() == re.sub("[█▌▐│]", "", repr(result)).split()


def test_an_output_with_a_narrow_encoding_gets_plain_signs(monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    text = repr(made(row("a", 5)))
    assert text.isascii() and "+/- 0.002" in text and "|####" in text


def test_a_text_file_has_every_row_and_column(tmp_path):
    sbmlsens.sensitivity(GENE, "M", 1, samples=200).save(tmp_path / "a.txt")
    lines = (tmp_path / "a.txt").read_text().splitlines()
    assert lines[0].split()[:6] == ["output", "time", "parameter", "value", "method", "estimate"]
    assert [line.split()[2] for line in lines[1:5]] == ["k_R", "k_P", "gamma_R", "gamma_P"]
