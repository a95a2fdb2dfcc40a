"""Gillespie's method on tables, for one path after another.

numba takes a while over each function and each argument, and a user's first run waits for that. So these are few.
"""

import math
from typing import NamedTuple

import numpy as np

from sbmlsens.engines import streams
from sbmlsens.engines.codegen.jit import compiled, subroutine
from sbmlsens.engines.codegen.tape import run_rows
from sbmlsens.engines.exact.layout import (
    AT_EVENT,
    FAILED,
    LAUNCHES,
    LOG_END,
    LOG_LABEL,
    LOG_PATH,
    LOG_STATE,
    MERGED,
    NOTHING,
    RUNNING,
    STATUS,
    STEPS,
    STREAM,
    TIME,
)
from sbmlsens.engines.exact.tabled.integrals import close_areas
from sbmlsens.engines.exact.tabled.tables import Readers, Watched
from sbmlsens.engines.exact.tabled.tree import TOP, Forest, descend, renew_bound

NO_ROW = -1
_NO_MEMBER = -1
_GOLDEN = np.uint64(streams.GOLDEN)
_mix, _swapped = subroutine(streams.mix), subroutine(streams.swapped)


class Settings(NamedTuple):
    """The first row of the sides and of the tallies, the row `due` or NO_ROW, and the length of a `side`.

    That is also the register of 1, and the next holds the time. A call ends after about the `most_steps`,
    and a visit to a path counts as `steps_a_visit`.
    """

    sides: int
    tallies: int
    due: int
    side: int
    channels: int
    launch_cap: float
    most_steps: int
    steps_a_visit: int


@compiled
def run_paths(
    settings: Settings,
    readers: Readers,
    watched: Watched,
    forest: Forest,
    jumps: np.ndarray,
    marked: np.ndarray,
    members: np.ndarray,
    tallies: np.ndarray,
    factors: np.ndarray,
    products: np.ndarray,
    sums: np.ndarray,
    registers: np.ndarray,
    changed: np.ndarray,
    state: np.ndarray,
    stream: np.ndarray,
    instants: np.ndarray,
    until: float,
    mode: int,
    log: np.ndarray,
) -> tuple[int, int, int, bool, bool]:
    """Advance the running paths of `state` (row, path) toward `until`. Formulas read their time as `instants`.

    `changed` is room for a list of variables, which is the same for both sides. Returns the steps, the visits, the
    entries put in the log, whether every path got to `until` or stopped, and whether any stopped short.
    """
    sides = len(registers)
    steps = visits = logged = witness = 0
    stopped, finished = False, True
    for path in range(state.shape[1]):
        now, counter, status = state[TIME, path], stream[path], state[STATUS, path]
        path_steps = 0
        if status != RUNNING or now >= until:
            continue
        if steps + visits * settings.steps_a_visit >= settings.most_steps or (
            mode != NOTHING and logged == log.shape[1]
        ):
            return steps, visits, logged, False, stopped
        due = math.inf if settings.due == NO_ROW else state[settings.due, path]
        stop = due if due < until else until
        _load(settings, factors, products, registers, state[:, path], instants[path])
        changed[0], changes = settings.side, 1  # the variable that stands for all; see `Readers`

        while True:
            for side in range(sides):
                _renew(
                    readers,
                    forest,
                    factors,
                    products,
                    sums,
                    registers[side],
                    side,
                    changed[:changes],
                    now,
                    state[:, path],
                )
            changes = _keep_records(watched.records, registers, changed)
            if changes:
                continue
            if path_steps:
                witness = _difference(watched.compared, registers, witness)
                if now >= due or _has_triggered(watched.triggers, registers):
                    status = AT_EVENT
                elif witness < 0:
                    status = MERGED
                is_full = mode != NOTHING and logged == log.shape[1]
                if status != RUNNING or now >= until or path_steps >= settings.most_steps or is_full:
                    break
            total = sums[forest.slots[TOP].base]
            if not total < math.inf:
                status = FAILED
                break

            # Draw candidates until one is accepted, or the stop comes.
            before, counter_before = now, counter
            member, target = _NO_MEMBER, 0.0
            while member == _NO_MEMBER:
                counter += _GOLDEN
                word = _mix(counter)
                wait = -math.log(_uniform(word)) / total
                if not now + wait < stop:
                    now = stop
                    break
                now += wait
                first, target = descend(forest.slots, sums, factors, _uniform(_swapped(word)))
                member, target = _accepted(settings, members, factors, first, target)
            path_steps += 1
            channel = _NO_MEMBER if member == _NO_MEMBER else np.int64(members[member].channel)

            if mode == STEPS:
                logged = _log(settings, registers, log, logged, path, before, counter_before, now, channel)
            changes = _integrate(watched.integrals, registers, changed, now - before)
            if mode == LAUNCHES and channel >= settings.channels:
                logged = _log(settings, registers, log, logged, path, now, counter, now, channel)
            if member != _NO_MEMBER:
                changes += _fire(members[member], target, jumps, marked, tallies, factors, registers, changed[changes:])

        state[TIME, path], state[STATUS, path], stream[path] = now, status, counter
        _store(settings, tallies, factors, products, registers, state[:, path])
        steps, visits = steps + path_steps, visits + 1
        stopped |= status != RUNNING
        finished &= status != RUNNING or now >= until
    return steps, visits, logged, finished, stopped


