"""What an SBML file means as a jump process."""

import pickle
import re
import zipfile

import libsbml
import numpy as np
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.analysis.inspection import describe
from tests import build
from tests.support import GENE, MODELS, SEED, agrees, means_agree

pytestmark = pytest.mark.quick


def test_the_model_as_a_user_sees_it():
    model = pickle.loads(pickle.dumps(sbmlsens.load(GENE, {"gamma_P": 0.5})))
    assert model.parameters.to_dict() == {"k_R": 0.6, "k_P": 1.7329, "gamma_R": 0.3466, "gamma_P": 0.5}
    assert model.initial_state.to_dict() == {"M": 0, "P": 0}
    assert model.stoichiometry.to_numpy().tolist() == [[1, 0, -1, 0], [0, 1, 0, -1]]
    assert model.propensities({"M": 2, "P": 10}).to_dict() == {
        "transcription": 0.6,
        "translation": 3.4658,
        "mrna_decay": 0.6932,
        "protein_decay": 5,
    }
    assert model.propensity_derivatives({"M": 2, "P": 10}).to_numpy().tolist() == np.diag([1, 2, 2, 10]).tolist()
    with pytest.raises(SbmlsensError, match="Did you mean 'P'"):
        model.propensities({"p": 1})


@pytest.mark.parametrize("level", [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_local_parameters_shadow_globals_and_reach_functions(level):
    model = build.model(
        ["X -> ; f(k, X); k=2", "-> X; k"],
        {"X": 3},
        {"k": 5, "R1_k": 9},
        functions={"f": "lambda(X, k, X*k^2)"},
        level=level,
    )
    assert model.parameters.to_dict() == {"k": 5, "R1_k": 9, "R1_k_": 2}
    assert model.propensities().tolist() == [18, 5]
    assert model.propensity_derivatives().to_numpy().tolist() == [[0, 0, 9], [1, 0, 0]]


def test_level_1():
    document = build.document(["X -> ; k*X"], {"X": 3}, {"k": 2}, level=(2, 1))
    assert document.setLevelAndVersion(1, 2, False)
    assert sbmlsens.load(document).propensities().tolist() == [6]


def test_ids_that_mean_something_to_python_or_sympy():
    names = ["lambda", "E", "I", "S", "N", "gamma", "k", "k1", "k10", "__import__", "x0", "p0", "Pi"]
    text = build.sbml(
        [f"-> X; q{i}_" for i in range(len(names))], {"X": 0}, {f"q{i}_": i + 1 for i in range(len(names))}
    )
    for i, name in enumerate(names):
        text = text.replace(f"q{i}_", name)
    model = sbmlsens.load(text)
    assert model.propensities().tolist() == list(range(1, 14))
    agrees(sbmlsens.sensitivity(model, "X + Pi + E", 2, samples=10_000), np.array([2, 3, *[2] * 10, 3])[None, :, None])


def test_a_species_listed_twice_and_an_unset_stoichiometry():
    text = build.sbml(["A -> B + B + A; A"], {"A": 1, "B": 0}).replace(' stoichiometry="1"', "")
    model = sbmlsens.load(text)
    assert model.stoichiometry["R1"].tolist() == [0, 2]
    assert any("unset stoichiometry" in note and "R1" in note for note in model.notes)


@pytest.mark.parametrize(("amount", "count"), [(24.999999999999996, 25), (2.999996, 3), (100.00006, 100)])
def test_an_amount_that_is_whole_to_within_rounding(amount, count):
    assert build.model(["X -> ; X"], {"X": amount}).initial_state["X"] == count


def test_a_regulator_that_is_not_listed_as_a_modifier():
    document = build.document(["-> R; 2", "-> X; R"], {"R": 0, "X": 0})
    document.getModel().getReaction(1).removeModifier(0)
    means_agree(sbmlsens.simulate(document, 3, "X", 20_000, seed=SEED), 9)


def test_products_of_large_counts_do_not_overflow():
    model = build.model(["-> X; 1e-30*A*B*C", "A + B + C -> ; 0"], {"X": 0, "A": 1e10, "B": 1e10, "C": 2e10})
    means_agree(sbmlsens.simulate(model, 1, "X", 20_000, seed=SEED), 2)


def test_concentrations_and_the_system_size():
    spec = (["A + B -> ; cell*k*A*B"], {"A": 0.25, "B": 0.1, "$S": 0.003}, {"k": 3})
    with pytest.raises(SbmlsensError, match=r"A = 0.5.*--system-size.*2000"):
        build.model(*spec, compartment=2, concentrations=True)
    model = build.model(*spec, compartment=2, concentrations=True, system_size="auto")
    assert model.system_size == 2000
    assert model.initial_state.tolist() == pytest.approx([1000, 400, 12])
    assert model.propensities().item() == pytest.approx(2000 * 2 * 3 * 0.25 * 0.1)
    assert sbmlsens.simulate(model, 0, ["A", "count(A)", "S"], 2).to_frame()["mean"].tolist() == pytest.approx(
        [0.25, 1000, 0.003]
    )


def test_system_size_from_units():
    document = build.document(["A -> ; A"], {"A": 2}, level=(2, 4))
    definition = document.getModel().createUnitDefinition()
    definition.setId("substance")
    unit = definition.createUnit()
    unit.setKind(libsbml.UNIT_KIND_MOLE)
    unit.setScale(-21)
    assert sbmlsens.load(document, system_size="units").initial_state["A"] == 1204
    with pytest.raises(SbmlsensError, match="units of A are not declared"):
        build.model(["A -> ; A"], {"A": 2}, concentrations=True, system_size="units")


def test_warnings_about_amounts():
    with pytest.warns(SbmlsensWarning, match="read as molecule counts"):
        build.model(["A -> ; A"], {"A": 1}, concentrations=True, level=(2, 4))  # whose unit is the mole
    build.model(["A -> ; A"], {"A": 4}, concentrations=True)  # nothing says that these are not counts
    with pytest.warns(SbmlsensWarning, match="One molecule of A is read as a concentration of 1e.15"):
        sbmlsens.simulate(build.model(["-> A; cell"], {"A": 0}, compartment=1e-15, concentrations=True), 1)
    with pytest.warns(SbmlsensWarning, match="B from 0.2 to 0"):
        build.model(["A -> B; A"], {"A": 1, "B": 0.002}, system_size=100)
    with pytest.warns(SbmlsensWarning, match="M from 2.4 to 2"):
        sbmlsens.simulate(sbmlsens.load(GENE), 1, values={"init(M)": 2.4}, samples=2)


def test_a_law_that_is_undefined_without_its_reactant():
    model = build.model(["A -> ; A/(A + B)", "B -> ; B"], {"A": 3, "B": 1})
    assert sbmlsens.simulate(model, 200, "A", 100).to_frame()["mean"][0] == 0


@pytest.mark.parametrize(("factor", "jump", "rate"), [(3, 3, 2), (0.25, 1, 0.5)])
def test_conversion_factors(factor, jump, rate):
    document = build.document(["-> X; k"], {"X": 0}, {"k": 2, "f": factor})
    document.getModel().setConversionFactor("f")
    model = sbmlsens.load(document)
    assert (model.stoichiometry["R1"].item(), model.propensities().item()) == (jump, rate)
    assert list(sbmlsens.sensitivity(model, "X", 1).skipped) == ["f"] * (jump > 1)


def test_a_constant_stoichiometry_formula_is_fixed_at_load():
    document = build.document(["-> X; 1"], {"X": 0}, {"n": 2}, level=(2, 4))
    document.getModel().getReaction(0).getProduct(0).createStoichiometryMath().setMath(build.math("n + 1"))
    assert sbmlsens.load(document, {"n": 4}).stoichiometry["R1"].item() == 5
    means_agree(sbmlsens.simulate(sbmlsens.load(document), 1, values={"n": 4}, samples=20_000, seed=SEED), 5)


def test_reaction_ids_boundary_species_rules_and_a_missing_size():
    model = build.model(
        ["S -> X; k*S", "-> Y; 2*R1 + T"],
        {"$S": 2.5, "X": 1, "Y": 0, "$T": None},
        {"k": 2},
        rules={"T": "X + time"},
        compartment=None,
    )
    assert model.initial_state.to_dict() == {"S": 2.5, "X": 1, "Y": 0, "T": 1}
    assert model.propensities({"X": 3}, time=1).tolist() == [5, 14]
    assert model.propensities({"S": 1}).tolist() == [2, 5]
    assert not model.stoichiometry.loc["S"].any()
    assert any("cell has no size" in note for note in model.notes)


def test_default_parameters_are_those_that_the_model_uses():
    model = build.model(["-> X; k"], {"X": 0}, {"k": 1, "unused": 2, "scale": 3})
    assert list(sbmlsens.sensitivity(model, "scale*X", 1).to_frame()["parameter"]) == ["k", "scale"]
    assert sbmlsens.sensitivity(model, "X", 1, "unused").estimate.item() == 0


def test_values_need_no_new_kernel(monkeypatch):
    from sbmlsens.engines.codegen import jit

    model = sbmlsens.load(MODELS / "toggle_switch.xml")
    sbmlsens.sensitivity(model, "U", 2, samples=100)
    kernels = jit._compile_kernel.cache_info().currsize
    for values in ({"alpha1": 3, "beta": 2}, {"alpha2": 0, "gamma": 0.5}):
        sbmlsens.sensitivity(model, "U", 2, values=values, samples=100)
    assert jit._compile_kernel.cache_info().currsize == kernels


def test_every_obstacle_is_listed_at_once():
    document = build.document(
        ["A -> 0.5 B; A", "A -> ; delay(A, 1)", "B -> ;", "A -> B; A", "-> C; kk"],
        {"A": 0.5, "B": -1, "C": 0.5},
        {"k": 1},
        level=(3, 1),
    )
    model = document.getModel()
    model.getReaction(3).setFast(True)
    rule = model.createRateRule()
    rule.setVariable("A")
    rule.setMath(build.math("1"))
    model.createAlgebraicRule().setMath(build.math("k - 1"))
    with pytest.raises(SbmlsensError) as caught:
        sbmlsens.load(document)
    for text in (
        "'R1' has a fractional",
        "'R2' uses the delay",
        "'R3' has no kinetic law",
        "'R4' is a fast",
        "Did you mean 'k'",
        "rate rule for 'A' changes what reactions change too",
        "algebraic rule",
        "'B' starts at a negative",
        "--system-size",
    ):
        assert text in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"k": None, "j": None}, "rules": {"k": "j", "j": "k"}}, "cycle of definitions: k -> j -> k"),
        (
            {
                "parameters": {"k": None},
                "initial": {"k": "f(1)"},
                "functions": {"f": "lambda(u, g(u))", "g": "lambda(u, f(u))"},
            },
            "cycle of definitions: f -> g -> f",
        ),
        ({"parameters": {"k": None}}, "'k' is unset or NaN"),
        ({"parameters": {"k": float("nan")}}, "'k' is unset or NaN"),
        ({"parameters": {"k": 1, "X": 2}}, "'X' is defined more than once"),
        ({"parameters": {"k": None}, "rules": {"k": "rateOf(X)"}}, "uses rateOf"),
        ({"parameters": {"k": 1}, "rules": {"X": "3"}}, "changes 'X', which a rule sets"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(SbmlsensError, match=message):
        build.model(["X -> ; k*X"], {"X": 1}, **options)


def test_rate_of_is_harmless_until_it_is_needed():
    model = build.model(["X -> ; X"], {"X": 1}, {"speed": None}, rules={"speed": "rateOf(X)"})
    with pytest.raises(SbmlsensError, match="'speed', which uses rateOf"):
        sbmlsens.simulate(model, 1, "speed")


def with_package(text, name, required):
    uri = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return text.replace("<sbml ", f'<sbml xmlns:{name}="{uri}" {name}:required="{required}" ')


def test_packages():
    text = build.sbml(["X -> ; X"], {"X": 1}, level=(3, 1))
    for name, element in (("qual", "anything"), ("distrib", "drawFromDistribution")):
        with pytest.raises(SbmlsensError, match=f"package '{name}"):
            sbmlsens.load(with_package(text, name, "true").replace("</model>", f"<{name}:{element}/></model>"))
    for name in ("qual", "arrays", "comp"):
        unused = sbmlsens.load(with_package(text, name, "true"))
        assert unused.propensities().item() == 1 and any(f"ignored: {name}" in note for note in unused.notes)
    drawn = with_package(text, "layout", "false").replace(
        "</model>", "<layout:listOfLayouts><layout:nonsense/></layout:listOfLayouts></model>"
    )
    assert sbmlsens.load(drawn).propensities().item() == 1


def composed(source):
    outer = with_package(build.sbml(level=(3, 1), name="outer"), "comp", "true")
    parts = "".join(f'<comp:submodel comp:id="{name}" comp:modelRef="inner"/>' for name in "ab")
    external = f'<comp:externalModelDefinition comp:id="inner" comp:source="{source}"/>'
    return outer.replace(
        "</model>",
        f"<comp:listOfSubmodels>{parts}</comp:listOfSubmodels></model><comp:listOfExternalModelDefinitions>{external}</comp:listOfExternalModelDefinitions>",
    )


def test_comp_is_flattened_from_the_models_own_folder_only(tmp_path):
    folder = tmp_path / "project"
    folder.mkdir()
    for place in (folder, tmp_path):
        (place / "inner.xml").write_text(build.sbml(["X -> ; k*X"], {"X": 4}, {"k": 2}, level=(3, 1)))
    (folder / "link.xml").symlink_to(tmp_path / "inner.xml")
    (folder / "outer.xml").write_text(composed("inner.xml"))
    assert sbmlsens.load(folder / "outer.xml").propensities().to_dict() == {"a__R1": 8, "b__R1": 8}
    for source in (
        "../inner.xml",
        tmp_path / "inner.xml",
        (tmp_path / "inner.xml").as_uri(),
        "link.xml",
        "http://127.0.0.1:1/inner.xml",
    ):
        (folder / "outer.xml").write_text(composed(source))
        with pytest.raises(SbmlsensError, match="folder"):
            sbmlsens.load(folder / "outer.xml")
    (folder / "outer.xml").write_text(composed("outer.xml"))
    with pytest.raises(SbmlsensError, match="holds itself"):
        sbmlsens.load(folder / "outer.xml")


def test_in_an_archive_a_submodel_may_be_in_another_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.omex", "w") as archive:
        archive.writestr(
            "manifest.xml", '<omexManifest><content location="main/top.xml" format="sbml"/></omexManifest>'
        )
        archive.writestr("main/top.xml", composed("../parts/sub.xml"))
        archive.writestr("parts/sub.xml", build.sbml(["X -> ; k*X"], {"X": 4}, {"k": 2}, level=(3, 1)))
    assert pickle.loads(pickle.dumps(sbmlsens.load(tmp_path / "a.omex"))).propensities().tolist() == [8, 8]


def test_in_level_3_a_point_has_its_size():
    document = build.document(["X -> ; X*cell"], {"X": 20}, compartment=2, concentrations=True)
    document.getModel().getCompartment(0).setSpatialDimensions(0)
    means_agree(sbmlsens.simulate(document, [0, 1], "count(X)", 20_000, seed=SEED), [40, 40 / np.e])


def test_a_species_with_no_initial_value_starts_at_0():
    model = build.model(["A -> B; A"], {"A": 100, "B": None, "unused": None})
    assert any("starts at 0: B" in note for note in model.notes)
    means_agree(sbmlsens.simulate(model, 1, samples=5000, seed=SEED), [100 / np.e, 100 - 100 / np.e])
    with pytest.warns(SbmlsensWarning, match="E has no initial value and nothing makes it"):
        sbmlsens.simulate(build.model(["-> X; E"], {"X": 0, "E": None}), 1)


def test_a_stoichiometry_with_an_id_can_be_set():
    document = build.document(["-> 5 P; k"], {"P": 0}, {"k": 2})
    document.getModel().getReaction(0).getProduct(0).setId("N")
    model = sbmlsens.load(document, {"N": 3})
    assert model.stoichiometry["R1"].item() == 3 and "N  3  skipped: it sets a stoichiometry" in describe(model)
    agrees(sbmlsens.sensitivity(model, "P", 2, values={"N": 7}, samples=50_000, seed=SEED), 14)


@pytest.mark.parametrize(
    ("level", "slips", "note"),
    [
        ((3, 1), {r' (constant|boundaryCondition|fast|reversible|persistent|initialValue)="\w+"': ""}, "defaults"),
        ((3, 2), {' useValuesFromTriggerTime="true"': "", ' hasOnlySubstanceUnits="true"': ""}, "defaults"),
        ((3, 2), {'level="3"': 'level="2"'}, "by its namespace"),
        ((2, 4), {' version="4"': ' version="1"'}, "by its namespace"),
        ((3, 1), {' xmlns="http://www.sbml[^"]*"': ""}, "whole"),
    ],
)
def test_slips_that_other_simulators_pass_over(level, slips, note):
    events = [{"when": "time >= 1", "set": {"A": "50"}}]
    text = build.sbml(["A -> ; k*A"], {"A": 100}, {"k": 0.5}, events=events, level=level)
    for pattern, new in slips.items():
        text, count = re.subn(pattern, new, text)
        assert count
    model = sbmlsens.load(text)
    assert any(note in own for own in model.notes)
    means_agree(sbmlsens.simulate(model, [0.5, 3], samples=5000, seed=SEED), [100 * np.exp(-0.25), 50 / np.e])
