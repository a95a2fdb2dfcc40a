"""The time and the error of stochastix's gradients beside ours, against exact values.

python -m benchmarks.stochastix_peer [--write]

stochastix runs Gillespie's algorithm in JAX. Its guide prefers the pathwise gradient, which smooths the choice of each
reaction at some temperature, and offers the score function (REINFORCE) as the unbiased route. We measure both, in the
fastest form that we found: compiled, in batches, and in double precision like its examples.

The time is CPU time until the 95% half-width of every derivative is 5% of its exact value, projected from a short run.
A biased method gets there too, with an interval around the wrong value, so read each time with its error.
Run it on one core, with nothing else running.
"""

import argparse
import json
import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import stochastix as stx

import sbmlsens
from benchmarks.common import MODELS, markdown, publish_measured, suites
from benchmarks.speed import timed

SAMPLING = sbmlsens.Auto(fsp=False)  # the master equation would answer these small models exactly
SECONDS = 4.0  # of sampling, for each method and model
TO_FIVE_PERCENT = (1.96 / 0.05) ** 2
SIGNIFICANT = 3.5  # standard errors; chance gives this to one derivative in 2,000
TEMPERATURES = (1.0, 0.3, 0.1)  # its default, and two tighter ones; its guide says to tune this for each model
BATCH = 128  # paths a call; 32 and 512 cost the same a path
MOST_CUT_SHORT = 1e-3  # the share of paths that may run out of steps
WARM_UP_SAMPLES = 1000  # enough for `auto` to try its estimators, and so to compile them


class Case(NamedTuple):
    """A reference case, with its reactions written out, because stochastix does not read SBML."""

    name: str
    values: dict[str, float]
    output: str
    horizon: float
    max_steps: int  # REINFORCE pays for all of them on every path, so this is just above the longest paths
    reactions: Callable[[dict[str, jax.Array]], list[stx.Reaction]]
    places: dict[str, tuple[int, str]]  # each parameter's reaction, and its field in that reaction's law


def mass_action(equation: str, rate: jax.Array | float) -> stx.Reaction:
    return stx.Reaction(equation, stx.kinetics.MassAction(rate))


def gene_expression(values: dict[str, jax.Array]) -> list[stx.Reaction]:
    return [
        mass_action("0 -> M", values["k_R"]),
        mass_action("M -> M + P", values["k_P"]),
        mass_action("M -> 0", values["gamma_R"]),
        mass_action("P -> 0", values["gamma_P"]),
    ]


def dimerisation(values: dict[str, jax.Array]) -> list[stx.Reaction]:
    return [mass_action("2 P -> D", values["k1"]), mass_action("D -> 2 P", values["k2"])]


def toggle_switch(values: dict[str, jax.Array]) -> list[stx.Reaction]:
    return [
        stx.Reaction("0 -> U", stx.kinetics.HillRepressor("V", v=values["alpha1"], K=1.0, n=values["beta"])),
        stx.Reaction("0 -> V", stx.kinetics.HillRepressor("U", v=values["alpha2"], K=1.0, n=values["gamma"])),
        mass_action("U -> 0", 1.0),
        mass_action("V -> 0", 1.0),
    ]


GENE_PLACES = {"k_R": (0, "k"), "k_P": (1, "k"), "gamma_R": (2, "k"), "gamma_P": (3, "k")}
TOGGLE_PLACES = {"alpha1": (0, "v"), "alpha2": (1, "v"), "beta": (0, "n"), "gamma": (1, "n")}
CASES = [
    Case("gene_expression", {"gamma_P": 0.0116}, "P", 10, 120, gene_expression, GENE_PLACES),
    Case("dimerisation", {}, "D", 25, 70, dimerisation, {"k1": (0, "k"), "k2": (1, "k")}),
    Case("toggle_switch", {}, "U", 10, 1100, toggle_switch, TOGGLE_PLACES),
]


class Problem(NamedTuple):
    case: Case
    model: sbmlsens.Model
    network: stx.ReactionNetwork
    start: jax.Array  # the counts, in the network's order
    mean: float  # of the output, exact
    exact: np.ndarray  # the derivatives, in the order of `case.places`


