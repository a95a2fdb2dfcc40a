"""Mend the slips in real files that libroadrunner and COPASI pass over."""

import re
from collections import defaultdict

_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)(?:/version(\d)(?:/core)?)?")
_PACKAGE = re.compile(r' xmlns:([\w.-]+)="(http://www\.sbml\.org/sbml/level3/version\d/(\w+)/version\d+)"')
_DRAW_SYMBOL_URL = "http://www.sbml.org/sbml/symbols/distrib/"
_DISTRIB_NAMESPACE = "http://www.sbml.org/sbml/level3/version1/distrib/version1"

# The attributes that Level 3 requires, with the defaults that Level 2 gave them.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true"},
    "speciesReference": {"constant": "true"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
}


def is_core(uri: str) -> bool:
    return bool(_CORE.fullmatch(uri))


class Repairs:
    """Mends the attributes of a file's elements as they are copied. A valid file is left as it is."""

    def __init__(self) -> None:
        self._uri, self._level, self._version = "", "", ""
        self._notes: list[str] = []
        self._filled: dict[str, dict[str, None]] = defaultdict(dict)

    def notes(self) -> tuple[str, ...]:
        if not self._filled:
            return tuple(self._notes)
        filled = "; ".join(f"{', '.join(names)} of a {element}" for element, names in self._filled.items())
        return (*self._notes, f"Missing attributes take Level 2's defaults: {filled}.")

    def attributes(self, uri: str, element: str, given: dict[str, str]) -> dict[str, str]:
        if element == "sbml" and not self._level:
            return self._root(uri, given)
        if uri != self._uri or self._level != "3":
            return given
        defaults = _DEFAULTS.get(element, {})
        if element == "reaction" and self._version == "1":
            defaults = defaults | {"fast": "false"}
        missing = {name: value for name, value in defaults.items() if name not in given}
        if missing:
            self._filled[element] |= dict.fromkeys(missing)
        return given | missing

    def _root(self, uri: str, given: dict[str, str]) -> dict[str, str]:
        """The namespace decides the level: exporters write it from a table, and the attributes by hand."""
        self._uri = uri
        self._level, self._version = given.get("level", ""), given.get("version", "")
        if not uri and self._level in ("2", "3") and self._version.isdigit():
            version = "" if (self._level, self._version) == ("2", "1") else f"/version{self._version}"
            core = "/core" if self._level == "3" else ""
            return {"xmlns": f"http://www.sbml.org/sbml/level{self._level}{version}{core}"} | given
        if not (match := _CORE.fullmatch(uri)):
            return given
        level = match[1]
        version = match[2] or (self._version if level == "1" else "1")
        if (level, version) != (self._level, self._version):
            stated = f"Level {self._level or '?'} Version {self._version or '?'}"
            self._notes.append(f"The file says {stated}, and is read by its namespace, as {level}.{version}.")
            self._level, self._version = level, version
        return given | {"level": level, "version": version}


def without_unused_packages(text: str) -> tuple[str, list[str]]:
    """Return cleaned SBML without the packages that it declares and never uses, and their names."""
    end = text.index(">", text.index("<sbml"))
    root, body = text[:end], text[end:]
    unused = []
    for match in _PACKAGE.finditer(root):
        declaration = match[0]
        prefix, uri, name = match.groups()
        if not re.search(rf'<{re.escape(prefix)}:| {re.escape(prefix)}:\w+="|"{re.escape(uri)}"', body):
            root = re.sub(rf' {re.escape(prefix)}:\w+="[^"]*"', "", root.replace(declaration, ""))
            unused.append(name)
    # Draws are symbols in formulas, which libsbml reads only where their package is declared.
    if _DRAW_SYMBOL_URL in body and "/level3/" in root:
        if _DISTRIB_NAMESPACE not in root:
            root += f' xmlns:distrib="{_DISTRIB_NAMESPACE}" distrib:required="true"'
        unused = [name for name in unused if name != "distrib"]
    return root + body, unused
