"""Scenario motions, with intervals over the target amplitude and the choice of phase.

Nozu's causal form multiplies the target by O / |O|p in place of O / |O|, where O is the small event's spectrum and |O|p
its amplitude smoothed, here in power, by a Parzen window. It keeps the motion from starting early.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.physics.oscillator import response_spectrum
from bayes_seis.studies.base import QUANTILES
from bayes_seis.studies.phase.frame import Aligned
from bayes_seis.studies.phase.model import LentPhase
from bayes_seis.studies.phase.target import Target
from bayes_seis.studies.settings import frequency_values

_AMPLITUDE_HZ = np.geomspace(0.005, 100, 500)
_BATCH = 25


@dataclass(frozen=True)
class Synthesis:
    """At one station: the median amplitude with the selected phase, and tables of its peaks among the draws'."""

    phase: LentPhase
    acceleration: Array
    velocity: Array
    peaks: pd.DataFrame
    spectra: pd.DataFrame

    @property
    def duration(self) -> float:
        """The time in which the Arias intensity grows from 5 to 95 %, in s."""
        energy = np.cumsum(np.sum(self.acceleration**2, axis=0))
        return float(np.ptp(np.searchsorted(energy / energy[-1], [0.05, 0.95])) * self.phase.frame.dt)


def synthesise(
    target: Target, station: str, records: dict[str, Aligned], probability: pd.Series, rng: np.random.Generator
) -> Synthesis:
    """Pair each draw of the amplitude with an event that is drawn by its `probability` of being the best."""
    scenario, periods = target.scenario, frequency_values(target.scenario.period_s)
    log_amplitude = np.log(np.maximum(target.draws(station, _AMPLITUDE_HZ, rng), 1e-300))
    lenders = rng.choice(probability.index, len(log_amplitude), p=probability.to_numpy())
    bandwidth = scenario.causal_bandwidth_hz if scenario.causal else None
    phases = {event: LentPhase.of(event, records[event], bandwidth) for event in {*lenders, probability.idxmax()}}
    selected = phases[probability.idxmax()]

    def measures(phase: LentPhase, curves: Array) -> Array:
        """PGV, PGA and the response spectrum, shaped (curves, north and east, 2 + periods)."""
        amplitude, values = _on_frame(curves, phase), np.full((len(curves), 2, 2 + periods.size), np.nan)
        rows = ["NE".index(name) for name in phase.components]
        values[:, rows, 0] = np.abs(phase.motion(amplitude, integrate=True)).max(axis=-1)
        values[:, rows, 1:] = response_spectrum(
            phase.motion(amplitude), phase.frame.dt, [0, *periods], scenario.damping
        )
        return values

    drawn = [
        measures(phase, curves[at : at + _BATCH])
        for event, phase in phases.items()
        for curves in [log_amplitude[lenders == event]]
        for at in range(0, len(curves), _BATCH)
    ]
    median, rows = np.median(log_amplitude, axis=0, keepdims=True), ["NE".index(name) for name in selected.components]
    values = np.vstack(
        [measures(selected, median)[:, rows], np.nanquantile(np.vstack(drawn)[:, rows], QUANTILES, axis=0)]
    )
    keys = pd.DataFrame({"station": station, "component": list(selected.components)})
    peaks = keys.assign(
        event_id=selected.event, distance_km=target.distances[station] / 1e3, s_arrival_s=-selected.frame.start
    )
    peaks = peaks.assign(**_columns("pga", "m_s2", values[..., 1]), **_columns("pgv", "m_s", values[..., 0]))
    spectra = keys.merge(pd.DataFrame({"period_s": periods}), how="cross").assign(
        **_columns("psa", "m_s2", values[..., 2:])
    )
    amplitude = _on_frame(median, selected)[0]
    return Synthesis(selected, selected.motion(amplitude), selected.motion(amplitude, integrate=True), peaks, spectra)


def _on_frame(log_amplitude: Array, phase: LentPhase) -> Array:
    lines, known = np.log(np.maximum(phase.frame.frequency, 1e-300)), np.log(_AMPLITUDE_HZ)
    return np.exp([np.interp(lines, known, curve, left=-np.inf) for curve in log_amplitude])


def _columns(stem: str, unit: str, values: Array) -> dict[str, Array]:
    names = (f"{stem}{part}_{unit}" for part in ("", "_q05", "_q50", "_q95"))
    return {name: part.ravel() for name, part in zip(names, values, strict=True)}
