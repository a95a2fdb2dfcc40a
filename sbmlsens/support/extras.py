"""Late imports: of optional dependencies, and of modules that most commands do not need."""

import importlib
import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from sbmlsens.errors import SbmlsensError


class _LateModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        return getattr(importlib.import_module(self._name), attribute)


def on_first_use(module: str) -> Any:
    """Return what stands for a module, and imports it when an attribute is first read."""
    return _LateModule(module)


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise _missing(module, extra, purpose, error) from None


def run_apart(script: Path, text: str, module: str, extra: str, purpose: str) -> Any:
    """Give `text` to a script that uses `module`, in a Python of its own, and return the JSON that it prints.

    This is for a library that keeps global state which belongs to our caller.
    """
    if importlib.util.find_spec(module) is None:
        raise _missing(module, extra, purpose, "it is not installed")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    try:
        done = subprocess.run(
            [sys.executable, "-P", script], input=json.dumps(text), capture_output=True, text=True, env=environment
        )
    except OSError as error:
        raise SbmlsensError(f"{purpose} needs a second Python process, which did not start ({error}).") from None
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2] or f"exit code {done.returncode}"
        raise SbmlsensError(f"{purpose} failed in {module} ({reason}). Check the file with that library.")
    return json.loads(done.stdout.splitlines()[-1])


def _missing(module: str, extra: str, purpose: str, why: object) -> SbmlsensError:
    return SbmlsensError(
        f"{purpose} needs {module.split('.')[0]} ({why}). Install the extra sbmlsens[{extra}]: "
        f"in the sbmlsens folder, run  pip install '.[{extra}]'"
    )
