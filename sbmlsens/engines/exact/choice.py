"""Choose the engine for a network. The choice reads no CPU, so that a seed gives the same paths on all."""

from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.exact.engine import Engine
from sbmlsens.engines.exact.layout import Recipe
from sbmlsens.engines.exact.tabled.engine import TabledEngine, can_be_tabled
from sbmlsens.engines.exact.traced.engine import TracedEngine
from sbmlsens.engines.exact.traced.layout import TracedLayout

_FEWEST_TABLED = 400  # channels: about where the two engines cost the same, and compiling a kernel takes ten seconds
# A traced kernel never takes more work than this for each channel and side. Tables can, where a firing touches most
# laws.
_MOST_WORK_A_CHANNEL = 1.0


def engine_for(process: Process, recipe: Recipe) -> Engine:
    """Return the cheaper engine. It is built once, and kept with the process."""
    if recipe not in process.engines:
        process.engines[recipe] = _tabled(process, recipe) or TracedEngine(TracedLayout(process, recipe))
    return process.engines[recipe]


def _tabled(process: Process, recipe: Recipe) -> Engine | None:
    if len(process.channels) < _FEWEST_TABLED or not can_be_tabled(process, recipe):
        return None
    engine = TabledEngine(process, recipe)
    return engine if engine.cost <= _MOST_WORK_A_CHANNEL * len(process.channels) * recipe.sides else None
