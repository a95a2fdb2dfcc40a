"""What a kernel is to do, and where it keeps things."""

from dataclasses import dataclass
from typing import NamedTuple

from sbmlsens.engines.blocks import RowLayout
from sbmlsens.engines.codegen.process import Process
from sbmlsens.engines.codegen.program import Node

# The rows that every path has. STREAM holds the 64 bits of its random counter.
TIME, STREAM, STATUS = range(3)
RUNNING, AT_EVENT, LAUNCHING, MERGED, FAILED, QUEUE_FULL = map(float, range(6))
# The instant after time 0, at which `time > 0` is read. Unlike the least float it survives arithmetic.
FIRST_INSTANT = 1e-30
_FEWEST_WINDOWS = 32  # in a horizon, under thinning
_MOST_LAUNCHES = 1e5  # on one path

# What a run adds to its log: nothing, the paths that launch a probe, or every step of every path.
NOTHING, LAUNCHES, STEPS = range(3)
# A log has a column for each entry: these rows, then the path's own from before the step.
LOG_PATH, LOG_END, LOG_LABEL, LOG_STATE = range(4)


class Tally(NamedTuple):
    """A sum along a path: `mark` at each firing of `channel`, plus the integral of `integrand`.

    If `compensated`, the integral is subtracted. In a pair it is the second side less the first. A
    time-dependent integrand is read at a uniform point of each holding time, which is unbiased;
    tallies that will be multiplied together must take different `draw`s of that point.
    """

    channel: int
    mark: Node | None = None
    integrand: Node | None = None
    compensated: bool = False
    draw: int = 0


class QueueRows(NamedTuple):
    """Where a kernel keeps one queue: the rows for when it is next `due`, the entries `held` and the `first` slot.

    Its entries' `fields` lie in each slot from the `column` on. If it `is_in_order`, they come sorted by time.
    """

    due: int
    held: int
    first: int
    column: int
    fields: int
    is_in_order: bool


@dataclass(frozen=True)
class Recipe:
    """The options of a kernel.

    Two `sides` run under the split coupling, and with `merge` stop when they meet. A path pauses to
    launch a probe at rate Σ weight x |slope| over `launch`. With `own_clocks` each channel has its
    own unit Poisson process. With `label` a row holds the channel that fired last, or -1.
    If it `listens`, the kernel executes no event itself, so that a listener hears of them all.
    """

    sides: int = 1
    merge: bool = False
    tallies: tuple[Tally, ...] = ()
    launch: tuple[Node, ...] = ()
    own_clocks: bool = False
    label: bool = False
    listens: bool = False


