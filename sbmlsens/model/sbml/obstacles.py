"""Gather what stands in the way of a model, so that one error lists it all."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sbmlsens.errors import SbmlsensError, listing
from sbmlsens.model.network.network import Network
from sbmlsens.model.network.pruning import reached, sources
from sbmlsens.model.sbml.mathml import FormulaError, UnsupportedError

_Cause = tuple[str, str]  # the kind of element, and what is wrong with it
_MOST_LISTED = 12  # elements that one line of the error names, after the first


class Obstacles:
    """Groups the elements that share a cause.

    Most obstacles stop the import. An element that is valid but unsupported is left out instead, and the variables
    that it would change are *flawed*: they, and all that they act on, cannot be simulated.
    """

    def __init__(self) -> None:
        self._elements: dict[_Cause, list[str]] = defaultdict(list)
        self._flawed: dict[str, _Cause] = {}
        self._is_fatal = False

    def add(self, kind: str, name: str, cause: str) -> None:
        self._elements[kind, cause].append(name)
        self._is_fatal = True

    @contextmanager
    def at(self, kind: str, name: str, changes: Collection[str] | None = None) -> Iterator[None]:
        """Record an error in the block against an element that `changes` some variables, and go on."""
        try:
            yield
        except FormulaError as error:
            if changes is None or not isinstance(error, UnsupportedError):
                self.add(kind, name, str(error))
            else:
                cause = (kind, str(error))
                self._elements[cause].append(name)
                self._flawed = dict.fromkeys(changes, cause) | self._flawed
        except SbmlsensError as error:
            self.add("", "", str(error))

    def _line(self, kind: str, cause: str) -> str:
        first, *others = self._elements[kind, cause]
        likewise = f" (likewise {listing(others, _MOST_LISTED)})" if others else ""
        line = f"{kind} '{first}'{likewise} {cause}" if kind else cause
        return line if line.endswith((".", "?")) else line + "."

    def lines(self) -> list[str]:
        return [self._line(*cause) for cause in self._elements]

    def flaws(self, network: Network, label: str) -> dict[str, str]:
        """Return why each flawed variable is so, by its id. Raise if the model cannot run at all."""
        if self._is_fatal or (self._flawed and not _has_unaffected_count(network, self._flawed)):
            raise SbmlsensError("\n  - ".join([f"{label} cannot run as a jump process:", *self.lines()]))
        return {name: self._line(*cause) for name, cause in self._flawed.items()}


def _has_unaffected_count(network: Network, flawed: Collection[str]) -> bool:
    """Whether some channel changes a count that no `flawed` variable acts on."""
    acts_on: list[set[int]] = [set() for _ in network.variables]
    for target, target_sources in enumerate(sources(network, set())):
        for source in target_sources:
            acts_on[source].add(target)
    affected = reached(acts_on, {i for i, variable in enumerate(network.variables) if variable.id in flawed})
    return any(i not in affected for channel in network.channels for i, _ in channel.changes)
