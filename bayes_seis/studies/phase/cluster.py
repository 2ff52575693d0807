"""Which small event is best, and where the good ones lie: a hierarchical model of the records' similarities.

A record's similarity is its station's level, plus its event's quality, plus noise. Quality falls off exponentially
with distance from a centre, and scatters about that. Levels and qualities are linear, so they are integrated out.

The noise is at least 1 / N in variance, for N independent pairs of samples, plus what that event's spread between
stations shows, times a sampled factor.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import eigh

from bayes_seis.core.arrays import Array
from bayes_seis.inference.options import SamplerOptions
from bayes_seis.inference.posterior import Posterior
from bayes_seis.inference.priors import LogUniform, Normal, Parameters, Priors, Uniform
from bayes_seis.inference.sampler import sample
from bayes_seis.measure.geometry import LocalFrame

_SWEEPS = 10
_POOLED_STATIONS = 1
_LEAST_EXTENT_KM = 5.0
_MARGIN = 0.15  # of the events' extent: the centre may lie a little outside them


def record_weights(similarity: pd.DataFrame, independent: pd.DataFrame) -> Array:
    """The reciprocal variance of each record, shaped (events, stations); 0 where there is none.

    Fisher's z of N independent values has a variance of 1 / N. A good event also varies more from station to station
    than a poor one, which is poor everywhere, so each event adds its own excess, shrunk toward that of all.
    """
    residual = similarity
    for _ in range(_SWEEPS):
        residual = residual - residual.mean()
        residual = residual.sub(residual.mean(axis=1), axis=0)
    freedom = residual.count(axis=1) - 1
    excess = (residual**2).sum(axis=1) - freedom * (1 / independent).mean(axis=1)
    pooled = max(excess.sum(), 0) / max(freedom.sum(), 1)
    own = ((excess + _POOLED_STATIONS * pooled) / (freedom + _POOLED_STATIONS)).clip(lower=pooled)
    return (1 / (1 / independent).add(own, axis=0)).fillna(0).to_numpy()


class ClusterModel:
    """The likelihood of `records` (event_id, station, similarity, independent_samples), given `events`' hypocentres."""

    def __init__(self, records: pd.DataFrame, events: pd.DataFrame) -> None:
        table = records.pivot(index="event_id", columns="station")
        self.events = events.loc[table.index]
        self.frame = LocalFrame.around(self.events["latitude"], self.events["longitude"])
        north, east = self.frame.to_local(self.events["latitude"], self.events["longitude"])
        self.places = np.column_stack([north / 1e3, east / 1e3, self.events["depth_km"]])
        self._extent = max(float(np.ptp(self.places, axis=0).max()), _LEAST_EXTENT_KM)
        margin = _MARGIN * self._extent * np.array([1, 1, 0])
        self.box = np.array([self.places.min(axis=0) - margin, self.places.max(axis=0) + margin])
        weight = record_weights(table["similarity"], table["independent_samples"])
        value = table["similarity"].fillna(0).to_numpy()
        centred = value - np.average(value, weights=weight, axis=0)
        information, self._basis = eigh(np.diag(weight.sum(axis=1)) - weight / weight.sum(axis=0) @ weight.T)
        # Only contrasts between events that share stations are measured. In this basis they are independent.
        self._seen = information > 1e-9 * weight.sum()
        self._information = np.where(self._seen, information, 0)
        pull = (weight * centred).sum(axis=1) @ self._basis
        self._contrast = np.divide(pull, information, out=np.zeros_like(pull), where=self._seen)
        self._residual = np.sum(weight * centred**2) - pull @ self._contrast
        self._freedom = np.count_nonzero(weight) - weight.shape[1] - np.count_nonzero(self._seen)

    def priors(self) -> Priors:
        """The centre lies in the box about the events. The signs of the normal parameters mean nothing."""
        return {
            "place_km": Uniform(*self.box),
            "radius_km": LogUniform(self._extent / 30, self._extent),
            "height": Normal(0, 1.2),
            "event_scatter": Normal(0, 0.3),
            "record_scatter": Normal(0, 2),
        }

    def _trend(self, p: Parameters) -> Array:
        distance = np.sqrt(sum((p["place_km"][:, [axis]] - self.places[:, axis]) ** 2 for axis in range(3)))
        return np.abs(p["height"])[:, None] * np.exp(-distance / p["radius_km"][:, None])

    def log_likelihood(self, p: Parameters) -> Array:
        """Up to a constant. Records scatter by at least what their few independent values imply."""
        inflation = 1 + p["record_scatter"] ** 2
        variance = p["event_scatter"][:, None] ** 2 + inflation[:, None] / self._information[self._seen]
        misfit = (self._contrast - self._trend(p) @ self._basis)[:, self._seen] ** 2 / variance + np.log(variance)
        return -0.5 * (misfit.sum(axis=1) + self._residual / inflation + self._freedom * np.log(inflation))

    def draw_quality(self, p: Parameters, rng: np.random.Generator) -> Array:
        """Each event's quality less the mean of all, shaped (draws, events), given the sampled parameters."""
        trend, scatter = self._trend(p) @ self._basis, p["event_scatter"][:, None] ** 2
        signal = scatter * self._information / (1 + p["record_scatter"][:, None] ** 2)
        mean = trend + signal / (1 + signal) * (self._contrast - trend)
        quality = (mean + np.sqrt(scatter / (1 + signal)) * rng.standard_normal(mean.shape)) @ self._basis.T
        return quality - quality.mean(axis=1, keepdims=True)

    def centre(self, p: Parameters) -> dict[str, Array]:
        """The centre's coordinates. Longitudes do not jump at 180°, so that their quantiles mean something."""
        north, east, depth = p["place_km"].T
        latitude, longitude = self.frame.to_geographic(north * 1e3, east * 1e3)
        longitude = self.frame.longitude + (longitude - self.frame.longitude + 180) % 360 - 180
        return {"centre_latitude": latitude, "centre_longitude": longitude, "centre_depth_km": depth}


@dataclass(frozen=True)
class Ranking:
    """The posterior, and draws of the events' qualities with a column for each. One event alone has no posterior."""

    posterior: Posterior | None
    quality: pd.DataFrame
    prior_scatter: float = 0.0  # of the centre on the map, in km

    def probability_best(self, among: list[str] | None = None) -> pd.Series:
        """Each event's probability of having the highest quality, of all or `among` some."""
        quality = self.quality if among is None else self.quality[among]
        counts = np.bincount(quality.to_numpy().argmax(axis=1), minlength=quality.shape[1])
        return pd.Series(counts / len(quality), quality.columns)


def rank_events(
    records: pd.DataFrame, events: pd.DataFrame, seed: int, options: SamplerOptions, checkpoint: Path | None, task: str
) -> Ranking:
    """Sample the model of these records, and draw the events' qualities from it."""
    if records["event_id"].nunique() == 1:
        return Ranking(None, pd.DataFrame({records["event_id"].iloc[0]: [0.0]}))
    model = ClusterModel(records, events)
    posterior = sample(
        model.log_likelihood,
        model.priors(),
        seed=seed,
        options=options,
        derived=model.centre,
        checkpoint=checkpoint,
        task=task,
    )
    quality = model.draw_quality({name: posterior.flat(name) for name in posterior.draws}, np.random.default_rng(seed))
    posterior = posterior.with_draws({"quality": quality.reshape(*posterior.log_likelihood.shape, -1)})
    scatter = float(np.linalg.norm(np.ptp(model.box, axis=0)[:2]) / np.sqrt(12))
    return Ranking(posterior, pd.DataFrame(quality, columns=model.events.index), scatter)
