"""Every method that a user can name. The command line's choices and the tests are made from this list."""

from sbmlsens.errors import SbmlsensError, suggestion
from sbmlsens.methods.apa import APA
from sbmlsens.methods.contract import Method
from sbmlsens.methods.differences import CFD, CRN, CRP, IRN
from sbmlsens.methods.fsp import FSP
from sbmlsens.methods.girsanov import Girsanov
from sbmlsens.methods.ipa import IPA
from sbmlsens.methods.langevin import Langevin
from sbmlsens.methods.leap import Leap
from sbmlsens.methods.lna import LNA
from sbmlsens.methods.rpd import RPD
from sbmlsens.policy.auto import Auto
from sbmlsens.policy.fast import Fast
from sbmlsens.policy.slowed import Slowed

METHODS: dict[str, type[Method]] = {
    m.name: m for m in (Auto, APA, Girsanov, IPA, CFD, CRP, CRN, IRN, RPD, FSP, LNA, Langevin, Leap, Slowed, Fast)
}


def find_method(method: str | Method, order: int = 1) -> Method:
    """Return a method object that gives derivatives of this `order`, given one or its name."""
    if not isinstance(method, Method):
        if not isinstance(method, str) or method not in METHODS:
            hint = suggestion(str(method), METHODS)
            raise SbmlsensError(f"There is no method {method!r}.{hint} Choose from {', '.join(METHODS)}.")
        method = METHODS[method]()
    if method.name == Auto.name and order == 2:  # the only estimator that there is to choose
        return Girsanov()
    if order not in method.orders:
        able = [name for name, known in METHODS.items() if order in known.orders]
        raise SbmlsensError(f"Method {method.name} gives no second derivatives. Use {' or '.join(able)}.")
    return method
