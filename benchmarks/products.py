"""What bursts and delays cost: a firing beside a plain one and beside bioscrape's, and three whole questions.

python -m benchmarks.products [costs] [questions] [--write]
"""

import math
import time
import warnings
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import sbmlsens
from benchmarks.common import MODELS, hardware, markdown, publish, study_options
from benchmarks.speed import simulation, timed

PAGE = "bursts-and-delays.md"
RATE, HORIZON = 100.0, 100.0  # of a source whose every firing has the burst or the delay
SOURCE = f"make: => X; k; X = 0; k = {RATE}"
# The options of `load`, and the same delay as bioscrape takes it. About 30 firings wait at a time.
FIRINGS: dict[str, tuple[dict[str, Any], tuple[str, dict[str, float]] | None]] = {
    "plain": ({}, ("none", {})),
    "a burst of `geometric(10)`": ({"bursts": {"make": "geometric(10)"}}, None),
    "a burst of `poisson(1)`": ({"bursts": {"make": "poisson(1)"}}, None),
    "a burst of `poisson(10)`": ({"bursts": {"make": "poisson(10)"}}, None),
    "a fixed delay": ({"delays": {"make": 0.3}}, ("fixed", {"delay": 0.3})),
    "a `gamma` delay": ({"delays": {"make": "gamma(4, 0.075)"}}, ("gamma", {"k": 4.0, "theta": 0.075})),
}
BIOSCRAPE_TIMES = 10_001  # it delivers products on this grid, which is a thirtieth of the delay
BIOSCRAPE_PATHS = 200


def our_cost(options: dict[str, Any]) -> float:
    """Return the ns for a firing, the arrival of its products included."""
    per_step, steps, _ = simulation(sbmlsens.load(SOURCE, **options), "X", HORIZON)
    return per_step * steps / (RATE * HORIZON)


def bioscrape_cost(kind: str, arguments: dict[str, float]) -> float:
    from bioscrape.simulator import ArrayDelayQueue, DelaySSASimulator, ModelCSimInterface, SSASimulator
    from bioscrape.types import Model

    law = "massaction", {"k": RATE}
    reaction = ([], ["X"], *law) if kind == "none" else ([], [], *law, kind, [], ["X"], arguments)
    interface = ModelCSimInterface(Model(species=["X"], reactions=[reaction], initial_condition_dict={"X": 0}))
    times = np.array([0, HORIZON])

    def run() -> None:
        for _ in range(BIOSCRAPE_PATHS):
            if kind == "none":
                result = SSASimulator().py_simulate(interface, times)
            else:
                queue = ArrayDelayQueue.setup_queue(1, BIOSCRAPE_TIMES, HORIZON / (BIOSCRAPE_TIMES - 1))
                result = DelaySSASimulator().py_delay_simulate(interface, queue, times)
            assert abs(result.py_get_result()[-1, 0] / (RATE * HORIZON) - 1) < 0.1

    return 1e9 * min(timed(run)[0] for _ in range(3)) / (BIOSCRAPE_PATHS * RATE * HORIZON)


def costs() -> str:
    ours = {name: our_cost(options) for name, (options, _) in FIRINGS.items()}
    rows = []
    for name, (_, delay) in FIRINGS.items():
        theirs = bioscrape_cost(*delay) if delay and find_spec("bioscrape") else None
        beside = "" if theirs is None else f"{theirs:.0f} ({theirs / ours[name]:.1f}x ours)"
        rows.append((name, f"{ours[name]:.1f}", f"{ours[name] / ours['plain']:.1f}", beside))
    table = markdown(("a firing", "ns on one core", "over a plain one", "bioscrape, ns"), rows)
    return f"{table}\n\nbioscrape rounds each delay to a grid, here a thirtieth of its length. Ours are exact."


def questions() -> str:
    loop = sbmlsens.load(MODELS / "hes1.xml", {"tau": 18.5}, delays={"transcribe": "tau"})
    rows = []
    for horizon in (150, 300):
        sbmlsens.sensitivity(loop, "P", horizon, max_time=5)  # which compiles
        started = time.perf_counter()
        converged = sbmlsens.sensitivity(loop, "P", horizon, seed=1).to_frame()["converged"]
        name = f"all {len(converged)} sensitivities of the Hes1 loop's protein at {horizon} minutes"
        rows.append((name, f"{time.perf_counter() - started:.0f}" if converged.all() else "not converged"))

    gene = sbmlsens.load("make: => X; k; X => ; X; X = 0; k = 5", {"b": 2}, bursts={"make": "geometric(b)"})
    cells = pd.DataFrame({"time": math.inf, "X": stats.nbinom.rvs(2, 1 / 11, size=1000, random_state=1)})
    sbmlsens.fit(gene, cells, ["k", "b"])
    started = time.perf_counter()
    table = sbmlsens.fit(gene, cells, ["k", "b"]).to_frame()
    found = " and ".join(f"{row.estimate:.3g} ± {row.stderr:.2g}" for row in table.itertuples())
    rows.append(
        (
            f"a fit of 1,000 cells with a frequency of 2 and a size of 10, which gives {found}",
            f"{time.perf_counter() - started:.1f}",
        )
    )
    return markdown(("question, once compiled", "seconds"), rows)


def main() -> None:
    parts = {"costs": costs, "questions": questions}
    options = study_options(__doc__, parts)
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    for name in options.parts:
        publish(PAGE, name, f"{parts[name]()}\n\nHardware: {hardware()}.", options.write)


if __name__ == "__main__":
    main()
