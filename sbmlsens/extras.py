"""Late imports of optional dependencies."""

import importlib
from typing import Any

from sbmlsens.errors import SbmlsensError


def require(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise SbmlsensError(
            f"{purpose} needs {module.split('.')[0]} ({error}). Install the extra sbmlsens[{extra}]: "
            f"in the sbmlsens folder, run  pip install '.[{extra}]'"
        ) from None
