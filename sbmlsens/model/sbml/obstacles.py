"""Gather what stands in the way of a model, so that one error lists it all."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.network.network import Network
from sbmlsens.model.network.pruning import reached, sources
from sbmlsens.model.sbml.mathml import FormulaError, UnsupportedError

_Cause = tuple[str, str]  # the kind of element, and what is wrong with it
_MOST_LISTED = 12


class Obstacles:
    """Groups the elements that share a cause. One that is merely unsupported is a *flaw* of what it would change."""

    def __init__(self) -> None:
        self._found: dict[_Cause, list[str]] = defaultdict(list)
        self._flawed: dict[str, _Cause] = {}
        self._is_fatal = False

    def add(self, kind: str, name: str, cause: str) -> None:
        self._found[kind, cause].append(name)
        self._is_fatal = True

    @contextmanager
    def at(self, kind: str, name: str, changes: Collection[str] | None = None) -> Iterator[None]:
        """Record an error in the block against an element that `changes` some variables, and go on."""
        try:
            yield
        except FormulaError as error:
            if changes is None or not isinstance(error, UnsupportedError):
                return self.add(kind, name, str(error))
            self._found[kind, str(error)].append(name)
            self._flawed = dict.fromkeys(changes, (kind, str(error))) | self._flawed
        except SbmlsensError as error:
            self.add("", "", str(error))

    def _line(self, kind: str, cause: str) -> str:
        first, *others = self._found[kind, cause]
        likewise = f" (likewise {listing(others, _MOST_LISTED)})" if others else ""
        line = f"{kind} '{first}'{likewise} {cause}" if kind else cause
        return line if line.endswith((".", "?")) else line + "."

    def lines(self) -> list[str]:
        return [self._line(*cause) for cause in self._found]

    def flaws(self, network: Network, label: str) -> dict[str, str]:
        """Return each flaw by its variable's id. Raise unless some count is out of their reach."""
        if self._is_fatal or (self._flawed and not _has_sound_count(network, self._flawed)):
            raise SbmlsensError("\n  - ".join([f"{label} cannot run as a jump process:", *self.lines()]))
        return {name: self._line(*cause) for name, cause in self._flawed.items()}


def _has_sound_count(network: Network, flawed: Collection[str]) -> bool:
    acts_on: list[set[int]] = [set() for _ in network.variables]
    for target, own in enumerate(sources(network, set())):
        for source in own:
            acts_on[source].add(target)
    spoilt = reached(acts_on, {i for i, variable in enumerate(network.variables) if variable.id in flawed})
    return any(i not in spoilt for channel in network.channels for i, _ in channel.jump)
