"""What is not supported is refused only where an output depends on it."""

import pytest

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build

LATE = {"when": "delay(X, 1) > 2", "set": {"w": "0"}}


def document(reaction="X -> Y; X", **more):
    reactions = ["-> A; k", "-> X; A", f"odd: {reaction}", "-> Z; Y"]
    return build.document(reactions, dict.fromkeys("AXYZ", 0), {"k": 2, "w": 1}, level=(3, 1), **more)


def fast():
    found = document()
    found.getModel().getReaction("odd").setFast(True)
    return found


def algebraic():
    found = document("X -> Y; w*X")
    found.getModel().getParameter("w").setConstant(False)
    found.getModel().createAlgebraicRule().setMath(build.math("w^2 - X"))
    return found


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (fast, "'odd' is a fast reaction"),
        (algebraic, "'w', which an algebraic rule sets"),
        (lambda: document("X -> 0.5 Y; X"), "fractional stoichiometry"),
        (lambda: document("X -> Y; delay(X, 1)"), "delay symbol"),
        (lambda: document("X -> Y; "), "no kinetic law"),
        (lambda: document(events=[{"when": "delay(X, 1) > 2", "set": {"Y": "0"}}]), "delay symbol"),
        (lambda: document("X -> Y; w*X", rates={"w": "w"}, events=[LATE]), "delay symbol"),
        (lambda: document("X -> Y; w*X", rates={"w": "delay(X, 1)"}), "rate rule for 'w' uses the delay symbol"),
    ],
)
def test_only_what_lies_downstream_is_refused(make, message):
    model = sbmlsens.load(make())
    assert sbmlsens.sensitivity(model, "A", 3, "k", method="fsp").estimate.item() == pytest.approx(3)
    assert any("Left out" in note for note in model.notes)
    for outputs in ("Z", None):
        with pytest.raises(SbmlsensError, match=message):
            sbmlsens.simulate(model, 1, outputs)
