"""What an import has to say about how it read a file."""

from collections import defaultdict
from collections.abc import Iterable

from sbmlsens.errors import listing
from sbmlsens.model.network.network import Caution


class Remarks:
    """Gathers notes, which `inspect` shows, and cautions, which a run gives as warnings too.

    `departures` tags each reading by which the same text and values can be another process. A
    checkpoint holds the tags, so that it never mixes samples from two readings.
    """

    def __init__(self, notes: Iterable[str] = ()) -> None:
        self._notes = list(notes)
        self._listed: dict[str, list[str]] = defaultdict(list)
        self._cautions: dict[tuple[str, str], list[str]] = {}
        self.departures: set[str] = set()

    def note(self, text: str) -> None:
        self._notes.append(text)

    def note_of(self, what: str, name: str) -> None:
        """Add an element to those of which `what` is true."""
        self._listed[what].append(name)

    def caution(self, what: str, remedy: str, channels: Iterable[str] = ()) -> None:
        """Say `what` in every run, or if `channels` are given, in those that simulate one of them."""
        self._cautions.setdefault((what, remedy), []).extend(channels)

    def notes(self) -> tuple[str, ...]:
        listed = [f"{what}: {listing(names, len(names))}." for what, names in self._listed.items()]
        return (*self._notes, *listed)

    def cautions(self) -> tuple[Caution, ...]:
        return tuple(Caution(what, remedy, tuple(channels)) for (what, remedy), channels in self._cautions.items())
