"""How fast and how honest `fit` is, beside a derivative-free search, and what a gradient of `objective` costs.

python -m benchmarks.fitting [recovery] [peer] [gradient] [--seeds 50] [--write]
"""

import argparse
import itertools
import time
import timeit
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import sbmlsens
from benchmarks.common import MODELS, hardware, markdown, publish
from tests import build

CELLS = 6000
# The outputs, the times and the fitted parameters.
PROBLEMS = {
    "telegraph": (["M"], [0.5, 1, 2, 3, 5, 8], ["k_on", "k_off", "k_tx"]),
    "autorepressor": (["M", "P", "D"], [0.5, 1, 2, 4, 8, 16], ["k_tx", "K", "gamma_M", "k_tl", "gamma_P", "k_dim"]),
}
PEER_PATHS, PEER_SECONDS = (1000, 3000, 10_000, 30_000), 150


def cells_of(model, outputs, times, seed):
    """Each time has cells of its own."""
    parts = []
    for number, when in enumerate(times):
        paths = sbmlsens.trajectories(model, when, outputs, CELLS // len(times), seed=1000 * seed + number).to_frame()
        parts.append(paths.pivot(index="path", columns="output", values="value")[outputs].assign(time=when))
    return pd.concat(parts, ignore_index=True)


def case(name, seed):
    """Return the model, its cells, and a start at which each parameter is three times too high or too low."""
    outputs, times, names = PROBLEMS[name]
    model = sbmlsens.load(MODELS / f"{name}.xml")
    factors = 3.0 ** np.random.default_rng(seed).choice([-1, 1], len(names))
    return model, cells_of(model, outputs, times, seed), dict(model.parameters[names] * factors)


def timed_fit(model, cells, start, **options):
    started = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
        found = sbmlsens.fit(model, cells, list(start), start, **options)
    return found, time.perf_counter() - started


def recovery(seeds):
    rows = []
    for label, name, method, sets in [
        ("telegraph gene", "telegraph", "auto", seeds),
        ("the same, sampled", "telegraph", sbmlsens.Auto(fsp=False), seeds),
        ("autorepressor", "autorepressor", "auto", max(seeds // 5, 1)),
    ]:
        seconds, covered, errors, rejected = [], [], [], 0
        for seed in range(sets):
            model, cells, start = case(name, seed)
            found, taken = timed_fit(model, cells, start, method=method, seed=seed)
            table, truth = found.to_frame(), model.parameters[list(start)].to_numpy()
            seconds.append(taken)
            covered.append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
            errors.append(table["stderr"] / truth)
            rejected += not (found.run["p_value"] or 0) > 0.05
        coverage, error = np.mean(covered, axis=0), np.median(errors, axis=0)
        rows.append(
            [
                label,
                f"{len(start)}, by {found.run['criterion']}",
                f"{np.median(seconds):.1f}, {max(seconds):.1f}",
                f"{error.min():.1%} to {error.max():.1%}",
                f"{coverage.mean():.0%}, {coverage.min():.0%}",
                f"{rejected} of {sets}",
            ]
        )
        print(rows[-1], flush=True)
    header = ["model", "parameters", "seconds: median, most", "standard errors", "coverage: mean, worst", "p < 0.05"]
    return markdown(header, rows)


def rebop_moments(values, times, paths):
    """Return the telegraph gene's mean and variance at each time. A path has the same seed at every call."""
    import rebop

    system, step = rebop.Gillespie(), 0.5
    system.add_reaction(values["k_on"], ["G_off"], ["G_on"])
    system.add_reaction(values["k_off"], ["G_on"], ["G_off"])
    system.add_reaction(values["k_tx"], ["G_on"], ["G_on", "M"])
    system.add_reaction(1.0, ["M"], [])
    inner, counts = system.gillespie, []  # the inner calls leave out the building of an xarray for each path
    inner.set_init({"G_off": 1, "G_on": 0, "M": 0})
    for seed in range(paths):
        counts.append(
            inner.run(times[-1], round(times[-1] / step), params={}, seed=seed, sparse=None, var_names=["M"])[1]["M"]
        )
    counts = np.array(counts)[:, np.round(np.array(times) / step).astype(int)]
    return np.column_stack([counts.mean(axis=0), counts.var(axis=0)])


def nelder_mead(cells, start, paths):
    """Match means and variances, weighted by their covariance in the data. Return the estimate and the seconds."""
    times, observed, whitening = sorted(set(cells["time"])), [], []
    for _, counts in cells.groupby("time")["M"]:
        terms = np.array([counts, (counts - counts.mean()) ** 2])
        observed.append(terms.mean(axis=1))
        whitening.append(np.linalg.inv(np.linalg.cholesky(np.cov(terms) / len(counts))))

    def cost(logs):
        gaps = rebop_moments(dict(zip(start, np.exp(logs), strict=True)), times, paths) - observed
        return np.square(np.einsum("tab,tb->ta", whitening, gaps)).sum()

    def in_time(_):
        if time.perf_counter() - started > PEER_SECONDS:
            raise StopIteration

    started, first = time.perf_counter(), np.log(list(start.values()))
    options = {"initial_simplex": first + 0.7 * np.eye(len(first) + 1, len(first), -1), "xatol": 0.02, "fatol": 1.0}
    found = optimize.minimize(cost, first, method="Nelder-Mead", callback=in_time, options=options)
    return np.exp(found.x), time.perf_counter() - started


def peer(seeds):
    """All run on one core. The error is the root mean square of the log ratio to the true values."""
    runs = {}
    for seed in range(seeds):
        model, cells, start = case("telegraph", seed)
        truth, found = model.parameters[list(start)].to_numpy(), {}
        for label, method in (("`fit`", "auto"), ("`fit`, sampled", sbmlsens.Auto(fsp=False))):
            fitted, seconds = timed_fit(model, cells, start, method=method, seed=seed, workers=1)
            found[label] = np.array(list(fitted.values.values())), seconds
        found |= {f"Nelder-Mead and rebop, {n:,} paths": nelder_mead(cells, start, n) for n in PEER_PATHS}
        for label, (estimate, seconds) in found.items():
            runs.setdefault(label, []).append((seconds, np.sqrt(np.mean(np.log(estimate / truth) ** 2))))
    medians = {label: np.median(own, axis=0) for label, own in runs.items()}
    rows = [
        [label, f"{seconds:.1f}", f"{seconds / medians['`fit`'][0]:.1f}", f"{error:.1%}"]
        for label, (seconds, error) in medians.items()
    ]
    return markdown(["search", "seconds", "times `fit`'s", "error"], rows)


def gradient(_):
    """A chain of 64 conversions, of which the last 8 species are read at more and more times."""
    links = [f"X{i} -> X{i + 1}; k{i}*X{i}" for i in range(64)]
    model = build.model(links, {f"X{i}": 1 for i in range(65)}, {f"k{i}": 1 for i in range(64)})
    outputs, options, rows = [f"X{i}" for i in range(57, 65)], {"samples": 8192, "seed": 1, "workers": 1}, []
    for points in (16, 256, 1024):
        times = np.linspace(0.1, 4, points // len(outputs))
        data = pd.DataFrame(itertools.product(outputs, times), columns=["output", "time"]).assign(value=1, stderr=1)
        calls = []
        for parameters in (4, 64):
            names = [f"k{i}" for i in range(64 - parameters, 64)]
            cost, method = sbmlsens.objective(model, data, names, **options), sbmlsens.Girsanov(guided=False)
            calls.append(partial(cost, cost.start + 0.01))
            calls.append(partial(sbmlsens.sensitivity, model, outputs, times, names, method=method, **options))
        seconds = np.min([[timeit.timeit(call, number=1) for call in calls] for _ in range(3)], axis=0)
        rows.append([f"{points:,}", *(f"{seconds[place]:.2f}" for place in (0, 2, 1, 3))])
    return markdown(["data points", "gradient, 4 parameters", "64", "whole Jacobian, 4 parameters", "64"], rows)


PARTS = {"recovery": (recovery, 50), "peer": (peer, 7), "gradient": (gradient, 0)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=f"{', '.join(PARTS)} (default: all)")
    parser.add_argument("--seeds", type=int, help="data sets (default: 50 for recovery, and 7 for peer)")
    parser.add_argument("--write", action="store_true", help="update docs/fitting.md")
    options = parser.parse_args()
    for name in options.parts:
        part, seeds = PARTS[name]
        publish("fitting.md", name, f"{part(options.seeds or seeds)}\n\nMeasured on {hardware()}.", options.write)


if __name__ == "__main__":
    main()
