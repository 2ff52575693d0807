import numpy as np
import pytest

from bayes_seis.inference.diagnostics import diagnose, objections

ENSEMBLES, WALKERS, STEPS = 4, 48, 16


def reasons(values):
    return objections(diagnose({"x": values.reshape(ENSEMBLES, -1)}, STEPS))


@pytest.mark.parametrize("other", [np.nan, 0.0])
def test_a_rare_event_is_not_taken_for_walkers_that_stand_still(other):
    values = np.full((ENSEMBLES, WALKERS, STEPS), other)
    values[:, 5, 7] = 100 + np.arange(ENSEMBLES)
    assert reasons(values) == []


def test_walkers_that_stand_still_are_noticed():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(ENSEMBLES, WALKERS, 1)) + 0.1 * rng.normal(size=(ENSEMBLES, WALKERS, STEPS))
    assert any("hardly moved" in reason for reason in reasons(values))
