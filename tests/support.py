"""Paths and assertions that many tests use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import sbmlsens

# The seed to write in a test. `pytest --seed WORD` changes it, through conftest.py.
SEED = int(os.environ.get("SBMLSENS_TEST_SEED", "1"))

ROOT = Path(__file__).parents[1]
MODELS = ROOT / "test_models"
GENE = str(MODELS / "gene_expression.xml")
BIRTH_DEATH = str(MODELS / "birth_death.xml")
SAMPLING = sbmlsens.Auto(fsp=False)
SAMPLED = (SAMPLING, "apa", "girsanov", "ipa")  # the unbiased methods that sample
COMMAND = [sys.executable, "-m", "sbmlsens"]

# The suite makes a few thousand comparisons; at 5 standard errors one in 500 seeds fails any of them.
Z = 5.0
# The `sharp` of a run to the default precision, whose 95% intervals reach 5% to each side.
DEFAULT_SHARP = 0.026


def seeds(count):
    """Return so many different seeds."""
    return range(SEED - 1, SEED - 1 + count)


def scales(result, exact):
    """Return the size against which each entry's standard error is judged.

    It is the entry's exact value, or a quarter of the largest effect |θ S| on the same output and time if that is
    more. So exact zeros and slight effects have a scale too. The effect of a second derivative is |θ₁ θ₂ S|.
    """
    table = result.to_frame()
    values = np.abs(table.groupby("parameter", sort=False)["value"].first().to_numpy())
    if "parameter2" in table:
        values = np.outer(values, values)
    parameter_axes = tuple(range(-1 - values.ndim, -1))
    values = values[..., None]
    largest_effect = np.abs(values * exact).max(axis=parameter_axes, keepdims=True)
    # A parameter at 0 has no units in which to compare, so its entries keep their own values.
    return np.maximum(np.abs(exact), largest_effect / 4 / np.where(values > 0, values, np.inf))


def relative_errors(result, exact):
    """Return each standard error over its entry's scale. An error that is only rounding counts as 0."""
    scale = np.maximum(scales(result, exact), 1e-300)
    return np.where(result.stderr > 1e-9, result.stderr, 0) / scale


def agrees(result, exact, sharp=0.004):
    """Assert that every estimate is within Z standard errors, and that a small bias in any one of them would show.

    `sharp` bounds every entry's standard error, as a share of its scale: at 0.004, a bias of 2% fails. A list gives
    a bound for each output. Where 0.004 costs too much, pass what the test reaches plus a quarter, for other seeds.
    Pass None only if the test is not about bias, or has a bound of its own.
    """
    estimate, stderr = result.estimate, result.stderr
    exact = np.broadcast_to(exact, estimate.shape)
    wrong = ~(np.abs(estimate - exact) <= Z * stderr + 2e-6 * np.abs(exact) + 1e-7)
    assert not wrong.any(), (
        f"{estimate[wrong][:5]} ± {stderr[wrong][:5]} for {exact[wrong][:5]} at {np.argwhere(wrong)[:5].tolist()}"
    )
    if sharp is not None:
        errors = relative_errors(result, exact)
        weak = ~(errors <= sharp)
        assert not weak.any(), f"too little power: {errors[weak][:5]} at {np.argwhere(weak)[:5].tolist()}"


def means_agree(simulation, exact):
    table = simulation.to_frame()
    assert np.all(np.abs(table["mean"] - exact) <= Z * table["stderr"] + 1e-9 * np.abs(exact)), (
        f"{table}\nexact {exact}"
    )


def run_command(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options)


def same_as_gene(source, **values):
    """Assert that `source` gives the very table that the gene expression file does, with `values`."""
    found, plain = (
        sbmlsens.sensitivity(s, "P", 5, values=v, samples=500, seed=SEED).to_frame()
        for s, v in ((source, None), (GENE, values))
    )
    pd.testing.assert_frame_equal(found, plain, check_exact=True)
