"""The algebra of simultaneous differences, on outputs that are known functions of the parameters."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbmlsens.engines.streams import sample_streams
from sbmlsens.engines.watch import Watch
from sbmlsens.methods.simultaneous.design import Design
from sbmlsens.methods.simultaneous.drawing import Drawer
from sbmlsens.methods.simultaneous.job import SimultaneousJob
from sbmlsens.methods.simultaneous.moves import Moves
from sbmlsens.methods.simultaneous.pairs import Ends
from sbmlsens.methods.simultaneous.regression import Gap, fit, unit_rows
from sbmlsens.methods.simultaneous.settings import Settings
from sbmlsens.methods.simultaneous.trial import Trial
from tests.pilots import Runner
from tests.support import SEED, Z

pytestmark = pytest.mark.quick

VALUES = np.array([2.0, 0.5, 30.0, 7.0])
EFFECTS = np.array([[5.0, -3.0, 1.0, 0.0], [0.0, 2.0, 2.0, -4.0]])


class Formula:
    """Stands in for pairs of paths. Its gradient is a fifth too short unless it takes several leaps."""

    values, times, footprint = VALUES, np.ones(1), 8

    def __init__(self, effects, noise):
        self.effects, self.noise = effects, noise

    def run(self, leaps, lower, upper, stream, watch):
        outputs = np.array([self.effects @ (offsets / VALUES[:, None]) for offsets in (lower, upper)])
        outputs *= 0.8 if leaps == 1 else 1.0
        outputs += self.noise * np.random.default_rng(stream).normal(size=outputs.shape)
        watch.work += len(stream)
        return Ends(outputs, outputs, np.ones(len(stream)))


def design_for(effects, noise, axis=None):
    moves = Moves(0.1, np.arange(4), 0.1 * VALUES, np.zeros(4), {})
    return Design(Formula(effects, noise), moves, 0.05, 1, 4, axis)


def trial_of(design, count):
    wanted = np.ones(len(design.pairs.effects), dtype=bool)
    with np.errstate(all="ignore"):
        return Trial(design, count, count, wanted, Drawer(Runner(), np.inf, 8))


@pytest.mark.parametrize(("effects", "axis"), [(EFFECTS, None), (EFFECTS[:1], unit_rows(EFFECTS[:1])[0])])
@np.errstate(all="ignore")
def test_close_pairs_mend_the_length_of_the_gradient(effects, axis):
    design = design_for(effects, 0.02, axis)
    trial = trial_of(design, 4000)
    job = SimultaneousJob("leap", design, trial.guess(), 3, 1.0, np.ones(len(effects)))
    samples = job.sample(sample_streams(SEED, (), 0, 20_000), Watch()).values * VALUES[:, None]
    error = samples.std(axis=2) / np.sqrt(samples.shape[2])
    assert (np.abs(samples.mean(axis=2) - effects) <= Z * error + 0.005).all() and error.max() < 0.02

    gap = trial.close_length.less(trial.coarse_close_length)
    assert gap.size == pytest.approx(0.2 * np.linalg.norm(effects, axis=1), rel=0.05)


@given(st.lists(st.floats(-1, 1), min_size=4, max_size=4).filter(lambda axis: max(map(abs, axis)) > 0.1))
@np.errstate(all="ignore")
def test_weights_undo_a_squeeze_along_any_axis(axis):
    design = design_for(EFFECTS, 0.0, unit_rows(np.array([axis]))[0])
    shares = design.moved(sample_streams(SEED, (), 0, 64), Watch()).shares
    signs = np.sign(design._squeezed(shares, power=-1))
    _, one_of_each = np.unique(signs, axis=1, return_index=True)
    if len(one_of_each) == 16:
        chosen = shares[:, one_of_each]
        assert design.weights(chosen) @ chosen.T / 16 == pytest.approx(np.eye(4), abs=1e-9)
    assert np.abs(design.axis @ shares).max() <= 2 * 0.025 + 1e-12


@np.errstate(all="ignore")
def test_targets_share_an_axis_only_if_their_gradients_do():
    assert trial_of(design_for(EFFECTS, 0.01), 500).common_axis() is None
    axis = trial_of(design_for(EFFECTS[[0, 0]] * [[1], [-3]], 0.01), 500).common_axis()
    assert abs(axis @ unit_rows(EFFECTS[:1])[0]) == pytest.approx(1, abs=1e-3)


def test_the_errors_of_a_regression_are_its_scatter():
    random = np.random.default_rng(SEED)
    shares = random.choice([-0.1, 0.1], (4, 40))
    found = fit(shares, EFFECTS[:1] @ shares + random.normal(size=(4000, 40)))
    assert (found.effects - EFFECTS[0]).std(axis=0) == pytest.approx(np.sqrt((found.error**2).mean(axis=0)), rel=0.06)


def test_chance_gaps_seldom_count_however_many_there_are():
    random = np.random.default_rng(SEED)
    for count in (1, 1000):
        alarms = [Gap(random.normal(size=count), np.ones(count)).beyond_chance().any() for _ in range(400)]
        assert np.mean(alarms) < 0.1


def test_a_search_cannot_change_what_a_user_has_fixed_nor_go_on_for_ever():
    fixed = Settings.first(0.1)
    assert fixed.shrunk(4) is None and fixed.refined(moved_pairs_too=True) is None
    for change in (lambda s: s.shrunk(1.01), lambda s: s.refined(True), lambda s: s.refined(False)):
        settings, changes = Settings.first(None, 1, 4), 0
        while settings := change(settings):
            changes += 1
            assert 2 * settings.leaps <= settings.close_leaps <= 4 * settings.leaps and changes < 100
