"""The sampling arguments. Every public function and command gets them from here."""

import dataclasses
import functools
import inspect
import math
import numbers
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

from sbmlsens.errors import SbmlsensError
from sbmlsens.model.sbml import Reading
from sbmlsens.runtime.precision import Precision
from sbmlsens.support import deadline
from sbmlsens.support.files import PathLike

_Function = TypeVar("_Function", bound=Callable[..., Any])

_MOST_SAMPLES = 2**53  # past this a float no longer counts them
_MOST_WORKERS = 4096  # each is a thread
_SEED_BITS = 48  # such a seed survives a trip through JSON or a spreadsheet


@dataclass(frozen=True)
class Settings:
    """How to run, as opposed to what to compute. `seed` is None until one is drawn."""

    rtol: float | None = None
    atol: float | None = None
    samples: int | None = None
    max_time: float | None = 300
    seed: int | None = None
    workers: int | None = None
    executor: Any = None
    progress: bool | None = None
    checkpoint: PathLike | None = None

    def __post_init__(self) -> None:
        self._check_whole("samples", 1, _MOST_SAMPLES)
        self._check_whole("seed", 0, math.inf)
        self._check_whole("workers", 1, _MOST_WORKERS)
        self._check_real("rtol")
        self._check_real("atol")
        self._check_real("max_time", may_be_infinite=True)
        if self.rtol == 0 and not (self.atol or self.samples):
            raise SbmlsensError("No run reaches a precision of 0. Give rtol or atol above 0, or a number of samples.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise SbmlsensError("executor must be a concurrent.futures.Executor or a Dask Client.")

    def _check_whole(self, name: str, least: int, most: float) -> None:
        if (value := getattr(self, name)) is None:
            return
        whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
        if not whole or not least <= value <= most:
            raise SbmlsensError(f"{name} is {value!r}. Give a whole number from {least}.")
        object.__setattr__(self, name, int(value))

    def _check_real(self, name: str, may_be_infinite: bool = False) -> None:
        if (value := getattr(self, name)) is None:
            return
        usable = isinstance(value, numbers.Real) and float(value) >= 0 and (may_be_infinite or value != math.inf)
        if not usable:
            raise SbmlsensError(f"{name} is {value!r}. Give a number above 0.")
        object.__setattr__(self, name, float(value))

    @property
    def precision(self) -> Precision:
        return Precision(self.rtol, self.atol)

    @property
    def seconds(self) -> float:
        return math.inf if self.max_time is None else self.max_time


def new_seed() -> int:
    return secrets.randbits(_SEED_BITS)


def split_options(options: dict[str, Any]) -> tuple[Settings, Reading]:
    """Return the settings and the reading in a public function's `**options`."""
    reading = {field.name: options.pop(field.name, None) for field in dataclasses.fields(Reading)}
    return Settings(**options), Reading(**reading)


def takes_options(*without: str, **defaults: Any) -> Callable[[_Function], _Function]:
    """Decorate a function that ends in `**options`, so that its signature lists the fields of `Settings` and `Reading`.

    The function gains each field that it does not name itself, except those that it goes `without`. `defaults`
    overrides the fields' own. The whole call is held to its `max_time`.
    """

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        added = [
            inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=defaults.get(field.name, field.default),
                annotation=field.type,
            )
            for field in (*dataclasses.fields(Settings), *dataclasses.fields(Reading))
            if field.name not in without and field.name not in signature.parameters
        ]
        signature = signature.replace(parameters=[*named, *added])

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if unknown := [name for name in kwargs if name not in signature.parameters]:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument '{unknown[0]}'")
            options = defaults | kwargs
            usual = None if "max_time" in without else Settings.max_time
            try:
                with deadline.limited(Settings(max_time=options.get("max_time", usual)).seconds):
                    return function(*args, **options)
            except deadline.OutOfTimeError:
                raise SbmlsensError("max_time ended while the model was being prepared. Raise it.") from None

        call.__signature__ = signature  # type: ignore[attr-defined]
        return cast(_Function, call)

    return decorate
