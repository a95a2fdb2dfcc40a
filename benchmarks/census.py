"""Load every BioModels file, and compare drifts and their derivatives with libroadrunner's.

python -m benchmarks.census [--write]
"""

import argparse
import csv
import re
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd

import sbmlsens
from benchmarks.common import biomodels, hardware, markdown, publish, suites
from benchmarks.deterministic import Reference
from sbmlsens.model.network import expressions
from sbmlsens.model.network.dependence import Dependence, used_inputs
from sbmlsens.model.network.starting import own_inputs, starting_values

CAUSES = (
    "Only rate rules",
    "rate rule",
    "algebraic rule",
    "fast reaction",
    "delay symbol",
    "fractional stoichiometry",
    "no kinetic law",
    "stoichiometry that varies",
    "SBML package",
    "rateOf",
    "negative or undefined amount",
    "unset or NaN",
    "nothing jumps",
)
TIME = 0.7371  # not a round number, at which a law might switch


@dataclass
class Outcome:
    seconds: float
    refusal: str = ""
    disagreement: str = ""
    derivatives: int = 0
    has_rules: bool = False
    has_flaws: bool = False
    reached: int = 0  # the parameters that set a dose or a time, and have a derivative
    skipped: int = 0


def examine(data: bytes) -> Outcome:
    warnings.simplefilter("ignore", sbmlsens.SbmlsensWarning)
    started = time.perf_counter()
    try:
        model = sbmlsens.load(data, system_size="auto")
    except sbmlsens.SbmlsensError as error:
        return Outcome(time.perf_counter() - started, refusal=str(error))
    network = model._network
    outcome = Outcome(time.perf_counter() - started, has_rules=bool(network.flows), has_flaws=bool(network.flaws))
    dependence, used = Dependence(network), {given.id for given in used_inputs(network) if given.kind == "parameter"}
    skipped = used & dependence.obstacles().keys()
    outcome.skipped = len(skipped)
    outcome.reached = len(used.intersection([*dependence.timing_inputs(), *dependence.dose_inputs()]) - skipped)
    try:
        compare(model, Reference(data.decode(), events=False), outcome)
    except RuntimeError as error:
        outcome.disagreement = f"libroadrunner fails ({str(error).split(',')[0][:40]})"
    return outcome


def compare(model: sbmlsens.Model, reference: Reference, outcome: Outcome) -> None:
    """Compare at two random states that are far from every guard. A law jumps with a parameter in a condition."""
    network = model._network
    jumps = model.stoichiometry.loc[[v.id for v in network.variables if v.whole]] / model.system_size
    is_flawed = jumps.index.isin(list(network.flaws))  # a reaction of theirs is left out
    stepping = [
        *network.frozen,
        *Dependence(network).inputs_behind(*expressions.steps_in(*(c.law for c in network.channels))),
    ]
    random = np.random.default_rng(0)
    for _ in range(2 if len(jumps) else 0):
        counts = model.initial_state[jumps.index] * random.uniform(0.8, 1.2, len(jumps))
        counts = (counts + random.uniform(20, 200, len(jumps)) + (jumps * model.system_size).abs().max(axis=1)).round()
        amounts = (counts / model.system_size).to_dict()
        rates, slopes = model.propensities(counts, TIME), model.propensity_derivatives(counts, TIME)
        reference.restart()
        if network.flows and not _rules_agree(model, reference, counts, amounts):
            outcome.disagreement = "rate rules"
        drift, (own, gross) = reference.drift(amounts, TIME), _net_and_gross(jumps, rates)
        if not (np.isclose(own, drift, rtol=0, atol=1e-7 * np.nan_to_num(gross), equal_nan=True) | is_flawed).all():
            outcome.disagreement = "drift"
            return
        for name, value in model.parameters.dropna().drop(stepping, errors="ignore").items():
            own, size = _net_and_gross(jumps, slopes[name])
            # No one step suits every law, so any of several may confirm each species' derivative.
            agreed = np.isnan(drift) | is_flawed
            for step in (
                [1e-5 * abs(value), 1e-7 * abs(value), 1e-3 * abs(value)] if value else [1e-7, 1e-11, 1e-15, 1e-3]
            ):
                low = value - step * bool(value)
                ends = [_drift_at(reference, name, at, amounts) for at in (low, value + step)]
                with np.errstate(invalid="ignore"):
                    agreed |= (
                        np.abs((ends[1] - ends[0]) / (value + step - low) - own) <= 1e-4 * size + 1e-14 * gross / step
                    )
                if agreed.all():
                    break
            _drift_at(reference, name, value, amounts)
            outcome.derivatives += 1
            if not agreed.all():
                outcome.disagreement = f"derivative by {name}"


