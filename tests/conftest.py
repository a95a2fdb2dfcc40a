"""Settings for all tests."""

import gc
import math
import os
import random
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# Tests neither read nor fill the user's own kernel cache. Subprocesses inherit this one.
_CACHE = tempfile.TemporaryDirectory(prefix="sbmlsens-tests-")
os.environ.setdefault("SBMLSENS_CACHE", _CACHE.name)
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a test process already

USUAL_WORD = "0"  # of --seed

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--seed", default=USUAL_WORD, help="another word gives every test other random numbers")
    parser.addoption("--tables", action="store_true", help="run every model on the engine for large networks")


def pytest_configure(config):
    """This runs before any test is imported."""
    word = config.getoption("seed")
    os.environ["SBMLSENS_TEST_SEED"] = str(1 if word == USUAL_WORD else random.Random(word).randrange(1, 2**32))


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """The programs for earlier versions stay as they were written, so they get their mark here."""
    for item in items:
        if item.path.name.startswith("test_interface_"):
            item.add_marker(pytest.mark.quick)


def pytest_collection_finish():
    gc.freeze()  # the imports' objects are no garbage, and every full collection would visit them


@pytest.fixture(autouse=True)
def seeds(request, monkeypatch):
    """A run with no seed gets one that follows from its test, so that a failure can be repeated."""
    stream = random.Random(f"{request.config.getoption('seed')} {request.node.nodeid}")
    monkeypatch.setattr("sbmlsens.analysis.settings.secrets", SimpleNamespace(randbits=stream.getrandbits))


@pytest.fixture(autouse=True)
def time_to_compile(monkeypatch):
    """What a short max_time gives must not depend on which test compiled first. test_deadline.py moves this."""
    monkeypatch.setattr("sbmlsens.support.deadline.GRACE", 120)


@pytest.fixture
def tables(monkeypatch):
    """Put small models through the engine for large networks."""
    monkeypatch.setattr("sbmlsens.engines.exact.choice._FEWEST_TABLED", 1)
    monkeypatch.setattr("sbmlsens.engines.exact.choice._MOST_WORK_A_CHANNEL", math.inf)


@pytest.fixture(autouse=True)
def engine(request):
    if request.config.getoption("tables"):
        request.getfixturevalue("tables")


@pytest.fixture(scope="session")
def suites():
    if not os.environ.get("SBMLSENS_SUITES"):
        pytest.skip("SBMLSENS_SUITES is unset")
    return Path(os.environ["SBMLSENS_SUITES"])
