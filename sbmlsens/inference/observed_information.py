"""Fisher's information in cells that are measured with noise."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sbmlsens.analysis.arguments import output_texts
from sbmlsens.analysis.model import Model
from sbmlsens.analysis.settings import Settings
from sbmlsens.driver.run import Run
from sbmlsens.engines.exact.failures import refuse
from sbmlsens.errors import SbmlsensError
from sbmlsens.inference.information import WORTH_SOLVING, Information, fisher, with_smooth_parameters
from sbmlsens.inference.likelihood import typical
from sbmlsens.inference.likelihood.chances import MeasuredLaw
from sbmlsens.inference.noise import Detector, detectors_of
from sbmlsens.inference.reading.description import checked_observe, formulas_in
from sbmlsens.inference.reading.observe import observation, observed_model
from sbmlsens.inference.solving import check_snapshot, solved_laws
from sbmlsens.methods.contract import Method
from sbmlsens.model.formats import read_study
from sbmlsens.model.sbml import Reading
from sbmlsens.problem.question import Question
from sbmlsens.results import Fisher
from sbmlsens.support.blas import one_thread

_PAIRS = 50_000_000  # of a value and a level, in the sum for one time: about a second's work
_FEWEST_VALUES = 2048


def observed_fisher(
    source: Any,
    outputs: Any,
    times: Any,
    parameters: Any,
    values: Any,
    observe: Any,
    reading: Reading,
    method: Method,
    settings: Settings,
) -> Fisher:
    observe = checked_observe(observe)
    study = source if isinstance(source, Model) else read_study(source)
    model = observed_model(study, values, reading, formulas_in(observe))
    texts = {label: label for label in output_texts(outputs) or ()}
    if isinstance(observe, str):
        if len(texts) > 1:
            raise SbmlsensError(
                "observe is one formula, and there are several outputs. Give a mapping from output to formula."
            )
        texts = {next(iter(texts), observe): observe}
    else:
        texts |= observe or {}
    formulas, detectors = detectors_of(
        {label: observation(text, model._network.functions) for label, text in texts.items()}
    )
    task = None if all(detector.is_exact for detector in detectors) else partial(_information, method, detectors)
    result = fisher(model, list(formulas) or None, times, parameters, values, method, settings, task)
    result.run["observe"] = observe
    return result


def _information(method: Method, detectors: Sequence[Detector], question: Question, run: Run) -> Information:
    check_snapshot(question, [detector.rows[place] for detector in detectors for place in detector.noise.fixed])
    question = with_smooth_parameters(method, question, run)
    solved = None if run.budget.samples else solved_laws(question, method, run.runner(), WORTH_SOLVING)
    if solved is None:
        raise SbmlsensError(
            "With noise in observe, fisher has to solve the master equation, which is too large or not allowed. "
            "Use method fsp with a higher max_states, or leave observe out for an upper bound on the information."
        )
    run.stopped = "solved"
    laws, note = solved
    with one_thread():
        measured = [MeasuredLaw(law, detectors) for law in laws]
        matrices = np.array(
            [typical.information(law, max(_PAIRS // law.scores.shape[1], _FEWEST_VALUES)) for law in measured]
        )
    refuse(question.parameters, ~np.isfinite(matrices).all(axis=(0, 1)), "its information is not finite", remedy=None)
    return Information(matrices, np.zeros((0, *matrices.shape)), note=note)
