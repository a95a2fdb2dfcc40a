"""Every source gives the same table as the plain file."""

import gzip
import sys
import zipfile
from pathlib import Path

import antimony
import libsbml
import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests.support import GENE, same_as_gene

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
            same_as_gene(source)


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
        same_as_gene(source)
    assert libsbml.writeSBMLToString(document) == TEXT


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "antimony", None)
    with pytest.raises(SbmlsensError, match=r"sbmlsens\[antimony\]"):
        sbmlsens.load(ANTIMONY)


def test_antimony_with_no_reaction_or_no_semicolon_is_still_antimony(tmp_path):
    (tmp_path / "a.ant").write_text("x' = -k*x\nx = 10\nk = 1\n")
    with pytest.raises(SbmlsensError, match="Only rate rules change it"):
        sbmlsens.load(tmp_path / "a.ant")


def test_the_callers_antimony_state_is_left_alone():
    antimony.loadAntimonyString("model mine()\n A => ; A; A = 1\nend")
    before = antimony.getNumFiles(), antimony.getAntimonyString()
    sbmlsens.load(ANTIMONY)
    assert (antimony.getNumFiles(), antimony.getAntimonyString()) == before
