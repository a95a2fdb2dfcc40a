"""Check global sensitivities against exact values, time them against SciPy around rebop, and time a scan.

python -m benchmarks.global_sensitivity [coverage] [peers] [scan] [--seeds N] [--write]
"""

import gc
import itertools
import math
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import sbmlsens
from benchmarks.common import MODELS, markdown, publish, publish_measured, study_options
from sbmlsens.engines.codegen import jit
from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.policy.sobol import choice
from sbmlsens.runtime.precision import Z95
from tests import build
from tests.methods.sobol import exact

TOLERANCE = 0.02
REPEATS = 10  # of each way to answer the timed question
MOST_BASE_POINTS = 2**13  # that SciPy is given
MOST_PATHS = 32  # that it averages at each point

# A gene whose protein's dimer binds its promoter. All laws are mass action, which is rebop's fast case.
CIRCUIT = {
    "k_tx": (["Free"], ["Free", "M"], 20.0),
    "k_leak": (["Bound"], ["Bound", "M"], 2.0),
    "gamma_M": (["M"], [], 1.0),
    "k_tl": (["M"], ["M", "P"], 4.0),
    "gamma_P": (["P"], [], 0.2),
    "k_dim": (["P", "P"], ["D"], 0.002),
    "k_undim": (["D"], ["P", "P"], 1.0),
    "gamma_D": (["D"], [], 0.2),
    "k_bind": (["Free", "D"], ["Bound"], 0.1),
    "k_unbind": (["Bound"], ["Free", "D"], 1.0),
}
START = {"Free": 1, "Bound": 0, "M": 0, "P": 0, "D": 0}
OUTPUT = "P"
HORIZON = 10.0
LAWS = [stats.loguniform(value / 2, 2 * value) for *_, value in CIRCUIT.values()]


class Tally(NamedTuple):
    covered: np.ndarray  # by index
    worst: float
    converged: bool
    ends: np.ndarray  # the errors of the prediction's low and high, in its standard deviations
    seconds: float


def one_seed(name: str, method: str, seed: int) -> Tally:
    case = exact.CASES[name]
    result = case.run(seed=seed, workers=1, method=method)
    table, truth = result.to_frame(), case.truth
    error = np.abs(table[["first", "total"]].to_numpy().T - truth.indices)
    covered = error <= Z95 * table[["first_stderr", "total_stderr"]].to_numpy().T + exact.PRECISION
    ends = np.abs(result.prediction[["low", "high"]].to_numpy()[0] - truth.ends) / truth.sd
    return Tally(covered.ravel(), error.max(), table["converged"].all(), ends, result.run["seconds"])


def coverage(seeds: int, pool: ProcessPoolExecutor) -> str:
    rows = []
    for name, method in [*((name, "auto") for name in exact.CASES), *((name, "leap") for name in exact.TO_LEAP)]:
        tallies = Tally(*map(np.array, zip(*pool.map(partial(one_seed, name, method), range(seeds)), strict=True)))
        by_index = tallies.covered.mean(axis=0)
        rows.append(
            (
                name + ("" if method == "auto" else f", by `{method}`"),
                f"{exact.CASES[name].truth.chance:.0%}" if exact.CASES[name].cell_variance else "",
                f"{by_index.mean():.0%}, {by_index.min():.0%}",
                f"{(tallies.worst <= TOLERANCE).mean():.0%}",
                f"{tallies.converged.mean():.0%}",
                f"{np.median(tallies.ends.max(axis=1)):.2f}",
                f"{np.median(tallies.seconds):.2g}",
            )
        )
        print(*rows[-1], flush=True)
    header = (
        "question",
        "chance's share of the variance between cells",
        "intervals that hold the truth: mean, worst index",
        f"runs with every index within {TOLERANCE}",
        "converged",
        "error of `low` or `high`, in `sd`",
        "CPU seconds",
    )
    return f"{markdown(header, rows)}\n\nEach row has {seeds} seeds. The last two columns are medians."


def circuit() -> sbmlsens.Model:
    reactions = []
    for name, (reactants, products, _) in CIRCUIT.items():
        law = "P*(P - 1)" if reactants == ["P", "P"] else "*".join(reactants)
        reactions.append(f"{' + '.join(reactants)} -> {' + '.join(products)}; {name}*{law}")
    return build.model(reactions, START, {name: value for name, (*_, value) in CIRCUIT.items()})


def indices_of(result: sbmlsens.GlobalSensitivity) -> np.ndarray:
    return result.to_frame()[["first", "total"]].to_numpy().T


def scipy_indices(means: Callable[[np.ndarray], np.ndarray], base_points: int, seed: int) -> np.ndarray:
    found = stats.sobol_indices(func=means, n=base_points, dists=LAWS, rng=seed)
    return np.array([found.first_order, found.total_order])


def rebop_means(paths: int, values: np.ndarray) -> np.ndarray:
    """Return the mean output of so many `paths` at each point. The inner calls leave out an xarray for each path."""
    import rebop

    means = []
    seeds = itertools.count(np.random.SeedSequence().entropy % 2**62)
    for rates in values.T.tolist():
        system = rebop.Gillespie()
        for rate, (reactants, products, _) in zip(rates, CIRCUIT.values(), strict=True):
            system.add_reaction(rate, reactants, products)
        total = 0.0
        for _ in range(paths):
            system.gillespie.set_init(START)
            run = system.gillespie.run(HORIZON, 1, params={}, seed=next(seeds), sparse=None, var_names=[OUTPUT])
            total += run[1][OUTPUT][-1]
        means.append(total / paths)
    return np.array(means)


class _FoundPathsError(Exception):
    """Carries a run's source of paths out of it."""


