"""Statistics over cells, as outputs."""

import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.support import GENE


@pytest.mark.parametrize(
    ("output", "message"),
    [
        ("var(var(P))", "of a statistic"),
        ("P + var(P)", "one cell's own value"),
        ("cov(P)", r"Write cov\(X, Y\)"),
        ("mean(P) > 3", "has no slope"),
    ],
)
def test_nonsense_gets_one_message(output, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.sensitivity(GENE, output, 5, method="lna")


def test_each_name_means_what_it_says():
    outputs = ["P", "P^2", "mean(P)", "var(P)", "sd(P)", "cv(P)", "fano(P)", "cov(P, 2*P)", "corr(P, -P)", "mean(k_P)"]
    mean, square, *found = sbmlsens.sensitivity(GENE, outputs, 5, "k_P", method="lna").to_frame()["mean"]
    var = square - mean**2
    assert found == pytest.approx([mean, var, var**0.5, var**0.5 / mean, var / mean, 2 * var, -1, 1.7329])


def test_a_species_may_be_called_mean():
    model = build.model(["-> mean; k"], {"mean": 0}, {"k": 3})
    assert sbmlsens.sensitivity(model, ["mean", "var(mean)"], 2, method="lna").estimate.ravel() == pytest.approx([2, 2])
