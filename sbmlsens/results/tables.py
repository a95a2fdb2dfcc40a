"""Lay arrays out as tables, with a row for each output, time and parameter, in that order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbmlsens.errors import listing, warn
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.problem.ranges import GlobalEstimates
from sbmlsens.runtime.precision import UNSEEN, Z95

# Where the sample has met a tail, the search for rare paths overstates its error by less than this factor.
_FAR_MORE = 4


def _target_numbers(outputs: Sequence[str], times: np.ndarray) -> np.ndarray:
    """Return the targets' numbers as (time, output). They go by rising time, whatever the order of `times`."""
    ranks = np.argsort(np.argsort(times))
    return ranks[:, None] * len(outputs) + np.arange(len(outputs))


def _targets(outputs: Sequence[str], times: np.ndarray, repeats: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Return the label columns and each row's target."""
    output, time = (np.repeat(a.ravel(), repeats) for a in np.indices((len(outputs), len(times))))
    target = _target_numbers(outputs, times)[time, output]
    return {"output": np.array(outputs, dtype=object)[output], "time": times[time]}, target


def sensitivity_table(
    question: Question, called: Sequence[str], times: np.ndarray, estimates: Estimates, outputs: Sequence[Any] = ()
) -> pd.DataFrame:
    """The parameters are `called` what the user called them, and `times` is in the user's order.

    `outputs` label the targets, if those are not the question's own.
    """
    labels, target = _targets(outputs or question.outputs, times, len(question.columns))
    column = np.arange(len(target)) % len(question.columns)
    parameters = question.columns[column]
    names = np.array(called, dtype=object)
    for key, indices in zip(("parameter", "parameter2"), parameters.T, strict=False):
        labels[key] = names[indices]
    estimate = estimates.estimate[target, column]
    stderr = estimates.stderr[target, column]
    mean = estimates.mean[target]
    with np.errstate(all="ignore"):
        elasticity = np.where(mean != 0, question.values[parameters].prod(axis=1) * estimate / mean, np.nan)
    return pd.DataFrame(
        labels
        | {
            "value": question.values[parameters[:, 0]],
            "method": estimates.method[column],
            "estimate": estimate,
            "stderr": stderr,
            "ci_low": estimate - Z95 * stderr,
            "ci_high": estimate + Z95 * stderr,
            "mean": mean,
            "elasticity": elasticity + 0.0,  # adding 0 turns -0 into 0
            "samples": estimates.samples[target, column].astype(np.int64),
            "converged": estimates.converged[target, column],
            "note": estimates.note[target, column],
        }
    )


def global_table(
    outputs: Sequence[str], called: Sequence[str], times: np.ndarray, estimates: GlobalEstimates
) -> pd.DataFrame:
    """The parameters are `called` what the user called them, and `times` is in the user's order."""
    labels, target = _targets(outputs, times, len(called))
    column = np.arange(len(target)) % len(called)
    mean, sd, low, high = estimates.prediction[target].T
    return pd.DataFrame(
        labels
        | {
            "parameter": np.array(called, dtype=object)[column],
            "first": estimates.index[target, 0, column],
            "first_stderr": estimates.stderr[target, 0, column],
            "total": estimates.index[target, 1, column],
            "total_stderr": estimates.stderr[target, 1, column],
            "mean": mean,
            "sd": sd,
            "low": low,
            "high": high,
            "from_parameters": estimates.explained[target],
            "from_parameters_stderr": estimates.explained_stderr[target],
            "method": estimates.method,
            "samples": np.int64(estimates.samples),
            "converged": estimates.converged[target],
            "note": np.array(estimates.note, dtype=object)[target],
        }
    )


def simulation_table(
    outputs: Sequence[str], times: np.ndarray, moments: np.ndarray, count: int, unseen: np.ndarray
) -> pd.DataFrame:
    """`moments` holds, by target, the mean and the sum of squared deviations of `count` paths.

    Where all gave the same value, the standard error allows for others that deviate by `unseen`.
    """
    labels, target = _targets(outputs, times, 1)
    mean = moments[0, target] if count else np.nan
    sd = np.sqrt(moments[1, target] / (count - 1)) if count > 1 else np.nan
    paths = max(count, 1)
    stderr = np.where(sd == 0, np.sqrt(UNSEEN) * unseen[target] / paths, sd / np.sqrt(paths))
    return pd.DataFrame(labels | {"mean": mean, "sd": sd, "stderr": stderr, "samples": np.int64(count)})


def solved_table(
    outputs: Sequence[str], times: np.ndarray, mean: np.ndarray, variance: np.ndarray, error: np.ndarray
) -> pd.DataFrame:
    """Return a simulation's table for a solver's answer, which goes by target."""
    labels, target = _targets(outputs, times, 1)
    sd = np.sqrt(variance.clip(min=0))
    columns = {"mean": mean[target], "sd": sd[target], "stderr": error[target], "samples": np.int64(0)}
    return pd.DataFrame(labels | columns)


def allow_for_bias(table: pd.DataFrame, outputs: Sequence[str], times: np.ndarray, bias: np.ndarray) -> None:
    """Add a `bias`, by target, to a simulation's standard errors."""
    table["stderr"] = np.hypot(table["stderr"], bias[_targets(outputs, times, 1)[1]])


def allow_for_missed(
    table: pd.DataFrame, outputs: Sequence[str], times: np.ndarray, missed: np.ndarray, suspects: np.ndarray
) -> None:
    """Raise a simulation's standard errors to what rare paths may carry, by target, where that is far more."""
    _, target = _targets(outputs, times, 1)
    is_raised = missed[target] > _FAR_MORE * table["stderr"]
    table["stderr"] = np.where(is_raised, missed[target], table["stderr"])
    if is_raised.any():
        row = np.flatnonzero(is_raised)[-1]
        warn(
            f"The standard error of {listing(table['output'][is_raised])} allows for rare {suspects[target[row]]}, "
            "of which the sample has too few. The standard deviation may be far too low. Draw more samples."
        )


def add_notes(
    table: pd.DataFrame, outputs: Sequence[str], times: np.ndarray, remarks: Sequence[tuple[int, str]]
) -> None:
    """Give a simulation's table a column of notes, if there are `remarks` on any target."""
    if remarks:
        notes = pd.DataFrame(remarks, columns=["target", "note"]).groupby("target")["note"].agg("; ".join)
        table["note"] = notes.reindex(_targets(outputs, times, 1)[1], fill_value="").to_numpy()


def trajectory_table(outputs: Sequence[str], times: np.ndarray, values: np.ndarray) -> pd.DataFrame:
    """`values` is (target, path). The rows go by path, then by time, then by output."""
    path, time, output = (a.ravel() for a in np.indices((values.shape[1], len(times), len(outputs))))
    target = _target_numbers(outputs, times)[time, output]
    names = np.array(outputs, dtype=object)
    return pd.DataFrame({"path": path, "time": times[time], "output": names[output], "value": values[target, path]})
