import numpy as np

from bayes_seis.inference.hamiltonian import Dynamics, Mass


def two_wells(position):
    """A unit normal, and 30 deviations away a well with a weight of 1e-9, from which no trajectory climbs."""
    offset = np.where(position[:, :1] > 15, position - np.array([30, 0], position.dtype), position)
    return np.sum(offset**2, axis=1) / 2 + 20 * (position[:, 0] > 15), offset


def warmed(start):
    dynamics = Dynamics(lambda *_: two_wells, Mass(np.eye(2)), 1.6)
    return dynamics.warm_up(start, 0.3, 8, np.random.default_rng(0))[0][-1]


def test_warm_up_brings_back_a_walker_that_was_thrown_into_a_trap():
    start = np.random.default_rng(1).normal(size=(24, 2))
    start[5, 0] += 30
    assert np.abs(warmed(start)).max() < 5


def test_warm_up_leaves_a_mode_that_many_walkers_hold():
    start = np.random.default_rng(1).normal(size=(24, 2))
    start[:9, 0] += 30
    assert (warmed(start)[:, 0] > 15).sum() == 9
