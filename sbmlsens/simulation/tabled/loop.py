"""Gillespie's method on tables, for one path after another."""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.codegen.jit import compiled, subroutine
from sbmlsens.codegen.tape import run_rows
from sbmlsens.simulation import streams
from sbmlsens.simulation.layout import (
    AT_EVENT, FAILED, FIRST_INSTANT, LAUNCHES, LOG_END, LOG_LABEL, LOG_PATH, LOG_STATE, MERGED, NOTHING, RUNNING, STATUS, STEPS, STREAM, TIME
)
from sbmlsens.simulation.tabled.factor_values import Values, area, bound_of, close_areas, start_areas
from sbmlsens.simulation.tabled.tables import Areas, Channels, Readers, Watched
from sbmlsens.simulation.tabled.tree import Sums, Tree, descend, refresh, set_bound

NO_ROW = -1
_NO_MEMBER = -1
_GOLDEN, _MULTIPLIER = np.uint64(streams.GOLDEN), np.uint64(streams.MULTIPLIER)
_mix = subroutine(streams.mix)


class Places(NamedTuple):
    """The first row of the sides and of the tallies, the row `due` or NO_ROW, and the length of a `side`.

    That is also the register of 1, and the next holds the time.
    """

    sides: int
    tallies: int
    due: int
    side: int


class Scales(NamedTuple):
    """The constants (side, formula) of members, marks and integrands. `ceilings` has each member's largest."""

    members: np.ndarray
    ceilings: np.ndarray
    marks: np.ndarray
    integrands: np.ndarray
    launch_cap: float


class Space(NamedTuple):
    """The running path's `registers` by side, each tally's sum of marks, and the (side, variable) that have `changed`."""

    registers: np.ndarray
    marked: np.ndarray
    changed: np.ndarray


@compiled
def run_paths(
    readers: Readers,
    channels: Channels,
    areas: Areas,
    watched: Watched,
    tree: Tree,
    places: Places,
    scales: Scales,
    sums: Sums,
    values: Values,
    space: Space,
    state: np.ndarray,
    stream: np.ndarray,
    until: float,
    most_steps: int,
    steps_a_visit: int,
    mode: int,
    log: np.ndarray,
) -> tuple[int, int, int, bool, bool]:
    """Advance the running paths of `state` (row, path) toward `until`. A visit to one costs `steps_a_visit`.

    Returns the steps, the visits, the entries put in the log, whether every path got to `until` or stopped,
    and whether any stopped short.
    """
    sides, registers = len(space.registers), space.registers
    steps = visits = logged = witness = 0
    queued = len(tree.parents) if sums.stale[0] else 0
    stopped, finished = False, True
    for path in range(state.shape[1]):
        if state[STATUS, path] != RUNNING or state[TIME, path] >= until:
            continue
        if steps + visits * steps_a_visit >= most_steps or (mode != NOTHING and logged == log.shape[1]):
            return steps, visits, logged, False, stopped
        now, counter, status, own_steps = state[TIME, path], stream[path], RUNNING, 0
        due = math.inf if places.due == NO_ROW else state[places.due, path]
        stop, changes = min(due, until), _load(places, space, state, path)
        start_areas(values, now)

        while True:
            # Renew all that reads the variables that have changed: first the formulas, then the factors.
            for c in range(changes):
                side, variable = space.changed[c, 0], space.changed[c, 1]
                first, last = readers.starts[variable].rows, readers.starts[variable + 1].rows
                if first < last:
                    run_rows(readers.rows[first:last], registers[side], -math.inf)
            for c in range(changes):
                side, variable = space.changed[c, 0], space.changed[c, 1]
                lists, ends = readers.starts[variable], readers.starts[variable + 1]
                for entry in range(lists.factors, ends.factors):
                    factor = readers.factors[entry]
                    close_areas(areas, values, side, factor, now)
                    values.factors[side, factor].value = registers[side, factor]
                    bound = bound_of(values, factor)
                    if bound != sums.bounds[factor]:
                        queued = set_bound(tree, sums, factor, bound, queued)
                for entry in range(lists.incidents, ends.incidents if side == 0 else 0):
                    incident = readers.incidents[entry]
                    if registers[0, incident.register] > 0:
                        state[incident.row, path] = incident.channel + 1
            refresh(tree, sums, queued)
            queued, changes = 0, _keep_records(watched, space)
            if changes:
                continue

            if own_steps:
                witness = _difference(watched.compared, registers, witness)
                if now >= due or _has_triggered(watched, registers):
                    status = AT_EVENT
                elif witness < 0:
                    status, witness = MERGED, 0
                is_full = mode != NOTHING and logged == log.shape[1]
                if status != RUNNING or now >= until or own_steps >= most_steps or is_full:
                    break
            total = sums.weights[-1]
            if not total < math.inf:
                status = FAILED
                break

            # Draw candidates until one is accepted, or the stop comes.
            before, counter_before, member, target, leaf = now, counter, _NO_MEMBER, 0.0, 0
            while member == _NO_MEMBER:
                counter += _GOLDEN
                word = _mix(counter)
                exponential = -math.log(_uniform(word))
                if not exponential < total * (stop - now):
                    now = stop
                    break
                now = min(now + exponential / total, stop)
                leaf, target = descend(tree, sums, _uniform(word * _MULTIPLIER) * total)
                member, target = _accepted(channels, scales, sums, values, leaf, target)
            own_steps += 1
            channel = _NO_MEMBER if member == _NO_MEMBER else channels.members[member]
            is_launch = channel >= len(channels.starts) - 1
            if mode == STEPS or (mode == LAUNCHES and is_launch):
                log[LOG_PATH, logged], log[LOG_END, logged], log[LOG_LABEL, logged] = path, now, channel
                when, at = (now, counter) if is_launch else (before, counter_before)
                _log_state(places, registers, when, at, log[LOG_STATE:, logged])
                logged += 1

            changes = _integrate(watched, space, now - before)
            for side in range(sides if channel != _NO_MEMBER and not is_launch else 0):
                if target < _rate(channels, scales, values, side, leaf, member):
                    changes = _fire(channels, scales, values, space, side, channel, changes)

        state[TIME, path], state[STATUS, path], stream[path] = now, status, counter
        _store(areas, places, scales, values, space, state, path)
        steps, visits = steps + own_steps, visits + 1
        stopped |= status != RUNNING
        finished &= status != RUNNING or now >= until
    return steps, visits, logged, finished, stopped


