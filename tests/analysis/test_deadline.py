"""`max_time` holds in every stage. These tests move the deadline, and time nothing."""

import numpy as np
import pandas as pd
import pytest

import sbmlsens
from sbmlsens import SbmlsensError, SbmlsensWarning
from sbmlsens.driver.sampler import Sampler
from sbmlsens.engines.codegen import jit
from sbmlsens.methods.lna import maps
from sbmlsens.runtime.workers import Workers
from sbmlsens.support import deadline
from sbmlsens.support.deadline import OutOfTimeError
from tests import build
from tests.support import BIRTH_DEATH, GENE, SAMPLING, SEED

CELLS = pd.DataFrame({"time": np.linspace(1, 5, 5000), "S": np.arange(5000) % 5})


@pytest.fixture
def overdue(monkeypatch):
    """Loading has used up all of max_time, and the grace."""
    monkeypatch.setattr(deadline, "GRACE", -1000)


def test_threads_share_the_deadline_of_their_call():
    with deadline.limited(10), Workers(1, 2, None, 100) as workers:
        ends, _ = workers.on_threads(lambda stream, watch: deadline.end(), (0,), 1, 1)
        assert ends == [deadline.end()] and workers.seconds_left() <= 10 + deadline.GRACE
    assert deadline.seconds_left() == np.inf


def test_preparation_counts_once_the_grace_is_over(overdue):
    with pytest.warns(SbmlsensWarning, match="max_time ended"):
        assert sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=SAMPLING).run["stopped"] == "max_time"


@pytest.mark.parametrize("function", [sbmlsens.distribution, sbmlsens.fisher])
def test_functions_with_several_stages_end_too(overdue, function):
    with pytest.raises(SbmlsensError, match="max_time ended"):
        function(GENE, "P", "1:40:200")


def test_an_unfinished_fit_says_so_and_how_to_go_on(overdue):
    with pytest.warns(SbmlsensWarning, match=r"values=\{'theta': 0.3\} \| fit.values"):
        fit = sbmlsens.fit(BIRTH_DEATH, CELLS, "k", {"theta": 0.3, "k": 2}, method="fsp")
    assert fit.run["stopped"] == "max_time" and fit.run["criterion"] == "likelihood"
    assert "Not fitted" in str(fit) and "Fitted by" not in str(fit)


def test_a_kernel_that_would_overrun_is_not_compiled(monkeypatch):
    monkeypatch.setattr(jit, "_LLVM_OVER_TRACING", 1e9)
    unseen = build.model(["-> X; k/(1 + atan(X)*cosh(X/9))"], {"X": 0}, {"k": 1})
    with pytest.warns(SbmlsensWarning) as caught:
        result = sbmlsens.sensitivity(unseen, "X", 1, method="girsanov")
    assert result.run["stopped"] == "max_time"
    assert any("Compiling this model would take" in str(own.message) for own in caught)


def test_the_advice_fits_the_run(monkeypatch):
    def out_of_time(*_):
        raise OutOfTimeError

    monkeypatch.setattr(Sampler, "run", out_of_time)
    with pytest.warns(SbmlsensWarning, match="The time went into preparing and planning") as caught:
        sbmlsens.sensitivity(BIRTH_DEATH, "S", 5, method=SAMPLING, seed=SEED)
    assert "reversible" not in str(caught[0].message)


def test_the_derivatives_for_lna_are_not_written_past_the_deadline(overdue):
    process = sbmlsens.load(GENE)._process
    program = process.program
    space = maps.Workspace(process.evaluate, [program.add("variable", i) for i in range(len(process.variables))])
    factors = np.array([[channel.rate, program.one, program.one] for channel in process.channels])
    rates = maps.Map(space, maps.Terms(np.arange(len(factors)), factors), len(factors))
    with deadline.limited(1), pytest.raises(OutOfTimeError):
        rates.jacobian(0.0, np.ones(2))
    assert rates.jacobian(0.0, np.ones(2)).nnz == 3
