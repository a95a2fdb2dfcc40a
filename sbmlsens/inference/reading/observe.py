"""Read how a cell was measured, and give the model the new parameters which that needs."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from sbmlsens.analysis.model import Model
from sbmlsens.errors import SbmlsensError, held_warnings, listing, suggestion, warn
from sbmlsens.inference.noise import NOISES
from sbmlsens.model.data import EXACT, Observation
from sbmlsens.model.network import expressions as ex
from sbmlsens.model.network.network import Network
from sbmlsens.model.sbml import Editor, Overrides, Reading, parse_formula, undefined_names, with_overrides

_DRAWS = ("binomial", "poisson", "normal", "lognormal")
_OTHER_DRAWS = ("uniform", "gamma", "exponential", "bernoulli", "geometric", "laplace")
_EXAMPLES = {
    "binomial": "binomial(M, eta)",
    "poisson": "poisson(a*M + b)",
    "normal": "normal(a*M + b, sigma)",
    "lognormal": "lognormal(ln(a*M + b), sigma)",
}
_CALL = re.compile(r"\s*(\w+)\s*\((.*)\)\s*", re.DOTALL)
_QUOTED = re.compile(r'"[^"]*"')


def observation(text: str, functions: Collection[str]) -> Observation:
    """Return the noise and the formulas in a text. A model's own `functions` hide the draws of those names."""
    draws = [name for name in (*_DRAWS, *_OTHER_DRAWS) if name not in functions]
    any_draw = re.compile(rf"\b({'|'.join(draws)})\s*\(")

    def is_plain(formula: str) -> bool:
        return not any_draw.search(_QUOTED.sub("", formula))

    if is_plain(text):
        return Observation(EXACT, (text,))
    terms = _split(text, "+")
    plain = [term for term in terms if is_plain(term)]
    calls = [_call(term) for term in terms if not is_plain(term)]
    drawn = dict(filter(None, calls))
    if len(drawn) == len(calls) and all(is_plain(formula) for formulas in drawn.values() for formula in formulas):
        if plain and set(drawn) == {"poisson"}:  # an exact count, with background
            drawn["binomial"] = ["+".join(plain), "1"]
            plain = []
        if not plain and (found := _of_draws(text, drawn)):
            return found
    raise SbmlsensError(
        f"observe cannot take {text!r}. Give a formula, or one draw round formulas: {', '.join(_EXAMPLES.values())}. "
        "For spots that are no molecules, write binomial(M, eta) + poisson(b)."
    )


def _of_draws(text: str, drawn: Mapping[str, list[str]]) -> Observation | None:
    for name, formulas in drawn.items():
        if name in _DRAWS and len(formulas) != NOISES[name].arguments:
            raise SbmlsensError(f"In observe, {text!r} gives {name} the wrong arguments. Write {_EXAMPLES[name]}.")
    if set(drawn) == {"binomial", "poisson"}:
        return Observation("binomial + poisson", (*drawn["binomial"], *drawn["poisson"]))
    if len(drawn) > 1 or not set(drawn) <= set(_DRAWS):
        return None
    ((name, formulas),) = drawn.items()
    if name == "lognormal":  # its noise takes the median, which unlike its logarithm is finite at a count of 0
        call = _call(formulas[0])
        if not re.search(r"\bln\s*\(", formulas[0]):
            warn(f"In observe, the first argument of {text!r} is a natural logarithm. Did you mean {_EXAMPLES[name]}?")
        formulas = [call[1][0] if call and call[0] == "ln" else f"exp({formulas[0]})", formulas[1]]
    return Observation(name, tuple(formulas))


def _call(text: str) -> tuple[str, list[str]] | None:
    """Return the function and the arguments of a text that is one call."""
    match = _CALL.fullmatch(text)
    if match is None or any(depth < 0 for depth in _depths(match[2])):
        return None
    return match[1], _split(match[2], ",")


def _split(text: str, sign: str) -> list[str]:
    """Cut a text at a `sign` outside all brackets and quotes."""
    masked = _masked(text)
    cuts = [place for place, depth in enumerate(_depths(text)) if depth == 0 and masked[place] == sign]
    return [text[begin + 1 : end].strip() for begin, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _depths(text: str) -> Iterator[int]:
    depth = 0
    for character in _masked(text):
        depth += (character == "(") - (character == ")")
        yield depth


def _masked(text: str) -> str:
    return _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)


def check_formulas(observed: Observation, text: str, network: Network) -> None:
    if any(ex.has_statistic(parse_formula(formula, network)) for formula in observed.formulas):
        raise SbmlsensError(f"In observe, {text!r} holds a statistic, which one cell does not have. Leave it out.")


def observed_model(
    source: Any, values: Any, reading: Reading, texts: Collection[str], from_table: Collection[str] = ()
) -> Model:
    """Load a `Model` or a `Study`, with a parameter for each name in some `texts` that it does not define.

    Each needs one of the `values`, unless it is `from_table`.
    """
    given = dict(values.items()) if hasattr(values, "items") else {}
    if isinstance(source, Model):
        model = source if reading == Reading() else source._reloaded(None, reading)
    elif in_texts := given.keys() & set(re.findall(r"\w+", " ".join(texts))):
        new = in_texts - Editor(source.source).ids()
        model = Model(source, {name: value for name, value in given.items() if name not in new}, reading)
    else:
        model = Model(source, values, reading)
    network = model._network
    with held_warnings():  # the texts are read again for their use
        formulas = [formula for text in texts for formula in observation(text, network.functions).formulas]
    names = list(dict.fromkeys(name for formula in formulas for name in undefined_names(formula, network)))
    if missing := [name for name in names if name not in given and name not in from_table]:
        hint = suggestion(missing[0], [*network.symbols, *network.names.all()])
        raise SbmlsensError(
            f"observe reads {listing(map(repr, missing))}, which the model does not define.{hint} "
            "Give a new parameter its value, or its start, with values= (--set)."
        )
    return _with_parameters(model, {name: given.get(name, 1.0) for name in names}) if names else model


def _with_parameters(model: Model, values: dict[str, float]) -> Model:
    study = model._study
    source = with_overrides(study.source, Overrides(dict.fromkeys(values, 1.0), {}, ()))
    parameters = study.parameters and (*study.parameters, *values)
    with held_warnings():  # the model has given them already
        return Model(replace(study, source=source, parameters=parameters), model._given | values, model._reading)
