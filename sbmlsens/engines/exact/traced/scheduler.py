"""Feed a kernel blocks of paths, and refill its lanes as they finish.

A path's numbers do not depend on which lane it gets, or when.
"""

import numpy as np

from sbmlsens.engines.codegen.jit import call_kernel, compiled
from sbmlsens.engines.exact.layout import (
    FAILED,
    LAUNCHES,
    LAUNCHING,
    LOG_END,
    LOG_LABEL,
    LOG_PATH,
    LOG_STATE,
    NOTHING,
    RUNNING,
    STATUS,
    STEPS,
    TIME,
)


@compiled
def run_lanes(
    kernel: int,
    state: np.ndarray,
    block: np.ndarray,
    owner: np.ndarray,
    table: np.ndarray,
    until: float,
    patience: int,
    budget: int,
    mode: int,
    label_row: int,
    log: np.ndarray,
) -> tuple[int, int, bool, bool]:
    """Advance the running paths of `state` (row, path) toward `until`, for about `budget` steps.

    `owner` is scratch space for each lane's path. Returns the steps taken, the entries put in the
    log, whether every path got to `until` or stopped, and whether any stopped short.
    """
    rows, paths = state.shape
    width = block.shape[1]
    owner[:] = -1
    block[STATUS] = FAILED  # an empty lane does not run
    steps = logged = next_path = busy = 0
    stopped = False
    while True:
        # Fill the lanes: all at once from consecutive paths, which vectorises, or else one by one.
        ready = 0
        if busy == 0 and next_path + width <= paths:
            for lane in range(np.uint64(width)):
                path = np.uint64(next_path) + lane
                ready += (state[STATUS, path] == RUNNING) & (state[TIME, path] < until)
        if ready == width:
            for row in range(rows):
                source, target = state[row, next_path:], block[row]
                for lane in range(np.uint64(width)):
                    target[lane] = source[lane]
            for lane in range(width):
                owner[lane] = next_path + lane
            next_path += width
            busy = width
        if busy < width:
            for lane in range(width):
                while owner[lane] < 0 and next_path < paths:
                    if state[STATUS, next_path] == RUNNING and state[TIME, next_path] < until:
                        for row in range(rows):
                            block[row, lane] = state[row, next_path]
                        owner[lane] = next_path
                        busy += 1
                    next_path += 1
        if busy == 0:
            return steps, logged, True, stopped

        if mode == STEPS:
            for row in range(log.shape[0] - LOG_STATE):
                source, target = block[row], log[LOG_STATE + row, logged:]
                for lane in range(np.uint64(width)):
                    target[lane] = source[lane]
        most = 1 if mode == STEPS else max((budget - steps) // width, patience)
        steps += call_kernel(kernel, block.ctypes.data, table.ctypes.data, until, min(patience, most), most)
        if mode == STEPS:
            for lane in range(width):
                log[LOG_PATH, logged + lane] = owner[lane]
                log[LOG_END, logged + lane] = block[TIME, lane]
                log[LOG_LABEL, logged + lane] = block[label_row, lane]
            logged += width
        if mode == LAUNCHES:
            for lane in range(width):
                if block[STATUS, lane] == LAUNCHING:
                    block[STATUS, lane] = RUNNING
                    log[LOG_PATH, logged] = owner[lane]
                    for row in range(log.shape[0] - LOG_STATE):
                        log[LOG_STATE + row, logged] = block[row, lane]
                    logged += 1

        # Empty the lanes that have finished, or all of them if it is time to return.
        leave = steps >= budget or (mode != NOTHING and logged + width > log.shape[1])
        done = 0
        for lane in range(np.uint64(width)):
            in_order = owner[lane] == owner[0] + np.int64(lane)
            done += in_order & (block[STATUS, lane] == RUNNING) & (block[TIME, lane] >= until)
        if done == width:
            for row in range(rows):
                source, target = block[row], state[row, owner[0] :]
                for lane in range(np.uint64(width)):
                    target[lane] = source[lane]
            busy = 0
            owner[:] = -1
            block[STATUS] = FAILED
        if busy:
            for lane in range(width):
                if owner[lane] >= 0 and (leave or block[STATUS, lane] != RUNNING or block[TIME, lane] >= until):
                    stopped |= block[STATUS, lane] != RUNNING
                    for row in range(rows):
                        state[row, owner[lane]] = block[row, lane]
                    owner[lane] = -1
                    block[STATUS, lane] = FAILED
                    busy -= 1
        if leave:
            return steps, logged, False, stopped