@subroutine
def _uniform(word: int) -> float:
    return (np.int64(word >> 12) + 0.5) * 2.0**-52


@subroutine
def _load(places: Places, space: Space, state: np.ndarray, path: int) -> int:
    """Read a path's sides, note that everything has changed, and return the number of changes."""
    for side in range(len(space.registers)):
        for i in range(places.side):
            space.registers[side, i] = state[places.sides + side * places.side + i, path]
        space.registers[side, places.side + 1] = max(np.nextafter(state[TIME, path], math.inf), FIRST_INSTANT)
        space.changed[side, 0], space.changed[side, 1] = side, places.side
    return len(space.registers)


@subroutine
def _log_state(places: Places, registers: np.ndarray, time: float, counter: int, entry: np.ndarray) -> None:
    entry[TIME], entry[STREAM] = time, np.uint64(counter).view(np.float64)
    for i in range(places.side):
        entry[places.sides + i] = registers[0, i]


@subroutine
def _store(
    areas: Areas, places: Places, scales: Scales, values: Values, space: Space, state: np.ndarray, path: int
) -> None:
    """Write a path's sides back, and add to its tallies. Most of those have not moved, and are left unread."""
    for side in range(len(space.registers)):
        for i in range(places.side):
            state[places.sides + side * places.side + i, path] = space.registers[side, i]
        for factor in range(values.factors.shape[1] if len(space.marked) else 0):
            close_areas(areas, values, side, factor, state[TIME, path])
    for tally in range(len(space.marked)):
        gain, space.marked[tally] = space.marked[tally], 0.0
        for side in range(len(space.registers)):
            gain += scales.integrands[side, tally] * area(values, side, areas.of_tallies[tally])
        if gain != 0:
            state[places.tallies + tally, path] += gain


@subroutine
def _rate(channels: Channels, scales: Scales, values: Values, side: int, leaf: int, member: int) -> float:
    hub, spoke = channels.leaves[leaf].hub, channels.leaves[leaf].spoke
    return abs(scales.members[side, member] * values.factors[side, hub].value * values.factors[side, spoke].value)


