"""Parse a formula that a person typed, and say in their terms what is wrong with it."""

import re
from collections.abc import Collection
from itertools import accumulate
from typing import Any

import libsbml

from sbmlsens.model.sbml.mathml import FormulaError
from sbmlsens.support import limits

_JOINS = {"and": "&&", "or": "||"}
_JOINING_WORD = re.compile(r"(?<=[\w.)])\s*\b(and|or)\b\s*(\w*)", re.IGNORECASE)  # between operands, so no call
# Habits from other languages. Each is looked for only once the formula has failed.
_SLIPS = {
    r"(?i)\bnot\s+[^\s(]": "For 'not' write !( ), as in '!(P > 5)'",
    r"(?<![<>=!])=(?!=)": "Compare with ==, <= or >=",
    r"\*\*": "Write a power with ^",
    r"(?<!&)&(?!&)|(?<!\|)\|(?!\|)": "Join conditions with && or ||",
    r"\bif\b|\?": "Write a choice as piecewise(VALUE, CONDITION, OTHERWISE)",
    r"[\[\]{}]": "Use round brackets. An id needs none, and a mean is the default",
    r"^[^(]*\d,\d": "Write a decimal point, and no comma in a number",
    r"^[^(]*[,;]": "Give each output by itself",
    r"(?<![\w.])[\d.]+(?![eE][-+]?\d)\s*[A-Za-z_(]|\)\s*[\w(]": "Write * for a product",
    r"[-+*/^<>=&|!,]\s*$": "It ends where a value should follow",
    r"\w\s+\w|[A-Za-z]\.[A-Za-z]|'": "Put an operator between two values, or double quotes round a name",
}
_EXAMPLE = "Write one such as 'P^2' or 'P > 50'"


def parse(text: str, ids: Collection[str]) -> Any:
    """Return libsbml's tree of a formula, in which the words `and` and `or` may join conditions."""
    depths = list(accumulate((c == "(") - (c == ")") for c in text))
    if len(text) > limits.FORMULA_CHARACTERS or max(depths, default=0) > limits.FORMULA_DEPTH:
        raise FormulaError(
            f"is past the limit of {limits.FORMULA_CHARACTERS:,} characters or {limits.FORMULA_DEPTH} levels"
        )
    if not text.isascii() or "\0" in text:
        raise FormulaError(
            "has characters that no formula can hold. Write signs as in >=, != and -, and put a name in double quotes"
        )
    if depths and (depths[-1] or min(depths) < 0):
        raise FormulaError("is not a formula: its brackets do not pair up")
    text = _with_signs(text)
    # The parser lets a model's own ids, such as Pi or time, hide its constants.
    document = libsbml.SBMLDocument(3, 2)
    shadows = document.createModel()
    for name in (name for name in ids if name in text):
        shadows.createParameter().setId(name)
    settings = libsbml.L3ParserSettings()
    settings.setModel(shadows)
    settings.setParseUnits(False)
    settings.setParseModuloL3v2(True)
    node = libsbml.parseL3FormulaWithSettings(text, settings)
    if node is None:
        raise FormulaError(f"is not a formula. {_advice(text, libsbml.getLastParseL3Error())}")
    return node


def _with_signs(text: str) -> str:
    """SBML reads && and || from left to right, and most languages read `and` first, so the words must not mix."""
    signed, words = _JOINING_WORD.subn(lambda word: f" {_JOINS[word[1].lower()]} {word[2]}", text)
    if not words:
        return text
    signs_met: list[set[str]] = [set()]  # in each bracket that is open
    for token in re.findall(r"[(),]|&&|\|\|", signed):
        if token in "),":
            signs_met.pop()
        if token in "(,":
            signs_met.append(set())
        elif token != ")":
            signs_met[-1].add(token)
        if len(signs_met[-1]) > 1:
            raise FormulaError("mixes 'and' with 'or'. Put brackets round the part that comes first")
    return signed


def _advice(text: str, complaint: str) -> str:
    """Return how to mend a formula, given the parser's `complaint` about it."""
    if match := re.search(r"The function '(\w+)' takes (.*?), but (\d+)", complaint):
        return f"{match[1]}() takes {match[2]}, not {match[3]}"
    if not text.strip():
        return f"It is empty. {_EXAMPLE}"
    for pattern, advice in _SLIPS.items():
        if re.search(pattern, text):
            return advice
    place = re.search(r"' at position (\d+):", complaint)
    return f"It stops making sense at {text[: int(place[1])][-20:]!r}. {_EXAMPLE}" if place else _EXAMPLE
