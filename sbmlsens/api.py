"""The public functions."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from sbmlsens import petab_problems
from sbmlsens.analysis import Analysis
from sbmlsens.arguments import Settings, checked_outputs, checked_times
from sbmlsens.estimators import find_method
from sbmlsens.estimators.base import Method
from sbmlsens.files import PathLike
from sbmlsens.model import Model
from sbmlsens.results import Result, Simulation
from sbmlsens.sbml import read_source

Names = str | Sequence[str] | None
Values = Mapping[str, float] | None


def load(
    source: Any,
    values: Values = None,
    system_size: float | Literal["auto", "units"] | None = None,
    combinatorial: bool = False,
) -> Model:
    """Read a model as a jump process.

    `source` is a path (SBML, .gz, .zip, .omex, Antimony, or a PEtab .yaml), "-" for standard input,
    SBML or Antimony text, a libsbml document or model, a RoadRunner instance, a COPASI model or a
    PEtab problem. `values` replaces parameter values, compartment sizes and initial values
    (`"init(X)"`) by id.

    `system_size` is the number of molecules in one of the model's units of substance: a number,
    "auto" (the largest initial count becomes about 1,000) or "units" (trust the declared units). It
    may be left out if the initial amounts are whole. `combinatorial` reads k*A^2 as k*A*(A - 1).

    >>> model = load("test_models/gene_expression.xml", values={"gamma_P": 0.0012})
    """
    if isinstance(source, Model):
        return source._reloaded(values, system_size, combinatorial)
    if petab_problems.is_problem(source):
        return petab_problems.PetabModel(source, values, system_size, combinatorial)
    return Model(read_source(source), values, system_size, combinatorial)


def sensitivity(
    model: Any,
    outputs: Names = None,
    times: Any = None,
    parameters: Names = None,
    values: Values = None,
    method: str | Method = "auto",
    *,
    rtol: float = 0.05,
    atol: float | None = None,
    samples: int | None = None,
    max_time: float | None = 300,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Estimate d E[output(time)] / d parameter, for every output, time and parameter at once.

    `model` is a `Model` or anything that `load` takes. `outputs` are SBML Level 3 formulas, in which
    a species reads as in the model's rules and `count(X)` is its molecules; the default is every
    species. `times` are in the model's units. `parameters` defaults to every constant parameter that
    the model uses, and `values` overrides some with no recompilation. `method` is a name, or an
    object with options such as `APA(paths=50)`.

    Sampling stops when each 95% half-width is under `rtol` x |estimate| or `atol`, or is negligible;
    or instead after `samples`; and in any case after `max_time` seconds. A `seed` gives the same bits
    on any number of `workers` (threads; all cores by default) and on any `executor` (a Dask `Client`
    or a `concurrent.futures.Executor`). `progress` forces the bar on or off. A `checkpoint` file is
    written as the run goes, and is resumed from if it exists.

    >>> result = sensitivity("test_models/gene_expression.xml", "P", [5, 10], seed=1)
    >>> result.estimate.shape  # (time, parameter, output)
    (2, 4, 1)
    """
    settings = Settings(rtol, atol, samples, max_time, seed, workers, executor, progress, checkpoint)
    return _differentiate(model, outputs, times, parameters, values, find_method(method), settings, order=1)


def hessian(
    model: Any,
    outputs: Names = None,
    times: Any = None,
    parameters: Names = None,
    values: Values = None,
    method: str | Method = "auto",
    *,
    rtol: float = 0.05,
    atol: float | None = None,
    samples: int | None = None,
    max_time: float | None = 300,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
) -> Result:
    """Estimate second derivatives, without bias. The arguments are those of `sensitivity`.

    The methods are "girsanov", which "auto" means here, and "fsp". The table gains `parameter2` and
    holds each pair once; the arrays are (time, parameter, parameter, output).

    >>> hessian("test_models/birth_death.xml", "S", 5, method="fsp").to_frame()
    """
    settings = Settings(rtol, atol, samples, max_time, seed, workers, executor, progress, checkpoint)
    chosen = find_method("girsanov" if find_method(method).name == "auto" else method)
    return _differentiate(model, outputs, times, parameters, values, chosen, settings, order=2)


def simulate(
    model: Any,
    times: Any = None,
    outputs: Names = None,
    samples: int = 1000,
    values: Values = None,
    *,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    max_time: float | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Return the mean and standard deviation of each output at each time, over `samples` exact paths.

    The arguments are those of `sensitivity`.

    >>> simulate("test_models/gene_expression.xml", times="0:10:11", outputs="P").to_frame()
    """
    settings = Settings(
        samples=1000 if samples is None else samples,
        max_time=max_time,
        seed=seed,
        workers=workers,
        executor=executor,
        progress=progress,
    )
    return _analysis(_loaded(model, values), outputs, times, values, settings).simulate()


def _loaded(model: Any, values: Values) -> Model:
    return model if isinstance(model, Model) else load(model, values)


def _analysis(model: Model, outputs: Names, times: Any, values: Values, settings: Settings) -> Analysis:
    inputs = model._inputs(values)
    return Analysis(
        model._network, inputs, checked_outputs(outputs, model._network, inputs), checked_times(times), settings
    )


def _differentiate(
    source: Any,
    outputs: Names,
    times: Any,
    parameters: Names,
    values: Values,
    method: Method,
    settings: Settings,
    order: int,
) -> Result:
    model = _loaded(source, values)
    if isinstance(model, petab_problems.PetabModel):
        return model._differentiate(outputs, times, parameters, values, method, settings, order)
    return _analysis(model, outputs, times, values, settings).differentiate(parameters, method, order)
