"""Work, and how much of it makes a batch.

Work is counted and never timed, so that a seed fixes every choice. Its unit is that of `Engine.cost`,
about a nanosecond.
"""

import math

SECOND = 1e9
LEAST_PATH_WORK = 10  # what even a path with no steps costs
WORK_PER_NUMBER = 2  # for each number that a sample holds

# A batch of this length hides Python's overhead, and still lets two workers end a round together.
_BATCH_WORK = 0.05 * SECOND
_MANY_PATHS = 256  # so many keep a kernel's lanes full while slow paths finish
_SOME_PATHS = 64  # longer paths get fewer, so that a batch ends in good time
_SHORT_SAMPLE = 0.002 * SECOND  # a cheaper sample is drawn in batches of _MANY_PATHS
_LONG_SAMPLE = 0.03 * SECOND  # a dearer sample is drawn in batches that fill the lanes just once
NEAR_CACHE = 2**19  # the floats that fit in a core's second-level cache
FAR_CACHE = 2**22  # the floats that fit in a core's share of the third-level cache
# Sizes are multiples of this, which is the lanes of most kernels.
BLOCK = 16
FEW_PATHS = BLOCK // 2  # the least that is worth starting, where paths run one at a time
# Where sums are not kept by entry, samples are dealt into so many groups, whose spread gives a standard error.
GROUPS = 2 * BLOCK


def batch_size(cost: float, footprint: int, paths_per_sample: float = 1.0, lanes: int = BLOCK) -> int:
    """Return how many samples to draw at once: enough to fill the lanes, few enough to stay in cache."""

    def samples_in(paths: int) -> int:
        return math.ceil(paths / paths_per_sample)

    if lanes <= 1:
        paths = FEW_PATHS
    elif cost < _SHORT_SAMPLE:
        paths = _MANY_PATHS
    elif cost < _LONG_SAMPLE:
        paths = _SOME_PATHS
    else:
        paths = lanes
    wanted = max(int(_BATCH_WORK / cost), samples_in(paths))
    # Idle lanes cost more than a slower cache does.
    in_far_cache = min(samples_in(_SOME_PATHS), FAR_CACHE // footprint)
    allowed = max(NEAR_CACHE // footprint, in_far_cache, samples_in(BLOCK))
    return _in_blocks(min(wanted, allowed))


def in_groups(size: float) -> int:
    """Round a number of samples up, so that every group has as many."""
    return GROUPS * max(math.ceil(size / GROUPS), 1)


def _in_blocks(size: int) -> int:
    if size <= BLOCK:
        return size
    if size <= 8 * BLOCK:
        return size - size % BLOCK
    # An odd number of blocks: rows that are a power of two apart would compete for the same cache lines.
    return size - (size - BLOCK) % (2 * BLOCK)
