"""Hold linear algebra to one thread, so that its bits do not depend on the machine's cores."""

import importlib
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_thread() -> Any:
    """Return a context in which NumPy's and SciPy's libraries use one thread."""
    return _controller().limit(limits=1)


@cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes milliseconds, which a small run would pay many times."""
    importlib.import_module("scipy.linalg")  # which loads a library of its own
    return ThreadpoolController()
