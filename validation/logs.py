"""Test curves from measured borehole logs, and the scores of intervals against those logs."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from disba import DispersionError, PhaseDispersion

import bayes_seis as bs
from bayes_seis.physics.site import WATER_VP, brocher_density, time_averaged_velocity, value_at_depth
from validation.harness import shared

DEPTHS = np.array([1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 70, 100.0])
NOISE, CORRELATION_LENGTH, POINTS = 0.03, 0.35, 30
DEEP = 40
SOIL_VS, SHALLOWEST_ROCK = 500, 8


def _all_logs():
    table = pd.read_csv(shared() / "data/microtremor/vs-logs/logs.csv")
    return [log for _, log in table.groupby("site", sort=False)]


def deep_logs():
    return [log for log in _all_logs() if log["bottom_m"].max() >= DEEP]


def training_logs():
    """The shallow logs and every other deep one. The prior was fitted and tuned on these alone."""
    return [log for log in _all_logs() if log["bottom_m"].max() < DEEP] + deep_logs()[1::2]


def held_out_logs():
    return deep_logs()[::2]


@dataclass(frozen=True)
class Site:
    """A log as a model, and its noisy curve."""

    name: str
    model: bs.LayeredModel
    depth: float
    frequency: np.ndarray
    velocity: np.ndarray
    correlated: bool

    @property
    def depths(self):
        return DEPTHS[self.depth >= DEPTHS]

    @property
    def vs(self):
        return value_at_depth(self.model.thickness[None], self.model.vs[None], self.depths)[0]

    @property
    def vs30(self):
        return time_averaged_velocity(self.model.thickness[None], self.model.vs[None])[0]

    def write(self, path):
        table = {"frequency_hz": self.frequency, "velocity_m_s": self.velocity, "std_m_s": NOISE * self.velocity}
        pd.DataFrame(table).to_csv(path, index=False)
        return Path(path).resolve()


def model_of(log, rng):
    """Where the log has no Vp, a water table of 1-30 m and a Vp / Vs of 1.6-2.4 are drawn."""
    water, ratio = rng.uniform(1, 30), rng.uniform(1.6, 2.4)
    tops = np.unique(np.append(log["top_m"], water)) if log["vp_m_s"].isna().any() else log["top_m"].to_numpy()
    layer = np.maximum(np.searchsorted(log["top_m"], tops, side="right") - 1, 0)
    vs, logged = log["vs_m_s"].to_numpy()[layer], log["vp_m_s"].to_numpy()[layer]
    vp = np.where(np.isfinite(logged), logged, np.maximum(ratio * vs, WATER_VP * (tops >= water)))
    return bs.LayeredModel(np.append(np.diff(np.append(0, tops[1:])), 0), vp, vs, brocher_density(vs))


def peer_velocity(model, frequency, mode=0):
    """Rayleigh velocity by disba, at a step fine enough to keep to its mode; NaN where there is none."""
    solver = PhaseDispersion(*(a / 1e3 for a in (model.thickness, model.vp, model.vs, model.density)), dc=2e-4)
    velocity = np.full(len(frequency), np.nan)
    for index, one in enumerate(frequency):
        try:
            found = 1e3 * solver(np.array([1 / one]), mode).velocity
        except DispersionError:
            continue
        velocity[index] = found[0] if len(found) and found[0] < model.vs[-1] else np.nan
    return velocity


def site_of(log, number):
    """30 points at wavelengths from 3 m to twice the log's depth, at most 200 m. Odd numbers get correlated noise."""
    rng, depth = np.random.default_rng([9, number]), log["bottom_m"].max()
    return _surveyed(log["site"].iloc[0], model_of(log, rng), depth, min(2 * depth, 200), bool(number % 2), rng)


def site_on_rock(log, number):
    """The log's soil down to a random depth, which is the site's, and rock below. None if it has too little soil."""
    rng = np.random.default_rng([12, number])
    logged = model_of(log, rng)
    deepest = np.append(logged.top[logged.vs > SOIL_VS], log["bottom_m"].max())[0]
    if deepest < SHALLOWEST_ROCK:
        return None
    depth, rock = np.exp(rng.uniform(np.log([SHALLOWEST_ROCK, 800]), np.log([deepest, 2000])))
    soil = logged.top < depth
    vs, vp = np.append(logged.vs[soil], rock), np.append(logged.vp[soil], max(1.9 * rock, 1800))
    model = bs.LayeredModel(np.append(np.diff(logged.top[soil], append=depth), 0), vp, vs, brocher_density(vs))
    return _surveyed(log["site"].iloc[0], model, depth, rng.uniform(4, 10) * depth, bool(number % 2), rng)


def _surveyed(name, model, depth, longest, correlated, rng):
    fine = np.geomspace(0.3, 600, 600)
    wavelength = bs.phase_velocity(model, fine) / fine
    exists = np.isfinite(wavelength)
    wanted = np.geomspace(longest, 3, POINTS)
    frequency = np.exp(np.interp(-np.log(wanted), -np.log(wavelength[exists]), np.log(fine[exists])))
    velocity = peer_velocity(model, frequency)
    # Over a half-space that is not the fastest layer, the mode is missing at some wavelengths.
    found = np.abs(velocity / frequency / wanted - 1) < 0.05
    frequency, velocity = frequency[found], velocity[found]
    lag = np.abs(np.log(frequency[:, None] / frequency))
    correlation = np.exp(-lag / CORRELATION_LENGTH) if correlated else np.eye(len(lag))
    error = NOISE * np.linalg.cholesky(correlation) @ rng.standard_normal(len(lag))
    return Site(name, model, depth, frequency, velocity * np.exp(error), correlated)


def scored(draws, truth):
    """Whether the 90 % interval holds, its width and its interval score, in ln(value). Draws run along axis 0."""
    (low, median, high), truth = np.log(np.quantile(draws, [0.05, 0.5, 0.95], axis=0)), np.log(truth)
    miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    columns = {"held": miss == 0, "width": high - low, "score": high - low + 20 * miss, "bias": median - truth}
    return pd.DataFrame({name: np.atleast_1d(values) for name, values in columns.items()})