@subroutine
def _uniform(word: int) -> float:
    return (np.int64(word >> 12) + 0.5) * 2.0**-52


@subroutine
def _load(
    settings: Settings,
    factors: np.ndarray,
    products: np.ndarray,
    registers: np.ndarray,
    rows: np.ndarray,
    instant: float,
) -> None:
    """Read the sides from a path's `rows`, and start the integrals."""
    for side in range(len(registers)):
        for i in range(settings.side):
            registers[side, i] = rows[settings.sides + side * settings.side + i]
        registers[side, settings.side + 1] = instant
        for factor in factors[side]:
            factor.area, factor.since = 0.0, rows[TIME]
        for product in products[side]:
            product.area = product.hub_area = 0.0


@subroutine
def _renew(
    readers: Readers,
    forest: Forest,
    factors: np.ndarray,
    products: np.ndarray,
    sums: np.ndarray,
    registers: np.ndarray,
    side: int,
    changed: np.ndarray,
    now: float,
    rows: np.ndarray,
) -> None:
    """Renew all that reads the variables that have `changed` on a side: first every formula, then the factors."""
    for variable in changed:
        lists = readers.variables[variable]
        if lists.rows < lists.rows_end:
            run_rows(readers.rows[lists.rows : lists.rows_end], registers, -math.inf)
    for variable in changed:
        lists = readers.variables[variable]
        for entry in range(lists.factors, lists.factors_end):
            factor = np.int64(readers.factors[entry])
            close_areas(factors, products, side, factor, now)
            factors[side, factor].value = registers[factor]
            renew_bound(forest, sums, factors, factor)
        for entry in range(lists.incidents, lists.incidents_end):
            incident = readers.incidents[entry]
            if side == 0 and registers[incident.register] > 0:
                rows[incident.row] = incident.channel + 1


