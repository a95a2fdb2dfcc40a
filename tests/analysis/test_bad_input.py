"""Bad arguments, laws that fail and random input give one clear error."""

import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbmlsens
from sbmlsens import SbmlsensError
from tests import build
from tests.support import GENE, MODELS, SEED


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"outputs": "Q"}, "'Q', which the model does not define"),
        ({"outputs": "p"}, "Did you mean 'P'"),
        ({"outputs": "P +* 2"}, "is not a formula"),
        ({"outputs": ""}, "is not a formula"),
        ({"outputs": "P = 5"}, "Compare with =="),
        ({"outputs": "P**2"}, r"power with \^"),
        ({"outputs": "2P"}, r"\* for a product"),
        ({"outputs": "P > 5 & M > 1"}, "with &&"),
        ({"outputs": "not P > 5"}, r"write !\( \)"),
        ({"outputs": "P > 5 or M > 1 and P < 9"}, "mixes 'and' with 'or'"),
        ({"outputs": "exp(P"}, "brackets do not pair"),
        ({"outputs": "sin(P, M)"}, "takes exactly one argument, not 2"),
        ({"outputs": "count(k_R)"}, "one species"),
        ({"outputs": "(" * 5000 + "P" + ")" * 5000}, "limit"),
        ({"outputs": "-" * 5000 + "P"}, "limit"),
        ({"outputs": "__import__('os')"}, "is not a formula"),
        ({"outputs": "1/M"}, "'1/M' is inf at time 1 in the state M = 0"),
        ({"outputs": [3]}, "An output is a formula"),
        ({"parameters": "gamma_p"}, "Did you mean 'gamma_P'"),
        ({"parameters": "M"}, r"write 'init\(M\)'"),
        ({"values": {"k_r": 1}}, "Did you mean 'k_R'"),
        ({"values": {"k_R": float("nan")}}, "finite number"),
        ({"values": {"init(M)": -4}}, "'M' starts at a negative"),
        ({"times": -1}, "time -1 is not usable"),
        ({"times": float("inf"), "method": "apa"}, "apa.*steady state"),
        ({"times": "0:inf:3"}, "not usable"),
        ({"times": "0:10"}, "START:STOP:COUNT"),
        ({"times": None}, "No time"),
        ({"times": "0:1:1e12"}, "over 10,000 times"),
        ({"times": "0:1:10000", "outputs": [f"P + {n}" for n in range(60)]}, "2,400,000 rows"),
        ({"method": "girsanow"}, "Did you mean 'girsanov'"),
        ({"rtol": 0}, "precision of 0"),
        ({"rtol": -1}, "rtol is -1"),
        ({"samples": 2.5}, "samples is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"workers": 0}, "workers is 0"),
        ({"executor": "dask"}, "Executor"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.sensitivity(GENE, **{"outputs": "P", "times": 1} | arguments)


def test_bad_options_and_sources():
    with pytest.raises(SbmlsensError, match="paths of apa is -1"):
        sbmlsens.APA(paths=-1)
    with pytest.raises(SbmlsensError, match="system size is 'big'"):
        sbmlsens.load(GENE, system_size="big")
    with pytest.raises(SbmlsensError, match="from a int"):
        sbmlsens.load(3)


@pytest.mark.parametrize(
    ("reactions", "message"),
    [
        (["X -> 2 X; X^2"], r"explodes: 'R1' fires at rate .* at time .* in the state X = "),
        (["X -> 2 X; 5*X"], "explodes: 'R1'"),
        (["-> X; exp(100*X)"], r"'R1' is infinite at time .* in the state X = 8"),
        (["-> X; 1", "-> X; 1/(4 - X)^2"], r"'R2' is infinite at time .* X = 4"),
        (["-> X; 1", "-> X; sqrt(3 - X)"], r"'R2' is NaN at time .* X = 4"),
        (["-> X; sqrt(3 - time)"], r"'R1' is NaN at time 3"),
    ],
)
def test_a_path_that_cannot_go_on_says_where(reactions, message):
    with pytest.raises(SbmlsensError, match=message):
        sbmlsens.simulate(build.model(reactions, {"X": 1}), 50, samples=8, seed=SEED)


def outcome_is_clean(source, output, method="auto"):
    """Nothing but a result or a SbmlsensError may come out, and no estimate may be infinite."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
        try:
            table = sbmlsens.sensitivity(
                sbmlsens.load(source, system_size=20), output, 5, method=method, samples=32, max_time=0.2, seed=SEED
            ).to_frame()
        except SbmlsensError as error:
            return bool(str(error))
    return not (table["converged"] & ~(table["estimate"].abs() < float("inf"))).any()


TOKENS = re.split(r'(<[^>]*?(?=")|"[^"]*"|>[^<]*)', (MODELS / "drug_binding.xml").read_text())
ODD = [
    '""',
    '"0"',
    '"-1"',
    '"1e308"',
    '"1e-320"',
    '"NaN"',
    '"INF"',
    '"true"',
    '"false"',
    '"D"',
    '"cell"',
    '"kon"',
    '"binding"',
    '"2.5"',
    '"é"',
]
OPERATORS = [
    "plus",
    "minus",
    "divide",
    "power",
    "root",
    "log",
    "lt",
    "and",
    "piecewise",
    "floor",
    "factorial",
    "rem",
    "lambda",
    "pi",
]


@st.composite
def mutants(draw):
    tokens = list(TOKENS)
    quoted = [i for i, token in enumerate(tokens) if token.startswith('"') and "http" not in token]
    for _ in range(draw(st.integers(0, 2))):
        tokens[draw(st.sampled_from(quoted))] = draw(st.sampled_from(ODD))
    lines = "".join(tokens).split("\n")
    for _ in range(draw(st.integers(0, 2))):
        at = draw(st.sampled_from([i for i, line in enumerate(lines) if line.endswith(("/>", "</ci>", "</cn>"))]))
        leaves = [f"<ci>{name}</ci>" for name in ("D", "Km", "binding", "saturating")] + [
            "<cn>0</cn>",
            "<infinity/>",
            "<notanumber/>",
        ]
        lines[at] = draw(st.sampled_from(["", lines[at] * 2, *leaves, *(f"<{name}/>" for name in OPERATORS)]))
    return "\n".join(lines)


@settings(max_examples=70)
@given(mutants())
def test_mutated_sbml(text):
    assert outcome_is_clean(text, "C")


FORMULAS = st.recursive(
    st.sampled_from(
        ["P", "M", "k_R", "time", "0", "1", "-2", "0.5", "1e308", "inf", "nan", "true", "count(P)", "cell"]
    ),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^<%", "==", "&&"]), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(
                ["ln", "sqrt", "exp", "floor", "abs", "factorial", "tan", "max", "piecewise", "root", "delay"]
            ),
            st.lists(inner, max_size=3).map(", ".join),
        )
    ),
    max_leaves=6,
)


@settings(max_examples=70)
@given(FORMULAS | st.text("PM k_R()+-*/^,.<=!e01'\"", max_size=8))
def test_random_outputs(formula):
    assert outcome_is_clean(GENE, formula)


@settings(max_examples=20)
@given(FORMULAS.filter(lambda text: build.libsbml.parseL3Formula(text) is not None))
def test_random_laws(formula):
    assert outcome_is_clean(build.sbml([f"M -> P; {formula}", "-> M; k_R"], {"M": 1, "P": 0}, {"k_R": 1}), "P")


@settings(max_examples=20)
@given(*[FORMULAS.filter(lambda text: build.libsbml.parseL3Formula(text) is not None)] * 2, st.booleans())
def test_random_laws_and_statistics_by_approximation(law, output, of_cells):
    source = build.sbml([f"M -> P; {law}", "-> M; k_R"], {"M": 1, "P": 0}, {"k_R": 1})
    assert outcome_is_clean(source, "P", "fast")
    assert outcome_is_clean(GENE, f"cv({output})" if of_cells else output, "lna")


def test_a_long_path_that_oscillates_or_speeds_up_once_is_not_taken_for_an_explosion():
    pulsed = build.model(["-> X; piecewise(2e7, time > 1 && time < 3, 1e6, time < 1, 1)"], {"X": 0})
    assert sbmlsens.simulate(pulsed, 1000, samples=1).to_frame()["mean"][0] == pytest.approx(4.1e7, rel=1e-3)
    assert sbmlsens.simulate(MODELS / "circadian.xml", 2e4, "Da + Dpa", samples=1).to_frame()["mean"][0] == 1


@pytest.mark.parametrize(
    ("words", "signs"),
    [
        ("P > 5 and M > 1", "P > 5 && M > 1"),
        ("(P > 9)OR(M > 1)", "P > 9 || M > 1"),
        ("P > 9 or (M > 1 and not(P > 5))", "P > 9 || (M > 1 && !(P > 5))"),
        ("floor(P/2) > 2 and and(M > 0, M < 3)", "P >= 6 && M > 0 && M < 3"),
    ],
)
def test_words_join_conditions(words, signs):
    values = sbmlsens.trajectories(GENE, 5, [words, signs], samples=200).to_frame()["value"].to_numpy()
    assert (values[::2] == values[1::2]).all() and 0 < values.mean() < 1
