"""Files as people save them work, and everything else gives one clear error."""

import gzip
import re
import warnings
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlsens
from sbmlsens import SbmlsensError, limits
from tests import build
from tests.support import GENE, MODELS

TEXT = Path(GENE).read_text().replace('id="gene_expression"', 'id="gene_expression" name="Gène à protéine"')
BODY = TEXT.split("\n", 1)[1]


def prefixed(text):
    text = re.sub(r"<(/?)(math|apply|times|ci)\b", r"<\1m:\2", text).replace(
        'xmlns="http://www.w3.org/1998', 'xmlns:m="http://www.w3.org/1998'
    )
    return re.sub(r"<(/?)(?!m:|p\b|\?)(\w+)", r"<\1s:\2", text).replace(
        'xmlns="http://www.sbml', 'xmlns:s="http://www.sbml'
    )


VARIANTS = {
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace("UTF-8", "UTF-16").encode("utf-16"),
    "utf-16, declared wrongly": TEXT.encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-be"),
    "latin-1": TEXT.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "latin-1, declared wrongly": TEXT.encode("latin-1"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "blank lines": b"\n\n  " + TEXT.encode(),
    "no declaration": BODY.encode(),
    "prefixes": prefixed(TEXT).encode(),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_saved_variants_give_the_same_result(variant, tmp_path):
    path = tmp_path / "modèle de gène.sbml.txt"
    path.write_bytes(VARIANTS[variant])
    found, clean = (sbmlsens.simulate(source, 5, samples=50, seed=1) for source in (path, GENE))
    assert found.to_frame().equals(clean.to_frame())
    assert found.run["model_name"] == "Gène à protéine"


def nested(depth):
    return TEXT.replace("<ci> k_R </ci>", "<apply><sin/>" * depth + "<ci> k_R </ci>" + "</apply>" * depth)


def doubling(levels):
    functions = {"f0": "lambda(u, sin(u))"} | {
        f"f{n + 1}": f"lambda(u, sin(f{n}(u) + f{n}(cos(u))))" for n in range(levels)
    }
    return build.sbml([f"-> X; f{levels}(X)"], {"X": 0}, functions=functions)


def rule_chain(length):
    rules = {f"r{n}": f"exp(-r{n + 1})" for n in range(length)}
    return build.sbml(["-> X; r0"], {"X": 0}, dict.fromkeys(rules) | {f"r{length}": 1}, rules=rules)


BAD_FILES = {
    "empty": (lambda: "", "is empty"),
    "html": (lambda: "<!DOCTYPE html>\n<html><body>404<br></body></html>", "HTML page"),
    "cut off": (lambda: TEXT[:900], "cut off"),
    "other xml": (lambda: "<cellml/>", "root element is <cellml>"),
    "prose": (lambda: "Not found\n", "not well-formed"),
    "no model": (lambda: re.sub(r"(?s)<model.*</model>", "", TEXT), "no <model>"),
    "unknown element": (lambda: TEXT.replace("<times/>", "<divergence/>", 1), "not valid SBML. Line 42"),
    "bad number": (lambda: TEXT.replace('value="0.6"', 'value="0,6"'), "not valid SBML"),
    "entity": (lambda: '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]>' + BODY, "no document type or entities"),
    "deep xml": (lambda: nested(100_000), "nested over 400"),
    "deep formula": (lambda: nested(300), "nested over 100"),
    "wide formula": (
        lambda: TEXT.replace("<ci> k_R </ci>", "<apply><plus/>" + "<cn>1</cn>" * 100_000 + "</apply>"),
        "operands",
    ),
    "growth": (lambda: doubling(20), "grows past the limit"),
    "large number": (lambda: build.sbml(["-> X; " + "(" * 9 + "3*X" + ")^16" * 9], {"X": 0}), "grows past the limit"),
    "long chain": (lambda: rule_chain(500), "nested over 100"),
}


@pytest.mark.parametrize("kind", BAD_FILES)
def test_bad_files(kind, tmp_path):
    make, message = BAD_FILES[kind]
    (tmp_path / "model.xml").write_text(make(), encoding="utf-8")
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.load(tmp_path / "model.xml")


def test_formulas_just_inside_the_limits_work():
    assert sbmlsens.load(rule_chain(30)).propensities().item() == pytest.approx(0.567143, abs=1e-5)
    long_sum = build.model(["-> X; " + " + ".join(f"{n}*X^{n % 5}" for n in range(300))], {"X": 1})
    assert long_sum.propensities().item() == sum(range(300))
    assert sbmlsens.sensitivity(nested(90), "M", 1, "k_R", samples=100).estimate.item() > 0


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 2**20)
    padded = (TEXT + " " * 2**21).encode()
    (tmp_path / "a.xml").write_bytes(padded)
    (tmp_path / "a.gz").write_bytes(gzip.compress(padded))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.xml", padded)
    for name in ("a.xml", "a.gz", "a.zip"):
        with pytest.raises(SbmlsensError, match="over 1 MB"):
            sbmlsens.load(tmp_path / name)
    monkeypatch.setattr(limits, "CHANNELS", 6)
    with pytest.raises(SbmlsensError, match="over 3 reactions"):
        sbmlsens.load(GENE)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": "Q"}, "'Q', which the model does not define"),
        ({"outputs": "p"}, "Did you mean 'P'"),
        ({"outputs": "P +* 2"}, "is not a formula"),
        ({"outputs": ""}, "is not a formula"),
        ({"outputs": "count(k_R)"}, "one species"),
        ({"outputs": "(" * 5000 + "P" + ")" * 5000}, "limit"),
        ({"outputs": "-" * 5000 + "P"}, "limit"),
        ({"outputs": "__import__('os')"}, "is not a formula"),
        ({"outputs": "1/M"}, "'1/M' is inf at time 1 in the state M = 0"),
        ({"outputs": [3]}, "An output is a formula"),
        ({"parameters": "gamma_p"}, "Did you mean 'gamma_P'"),
        ({"parameters": "M"}, r"write 'init\(M\)'"),
        ({"values": {"k_r": 1}}, "Did you mean 'k_R'"),
        ({"values": {"k_R": float("nan")}}, "finite number"),
        ({"values": {"init(M)": -4}}, "'M' starts at a negative"),
        ({"times": -1}, "time -1 is not usable"),
        ({"times": float("inf")}, "not usable"),
        ({"times": "0:10"}, "START:STOP:COUNT"),
        ({"times": None}, "No time"),
        ({"times": "0:1:1e12"}, "over 10,000 times"),
        ({"times": "0:1:10000", "outputs": [f"P + {n}" for n in range(60)]}, "2,400,000 rows"),
        ({"method": "girsanow"}, "Did you mean 'girsanov'"),
        ({"rtol": 0}, "precision of 0"),
        ({"rtol": -1}, "rtol is -1"),
        ({"samples": 2.5}, "samples is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"executor": "dask"}, "Executor"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.sensitivity(GENE, **{"outputs": "P", "times": 1} | arguments)


def test_bad_options_and_sources():
    with pytest.raises(SbmlsensError, match="paths of apa is -1"):
        sbmlsens.APA(paths=-1)
    with pytest.raises(SbmlsensError, match="system size is 'big'"):
        sbmlsens.load(GENE, system_size="big")
    with pytest.raises(SbmlsensError, match="from a int"):
        sbmlsens.load(3)


@pytest.mark.parametrize(
    ("reactions", "message"),
    [
        (["X -> 2 X; X^2"], r"explodes: 'R1' fires at rate .* at time .* in the state X = "),
        (["X -> 2 X; 5*X"], "explodes: 'R1'"),
        (["-> X; exp(100*X)"], r"'R1' is infinite at time .* in the state X = 8"),
        (["-> X; 1", "-> X; 1/(4 - X)^2"], r"'R2' is infinite at time .* X = 4"),
        (["-> X; 1", "-> X; sqrt(3 - X)"], r"'R2' is NaN at time .* X = 4"),
        (["-> X; sqrt(3 - time)"], r"'R1' is NaN at time 3"),
    ],
)
def test_a_path_that_cannot_go_on_says_where(reactions, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.simulate(build.model(reactions, {"X": 1}), 50, samples=8, seed=1)


def outcome_is_clean(source, output):
    """Nothing but a result or a SbmlsensError may come out, and no estimate may be infinite."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
        try:
            table = sbmlsens.sensitivity(
                sbmlsens.load(source, system_size=20), output, 5, samples=32, max_time=0.2, seed=1
            ).to_frame()
        except SbmlsensError as error:
            return bool(str(error))
    return not (table["converged"] & ~(table["estimate"].abs() < float("inf"))).any()


TOKENS = re.split(r'(<[^>]*?(?=")|"[^"]*"|>[^<]*)', (MODELS / "drug_binding.xml").read_text())
ODD = [
    '""',
    '"0"',
    '"-1"',
    '"1e308"',
    '"1e-320"',
    '"NaN"',
    '"INF"',
    '"true"',
    '"false"',
    '"D"',
    '"cell"',
    '"kon"',
    '"binding"',
    '"2.5"',
    '"é"',
]
OPERATORS = [
    "plus",
    "minus",
    "divide",
    "power",
    "root",
    "log",
    "lt",
    "and",
    "piecewise",
    "floor",
    "factorial",
    "rem",
    "lambda",
    "pi",
]


@st.composite
def mutants(draw):
    tokens = list(TOKENS)
    quoted = [i for i, token in enumerate(tokens) if token.startswith('"') and "http" not in token]
    for _ in range(draw(st.integers(0, 2))):
        tokens[draw(st.sampled_from(quoted))] = draw(st.sampled_from(ODD))
    lines = "".join(tokens).split("\n")
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.sampled_from([i for i, line in enumerate(lines) if line.endswith(("/>", "</ci>", "</cn>"))]))
        leaves = [f"<ci>{name}</ci>" for name in ("D", "Km", "binding", "saturating")] + [
            "<cn>0</cn>",
            "<infinity/>",
            "<notanumber/>",
        ]
        lines[at] = draw(st.sampled_from(["", lines[at] * 2, *leaves, *(f"<{name}/>" for name in OPERATORS)]))
    return "\n".join(lines)


@settings(max_examples=150)
@given(mutants())
def test_mutated_sbml(text):
    assert outcome_is_clean(text, "C")


FORMULAS = st.recursive(
    st.sampled_from(
        ["P", "M", "k_R", "time", "0", "1", "-2", "0.5", "1e308", "inf", "nan", "true", "count(P)", "cell"]
    ),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^<%", "==", "&&"]), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(
                ["ln", "sqrt", "exp", "floor", "abs", "factorial", "tan", "max", "piecewise", "root", "delay"]
            ),
            st.lists(inner, max_size=3).map(", ".join),
        )
    ),
    max_leaves=6,
)


@settings(max_examples=150)
@given(FORMULAS | st.text("PM k_R()+-*/^,.<=!e01'\"", max_size=8))
def test_random_outputs(formula):
    assert outcome_is_clean(GENE, formula)


@settings(max_examples=60)
@given(FORMULAS.filter(lambda text: build.libsbml.parseL3Formula(text) is not None))
def test_random_laws(formula):
    assert outcome_is_clean(build.sbml([f"M -> P; {formula}", "-> M; k_R"], {"M": 1, "P": 0}, {"k_R": 1}), "P")


def test_a_long_path_that_oscillates_or_speeds_up_once_is_not_taken_for_an_explosion():
    pulsed = build.model(["-> X; piecewise(2e7, time > 1 && time < 3, 1e6, time < 1, 1)"], {"X": 0})
    assert sbmlsens.simulate(pulsed, 1000, samples=1).to_frame()["mean"][0] == pytest.approx(4.1e7, rel=1e-3)
    assert sbmlsens.simulate(MODELS / "circadian.xml", 2e4, "Da + Dpa", samples=1).to_frame()["mean"][0] == 1
