"""Files as people save them work, and damaged ones give one clear error."""

import gzip
import re
import zipfile
from pathlib import Path

import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from sbmlsens.support import limits
from tests import build
from tests.support import GENE, SEED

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
    found, clean = (sbmlsens.simulate(source, 5, samples=50, seed=SEED) for source in (path, GENE))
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
    "bad number": (
        lambda: TEXT.replace('value="0.6"', 'value="0,6"'),
        "Line 15: The value of a <parameter> is no number",
    ),
    "decimal comma": (lambda: TEXT.replace("<ci> k_R </ci>", "<cn>1,5</cn>"), "line 27: a <cn> holds '1,5'"),
    "no integer": (lambda: TEXT.replace("<ci> k_R </ci>", '<cn type="integer">1e3</cn>'), "type needs digits"),
    "truth": (lambda: TEXT.replace('constant="true"', 'constant="True"'), "true or false, in small letters"),
    "bad id": (lambda: TEXT.replace('id="k_R"', 'id="k-R"'), "Line 15: An id has other than letters"),
    "no id": (lambda: TEXT.replace('id="k_R"', ""), "attribute 'id' is missing"),
    "attribute": (lambda: TEXT.replace('id="k_R"', 'id="k_R" colour="red"'), "<parameter> has no attribute 'colour'"),
    "text for math": (lambda: TEXT.replace("<ci> k_R </ci>", "k_R*2"), "Write the formula in MathML"),
    "level": (lambda: TEXT.replace("level3/", "level4/"), "no known SBML"),
    "entity": (lambda: '<!DOCTYPE sbml [<!ENTITY e SYSTEM "other.txt">]>' + BODY, "no document type or entities"),
    "deep xml": (lambda: nested(100_000), "nested over 400"),
    "deep formula": (lambda: nested(300), "nested over 100"),
    "wide formula": (
        lambda: TEXT.replace("<ci> k_R </ci>", "<apply><times/>" + "<cn>1</cn>" * 100_000 + "</apply>"),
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


def test_a_sum_may_have_more_terms_than_libsbml_can_nest():
    terms = "".join(f"<apply><times/><cn>{n}</cn><ci>k_R</ci></apply><cn>1</cn>" for n in range(4_000))
    model = sbmlsens.load(TEXT.replace("<ci> k_R </ci>", f"<apply><plus/>{terms}</apply>"))
    assert model.propensities().iloc[0] == pytest.approx(0.6 * sum(range(4_000)) + 4_000, rel=1e-12)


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
    monkeypatch.setattr(limits, "REACTIONS", 3)
    with pytest.raises(SbmlsensError, match="over 3 reactions"):
        sbmlsens.load(GENE)
