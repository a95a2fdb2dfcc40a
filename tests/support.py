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


def seeds(count):
    """Return so many different seeds."""
    return range(SEED - 1, SEED - 1 + count)


def agrees(result, exact, sharp=0.004):
    """Assert that every estimate is within Z standard errors, and that the test could see a small bias.

    `sharp` bounds the least relative standard error: at 0.004, a bias of 2% fails.
    """
    estimate, stderr = result.estimate, result.stderr
    exact = np.broadcast_to(exact, estimate.shape)
    wrong = ~(np.abs(estimate - exact) <= Z * stderr + 2e-6 * np.abs(exact) + 1e-7)
    assert not wrong.any(), (
        f"{estimate[wrong][:5]} ± {stderr[wrong][:5]} for {exact[wrong][:5]} at {np.argwhere(wrong)[:5].tolist()}"
    )
    if sharp and np.abs(exact).max() > 1e-9:
        assert (stderr[exact != 0] / np.abs(exact[exact != 0])).min() <= sharp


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
