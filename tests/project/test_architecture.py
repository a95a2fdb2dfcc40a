"""Imports point one way, and heavy libraries stay where they belong."""

import ast

import sbmlsens
from tests.support import ROOT

# A module may import from its own stage and from earlier ones.
STAGES = [
    "version errors limits extras files cache blas garbage text deadline",
    "network",
    "sbml",
    "codegen",
    "simulation",
    "questions",
    "variance",
    "estimators",
    "rare settling",
    "reduction",
    "planning approximation",
    "methods",
    "sampling",
    "results",
    "integrations",
    "model",
    "analysis",
    "inspection",
    "inference",
    "api",
    "cli",
    "__init__ __main__",
]
RANK = {name: rank for rank, stage in enumerate(STAGES) for name in stage.split()}
EXTRAS = {
    "antimony",
    "basico",
    "COPASI",
    "libsedml",
    "dask",
    "distributed",
    "openpyxl",
    "petab",
    "pypesto",
    "python_calamine",
    "pyarrow",
    "roadrunner",
    "xarray",
    "xlrd",
    "yaml",
}


def imports():
    for path in (ROOT / "sbmlsens").rglob("*.py"):
        stage = path.relative_to(ROOT / "sbmlsens").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, stage, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from ((path, stage, [*node.module.split("."), alias.name]) for alias in node.names)


def test_imports_point_backwards():
    assert not [
        (path, name) for path, stage, name in imports() if name[0] == "sbmlsens" and RANK[name[1]] > RANK[stage]
    ]


def test_the_sampler_and_the_results_know_no_method():
    for path, stage, name in imports():
        if stage in ("sampling", "results", "analysis") and name[0] == "sbmlsens":
            assert name[1] not in ("methods", "planning", "approximation", "variance"), path


def test_each_folder_is_in_the_manual_and_has_tests():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    for folder in (path.parent.name for path in (ROOT / "sbmlsens").glob("*/__init__.py")):
        assert f"`{folder}`" in page
        assert list((ROOT / "tests" / folder).glob("test_*.py")), folder


def test_libraries_stay_in_their_stages():
    for path, stage, name in imports():
        assert name[0] not in EXTRAS or path.name.endswith("_script.py"), path  # a script runs apart
        assert name[0] != "libsbml" or stage == "sbml", path
        is_numeric = RANK["simulation"] <= RANK[stage] <= RANK["results"] and stage != "reduction"
        assert name[0] != "sympy" or not is_numeric, path
        assert name[0] not in ("numba", "llvmlite") or stage == "codegen", path
        assert name[0] != "matplotlib" or path.parent.name == "plots", path


def test_the_public_names_are_the_documented_ones():
    page = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert all(getattr(sbmlsens, name) and name in page for name in sbmlsens.__all__)
    for kind in (sbmlsens.Model, sbmlsens.Result, sbmlsens.Simulation):
        assert not [name for name in dir(kind) if not name.startswith("_") and name not in page]