def our_paths(model: sbmlsens.Model) -> Any:
    """Return what runs our own exact paths of the circuit at any values."""

    def stop(pilot: Any) -> None:
        raise _FoundPathsError(pilot._runner(pilot._setting))

    usual = choice.PathPilot.forecasts
    choice.PathPilot.forecasts = stop
    try:
        sbmlsens.global_sensitivity(model, OUTPUT, HORIZON)
    except _FoundPathsError as found:
        return found.args[0]
    finally:
        choice.PathPilot.forecasts = usual


def errors_of_designs(truth: np.ndarray, seed: int) -> dict[tuple[int, int], float]:
    """Return SciPy's worst error for each number of base points and of paths. Our paths stand in for rebop's."""
    paths = our_paths(circuit())
    outputs = []

    def record(values: np.ndarray) -> np.ndarray:
        by_chunk = []
        for chunk in np.array_split(values, values.shape[1] // 128, axis=1):
            stream = sample_streams(seed, (len(outputs), len(by_chunk)), 0, chunk.shape[1] * MOST_PATHS)
            by_chunk.append(paths.run(chunk, stream.reshape(-1, MOST_PATHS), Watch())[0][0])
        outputs.append(np.concatenate(by_chunk))
        return outputs[-1].mean(axis=1)

    scipy_indices(record, MOST_BASE_POINTS, seed)
    at_a, at_b, at_hybrids = outputs
    at_hybrids = np.moveaxis(at_hybrids.reshape(MOST_BASE_POINTS, len(LAWS), -1), 1, 0)
    errors = {}
    for points, count in itertools.product(2 ** np.arange(8, 14), (2, 4, 8, 12, 16, 24, 32)):
        means = [array[..., :points, :count].mean(axis=-1) for array in (at_a, at_b, at_hybrids)]
        given = {"f_A": means[0][None], "f_B": means[1][None], "f_AB": means[2][:, None]}
        found = stats.sobol_indices(func=given, n=int(points))
        errors[int(points), count] = np.abs([found.first_order, found.total_order] - truth).max()
    return errors


def peers(pool: ProcessPoolExecutor) -> str:
    """SciPy gets the cheapest design that is within the tolerance in nine runs of ten, which a user could not know."""
    model = circuit()
    truth = indices_of(sbmlsens.global_sensitivity(model, OUTPUT, HORIZON, atol=0.002, seed=0))
    seconds, errors = [], []
    for seed in range(1, 1 + REPEATS):
        started = time.perf_counter()
        found = indices_of(sbmlsens.global_sensitivity(model, OUTPUT, HORIZON, seed=seed))
        seconds.append(time.perf_counter() - started)
        errors.append(np.abs(found - truth).max())

    by_seed = list(pool.map(partial(errors_of_designs, truth), range(REPEATS)))
    by_design = {design: np.array([its[design] for its in by_seed]) for design in by_seed[0]}
    good = [design for design, its in by_design.items() if (its <= TOLERANCE).mean() >= 0.9]
    points, paths = min(good, key=math.prod)

    def means(values: np.ndarray) -> np.ndarray:
        return np.concatenate(list(pool.map(partial(rebop_means, paths), np.array_split(values, 16, axis=1))))

    started = time.perf_counter()
    error = np.abs(scipy_indices(means, points, 0) - truth).max()
    theirs = time.perf_counter() - started
    ours = float(np.median(seconds))
    rows = [
        ("sbmlsens", f"{ours:.2f}", 1, f"{np.median(errors):.3f}, {max(errors):.3f}"),
        (
            f"SciPy around rebop: {points:,} base points, {paths} paths at each",
            f"{theirs:.0f}",
            f"{theirs / ours:.0f}",
            f"{np.median(by_design[points, paths]):.3f}, {by_design[points, paths].max():.3f} (timed run: {error:.3f})",
        ),
    ]
    return markdown(("", "seconds on two cores", "ratio", f"worst index's error: median, most of {REPEATS} runs"), rows)


def scan() -> str:
    model = sbmlsens.load(MODELS / "autorepressor.xml")
    rows = []
    for name, function in (("simulate", sbmlsens.simulate), ("sensitivity", sbmlsens.sensitivity)):
        ask = partial(function, model, outputs="P", times=2, seed=1)
        values = np.geomspace(10, 160, 100)
        ask()
        kernels = jit._compile_kernel.cache_info().misses
        started = time.perf_counter()
        ask(scan={"k_tx": values})
        together = time.perf_counter() - started
        kernels = jit._compile_kernel.cache_info().misses - kernels
        started = time.perf_counter()
        for value in values:
            ask(values={"k_tx": value})
        alone = time.perf_counter() - started
        peaks = [peak_megabytes(partial(ask, scan={"k_tx": values[::stride]})) for stride in (11, 1)]
        rows.append((f"`{name}`", f"{together:.1f}", f"{alone:.1f}", kernels, *(f"{peak:.1f}" for peak in peaks)))
    header = ("", "scan of 100 points, s", "the points alone, warm, s", "further kernels", "MB at 10 points", "at 100")
    return markdown(header, rows)


def peak_megabytes(task: Callable[[], Any]) -> float:
    gc.collect()
    tracemalloc.start()
    task()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


if __name__ == "__main__":
    options = study_options(__doc__, ("coverage", "peers", "scan"))
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    with ProcessPoolExecutor(options.processes) as pool:
        if "coverage" in options.parts:
            publish("validation.md", "global coverage", coverage(options.seeds, pool), options.write)
        if "peers" in options.parts:
            publish_measured("global peers", peers(pool), options.write)
    if "scan" in options.parts:
        print(scan())