class StateLayout(RowLayout):
    """The rows of a path, for one process and recipe.

    Each side has a row for each variable, then one for each event's trigger. Unless formulas that read the time
    are `thinned`, they must be constant between alarms. `queues` has, by side and owner, those that the kernel keeps.
    Their slots come after all other `rows`, and take `slot_rows` each.
    """

    def __init__(self, process: Process, recipe: Recipe, thinned: bool = True) -> None:
        self.process, self.recipe = process, recipe
        program, channels = process.program, process.channels
        counts = {i for channel in channels for i, _ in channel.changes}
        counts |= {record.variable for record in process.records}

        # A rate rule that reads counts restarts at firings, so what its event sets moves with them.
        for event in process.events:
            if event.restarts and not counts.isdisjoint(program.variables(event.trigger)):
                counts |= set(event.targets)

        self._counts = counts

        # The kernel watches what a firing can change. The rest waits for the time in the row `due`.
        self.triggers = [
            (e, event) for e, event in enumerate(process.events) if event.curved or self.moves(event.trigger)
        ]
        self.alarms = [alarm for alarm in process.alarms if self.moves(alarm)]
        self.curved = any(event.curved for event in process.events)
        self.tallied = [node for t in recipe.tallies for node in (t.mark, t.integrand) if node is not None]
        self.formulas = [*(channel.rate for channel in channels), *recipe.launch, *self.tallied]
        self.windowed = thinned and (self.curved or any(map(program.reads_time, self.formulas)))
        timed_draws = [t.draw for t in recipe.tallies if t.integrand is not None and program.reads_time(t.integrand)]
        self.points = 1 + max(timed_draws, default=-1) if thinned else 0  # the uniform points in a holding time
        self.curved_integrand = any(integral.curved for integral in process.integrals)
        self.draws = 1 + self.points + self.curved_integrand  # the random words that a step takes
        self.simple_events = self._simple_events()
        waits_outside = [e for e, event in enumerate(process.events) if event.delay is not None]
        self.merges = recipe.merge and set(waits_outside) <= set(self.simple_events)
        additive = {functional.variable for functional in process.functionals if functional.additive}
        side = range(len(process.variables) + len(process.events))
        # The rows that tell whether a pair has met.
        self.compared = [i for i in side if i not in additive] if self.merges else []

        self.rows = STATUS + 1
        reserve = self.reserve
        self.due = reserve(1 if process.events or process.alarms else 0)  # when the path next stops for its events
        self.window = reserve(1 if self.windowed else 0)  # the length of the last window of thinning
        self.window_end = reserve(len(self.window))
        self.gap = reserve(len(self.window))  # between the last bounds on the total rate
        # For each kind of incident, 1 + the last channel that had one.
        self.incidents = {kind: reserve(1)[0] for kind in sorted({kind for c in channels for kind in c.incidents})}
        self.label = reserve(1 if recipe.label else 0)
        self.sides = [reserve(len(side)) for _ in range(recipe.sides)]
        self.clocks = reserve(len(channels) if recipe.own_clocks else 0)
        self.clock_streams = reserve(len(self.clocks))
        self.tallies = reserve(len(recipe.tallies))
        # 1 + a channel whose burst or delay was not usable.
        self.failed_channel = reserve(1 if process.bursting or process.delayed else 0)
        self._reserve_queues()

    def moves(self, node: Node) -> bool:
        """Whether a firing can change a node."""
        return not self._counts.isdisjoint(self.process.program.variables(node))

    def _simple_events(self) -> list[int]:
        """Return the events that the kernel executes itself."""
        return []

    def _reserve_queues(self) -> None:
        process = self.process
        # By owner, the delay and the number of values that wait with it.
        waiting = {
            process.owner(k): (c.delay.time, 1 if c.burst else 0) for k, c in enumerate(process.channels) if c.delay
        }
        for e in self.simple_events:
            event = process.events[e]
            if event.delay is not None:
                waiting[e] = event.delay, len(event.stored) * event.values_from_trigger_time
        changing = {i for channel in process.channels for i, _ in channel.changes} | set(process.firing_chances)
        changing |= {i for event in process.events for i in event.targets} | {f.variable for f in process.functionals}

        self.slot_rows = 0
        self.queues: list[dict[int, QueueRows]] = [{} for _ in self.sides]
        for queues in self.queues:
            for owner, (delay, values) in waiting.items():
                is_fixed = not process.program.reads_time(delay) and changing.isdisjoint(
                    process.program.variables(delay)
                )
                due, held, first = self.reserve(3)
                queues[owner] = QueueRows(due, held, first, self.slot_rows, 1 + values, is_fixed)
                self.slot_rows += 1 + values
        self.slots = self.reserve(1 if waiting else 0)  # how many each queue has
        self.unlike_until = self.reserve(1 if waiting and self.merges else 0)  # from when a pair's queues are the same


def longest_window(horizon: float) -> float:
    """Return the longest stretch of time over which thinning bounds the rates."""
    return max(horizon, FIRST_INSTANT) / _FEWEST_WINDOWS


def launch_cap(horizon: float) -> float:
    """Return the highest rate at which a path launches probes, which bounds their number."""
    return _MOST_LAUNCHES / max(horizon, FIRST_INSTANT)
