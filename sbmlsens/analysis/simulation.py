"""The table of a plain simulation."""

import contextlib
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sbmlsens.driver.delta import Delta
from sbmlsens.driver.run import Run
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.paths import Simulator
from sbmlsens.methods.rare.means import missed_by_simulation
from sbmlsens.problem.reduction.reduced import Reduced
from sbmlsens.problem.unseen import unseen_deviation
from sbmlsens.results.tables import add_notes, allow_for_missed, simulation_table
from sbmlsens.runtime.ledger import Ledger
from sbmlsens.support.deadline import OutOfTimeError


def simulated(
    reduced: Reduced, run: Run, outputs: Sequence[str], statistics: Sequence[str], times: np.ndarray
) -> pd.DataFrame:
    """Draw the paths. Some `outputs` are `statistics`, and `times` is in the user's order."""
    process = reduced.question.translation.process()
    inner_times = reduced.question.times
    readout = reduced.readout
    ledger = run.simulate(process, inner_times, readout)
    missed, suspects = _missed(process, inner_times, ledger, run)
    moments = ledger.moments[:2, :, 0]
    unseen = np.zeros(len(missed)) if moments[1].all() else unseen_deviation(process, inner_times)
    if readout:
        delta = Delta(ledger, readout, derivative=False)
        moments = delta.ledger.moments[:2, :, 0]
        suspects = suspects[readout.members].max(axis=1)
        unseen, missed = delta.carried(np.array([unseen, missed])[:, :, None])[:, :, 0]
    table = simulation_table(outputs, times, moments, ledger.count[0], unseen)
    table.loc[table["output"].isin(statistics), "sd"] = np.nan  # a statistic has no spread over cells
    if any(integral.curved for integral in process.integrals):  # only the mean of such an integral is right
        table["sd"] = np.nan
    allow_for_missed(table, outputs, times, missed, suspects)
    add_notes(table, outputs, times, [(target, remark) for target, remark, _ in reduced.remarks(ledger.means)])
    return table


def _missed(process: Process, times: np.ndarray, ledger: Ledger, run: Run) -> tuple[np.ndarray, np.ndarray]:
    """Return, by target, what a simulation's mean may miss, and a description of the rare paths that carry it."""
    missed = None
    if run.stopped == "samples":
        with contextlib.suppress(OutOfTimeError):
            simulator = Simulator(process, Recipe(), times[-1])
            missed = missed_by_simulation(simulator, times, int(ledger.count[0]), ledger.work, run.runner())
    return missed or (np.zeros(len(ledger.output_sums)), np.full(len(ledger.output_sums), "", dtype=object))
