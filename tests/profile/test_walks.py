"""The compiled walks and the block move leave their targets unchanged: exact draws go in, and must come out."""

import emcee
import numpy as np
import pytest
from scipy.stats import ks_2samp

from bayes_seis.inference.target import Target
from bayes_seis.studies.profile.emulation import CELLS, OUTPUTS, Misfit
from bayes_seis.studies.profile.example import SOIL, dispersion_csv
from bayes_seis.studies.profile.free.walk import FreeWalk
from bayes_seis.studies.profile.likelihood import DataTerms
from bayes_seis.studies.profile.reversal import Reversal
from tests.profile.support import prepared, write

KNOWN = [{"thickness_m": [2, 4], "vs_m_s": [120, 200]}]
LAYERINGS = {
    "free": {},
    "free, with a crust": {"stratum": 1},
    "free, rising": {"prior": {"increasing": True}},
    "free, under a log and on known rock": {"prior": {"layers": KNOWN, "half_space_vs_m_s": 950}},
    "count": {"layering": {"layers": [4]}},
    "count, any order": {"layering": {"layers": [4]}, "prior": {"increasing": False, "water_table_m": [1, 9]}},
    "ratio": {"layering": {"ratios": [3]}, "prior": {"layers": KNOWN}},
}


class GentlePull(Reversal):
    def residuals(self, earth):
        return 0.05 * super().residuals(earth)


GENTLE_PULL = GentlePull(np.geomspace(1, 9, 8), np.linspace(6, 5, 8))


def block_move(data, stratum=None, **tables):
    problem = prepared([data], **tables).data
    layering = problem.layerings[0]
    if stratum is not None:
        layering = layering.strata([problem.fitted[0].curve])[stratum]
    space, fitting = problem.space(layering), problem.prior_models(layering, np.random.default_rng(1), 1)[0]
    terms = DataTerms(problem.fitted, fitting, GENTLE_PULL, always_guided=True)
    move = layering.scheme(space, terms, None).moves()[0][0]
    move.bind(Target(space, terms.likelihood(layering.earth)))
    return move


def smallest_p_value(space, rows, others):
    return ks_2samp(space.watched(rows), space.watched(others)).pvalue.min()


def walked_without_data(move, walk, count=2500):
    rng = np.random.default_rng(0)
    rows, zeros = move.space.draw(rng, count), np.zeros((count, OUTPUTS, OUTPUTS))
    nothing = Misfit(
        np.zeros((CELLS + 1, 3, OUTPUTS)), np.zeros((9, 2, OUTPUTS)), zeros[0, 0], zeros, zeros[:, 0].copy()
    )
    start = rows.copy()
    walk.run(rng, rows, np.full(count, 200), nothing, move.archive)
    assert (rows != start).any(axis=1).all()
    assert np.isfinite(move.space.log_density(rows)).all()
    return smallest_p_value(move.space, rows, move.space.draw(rng, 4 * count))


@pytest.mark.parametrize("name", LAYERINGS)
def test_without_data_a_walk_returns_the_prior(curve_file, name):
    move = block_move({"type": "rayleigh", "file": curve_file}, **LAYERINGS[name])
    assert walked_without_data(move, move.walk) > 3e-4


def test_the_strata_divide_the_prior(curve_file):
    plain, crusted = (block_move({"type": "rayleigh", "file": curve_file}, stratum).space for stratum in (0, 1))
    rows = block_move({"type": "rayleigh", "file": curve_file}).space.draw(np.random.default_rng(5), 3000)
    inside = np.isfinite([plain.log_density(rows), crusted.log_density(rows)])
    assert (inside.sum(axis=0) == 1).all()
    np.testing.assert_allclose(inside.mean(axis=1), [plain.share, crusted.share], atol=0.03)


def test_a_walk_that_splits_a_tenth_too_readily_is_caught(curve_file):
    move = block_move({"type": "rayleigh", "file": curve_file})
    right = move.space.chances
    move.space.chances = right * 1.1 ** np.arange(len(right))
    wrong, move.space.chances = FreeWalk(move.space, np.arange(3)), right
    assert walked_without_data(move, wrong) < 1e-6