class Measurement(NamedTuple):
    compile_seconds: float
    seconds: float
    estimate: np.ndarray
    stderr: np.ndarray


# From a network and a random key: a number whose gradient is one sample, and the path behind it.
Objective = Callable[[Problem, stx.ReactionNetwork, jax.Array], tuple[jax.Array, stx.SimulationResults]]


def problem_of(case: Case) -> Problem:
    listed = json.loads((suites() / "reference" / "cases.json").read_text())
    wanted = "core", f"{case.name}.xml", case.values
    entries = next(found["exact"] for found in listed if (found["group"], found["model"], found["values"]) == wanted)
    entries = [entry for entry in entries if (entry["output"], entry["time"]) == (case.output, case.horizon)]
    exact = {entry["parameter"]: entry["sensitivity"] for entry in entries}
    model = sbmlsens.load(MODELS / f"{case.name}.xml", case.values)
    network = stx.ReactionNetwork(case.reactions({name: jnp.array(model.parameters[name]) for name in case.places}))
    start = jnp.array([model.initial_state[species] for species in network.species])
    return Problem(case, model, network, start, entries[0]["mean"], np.array([exact[name] for name in case.places]))


def final_output(problem: Problem, path: stx.SimulationResults) -> jax.Array:
    return path.x[-1, problem.network.species.index(problem.case.output)]


def pathwise(
    problem: Problem, network: stx.ReactionNetwork, key: jax.Array, *, temperature: float
) -> tuple[jax.Array, stx.SimulationResults]:
    """Use the loop that stops at the horizon. It gives the same gradient as `stochsimsolve` in half the time."""
    solver = stx.DifferentiableDirect(logits_scale=temperature)
    path = stx.faststochsimsolve(key, network, problem.start, T=float(problem.case.horizon), solver=solver)
    return final_output(problem, path), path


def reinforce(
    problem: Problem, network: stx.ReactionNetwork, key: jax.Array, *, last_wait: bool
) -> tuple[jax.Array, stx.SimulationResults]:
    """Weigh the path's log-likelihood by its output. The baseline is the exact mean, which a user would estimate.

    In stochastix 0.2.0, `log_prob` leaves out the chance that nothing fires between the last reaction and the horizon.
    `last_wait` adds that term.
    """
    horizon, max_steps = float(problem.case.horizon), problem.case.max_steps
    path = stx.stochsimsolve(
        key, problem.network, problem.start, T=horizon, max_steps=max_steps, solver=stx.DirectMethod()
    )
    log_likelihood = network.log_prob(path).sum()
    if last_wait:
        wait = jnp.where(path.reactions < 0, jnp.diff(path.t), 0).sum()
        log_likelihood -= wait * network.propensity_fn(path.x[-1], horizon).sum()
    return (final_output(problem, path) - problem.mean) * log_likelihood, path


