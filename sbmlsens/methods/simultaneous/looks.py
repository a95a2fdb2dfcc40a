"""States that a design's close pairs pass through."""

from sbmlsens.methods.approximation.looks import Looks, look_at
from sbmlsens.methods.simultaneous.design import Design
from sbmlsens.problem.question import Question
from sbmlsens.runtime.runner import Runner


def look_at_paths(question: Question, design: Design, run: Runner) -> Looks:
    return look_at(question, design.pairs.simulator(design.close_leaps), run)
