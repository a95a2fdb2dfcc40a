"""Small random networks against the master equation."""

import warnings

from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlsens
from tests import build
from tests.master import Master, count
from tests.support import SAMPLED, SEED, agrees

# Each law as SBML text and as a function of x, y (two counts) and k, q (two parameters).
LAWS = [
    ("{k}", lambda x, y, k, q: k),
    ("{k}*{x}", lambda x, y, k, q: k * x),
    ("{k}*{q}*{x}*{y}/4", lambda x, y, k, q: k * q * x * y / 4),
    ("{k}*{x}*({x} - 1)/4", lambda x, y, k, q: k * x * (x - 1) / 4),
    ("{k}*{x}/(1 + {q} + {x})", lambda x, y, k, q: k * x / (1 + q + x)),
    ("{k}/(1 + {y}^(1 + {q}))", lambda x, y, k, q: k / (1 + (y ** (1 + q) if y else 0))),
    ("{k}*exp(-{q}*{y}) + {q}*{x}", lambda x, y, k, q: k * 2.718281828459045 ** (-q * y) + q * x),
]
# Every jump keeps the total or lowers it, except the first two, which take only bounded laws.
JUMPS = [(1, 0), (0, 1), (-1, 0), (0, -1), (-1, 1), (1, -1), (-2, 1), (-1, -1)]
BOUNDED = (0, 4, 5)
NAMES = ("a", "b", "c")


@st.composite
def networks(draw):
    reactions, channels = [], []
    for jump in draw(st.lists(st.sampled_from(JUMPS), min_size=2, max_size=4)):
        text, law = LAWS[draw(st.sampled_from(BOUNDED if sum(jump) > 0 else range(len(LAWS))))]
        (i, j), k, q = draw(st.permutations([0, 1])), draw(st.sampled_from(NAMES)), draw(st.sampled_from(NAMES))
        sides = [
            " + ".join(f"{sign * n} {s}" for s, n in zip("XY", jump, strict=True) if sign * n > 0) for sign in (-1, 1)
        ]
        reactions.append(f"{sides[0]} -> {sides[1]}; " + text.format(x="XY"[i], y="XY"[j], k=k, q=q))
        channels.append((jump, lambda x, p, t, law=law, i=i, j=j, k=k, q=q: law(x[i], x[j], p[k], p[q])))
    start = (draw(st.integers(0, 5)), draw(st.integers(0, 5)))
    values = {name: draw(st.sampled_from([0.8, 0.3, 1.2, 0.0, 0.01])) for name in NAMES}
    return reactions, Master(start, channels, most=45), values


@settings(max_examples=5)
@given(networks())
def test_every_unbiased_method_matches_the_master_equation(network):
    reactions, master, values = network
    model = build.model(reactions, dict(zip("XY", master.start, strict=True)), values)
    exact = master.sensitivities(values, [count(0), lambda x, p: x[0] * x[1], lambda x, p: x[1] == 0], [0.5, 1.5])
    for method in (*SAMPLED, "fsp"):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*below zero")
            try:
                result = sbmlsens.sensitivity(
                    model, ["X", "X*Y", "Y == 0"], [0.5, 1.5], NAMES, method=method, samples=16_000, seed=SEED + 2
                )
            except sbmlsens.SbmlsensError as error:
                assert method == "girsanov" and 0 in values.values() and "invalid" in str(error)
                continue
        # A random network can have effects that are as slight as it likes, so the bound has an absolute part.
        agrees(result, exact, sharp=None)
        assert (result.stderr <= 0.15 * (1 + abs(exact))).all()
