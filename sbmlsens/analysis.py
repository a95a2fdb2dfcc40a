"""Answer one question about one model: choose the parameters, run the method, and label the result."""

import contextlib
import dataclasses
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
from sympy import Expr

from sbmlsens.arguments import Settings, as_list, check_rows, new_seed
from sbmlsens.codegen.jit import clock, target
from sbmlsens.codegen.process import Process
from sbmlsens.codegen.translate import Translation
from sbmlsens.errors import SbmlsensError, listing, warn
from sbmlsens.estimators import FSP, METHODS
from sbmlsens.estimators.base import SECOND, Estimates, Method, Question
from sbmlsens.estimators.mean import MeanJob
from sbmlsens.estimators.precision import Precision
from sbmlsens.network.dependence import indirect_inputs, obstacles, used_inputs
from sbmlsens.network.network import Network
from sbmlsens.network.values import check_name
from sbmlsens.results import Result, Simulation
from sbmlsens.results.tables import sensitivity_table, simulation_table
from sbmlsens.sampling import report
from sbmlsens.sampling.checkpoint import Checkpoint
from sbmlsens.sampling.ledger import Ledger
from sbmlsens.sampling.progress import Progress
from sbmlsens.sampling.sampler import Goal, Sampler
from sbmlsens.sampling.workers import Workers
from sbmlsens.simulation.failures import DerivativeError
from sbmlsens.simulation.paths import OutOfTimeError
from sbmlsens.version import VERSION

