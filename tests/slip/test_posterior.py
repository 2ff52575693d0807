from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bayes_seis.inference.error_model import ErrorModel, Term
from bayes_seis.physics.moment_tensor import double_couple
from bayes_seis.studies.slip.data.waveforms import Waveforms
from bayes_seis.studies.slip.density import Density
from bayes_seis.studies.slip.geometry import build_fault
from bayes_seis.studies.slip.history import LeastSlip
from bayes_seis.studies.slip.likelihood import _strengths
from bayes_seis.studies.slip.prior import SlipPrior
from bayes_seis.studies.slip.settings import FaultSettings, Hypocentre
from tests.support.slip_references import sampler_error

SEGMENTS = [
    {"strike_deg": strike, "dip_deg": dip, "length_km": 6, "width_km": 4} for strike, dip in ((0, 60), (50, 88))
]


def bent(**changes):
    given = {"segments": SEGMENTS, "hypocentre_on_fault_km": (3, 2), "subfault_km": (2, 2), "rake_deg": 70} | changes
    return build_fault(FaultSettings(**given), Hypocentre(north_km=0, east_km=0, depth_km=6))


@pytest.mark.parametrize("fault", [bent(), bent(rake_within_deg=0), bent(segments=SEGMENTS[:1], subfault_km=(9, 9))])
def test_gradient_is_that_of_the_energy(fault):
    rng, prior = np.random.default_rng(0), SlipPrior(fault, 1.0)
    rows = rng.normal(size=(30, prior.fields * len(fault) + 3))
    block = SimpleNamespace(gram=rows.T @ rows, centre=rng.normal(size=rows.shape[1] - 1))
    density = Density(prior, [block], np.array([True, False]), *rng.random((2, prior.means.size)))
    density = replace(density, least=LeastSlip.of(rng.random(prior.fields * len(fault)), 0.5, 8.0))
    position = rng.normal(0.3, 0.3, prior.means.size + prior.hyperparameters + 2)
    steps, weights = 1e-6 * np.eye(position.size), np.full((position.size, 1), 0.7)
    (ahead, gradient), (behind, _) = (density.energy(position + sign * steps, weights) for sign in (1, -1))
    np.testing.assert_allclose(gradient[0], (ahead - behind) / 2e-6, rtol=1e-3, atol=0.01)
    rough = density._single.energy(position[None].astype(np.float32), weights[:1].astype(np.float32))[1]
    assert rough.dtype == np.float32
    np.testing.assert_allclose(rough[0], gradient[0], atol=1e-4 * np.abs(gradient).max())


def test_brute_force_notices_a_wrong_target():
    assert sampler_error(claimed_noise=0.3) > 0.3


def test_the_coherent_share_is_the_mean_of_randomly_delayed_waves():
    time, delays = np.linspace(0, 20 * np.pi, 400), np.random.default_rng(0).normal(0, 0.5, (20_000, 1))
    wave, slope = np.sin(time), np.cos(time)
    expected = np.sin(time + delays).mean(axis=0) @ wave / (wave @ wave)
    crust = np.concatenate([slope, 0 * slope])[:, None]
    stations = SimpleNamespace(_sizes=[400, 400])
    share = Waveforms.coherent_share(stations, np.tile(wave, 2), crust, {"crust under each station": 0.5**2})
    np.testing.assert_allclose(share, np.repeat([expected, 1], 400), atol=0.015)


def test_errors_of_strength_split_into_a_common_factor_and_a_rest_that_keeps_the_moment():
    moments, rng = np.array([5.0, 3, 1, 0.1, 0]), np.random.default_rng(0)
    rest, common = _strengths(moments)
    np.testing.assert_allclose(moments @ rest, 0, atol=1e-12)
    assert common == pytest.approx(np.std(rng.normal(1, 0.15, (20_000, 5)) @ moments) / moments.sum(), rel=0.03)


def test_slip_that_the_records_do_not_see_cannot_make_up_for_too_little():
    least = LeastSlip.of(np.ones((1, 2)), 0.9, 20.0, np.array([1.0, 0.0]))
    too_little, more_unseen, more_seen = least.energy(np.array([[1.0, 1], [1, 9], [2, 1]]))[0]
    assert more_unseen == too_little > more_seen + 1


@pytest.mark.parametrize(("most", "expected"), [(np.inf, 25), (4, 4)])
def test_an_error_grows_only_to_its_bound(most, expected):
    errors = ErrorModel([Term("noise", [np.eye(300)], most=most)])
    assert errors.refitted(np.full((300, 1), 5.0)).scales["noise"] == pytest.approx(expected, rel=0.05)


def test_a_bent_fault_turns_as_one_body():
    fault = bent()
    turned = fault.turned(np.array([0, 0, 6e3]), 7.0, 9.0)
    matrix = np.linalg.lstsq(fault.centre - [0, 0, 6e3], turned.centre - [0, 0, 6e3])[0].T
    before, after = (double_couple(each.strike, each.dip, each.rake) for each in (fault, turned))
    np.testing.assert_allclose(after, matrix @ before @ matrix.T, atol=1e-9)
    plane = bent(segments=SEGMENTS[1:]).turned(np.array([0, 0, 6e3]), 7.0, 9.0)
    np.testing.assert_allclose([plane.strike[0], plane.dip[0], plane.rake[0]], [57, 97, 70])


def test_slip_is_held_up_only_where_its_history_would_run_backward():
    slip = np.array([0.2, 1.0, 0.5])
    calm, wild = (LeastSlip.of(slip, scatter, 50.0).energy(np.outer([1, 2], slip))[0] for scatter in (0.3, 1.0))
    assert calm.max() < 1e-6
    assert wild[0] > 5
    assert wild[1] < 0.01


def test_the_gradients_of_a_plane_of_slip_are_its_slopes():
    fault = bent(segments=SEGMENTS[:1])
    slopes = fault.gradients() @ (1 + 3e-4 * fault.along_strike - 2e-4 * fault.down_dip)
    np.testing.assert_allclose(slopes, np.outer([3e-4, -2e-4], np.ones(len(fault))))
    assert not bent(segments=SEGMENTS[:1], subfault_km=(9, 9)).gradients().any()