@subroutine
def _store(
    settings: Settings,
    tallies: np.ndarray,
    factors: np.ndarray,
    products: np.ndarray,
    registers: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Write the sides back to a path's `rows`, and add to its tallies. Most have not moved, and are left unread."""
    sides, count = factors.shape
    for side in range(sides):
        for i in range(settings.side):
            rows[settings.sides + side * settings.side + i] = registers[side, i]
        if len(tallies):
            for factor in range(count):
                close_areas(factors, products, side, factor, rows[TIME])
        for t in range(len(tallies)):
            tally = tallies[t]
            area = (
                factors[side, tally.integral].area
                if tally.integral < count
                else products[side, tally.integral - count].area
            )
            gain = tally.marked + area * (tally.last_integrand if side else tally.first_integrand)
            if gain != 0:
                rows[settings.tallies + t] += gain
                tally.marked = 0.0


@subroutine
def _log(
    settings: Settings,
    registers: np.ndarray,
    log: np.ndarray,
    logged: int,
    path: int,
    time: float,
    counter: int,
    end: float,
    channel: int,
) -> int:
    """Add the first side to the log, and return the number of its entries."""
    log[LOG_PATH, logged], log[LOG_END, logged], log[LOG_LABEL, logged] = path, end, channel
    log[LOG_STATE + TIME, logged], log[LOG_STATE + STREAM, logged] = time, np.uint64(counter).view(np.float64)
    for i in range(settings.side):
        log[LOG_STATE + settings.sides + i, logged] = registers[0, i]
    return logged + 1


@subroutine
def _rate(member: np.record, factors: np.ndarray, side: int) -> float:
    return abs(
        (member.last if side else member.first) * factors[side, member.hub].value * factors[side, member.spoke].value
    )


@subroutine
def _accepted(
    settings: Settings, members: np.ndarray, factors: np.ndarray, first: int, target: float
) -> tuple[int, float]:
    """Return the leaf's member whose true rate holds `target` on some side, if any, and how far into it that is."""
    bound = factors[0, members[first].hub].bound * factors[0, members[first].spoke].bound
    for number in range(np.int64(first), np.int64(first + members[first].more) + 1):
        member = members[np.uint64(number)]
        if target < member.ceiling * bound:
            share = 1.0
            if member.channel >= settings.channels:  # launches are thinned, to keep under their cap
                launching = 0.0
                for other in members:
                    launching += _rate(other, factors, 0) if other.channel >= settings.channels else 0.0
                share = settings.launch_cap / launching if launching > settings.launch_cap else 1.0
            for side in range(len(factors)):
                if 0 <= target < share * _rate(member, factors, side):
                    return number, target
            break
        target -= member.ceiling * bound
    return _NO_MEMBER, target


@subroutine
def _fire(
    member: np.record,
    target: float,
    jumps: np.ndarray,
    marked: np.ndarray,
    tallies: np.ndarray,
    factors: np.ndarray,
    registers: np.ndarray,
    changed: np.ndarray,
) -> int:
    """Tally a firing and make its jump, on each side whose rate holds `target`: the split coupling.

    Returns how many variables have `changed`. The factors keep their old values for now.
    """
    for side in range(len(registers)):
        if len(registers) == 1 or target < _rate(member, factors, side):
            for entry in range(member.marks, member.marks_end):
                tally = tallies[marked[entry]]
                product = factors[side, tally.hub].value * factors[side, tally.spoke].value
                tally.marked += product * (tally.last_mark if side else tally.first_mark)
            for entry in range(member.jumps, member.jumps_end):
                registers[side, jumps[entry].variable] += jumps[entry].change
                changed[entry - member.jumps] = jumps[entry].variable
    return int(member.jumps_end) - int(member.jumps)


@subroutine
def _integrate(integrals: np.ndarray, registers: np.ndarray, changed: np.ndarray, elapsed: float) -> int:
    """Add a holding time to each integral that is an output, and return how many have `changed`."""
    changes = len(integrals) if elapsed > 0 else 0
    for entry in range(changes):
        changed[entry] = integrals[entry].variable
        for side in range(len(registers)):
            registers[side, changed[entry]] += registers[side, integrals[entry].register] * elapsed
    return changes


@subroutine
def _keep_records(records: np.ndarray, registers: np.ndarray, changed: np.ndarray) -> int:
    """Update the peaks and latches, and return how many have `changed`."""
    changes = 0
    for link in records:
        for side in range(len(registers)):
            old, new = registers[side, link.variable], registers[side, link.register]
            if new != old and old == old:  # a NaN stays
                registers[side, link.variable], changed[changes] = new, link.variable
                changes += 1
    return changes


@subroutine
def _has_triggered(triggers: np.ndarray, registers: np.ndarray) -> bool:
    switched = False
    for link in triggers:
        for side in range(len(registers)):
            switched |= registers[side, link.register] != registers[side, link.variable]
    return switched


@subroutine
def _difference(compared: np.ndarray, registers: np.ndarray, witness: int) -> int:
    """Return an entry of `compared` in which a pair differs, or -1 if it has met. The last `witness` mostly serves."""
    for tried in range(len(compared)):
        entry = (witness + tried) % len(compared) if tried or witness < 0 else witness
        if registers[0, compared[entry]] != registers[1, compared[entry]]:
            return entry
    return -1 if len(compared) else 0