_FIRST_PATHS, _PATHS_FOR_MEANS = 32, 1024
# Overflow on extreme values ends in an error or in an unconverged NaN, which says more than NumPy's warning.
_QUIET = np.errstate(all="ignore")


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with the `result` of the samples so far."""

    def __init__(self, result: Result | Simulation) -> None:
        super().__init__()
        self.result = result


class Analysis:
    """A model at some values, with outputs and times. `times` is in the user's order."""

    def __init__(
        self, network: Network, inputs: np.ndarray, outputs: Mapping[str, Expr], times: np.ndarray, settings: Settings
    ) -> None:
        self.network, self.inputs, self.times, self.settings = network, inputs, times, settings
        self.outputs = list(outputs.values())
        self.translation = Translation(network, outputs, [inputs])
        self.stopped = "precision" if settings.samples is None else "samples"
        self.steps, self.work = 0, 0.0
        self._identity: dict[str, Any] = {
            "model": network.digest,
            "system_size": network.system_size,
            "combinatorial": network.combinatorial,
            "values": {
                given.id: value
                for given, value in zip(network.inputs, inputs.tolist(), strict=True)
                if not math.isnan(value)
            },
            "outputs": list(outputs),
            "times": times.tolist(),
        }

    @_QUIET
    def simulate(self) -> Simulation:
        check_rows(len(self.outputs), len(self.times))
        seed = new_seed() if self.settings.seed is None else self.settings.seed
        assert self.settings.samples is not None
        with self._workers(seed) as workers, Progress(self.settings.progress) as progress:
            ledger = self._means(self.translation.process(), self.settings.samples, workers, progress)
        report.warn_of_oddities(ledger.oddities)
        if self.stopped == "max_time":
            message = f"max_time ended with {ledger.count[0]:,} of {self.settings.samples:,} samples drawn. Raise it."
            warn(message)
        table = simulation_table(list(self.translation.outputs), self.times, ledger.moments[:2, :, 0], ledger.count[0])
        return self._finish(Simulation(table, self._record(seed, workers)))

    @_QUIET
    def differentiate(self, parameters: Any, method: Method, order: int, lenient: bool = False) -> Result:
        """Return derivatives of the given `order`. Named parameters are skipped only if `lenient`."""
        if order not in method.orders:
            able = [name for name, known in METHODS.items() if order in known.orders]
            raise SbmlsensError(f"Method {method.name} gives no second derivatives. Use {' or '.join(able)}.")
        names = self._parameters(parameters)
        check_rows(len(self.outputs), len(self.times), math.comb(len(names) + order - 1, order))
        self._identity |= {
            "parameters": names,
            "order": order,
            "method": method.name,
            "options": dataclasses.asdict(method),
        }
        checkpoint = Checkpoint(self.settings.checkpoint, self._identity, self.settings.seed)
        checkpoint.seed = new_seed() if checkpoint.seed is None else checkpoint.seed
        # A run with a checkpoint may go on another day, and must then plan as it did today.
        budget = self.settings.seconds * SECOND if checkpoint.path is None else math.inf
        skipped = checkpoint.skipped
        skipped |= {name: why for name, why in self._obstacles(method, order).items() if name in names}
        with self._workers(checkpoint.seed) as workers, Progress(self.settings.progress) as progress:
            while True:
                if skipped and (len(skipped) == len(names) or not (parameters is None or lenient)):
                    why = next(iter(skipped.values()))
                    raise SbmlsensError(f"No sensitivity to {listing(n for n in skipped if skipped[n] == why)}: {why}.")
                kept = tuple(name for name in names if name not in skipped)
                question = Question(self.translation, kept, np.sort(self.times), self.settings.samples, order, budget)
                try:
                    _check_coefficients(question, method)
                    estimates = self._estimate(question, method, workers, progress, checkpoint)
                    break
                except DerivativeError as error:
                    skipped |= dict.fromkeys(error.parameters, error.reason)
        table = sensitivity_table(question, self.times, estimates)
        return self._finish(Result(table, self._record(checkpoint.seed, workers), dict(skipped)))

    def _parameters(self, parameters: Any) -> list[str]:
        if parameters is None:
            names = [given.id for given in used_inputs(self.network, self.outputs) if given.kind == "parameter"]
        else:
            names = as_list(parameters)
            for name in names:
                check_name(name, [given.id for given in self.network.inputs], self.network.symbols)
        if not names:
            raise SbmlsensError(
                "There is no parameter to differentiate by. Name one, such as 'init(X)' for a species X."
            )
        return list(dict.fromkeys(names))

    def _obstacles(self, method: Method, order: int) -> dict[str, str]:
        network = self.translation.network
        found = {
            n: why
            for n, why in obstacles(network, self.outputs).items()
            if method.reach != "any" or n in network.frozen
        }
        if method.reach == "direct" or order > 1:
            remedy = "second derivatives do not reach that" if order > 1 else "use method auto"
            found = {name: f"{how}; {remedy}" for name, how in indirect_inputs(network).items()} | found
        return found

    def _estimate(
        self, question: Question, method: Method, workers: Workers, progress: Progress, checkpoint: Checkpoint
    ) -> Estimates:
        if isinstance(method, FSP):
            try:
                self.stopped = "solved"
                return method.solve(question, workers.watch())
            except OutOfTimeError:
                raise SbmlsensError("max_time ended before fsp was done. Raise it, or use method auto.") from None
        zero = method.zeros(question)
        columns = np.flatnonzero(~zero.all(axis=0))
        ledger = checkpoint.restore(Ledger.empty(len(self.times), *zero.shape))
        scale = np.abs(question.values[question.columns]).prod(axis=1)
        sampler = Sampler(
            ledger, Goal(self.settings.precision, self.settings.samples, zero, scale), workers, progress, checkpoint
        )
        with self._until_stopped():
            if columns.size:
                sampler.run(method.plan(question, columns, workers.pilot))
        self.steps, self.work = ledger.steps, ledger.work
        estimates = report.estimates_of(sampler, question, method)
        if not columns.size:
            means = self._means(
                self.translation.process(), self.settings.samples or _PATHS_FOR_MEANS, workers, progress
            )
            return dataclasses.replace(estimates, mean=np.where(means.paths, means.moments[0, :, 0], np.nan))
        if self.stopped == "max_time" and self.settings.samples is None and estimates.converged.all():
            self.stopped = "precision"
        report.warn_of_oddities(ledger.oddities)
        if self.stopped == "max_time":
            report.warn_of_shortfall(sampler, question)
        return estimates

    def _means(self, process: Process, samples: int, workers: Workers, progress: Progress) -> Ledger:
        """Simulate. The first few paths, which count like the rest, tell how many to run at a time."""
        job = MeanJob(process, np.sort(self.times))
        zero = np.zeros((len(self.times) * len(self.outputs), 1), dtype=bool)
        ledger = Ledger.empty(len(self.times), *zero.shape)
        with self._until_stopped():
            for count in (min(samples, _FIRST_PATHS), samples):
                goal = Goal(Precision(), count, zero, np.ones(1))
                Sampler(ledger, goal, workers, progress, Checkpoint(None, {}, None)).run(lambda barred: [job])
                job.cost = ledger.work / ledger.paths + 2 * job.footprint
        self.steps, self.work = ledger.steps, ledger.work
        return ledger

    @contextlib.contextmanager
    def _until_stopped(self) -> Any:
        try:
            yield
        except OutOfTimeError:
            self.stopped = "max_time"
        except KeyboardInterrupt:
            self.stopped = "interrupted"

    def _finish(self, result: Any) -> Any:
        if self.stopped == "interrupted":
            raise Interrupted(result)
        return result

    def _workers(self, seed: int) -> Workers:
        return Workers(seed, self.settings.workers, self.settings.executor, self.settings.seconds)

    def _record(self, seed: int, workers: Workers) -> dict[str, Any]:
        settings = {name: getattr(self.settings, name) for name in ("rtol", "atol", "samples")}
        libraries = {name: metadata.version(name) for name in ("numba", "numpy", "sympy")}
        return self._identity | settings | {
            "model_name": self.network.name,
            "max_time": self.settings.seconds if self.settings.seconds < math.inf else None,
            "seed": seed,
            "stopped": self.stopped,
            "seconds": clock() - workers.started,
            "steps": self.steps,
            "work": self.work,
            "versions": {"sbmlsens": VERSION, "python": platform.python_version(), **libraries, "cpu": target()[1]},
        }  # fmt: skip


def _check_coefficients(question: Question, method: Method) -> None:
    """Raise for parameters through which some constant has no finite derivative, such as sqrt(k) at 0."""
    if method.reach == "any":
        return
    process = question.process
    found = [(j, node) for term in process.terms for j, node in term.coefficients]
    found += [(p.parameters[0], p.node) for p in (*process.initial_partials, *process.output_partials)]
    scales = process.evaluate.constant([channel.scale for channel in process.channels])
    bad = [
        j
        for j, node in found
        if process.program.is_constant(node) and not np.isfinite(process.evaluate.constants[node])
    ]
    if bad and np.isfinite(scales).all():  # a law that is not finite itself has a better message to come
        raise DerivativeError(
            "a derivative by it is not finite at these values", tuple(question.parameters[j] for j in bad)
        )
