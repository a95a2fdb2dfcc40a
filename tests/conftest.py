"""Settings for all tests."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Tests neither read nor fill the user's own kernel cache. Subprocesses inherit this one.
_CACHE = tempfile.TemporaryDirectory(prefix="sbmlsens-tests-")
os.environ.setdefault("SBMLSENS_CACHE", _CACHE.name)
os.environ["MPLBACKEND"] = "agg"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def suites():
    if not os.environ.get("SBMLSENS_SUITES"):
        pytest.skip("SBMLSENS_SUITES is unset")
    return Path(os.environ["SBMLSENS_SUITES"])
