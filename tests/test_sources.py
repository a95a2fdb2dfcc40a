"""Every source gives the same table as the plain file."""

import gzip
import sys
import zipfile
from pathlib import Path

import basico
import libsbml
import pandas as pd
import pytest
import roadrunner

import sbmlsens
from sbmlsens import SbmlsensError
from tests.support import GENE

TEXT = Path(GENE).read_text()
ANTIMONY = """
transcription: => M; k_R
translation: M => M + P; k_P*M
mrna_decay: M => ; gamma_R*M
protein_decay: P => ; gamma_P*P
M = 0; P = 0; k_R = 0.6; k_P = 1.7329; gamma_R = 0.3466; gamma_P = 0.0116
"""
MANIFEST = """<omexManifest xmlns="http://identifiers.org/combine.specifications/omex-manifest">
<content location="./other.xml" format="http://identifiers.org/combine.specifications/sbml"/>
<content location="{}" format="http://identifiers.org/combine.specifications/sbml.level-3" master="true"/>
</omexManifest>"""


def same(source, **values):
    found, plain = (
        sbmlsens.sensitivity(s, "P", 5, values=v, samples=500, seed=1).to_frame()
        for s, v in ((source, None), (GENE, values))
    )
    pd.testing.assert_frame_equal(found, plain, check_exact=True)


def zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return path


def test_text_and_files(tmp_path):
    (tmp_path / "a.xml.gz").write_bytes(gzip.compress(TEXT.encode()))
    (tmp_path / "a.ant").write_text(ANTIMONY)
    archive = zipped(tmp_path / "a.zip", {"notes.txt": "hello", "deep/a.sbml": TEXT})
    combine = zipped(
        tmp_path / "a.omex", {"manifest.xml": MANIFEST.format("./m/a.xml"), "other.xml": "<sbml/>", "m/a.xml": TEXT}
    )
    with open(GENE, "rb") as stream:
        for source in (
            TEXT,
            TEXT.encode(),
            stream,
            Path(GENE),
            tmp_path / "a.xml.gz",
            archive,
            combine,
            ANTIMONY,
            tmp_path / "a.ant",
        ):
            same(source)


def test_bad_archives(tmp_path):
    (tmp_path / "outside.xml").write_text(TEXT)
    (tmp_path / "cut.gz").write_bytes(gzip.compress(TEXT.encode())[:200])
    cases = {
        zipped(tmp_path / "two.zip", {"a.xml": TEXT, "b.xml": TEXT}): "several models",
        zipped(tmp_path / "none.zip", {"a.txt": ""}): "no SBML model",
        zipped(tmp_path / "out.omex", {"manifest.xml": MANIFEST.format(tmp_path / "outside.xml")}): "does not hold it",
        tmp_path / "cut.gz": "cannot be unpacked",
        'import "outside.xml"\nA -> B; k*A': "imports another file",
        "A -> -> B; k*\n": "nor valid Antimony",
    }
    for source, message in cases.items():
        with pytest.raises(SbmlsensError, match=message):
            sbmlsens.load(source)


def test_libsbml_objects_are_not_changed():
    document = libsbml.readSBMLFromString(TEXT)
    for source in (document, document.getModel(), document.getModel().clone()):
        same(source)
    assert libsbml.writeSBMLToString(document) == TEXT


def test_roadrunner_gives_its_current_values():
    runner = roadrunner.RoadRunner(TEXT)
    runner["k_R"], runner["M"] = 2.0, 3.0
    before = runner.getCurrentSBML()
    same(runner, k_R=2.0, **{"init(M)": 3})
    assert runner.getCurrentSBML() == before


def test_a_copasi_model():
    model = basico.load_model(GENE)
    basico.set_parameters("k_R", initial_value=2.0, model=model)
    before = model.saveModelToString().split("<Model ")[1].split("</Model>")[0]
    same(model, k_R=2.0)
    assert (
        model.saveModelToString().split("<Model ")[1].split("</Model>")[0] == before
        and basico.get_current_model() is model
    )


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "antimony", None)
    with pytest.raises(SbmlsensError, match=r"sbmlsens\[antimony\]"):
        sbmlsens.load(ANTIMONY)