@subroutine
def _accepted(
    channels: Channels, scales: Scales, sums: Sums, values: Values, leaf: int, target: float
) -> tuple[int, float]:
    """Return the member of a leaf whose true rate holds `target` on some side, if any, and how far into it that lies."""
    own, last_side = channels.leaves[leaf], len(values.factors) - 1
    bound = sums.bounds[own.hub] * sums.bounds[own.spoke]
    for member in range(own.start, channels.leaves[leaf + 1].start):
        if target < scales.ceilings[member] * bound:
            rate = max(_rate(channels, scales, values, 0, leaf, member), _rate(channels, scales, values, last_side, leaf, member))
            if channels.members[member] >= len(channels.starts) - 1:
                rate *= _launch_share(channels, scales, values)
            return (np.int64(member) if 0 <= target < rate else _NO_MEMBER), target
        target -= scales.ceilings[member] * bound
    return _NO_MEMBER, target


@subroutine
def _launch_share(channels: Channels, scales: Scales, values: Values) -> float:
    """Return the share of launches that the cap on their rate lets through."""
    total = 0.0
    for leaf in range(len(channels.leaves) - 1):
        for member in range(channels.leaves[leaf].start, channels.leaves[leaf + 1].start):
            if channels.members[member] >= len(channels.starts) - 1:
                total += _rate(channels, scales, values, 0, leaf, member)
    return min(scales.launch_cap / total, 1.0)


@subroutine
def _fire(channels: Channels, scales: Scales, values: Values, space: Space, side: int, channel: int, changes: int) -> int:
    """Tally a firing, and make its jump. The factors keep their old values for now."""
    lists, ends = channels.starts[channel], channels.starts[channel + 1]
    for entry in range(lists.marks, ends.marks):
        mark = channels.marks[entry]
        product = values.factors[side, mark.hub].value * values.factors[side, mark.spoke].value
        space.marked[mark.tally] += scales.marks[side, mark.tally] * product
    for entry in range(lists.jumps, ends.jumps):
        jump = channels.jumps[entry]
        changes = _assign(space, side, jump.variable, space.registers[side, jump.variable] + jump.change, changes)
    return changes


@subroutine
def _assign(space: Space, side: int, variable: int, value: float, changes: int) -> int:
    space.registers[side, variable] = value
    space.changed[np.uint64(changes), 0], space.changed[np.uint64(changes), 1] = side, variable
    return changes + 1


@subroutine
def _integrate(watched: Watched, space: Space, elapsed: float) -> int:
    """Add a holding time to each integral that is an output, and return the number of changes."""
    changes = 0
    for entry in range(len(watched.integrals) if elapsed > 0 else 0):
        own = watched.integrals[entry]
        for side in range(len(space.registers)):
            grown = space.registers[side, own.variable] + space.registers[side, own.register] * elapsed
            changes = _assign(space, side, own.variable, grown, changes)
    return changes


@subroutine
def _keep_records(watched: Watched, space: Space) -> int:
    """Update the peaks and latches, and return the number of changes."""
    changes = 0
    for entry in range(len(watched.records)):
        own = watched.records[entry]
        for side in range(len(space.registers)):
            old, new = space.registers[side, own.variable], space.registers[side, own.register]
            if new != old and old == old:  # a NaN stays
                changes = _assign(space, side, own.variable, new, changes)
    return changes


@subroutine
def _has_triggered(watched: Watched, registers: np.ndarray) -> bool:
    switched = False
    for entry in range(len(watched.triggers)):
        own = watched.triggers[entry]
        for side in range(len(registers)):
            switched |= registers[side, own.register] != registers[side, own.variable]
    return switched


@subroutine
def _difference(compared: np.ndarray, registers: np.ndarray, witness: int) -> int:
    """Return an entry of `compared` in which a pair differs, or -1 if it has met. The last `witness` mostly serves."""
    for tried in range(len(compared)):
        entry = witness + tried - len(compared) * (witness + tried >= len(compared))
        if registers[0, compared[entry]] != registers[1, compared[entry]]:
            return entry
    return -1 if len(compared) else 0