def _net_and_gross(jumps: pd.DataFrame, rates: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """An undefined rate spoils only the species that its channel changes."""
    terms = np.where(jumps != 0, jumps * rates, 0.0)
    return terms.sum(axis=1), np.abs(terms).sum(axis=1)


def _rules_agree(model: sbmlsens.Model, reference: Reference, counts: pd.Series, amounts: dict[str, float]) -> bool:
    """Compare the rate rules of parameters and compartments, whose units leave no doubt."""
    network = model._network
    values = starting_values(network, own_inputs(network)) | {expressions.TIME: TIME}
    values |= {variable.symbol: counts[variable.id] for variable in network.variables if variable.id in counts}
    rules = {
        network.variables[i].id: rate for i, rate in network.flows if network.variables[i].id not in network.counts
    }
    reference.drift(amounts, TIME)
    theirs = [reference.runner[f"{name}'"] for name in rules]
    return np.allclose(
        [expressions.evaluate(rate, values) for rate in rules.values()], theirs, rtol=1e-7, equal_nan=True
    )


def _drift_at(reference: Reference, name: str, value: float, amounts: dict[str, float]) -> np.ndarray:
    if reference.derives:
        reference.restart(name, value)
    else:
        reference.runner.model.setValue(name, value)
    return reference.drift(amounts, TIME)


def jump_processes() -> set[int]:
    with (suites() / "suites" / "biomodels.csv").open() as stream:
        return {int(row["id"][5:]) for row in csv.DictReader(stream) if row["pure_jump"] == "True"}


def cause_of(refusal: str) -> str:
    found = [(match.start(), cause) for cause in CAUSES if (match := re.search(cause, refusal))]
    return (
        min(found)[1].replace("Only", "only")
        if found
        else "an undefined id"
        if "not defined" in refusal
        else refusal[:200]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int, help="only these models")
    parser.add_argument("--write", action="store_true", help="update docs/sbml.md")
    options = parser.parse_args()
    files, jumping = biomodels(options.numbers or None), jump_processes()
    with ProcessPoolExecutor() as pool:
        outcomes = dict(zip(files, pool.map(examine, files.values()), strict=True))
    loaded = {number: o for number, o in outcomes.items() if not o.refusal}
    jumping &= outcomes.keys()
    seconds = [o.seconds for o in outcomes.values()]

    def listed(texts: dict[int, str]) -> str:
        causes = dict.fromkeys(texts.values())
        return "; ".join(f"{', '.join(str(n) for n in texts if texts[n] == c)}: {c}" for c in causes) or "none"

    def count(field: str) -> int:
        return sum(bool(getattr(o, field)) for o in loaded.values())

    def total(field: str) -> int:
        return sum(getattr(o, field) for o in loaded.values())

    others = Counter(cause_of(o.refusal) for number, o in outcomes.items() if number not in jumping and o.refusal)
    agreeing, derivatives = (
        sum(not o.disagreement for o in loaded.values()),
        sum(o.derivatives for o in loaded.values()),
    )
    rows = [
        ("files", len(outcomes)),
        (
            "jump processes that load",
            f"{len(jumping & loaded.keys())} of {len(jumping)}",
        ),
        ("jump processes refused", listed({n: cause_of(outcomes[n].refusal) for n in sorted(jumping - loaded.keys())})),
        ("other files that load", f"{len(loaded.keys() - jumping)}, of which {count('has_rules')} have rate rules"),
        ("files in which some outputs are refused", count("has_flaws")),
        (
            "parameters that set a dose or a time, and have a derivative",
            f"{total('reached')} in {count('reached')} models",
        ),
        ("parameters skipped for where they occur", f"{total('skipped')} in {count('skipped')} models"),
        (
            "other files refused",
            f"{others.total()} of {len(outcomes) - len(jumping)} ("
            + ", ".join(f"{c}: {n}" for c, n in others.most_common())
            + ")",
        ),
        (
            "seconds to load: median, 99th percentile, most",
            ", ".join(f"{s:.2f}" for s in np.percentile(seconds, [50, 99, 100])),
        ),
        ("agree with libroadrunner", f"{agreeing} of {len(loaded)}, with {derivatives:,} derivatives"),
        ("not confirmed", listed({n: o.disagreement for n, o in loaded.items() if o.disagreement})),
    ]
    publish("sbml.md", "census", f"{markdown(('', 'result'), rows)}\n\nMeasured on {hardware()}.", options.write)


if __name__ == "__main__":
    main()
