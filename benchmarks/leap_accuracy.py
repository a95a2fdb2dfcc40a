"""How wrong the converged answers of `leap` are, on questions that are hard for it and that an exact method can tell.

python -m benchmarks.leap_accuracy [--seconds 10] [--keep FOLDER] [--write] [small] [published]

`small` has epidemics that can die out, switches near their threshold, oscillators and stiff networks, which the master
equation solves. `published` has the questions that `fast` could answer only by leaps, or not at all, with fewer
molecules. A long run of `auto` judges those.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sbmlsens
from benchmarks.approximations import RIGHT, Answers, can_tell, effects, gap, references
from benchmarks.common import MODELS, ROOT, hardware, markdown, publish
from benchmarks.questions import ask, is_answered, listed_questions

SIR = "S + I => 2 I; b*S*I/300; I => R; g*I; S = 300; I = {}; R = 0; b = {}; g = 1"
SIS = "S + I => 2 I; b*S*I/400; I => S; g*I; S = 400; I = {}; b = 1.6; g = 1"
SCHLOEGL = """=> X; a; X => ; b*X; 2 X => 3 X; c*X*(X - 1); 3 X => 2 X; d*X*(X - 1)*(X - 2)/6
    X = {}; a = 200; b = 3.5; c = 0.015; d = 1e-4"""
TOGGLE = """=> U; a/(1 + (V/K)^2); => V; b/(1 + (U/K)^2); U => ; U; V => ; d*V
    U = {}; V = 20; a = 60; b = 60; K = 15; d = 1"""
FEEDBACK = "=> X; k + a*X^4/(K^4 + X^4); X => ; d*X; X = {}; k = 5; a = 120; K = 48; d = 1"
BRUSSELATOR = """=> X; 30*a; X => Y; b*X; 2 X + Y => 3 X; c*X*(X - 1)*Y/900; X => ; d*X
    X = 30; Y = 30; a = 1; b = 2.4; c = 1; d = 1"""
PREDATOR = """X => 2 X; a*X; 2 X => X; a*X*(X - 1)/200; X + Y => 2 Y; b*X*Y/60; Y => ; d*Y
    X = 90; Y = {}; a = 1; b = 1; d = 1"""
ENZYME = """E + S => C; kon*E*S; C => E + S; koff*C; C => E + P; kcat*C
    E = {}; S = 40; C = 0; P = 0; kon = {}; koff = {}; kcat = 1"""
DIMERS = """=> P; k; 2 P => D; on*P*(P - 1); D => 2 P; off*D; P => ; g*P
    P = 0; D = 0; k = {}; on = 100; off = 500; g = 1"""
PROMOTER = """G + P => H; on*G*P; H => G + P; off*H; => P; k*G; P => ; g*P
    G = 1; H = 0; P = 0; on = {}; off = {}; k = 120; g = 1"""
SMALL = {
    "epidemics that can die out": [
        *((SIR.format(infected, rate), "R", 12) for infected in (1, 3, 10) for rate in (1.4, 2.5)),
        (SIR.format(2, 2), "I", 5),
        (SIR.format(2, 2), "R > 50", 15),
        *((SIS.format(infected), "I", 15) for infected in (1, 4)),
    ],
    "switches near their threshold": [
        *((SCHLOEGL.format(start), "X", 4) for start in (220, 250, 280)),
        *((TOGGLE.format(start), "U", 6) for start in (20, 26)),
        *((FEEDBACK.format(start), "X", 6) for start in (28, 36, 44)),
        (FEEDBACK.format(36), "X > 60", 6),
        (MODELS / "toggle_switch.xml", "U", 10),
    ],
    "oscillators": [
        *((BRUSSELATOR, "X", time) for time in (5, 9)),
        (BRUSSELATOR, "Y", 7),
        *((PREDATOR.format(start), "Y", 8) for start in (3, 30)),
    ],
    "stiff, with few molecules": [
        *((ENZYME.format(enzymes, 50, 500), "P", 20 / enzymes) for enzymes in (1, 5)),
        (ENZYME.format(2, 5e5, 5e6), "P", 10),
        *((DIMERS.format(rate), "D", 3) for rate in (5, 30)),
        *((PROMOTER.format(on, 20 * on), "P", 3) for on in (1, 100)),
    ],
}
HARD = (
    8,
    13,
    69,
    89,
    94,
    102,
    156,
    160,
    181,
    214,
    236,
    360,
    428,
    516,
    625,
    690,
    700,
    722,
    748,
    790,
    798,
    832,
    838,
    884,
    924,
    925,
    1018,
)
FEWER_MOLECULES = 10


def small(cases: list[tuple[object, str, float]], seconds: float) -> tuple[Answers, Answers]:
    answers, exact = {}, {}
    for number, question in enumerate(cases):
        with warnings.catch_warnings(action="ignore"):
            exact[number] = {"table": sbmlsens.sensitivity(*question, method="fsp").to_frame()}
            answers[number] = {
                "table": sbmlsens.sensitivity(*question, method="leap", max_time=seconds, seed=1).to_frame()
            }
    return answers, exact


def published(options: argparse.Namespace, folder: Path) -> tuple[Answers, Answers]:
    questions = [q | {"system_size": q["system_size"] / FEWER_MOLECULES} for q in listed_questions(list(HARD), False)]
    answers = ask(ROOT, [question | {"method": "leap"} for question in questions], options.seconds, folder / "leap")
    judged = [question for question in questions if is_answered(answers[question["number"]])]
    return answers, references(
        judged, ask(ROOT, judged, options.seconds, folder / "auto"), options.long, folder / "long"
    )


def row(name: str, answers: Answers, exact: Answers) -> list[object]:
    converged = [number for number, answer in answers.items() if is_answered(answer)]
    judged = [number for number in converged if can_tell(exact[number])]
    gaps = np.array([gap(answers[number], exact[number]) for number in judged])
    held = []
    for ours, theirs in ((answers[number], exact[number]) for number in judged):
        error = np.hypot(effects(ours, "stderr"), effects(theirs, "stderr"))
        held += list(np.abs(effects(ours, "estimate") - effects(theirs, "estimate")) <= 1.96 * error)
    print(name, dict(zip(judged, gaps.round(3).tolist(), strict=True)), flush=True)
    if not judged:
        return [name, len(answers), len(converged), "", "", ""]
    spread = f"{np.median(gaps):.1%}, {gaps.max():.1%}"
    return [
        name,
        len(answers),
        len(converged),
        f"{(gaps <= RIGHT).sum()} of {len(gaps)}",
        spread,
        f"{np.mean(held):.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["small", "published"])
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--long", type=float, default=30, help="seconds of a second unbiased run, where that can tell")
    parser.add_argument("--keep", type=Path, help="keep the published answers in this folder, and go on from those")
    parser.add_argument("--write", action="store_true", help="update docs/approximations.md")
    options = parser.parse_args()

    table = []
    if "small" in options.parts:
        table += [row(name, *small(cases, options.seconds)) for name, cases in SMALL.items()]
    if "published" in options.parts:
        with tempfile.TemporaryDirectory() as temporary:
            found = published(options, options.keep or Path(temporary))
        table.append(row(f"hard published ones, with {FEWER_MOLECULES} times fewer molecules", *found))
    header = (
        "questions",
        "asked",
        f"converged in {options.seconds:g} s",
        f"within {RIGHT:.0%}, of those that can be judged",
        "median and largest gap",
        "rows whose interval holds the truth",
    )
    publish("approximations.md", "leap", f"{markdown(header, table)}\n\nHardware: {hardware()}.", options.write)


if __name__ == "__main__":
    main()