def measure_theirs(problem: Problem, objective: Objective) -> Measurement:
    def parameters(network: stx.ReactionNetwork) -> list[jax.Array]:
        return [getattr(network.reactions[i].kinetics, field) for i, field in problem.case.places.values()]

    def one_path(values: jax.Array, key: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        value, path = objective(problem, eqx.tree_at(parameters, problem.network, list(values)), key)
        return value, (final_output(problem, path), path.time_overflow)

    gradients = jax.jit(jax.vmap(jax.jacfwd(one_path, has_aux=True), in_axes=(None, 0)))
    values = jnp.array(parameters(problem.network))

    def batch(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        samples, (outputs, cut_short) = gradients(values, jax.random.split(jax.random.key(seed), BATCH))
        return np.asarray(samples), np.asarray(outputs), np.asarray(cut_short)

    first, _ = timed(partial(batch, 0))
    batches, started = [], time.process_time()
    while (seconds := time.process_time() - started) < SECONDS:
        batches.append(batch(len(batches) + 1))
    samples, outputs, cut_short = map(np.concatenate, zip(*batches, strict=True))

    name, root = problem.case.name, np.sqrt(len(samples))
    if cut_short.mean() > MOST_CUT_SHORT:
        raise SystemExit(f"{cut_short.mean():.2%} of the paths of {name} ran out of steps. Raise its max_steps.")
    if abs(outputs.mean() - problem.mean) > 5 * outputs.std() / root:
        raise SystemExit(
            f"stochastix gives {name} a mean of {outputs.mean()}, not {problem.mean}. Check the reactions."
        )
    return Measurement(first - seconds / len(batches), seconds, samples.mean(axis=0), samples.std(axis=0) / root)


def measure_ours(problem: Problem) -> Measurement:
    """The time includes the pilot in which `auto` chooses its estimators."""
    case = problem.case
    question = problem.model, case.output, case.horizon, list(case.places)
    run = partial(sbmlsens.sensitivity, *question, method=SAMPLING, workers=1, seed=1)
    first, _ = timed(partial(run, samples=WARM_UP_SAMPLES))
    again, _ = timed(partial(run, samples=WARM_UP_SAMPLES))
    run(samples=2**40, max_time=1)
    seconds, result = timed(partial(run, samples=2**40, max_time=SECONDS))
    return Measurement(first - again, seconds, result.estimate.ravel(), result.stderr.ravel())


def cells(problem: Problem, found: Measurement) -> list[str]:
    """Return the projected seconds, and the worst relative error with its standard error.

    A significant error counts as worse than any other, so that one noisy derivative cannot hide the bias of another.
    """
    errors, stderrs = found.estimate / problem.exact - 1, found.stderr / np.abs(problem.exact)
    seconds = float(f"{TO_FIVE_PERCENT * found.seconds * stderrs.max() ** 2:.2g}")
    significant = np.abs(errors) > SIGNIFICANT * stderrs
    worst = max(range(len(errors)), key=lambda i: (significant[i], abs(errors[i])))
    digits = 2 if stderrs[worst] < 0.001 else 1
    return [np.format_float_positional(seconds, trim="-"), f"{errors[worst]:+.{digits}%} ± {stderrs[worst]:.{digits}%}"]


def row(label: str, measure: Callable[[Problem], Measurement], problems: list[Problem]) -> list[str]:
    results, compiling = [], []
    for problem in problems:
        found = measure(problem)
        results += cells(problem, found)
        compiling.append(found.compile_seconds)
        ratios = zip(problem.case.places, found.estimate / problem.exact, found.stderr / problem.exact, strict=True)
        details = ", ".join(f"{name} {ratio:.3f} ± {abs(stderr):.3f}" for name, ratio, stderr in ratios)
        print(f"{label}, {problem.case.name}, estimate over exact: {details}", file=sys.stderr)
    return [label, f"{min(compiling):.1f} to {max(compiling):.1f}", *results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    write = parser.parse_args().write
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    jax.config.update("jax_enable_x64", True)
    problems = [problem_of(case) for case in CASES]

    with tempfile.TemporaryDirectory() as cache:
        # As for start-up elsewhere, the cache holds what all models share, and has not seen these models.
        os.environ["SBMLSENS_CACHE"] = cache
        sbmlsens.sensitivity(MODELS / "birth_death.xml", "S", 1, method=SAMPLING, samples=WARM_UP_SAMPLES, workers=1)
        rows = [row("sbmlsens `auto`, sampling only", measure_ours, problems)]

    objectives: dict[str, Objective] = {
        **{f"pathwise, temperature {value:g}": partial(pathwise, temperature=value) for value in TEMPERATURES},
        "REINFORCE": partial(reinforce, last_wait=False),
        "REINFORCE, last wait added": partial(reinforce, last_wait=True),
    }
    for label, objective in objectives.items():
        rows.append(row(f"stochastix {label}", partial(measure_theirs, objective=objective), problems))

    header = ["method", "compiling, s"]
    for case in CASES:
        header += [f"{case.name}, {case.output} at {case.horizon:g}: s to ±5%", "worst error"]
    versions = f"stochastix {version('stochastix')} on JAX {version('jax')}. Each error comes with its standard error."
    publish_measured("stochastix", f"{markdown(header, rows)}\n\n{versions}", write)


if __name__ == "__main__":
    main()
