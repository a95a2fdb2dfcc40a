"""What a run decided and where its time went, as plain data for the run's record."""

import contextlib
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sbmlsens.engines.codegen.jit import clock
from sbmlsens.methods.contract import Findings
from sbmlsens.problem.estimates import Estimates
from sbmlsens.problem.question import Question
from sbmlsens.runtime.jobs import Job


@dataclass
class Account:
    """A run fills this in as it goes. `work` is by method, and `seconds` by stage. `question` is the one sampled."""

    question: Question | None = None
    findings: Findings | None = None
    jobs: Sequence[Job] = ()
    work: Mapping[str, float] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=dict)
    seconds_to_go: float = 0.0
    _began: float = field(default_factory=time.monotonic)
    _began_on_clock: float = field(default_factory=clock)  # which stands still while kernels compile

    @contextlib.contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        started = clock()
        try:
            yield
        finally:
            self.seconds[stage] = self.seconds.get(stage, 0.0) + clock() - started

    def explanation(self, question: Question, estimates: Estimates) -> dict[str, Any]:
        """Return what `run["explanation"]` holds; docs/results.md describes it."""
        findings = self.findings
        return {
            "pilot": {"paths": findings.paths, "steps": findings.steps} if findings else None,
            "parameters": self._parameters(question, estimates),
            "jobs": [self._job(job) for job in self.jobs],
            "guide": self._guide(self.question or question),
            "seconds": self._stages(),
            "seconds_to_go": _finite(self.seconds_to_go),
        }

    def _parameters(self, question: Question, estimates: Estimates) -> list[dict[str, Any]]:
        predicted = self.findings.predicted_work if self.findings else {}
        samples = estimates.samples.max(axis=0)
        return [
            {
                "parameter": ", ".join(question.parameters[j] for j in parameters),
                "method": estimates.method[column],
                "samples": int(samples[column]),
                "predicted_work": {
                    method: _finite(work[column]) for method, work in predicted.items() if not np.isnan(work[column])
                },
            }
            for column, parameters in enumerate(question.columns)
        ]

    def _job(self, job: Job) -> dict[str, Any]:
        return {
            "method": job.method,
            "parameters": len(job.columns),
            "features": job.features(),
            "work_per_sample": _finite(job.cost / job.group),
        }

    def _guide(self, question: Question) -> list[dict[str, Any]]:
        if self.findings is None or self.findings.variance_left is None:
            return []
        left = self.findings.variance_left.reshape(len(question.times), -1)
        return [
            {"output": output, "time": float(when), "variance_left": _finite(left[i, o])}
            for o, output in enumerate(question.outputs[: len(question.outputs) - question.means_only])
            for i, when in enumerate(question.times)
        ]

    def _stages(self) -> dict[str, float]:
        """Sampling is shared among the methods by their counted work."""
        in_all = time.monotonic() - self._began
        without_compiling = clock() - self._began_on_clock
        stages = {"compiling": max(in_all - without_compiling, 0.0)}
        for stage, seconds in self.seconds.items():
            if stage == "sampling" and (total := sum(self.work.values())):
                stages |= {f"sampling by {method}": seconds * work / total for method, work in self.work.items()}
            else:
                stages[stage] = seconds
        rest = max(without_compiling - sum(self.seconds.values()), 0.0)
        return stages | {"other" if self.seconds else "solving": rest}


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
