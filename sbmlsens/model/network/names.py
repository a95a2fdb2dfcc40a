"""The names of a model's elements, which may stand for their ids."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping

from sbmlsens.errors import SbmlsensError, listing

# Ids that a tool made up: PySB's, anything with a UUID as SimBiology's, and a word with a serial number.
_OPAQUE = re.compile(
    r"__[a-z]+\d+|.*[0-9a-f]{8}(_[0-9a-f]{4}){3}_[0-9a-f]{12}.*"
    r"|(s|sa|re|species|parameter|reaction|compartment|metabolite|modelvalue)?_?\d+",
    re.IGNORECASE,
)
_SHORT_ID = 12  # characters; a longer opaque id is not worth showing beside the name


class Names:
    """Finds an id by its element's name. An id always wins over a name."""

    def __init__(self, by_id: Mapping[str, str] | None = None) -> None:
        self._by_id = {id_: name for id_, name in (by_id or {}).items() if name and name != id_}
        self._ids: dict[str, list[str]] = defaultdict(list)
        for id_, name in self._by_id.items():
            self._ids[name].append(id_)

    def all(self) -> list[str]:
        return list(self._ids)

    def find(self, name: str, ids: Collection[str]) -> str | None:
        """Return the one of `ids` that `name` stands for, if any."""
        if name in ids:
            return name
        matches = [id_ for id_ in self._ids.get(name, ()) if id_ in ids]
        if len(matches) > 1:
            raise SbmlsensError(f"Several elements have the name '{name}'. Use the id of one: {listing(matches)}.")
        return matches[0] if matches else None

    def shown(self, id_: str) -> str:
        """Return how to show an id to a person: with its name, if it is opaque."""
        if id_ not in self._by_id or not _OPAQUE.fullmatch(id_):
            return id_
        name = self._by_id[id_]
        return f"{name} ({id_})" if len(id_) <= _SHORT_ID or len(self._ids[name]) > 1 else name

    def in_formula(self, id_: str) -> str:
        """Return how to show an id inside a formula, where only a long id gives way to its name."""
        name = self.shown(id_)
        if name != self._by_id.get(id_):
            return id_
        return name if name.isidentifier() else f'"{name}"'
