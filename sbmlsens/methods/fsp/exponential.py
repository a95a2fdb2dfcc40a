"""Solve y' = Sy for a constant S, by uniformisation, or where that is stiff by rational Krylov steps.

S is block lower triangular, with the generator A in every diagonal block.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from sbmlsens.engines.codegen.jit import compiled
from sbmlsens.engines.watch import Watch
from sbmlsens.errors import SbmlsensError

USUAL_ACCURACY = 1e-9  # of a probability
_KRYLOV_ACCURACY = 1e-11  # its errors are spread over all states, however unlikely they are

# Uniformisation takes a step for each firing at the fastest rate. Past so many, and past half the
# number of states, factorising A is the cheaper way.
_MOST_STEPS = 3000
_LEFT_OUT = 1e-8  # of the accuracy: the Poisson tail at which its sum ends
_PRODUCTS_PER_CHECK = 2e7  # between two looks at the clock
NEXT_TO_NOTHING = 1e-290  # is set to 0 before it can become subnormal, which is very slow

_MOST_VECTORS = 60  # of a Krylov basis: a step that needs more is halved
_CHECK_EVERY = 6  # vectors, since a test of convergence takes a matrix exponential
_SHIFT = 1 / 20  # of a step; van den Eshof and Hochbruck (2006) find this about best for ten digits
_ERROR = 1e-11  # of a step, relative to the whole vector
_MOST_HALVINGS = 40  # a step is then 1e-12 of the span

# Work, from timings.
_WORK_PER_ENTRY = 1.2  # of S, in a step of uniformisation
_WORK_PER_VECTOR = 2e5  # Python's part of a Krylov vector
_WORK_PER_COMPONENT = 100  # of such a vector
_USUAL_VECTORS = 100  # in all the Krylov steps of a span


def expected_work(states: float, entries: float, blocks: int, steps: float) -> float:
    """Return about the work of `evolve`, if S has so many `entries` and the fastest rate gives so many `steps`."""
    if _is_stiff(states, steps):
        return _USUAL_VECTORS * (_WORK_PER_VECTOR + _WORK_PER_COMPONENT * states * blocks)
    return _WORK_PER_ENTRY * entries * _with_tail(steps, USUAL_ACCURACY)


def evolve(
    system: sparse.csr_array, mass: np.ndarray, span: float, watch: Watch, accuracy: float = USUAL_ACCURACY
) -> np.ndarray:
    """Return `mass` (block, state) after the time `span`, with errors under the `accuracy`."""
    steps = -system.diagonal().min() * span
    if _is_stiff(mass.shape[1], steps) and krylov_reaches(accuracy):
        return _by_krylov(system, mass, span, watch)
    # With no rate at all a derivative can still move mass, which a nominal step carries.
    return _by_uniformisation(system, mass, span, max(steps, 1.0), accuracy, watch)


def krylov_reaches(accuracy: float) -> bool:
    return accuracy >= _KRYLOV_ACCURACY


def _is_stiff(states: float, steps: float) -> bool:
    return steps > max(_MOST_STEPS, states / 2)


def _with_tail(steps: float, accuracy: float) -> int:
    """Return a number that a Poisson one with this mean next to never exceeds, by Bernstein's inequality."""
    depth = -math.log(_LEFT_OUT * accuracy)
    return math.ceil(steps + math.sqrt(2 * depth * steps) + 2 * depth / 3)


def poisson_weights(steps: float, accuracy: float) -> np.ndarray:
    logs = np.cumsum([0.0, *np.log(steps / np.arange(1, _with_tail(steps, accuracy)))])
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _by_uniformisation(
    system: sparse.csr_array, mass: np.ndarray, span: float, steps: float, accuracy: float, watch: Watch
) -> np.ndarray:
    """Sum the powers of I + S x span/steps, with Poisson weights."""
    watch.expect(_WORK_PER_ENTRY * system.nnz * steps)
    weights = poisson_weights(steps, accuracy)
    step = (system * (span / steps) + sparse.eye_array(mass.size)).tocsr()
    rows, columns = step.indptr.astype(np.uint64), step.indices.astype(np.uint32)
    power = mass.flatten()
    spare = np.empty(mass.size)
    total = np.zeros(mass.size)
    watch.work += _WORK_PER_ENTRY * step.nnz * len(weights)
    for part in np.array_split(weights, math.ceil(step.nnz * len(weights) / _PRODUCTS_PER_CHECK)):
        watch.check()
        _add_powers(rows, columns, step.data, part, power, spare, total)
    return total.reshape(mass.shape)


