"""Third-party suites, found through SBMLSENS_SUITES: exact reference cases, the DSMTS, and BioModels."""

import json
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from tests.support import SAMPLED, SEED, Z

FOLDER = Path(os.environ.get("SBMLSENS_SUITES") or "unset")
CASES = json.loads((FOLDER / "reference" / "cases.json").read_text()) if FOLDER.exists() else [None]


def label(case):
    return case and "-".join([case["group"], case["model"][:-4], *map(str, case["values"].values())])


def in_turn(case, methods):
    """Return one of the `methods`. They take turns from case to case, and from seed to seed."""
    return methods[(CASES.index(case) + SEED) % len(methods)]


def compare(case, method, **options):
    """Return the estimates, their standard errors and the exact values."""
    function = sbmlsens.hessian if case["group"] == "hessian" else sbmlsens.sensitivity
    arguments = {key: case[key] for key in ("outputs", "times", "parameters", "values")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "max_time ended")
        table = function(
            FOLDER / "reference" / case["model"], method=method, seed=SEED, **arguments, **options
        ).to_frame()
    keys = [key for key in ("output", "time", "parameter", "parameter2") if key in table]
    both = pd.DataFrame(case["exact"]).astype({"time": float}).merge(table, on=keys)
    assert len(both) == len(case["exact"])
    return both["estimate"], both["stderr"], both["sensitivity"]


@pytest.mark.parametrize("case", CASES, ids=label)
def test_reference_cases_by_sampling(suites, case):
    values = sbmlsens.load(suites / "reference" / case["model"], case["values"]).parameters[case["parameters"]]
    for method in ("girsanov",) if case["group"] == "hessian" else (SAMPLED[0], in_turn(case, SAMPLED[1:])):
        if method == "girsanov" and not values.all():
            with pytest.raises(sbmlsens.SbmlsensError, match="invalid"):
                compare(case, method)
            continue
        estimate, stderr, exact = compare(case, method, rtol=0.01, max_time=1)
        if estimate.isna().all():  # a busy machine
            estimate, stderr, exact = compare(case, method, rtol=0.01, max_time=10)
        assert (np.abs(estimate - exact) <= 4.5 * stderr + 1e-5 * np.abs(exact)).all(), method


@pytest.mark.parametrize("case", CASES, ids=label)
def test_reference_cases_by_fsp(suites, case):
    estimate, _, exact = compare(case, "fsp")
    np.testing.assert_allclose(estimate, exact, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if not case or case["group"] == "core"], ids=label)
def test_reference_cases_by_differences(suites, case):
    method = in_turn(case, ("cfd", "crp", "crn"))
    estimate, stderr, exact = compare(case, method, samples=30_000 if "toggle" in case["model"] else 100_000)
    assert (np.abs(estimate - exact) <= 0.05 * np.abs(exact) + Z * stderr).all(), method


@pytest.mark.filterwarnings("ignore:The standard error of .{1,30}\\^4 allows")  # rightly, in a population that dies out
@pytest.mark.parametrize("number", range(1, 40))
def test_dsmts(suites, number):
    """The suite's own statistics, at 10,000 paths.

    Its bounds are 3 for the mean and 5 for the variance at one time. Over 6,000 comparisons the
    first becomes 5. The second assumes a normal output; its true standard deviation is
    sqrt((kurtosis - 1)/2), which test_why_the_suites_bound_fails_on_a_skewed_case checks exactly.

    The Level 2 file must give the very paths of the Level 3 file, so only one of them needs the statistics.
    """
    folder, paths = suites / "suites" / "dsmts" / f"{number:05d}", 10_000
    exact = pd.read_csv(folder / f"{number:05d}-results.csv")
    model = sbmlsens.load(folder / f"{number:05d}-sbml-l3v1.xml")
    level_2 = sbmlsens.load(folder / f"{number:05d}-sbml-l2v4.xml")
    names = [column.removesuffix("-mean") for column in exact if column.endswith("-mean")]
    powers = [f"(count({name}) - {exact[f'{name}-mean'].mean():.0f})^{n}" for name in names for n in range(1, 5)]

    def means(source, samples):
        return sbmlsens.simulate(source, exact["time"], powers, samples, seed=SEED - 1 + number).to_frame()["mean"]

    assert means(level_2, 64).equals(means(model, 64))
    for name, raw in zip(names, means(model, paths).to_numpy().reshape(len(names), 4, -1), strict=True):
        mean, sd = exact[f"{name}-mean"].to_numpy(), exact[f"{name}-sd"].to_numpy()
        gap, random = mean - round(mean.mean()), sd > 0
        second = raw[1] - 2 * gap * raw[0] + gap**2
        fourth = raw[3] - 4 * gap * raw[2] + 6 * gap**2 * raw[1] - 4 * gap**3 * raw[0] + gap**4
        np.testing.assert_allclose(raw[0][~random], gap[~random], atol=1e-6)
        assert (np.abs(np.sqrt(paths) * (raw[0] - gap)[random] / sd[random]) < 5).all()
        widening = np.sqrt((fourth[random] / second[random] ** 2 - 1).clip(min=2) / 2)
        assert (np.abs(np.sqrt(paths / 2) * (second[random] / sd[random] ** 2 - 1)) < 5 * widening).all()


@pytest.mark.parametrize(("number", "name", "time", "least"), [(3, "X", 50, 5), (33, "P", 11, 2.5)])
def test_why_the_suites_bound_fails_on_a_skewed_case(suites, number, name, time, least):
    """Case 3 is nearly extinct by the end, and in case 33 a few paths have just been reset. The suite's
    bound of 5 is then under one or two true standard deviations."""
    path = suites / "suites" / "dsmts" / f"{number:05d}" / f"{number:05d}-sbml-l3v1.xml"
    powers = [f"{name}^{n}" for n in range(1, 5)]
    table = sbmlsens.sensitivity(path, powers, time, f"init({name})", method="fsp").to_frame()
    m1, m2, m3, m4 = table["mean"]
    kurtosis = (m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4) / (m2 - m1**2) ** 2
    assert np.sqrt((kurtosis - 1) / 2) > least


# Files with each of the oddities that real models have, and others spread over the collection.
ODD = [3, 13, 17, 19, 32, 40, 43, 56, 64, 87, 96, 188, 305, 316, 325, 342, 529, 546, 786, 860, 1040]
REFUSED = {844: "negative", 6: "rate rule", 24: "delay symbol"}


@pytest.mark.long
def test_a_sample_of_the_census(suites):
    from benchmarks.census import examine, jump_processes
    from benchmarks.common import biomodels

    files = biomodels([*ODD, *REFUSED, *sorted(jump_processes())[5:400:25]])
    assert len(files) >= 35
    for number, data in files.items():
        with warnings.catch_warnings():
            outcome = examine(data)
        assert REFUSED[number] in outcome.refusal if number in REFUSED else not outcome.refusal, number
        assert not outcome.disagreement, number
