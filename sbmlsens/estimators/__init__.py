"""The estimators, one to a file, and their registry.

A `Method` holds a user's options. Its `plan` turns a question into `Job`s, which draw samples;
seeds, batches, statistics and stopping belong to `sbmlsens.sampling`.
"""

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.estimators.apa import APA
from sbmlsens.estimators.auto import Auto
from sbmlsens.estimators.base import Method
from sbmlsens.estimators.cfd import CFD
from sbmlsens.estimators.crn import CRN
from sbmlsens.estimators.crp import CRP
from sbmlsens.estimators.fsp import FSP
from sbmlsens.estimators.girsanov import Girsanov
from sbmlsens.estimators.ipa import IPA
from sbmlsens.estimators.irn import IRN
from sbmlsens.estimators.rpd import RPD

METHODS: dict[str, type[Method]] = {m.name: m for m in (Auto, APA, Girsanov, IPA, CFD, CRP, CRN, IRN, RPD, FSP)}


def find_method(method: str | Method) -> Method:
    """Return a method object, given one or its name."""
    if isinstance(method, Method):
        return method
    if not isinstance(method, str) or method not in METHODS:
        hint = suggestion(str(method), METHODS)
        raise SbmlsensError(f"There is no method {method!r}.{hint} Choose from {', '.join(METHODS)}.")
    return METHODS[method]()