@pytest.mark.parametrize("name", LAYERINGS)
def test_a_walk_follows_the_emulator_that_was_fitted(curve_file, name):
    move, rng = block_move({"type": "rayleigh", "file": curve_file}, **LAYERINGS[name]), np.random.default_rng(0)
    rows = move.space.draw(rng, 300)
    features = move.walk.features(rows)
    emulator = move.emulators["close"].refitted(
        features, features @ rng.normal(0, 0.1, (features.shape[1], 22)), np.ones(22)
    )

    def half_misfit(some):
        return 0.5 * ((emulator.mean + move.walk.features(some) @ emulator.coefficients @ emulator.loadings) ** 2).sum(
            1
        )

    before = half_misfit(rows)
    rise = move.walk.run(
        rng, rows, np.full(300, 50), Misfit.of(emulator, np.ones((300, 22)), np.ones(300)), move.archive
    )
    np.testing.assert_allclose(rise, before - half_misfit(rows), atol=2e-3)
    assert np.abs(rise).mean() > 0.1


@pytest.mark.parametrize(("name", "mode"), [("free", 0), ("free", "any"), ("count", 0)])
def test_blocks_keep_the_exact_target_under_a_wrong_emulator(tmp_path, name, mode):
    """Halfway from the guide to the posterior, with noise levels. The control takes each block without its test."""
    path = write(tmp_path, "r.csv", dispersion_csv(SOIL, np.geomspace(5, 30, 3), 1, noise=0.2))
    move, rng = (
        block_move({"type": "rayleigh", "file": path, "mode": mode}, **LAYERINGS[name]),
        np.random.default_rng(0),
    )
    target, space = move.target, move.space
    target.toward_guide, target.beta = False, 0.5
    rows = space.draw(rng, 16_000)
    log_weight = target.evaluate(rows) @ target.powers
    exact = rows[np.log(rng.random(len(rows))) < log_weight - log_weight.max()]
    start, others = exact[: len(exact) // 2], exact[len(exact) // 2 :]
    features = move.walk.features(start)
    # It believes that the top of the ground is far faster than it is.
    wrong = np.repeat(features[:, 1:20:3].sum(axis=1, keepdims=True) - 2, 11, axis=1) * 0.16
    emulator = move.emulators["close"].refitted(features, wrong, np.ones(11))
    move.emulators["close"], move.scale = emulator, 15

    state = emcee.State(start.copy(), *target.evaluate_anywhere(start), np.random.RandomState(1).get_state())
    end = emcee.EnsembleSampler(*start.shape, target.evaluate_anywhere, moves=move).run_mcmc(
        state, 12, store=False, skip_initial_state_check=True
    )
    np.testing.assert_allclose(end.blobs, target.evaluate(end.coords), atol=1e-8)
    assert (space.watched(end.coords)[:, 0] != space.watched(start)[:, 0]).mean() > 0.5
    assert smallest_p_value(space, end.coords, others) > 3e-4

    misfit = Misfit.of(emulator, move.data.precision(target, space.values(start)), np.ones(len(start)))
    move.walk.run(rng, start, np.full(len(start), 150), misfit, move.archive)
    assert smallest_p_value(space, start, others) < 1e-6


def test_walkers_move_where_the_emulator_is_far_wrong(curve_file, monkeypatch):
    move, rng = block_move({"type": "rayleigh", "file": curve_file}), np.random.default_rng(0)
    target, start = move.target, move.space.draw(rng, 200)
    target.toward_guide, target.beta = True, 0.0
    start = start[np.isfinite(target.evaluate(start).sum(axis=1))]
    monkeypatch.setattr(DataTerms, "precision", lambda *_: np.ones((len(start), 22)))
    # The target is the prior, and the emulator insists on a ground that is far faster.
    features = move.walk.features(start)
    wrong = np.repeat(features[:, 1::3][:, :CELLS].mean(axis=1, keepdims=True) - 3, 22, axis=1) * 2
    emulator = move.emulators["close"].refitted(features, wrong, np.ones(22))
    move.emulators, move.scale = dict.fromkeys(move.emulators, emulator), 400
    state = emcee.State(start.copy(), *target.evaluate_anywhere(start), np.random.RandomState(1).get_state())
    end = emcee.EnsembleSampler(*start.shape, target.evaluate_anywhere, moves=move).run_mcmc(
        state, 60, store=False, skip_initial_state_check=True
    )
    layers = slice(move.space.count_column, None)
    assert (end.coords[:, layers] != start[:, layers]).any(axis=1).mean() > 0.95
