"""Profiles: move one parameter, and fit all others anew. That gives intervals, and shows a false optimum."""

import math
from collections.abc import Callable

import numpy as np

from sbmlsens.inference.search import Point, descend

_FALL = 2e-3  # a step that lowers the value by less is not taken: it would move an end by a thousandth of the reach
_CLOSE_ENOUGH = 0.1  # in the root of the deviance: the rest of the way is extrapolated, to about a thousandth
_MOST_POINTS = 14  # on one side
_LONGEST_FIRST_STEP = 1.0  # in coordinates
_FARTHEST = math.log(30)  # an interval that reaches further is left open, as the counts may grow with the parameter
_MOST_GROWTH = 2.5  # of the distance, from one point to the next
_BETTER = 0.05  # a value that is lower than the optimum's by so much shows that it was none

# Looking for the edge of a plateau.
_NEXT_TO_NO_RIDGE = 1e-5
_LONG_STEP = 0.3  # in coordinates: with a shorter one to go, the point is at the bottom of its valley
_NO_SLOPE = 1e-5
_LEAP = 2.0  # in coordinates
_STEEPER = 2.0  # a factor on the slope, which on a plateau grows as e to the leap


class BetterPointError(Exception):
    """A profile has found a lower `point` than the optimum."""

    def __init__(self, point: Point) -> None:
        super().__init__()
        self.point = point


def profile_end(
    optimum: Point, j: int, side: int, root: float, box: np.ndarray, evaluate: Callable[[np.ndarray], Point | None]
) -> float:
    """Return the coordinate `j` on one `side` (-1 or 1) at which the root of twice the rise in the value is `root`.

    It is that of the `box` if the value has not risen so far a long way off, or where the model can still be run.
    """
    edge = float(box[int(side > 0), j])
    room = min(abs(edge - optimum.coordinates[j]), _FARTHEST)
    inside, outside = 0.0, math.inf  # distances from the optimum between which the end lies
    distance = min(root * math.sqrt(optimum.plain_covariance()[j, j]), _LONGEST_FIRST_STEP, room)
    nearest, has_failed = optimum, False
    for _ in range(_MOST_POINTS):
        point = _best_with(j, optimum.coordinates[j] + side * distance, nearest, box, evaluate) if room else optimum
        if point is None:
            if has_failed:
                return edge
            has_failed = True
            outside, distance = distance, (inside + distance) / 2
            continue
        if point.value < optimum.value - _BETTER - point.local.value_error:
            raise BetterPointError(point)
        reached = math.sqrt(max(2 * (point.value - optimum.value), 0.0))
        if reached < root and distance >= room:
            return edge
        slope = side * point.profile_slope(j, box) / reached if reached else 0.0
        guess = distance + (root - reached) / slope if slope > 0 else math.inf
        if abs(root - reached) < _CLOSE_ENOUGH and inside < guess < min(outside, _MOST_GROWTH * distance):
            return float(optimum.coordinates[j] + side * min(guess, room))
        if reached < root:
            inside, nearest = distance, point
        else:
            outside = distance
        guess = min(guess, _MOST_GROWTH * distance, room)
        distance = guess if inside < guess < outside else (inside + outside) / 2
    return math.nan


def off_the_plateau(point: Point, box: np.ndarray, evaluate: Callable[[np.ndarray], Point | None]) -> Point | None:
    """Return a point further down the flattest valley, if that gets steeper, or else None.

    A gene that switches far faster than the data can show lies on such a plateau, where a search takes the slight
    slope for none.
    """
    step = point.step(box, damping=_NEXT_TO_NO_RIDGE)
    j = int(np.abs(step).argmax())
    side = np.sign(step[j])
    slope = side * point.profile_slope(j, box)
    if abs(step[j]) < _LONG_STEP or slope > -_NO_SLOPE:
        return None
    further = _best_with(j, float(np.clip(point.coordinates[j] + side * _LEAP, *box[:, j])), point, box, evaluate)
    if further is None or further.value > point.value + _FALL + point.local.value_error:
        return None
    return further if side * further.profile_slope(j, box) < _STEEPER * slope else None


def _best_with(
    j: int, coordinate: float, nearest: Point, box: np.ndarray, evaluate: Callable[[np.ndarray], Point | None]
) -> Point | None:
    """Return the best point that has this `coordinate`. The search starts along the valley from the `nearest` one."""
    start = (nearest.coordinates + (coordinate - nearest.coordinates[j]) * nearest.valley(j)).clip(*box)
    start[j] = coordinate
    pinned = box.copy()
    pinned[:, j] = coordinate
    point = evaluate(start)
    if point is None:
        return None
    point.correction = nearest.correction
    return descend(point, evaluate, pinned, _FALL, lambda _: False)