@compiled
def _add_powers(
    rows: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    weights: np.ndarray,
    power: np.ndarray,
    spare: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add `power` to the `total` with each weight in turn, and multiply it by a sparse matrix after each."""
    for weight in weights:
        for row in range(len(power)):
            product = 0.0
            for entry in range(rows[row], rows[row + 1]):
                product += entries[entry] * power[columns[entry]]
            spare[row] = product if abs(product) > NEXT_TO_NOTHING else 0.0
        for row in range(len(power)):
            total[row] += weight * power[row]
            power[row] = spare[row]


def _by_krylov(system: sparse.csr_array, mass: np.ndarray, span: float, watch: Watch) -> np.ndarray:
    """Take steps that halve when a basis does not converge, and double when a small one does."""
    solvers: dict[int, Callable[[np.ndarray], np.ndarray]] = {}
    vector = mass.ravel()
    left = 1.0  # of the span; it and the steps' shares are exact in binary
    halvings = 0
    while left > 0:
        share = 0.5**halvings
        if halvings not in solvers:
            solvers = {halvings: resolvent(system, mass.shape, _SHIFT * span * share)}
        later, vectors = _krylov_step(solvers[halvings], vector, watch)
        if later is None:
            halvings += 1
            if halvings > _MOST_HALVINGS:
                raise SbmlsensError("The master equation cannot be integrated. Use a sampling method such as ipa.")
            continue
        vector = later
        left -= share
        if vectors <= _MOST_VECTORS / 2 and left % (2 * share) == 0:
            halvings -= 1
    return vector.reshape(mass.shape)


def resolvent(system: sparse.csr_array, shape: tuple[int, ...], shift: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return the map by (I - shift x S)⁻¹. One factorisation serves every block."""
    from scipy.sparse.linalg import splu  # slow to import

    blocks, states = shape
    generator = system[:states, :states]
    # Its columns are diagonally dominant, so pivots stay on the diagonal, where they fill in least.
    factors = splu((sparse.eye_array(states) - shift * generator).tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
    coupling = shift * (system - sparse.block_diag([generator] * blocks, format="csr"))
    # Blocks of one order depend on lower orders alone, so they are solved together.
    waves = _waves(coupling, blocks, states)

    def solve(vector: np.ndarray) -> np.ndarray:
        result = np.zeros((blocks, states))
        for wave in waves:
            right = (vector + coupling @ result.ravel()).reshape(blocks, states)
            result[wave] = factors.solve(right[wave].T).T
        return result.ravel()

    return solve


def _waves(coupling: sparse.csr_array, blocks: int, states: int) -> list[np.ndarray]:
    """Return the blocks in groups, each of which reads earlier groups only."""
    rows, columns = coupling.nonzero()
    order = np.zeros(blocks, dtype=int)
    for pair in np.unique(rows // states * blocks + columns // states).tolist():
        block, read = divmod(pair, blocks)
        order[block] = max(order[block], order[read] + 1)
    return [np.flatnonzero(order == level) for level in np.unique(order)]


@np.errstate(all="ignore")
def _krylov_step(
    solve: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, watch: Watch
) -> tuple[np.ndarray | None, int]:
    """Return the vector a step later, or None if Arnoldi's basis does not converge, and the size of that basis."""
    length = np.linalg.norm(vector)
    basis = np.empty((_MOST_VECTORS + 1, len(vector)))
    basis[0] = vector / length
    hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    before = np.zeros(_MOST_VECTORS)  # the weights at the last test of convergence
    for size in range(1, _MOST_VECTORS + 1):
        watch.work += _WORK_PER_VECTOR + _WORK_PER_COMPONENT * len(vector)
        watch.check()
        fresh = solve(basis[size - 1])
        for _ in range(2):  # once leaves rounding errors that add up
            overlap = basis[:size] @ fresh
            fresh -= overlap @ basis[:size]
            hessenberg[:size, size - 1] += overlap
        hessenberg[size, size - 1] = rest = np.linalg.norm(fresh)
        basis[size] = fresh / rest
        is_complete = rest < _ERROR * _SHIFT
        if is_complete or size % _CHECK_EVERY == 0:
            exponent = (np.eye(size) - np.linalg.pinv(hessenberg[:size, :size])) / _SHIFT
            weights = expm(exponent)[:, 0]
            if np.isfinite(weights).all() and (is_complete or np.linalg.norm(weights - before[:size]) < _ERROR):
                return length * weights @ basis[:size], size
            before[:size] = weights
        if is_complete:
            break
    return None, _MOST_VECTORS
