"""What flat layers predict of a shot: the same velocity from every source position, and along the whole line.

Each position, held out, must have a ridge on the curve of the others at half of its points. The two halves of the line
must agree within 10 %.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.measure.exclusion import Exclusion
from bayes_seis.measure.masw.curve import MaswCurves, pick
from bayes_seis.measure.masw.image import cylindrical_wave, levelled_spectra
from bayes_seis.measure.masw.ridges import KEPT, MaswOptions
from bayes_seis.measure.masw.shots import FEWEST_CHANNELS, Shot

# A held-out position agrees within three standard deviations, or within this share, which changes no design.
_DEVIATIONS, _HARMLESS = 3.0, 0.05
# Each half of the line is searched within this factor of the pick.
_HALF_SEARCH = np.geomspace(1 / 1.5, 1.5, 163)
_LEAST_HALF_SHARE = 0.5


def held_out_agreement(curves: MaswCurves, shots: Sequence[Shot], options: MaswOptions) -> pd.DataFrame:
    """For each source position: at how many frequencies it has a ridge (`compared`) where the other positions give a
    pick, and at how many of those one of its ridges lies on that pick (`agreed`)."""
    branches, rows = curves.branches, []
    for position, own in branches[branches["status"] == KEPT].groupby("position"):
        predicted = pick(branches, shots, own["frequency_hz"].unique(), options, without=int(position)).rayleigh
        if len(predicted):
            both = own.merge(predicted, on="frequency_hz", suffixes=("", "_predicted"))
            reach = np.maximum(_DEVIATIONS * both["std_m_s"], _HARMLESS * both["velocity_m_s_predicted"])
            near = (both["velocity_m_s"] - both["velocity_m_s_predicted"]).abs() <= reach
            agreed = near.groupby(both["frequency_hz"]).any()
            rows.append((position, agreed.size, agreed.sum()))
    return pd.DataFrame(rows, columns=["position", "compared", "agreed"])


def half_line_contrast(curves: MaswCurves, shots: Sequence[Shot], exclusions: Sequence[Exclusion] = ()) -> Array:
    """The logarithm of the velocity under the second half of the line over that under the first, for picked points.

    The halves are ordered along the line, so shots from its two ends agree in sign, and their near fields cancel.
    A point counts if each half is a wavelength long and shows the wave clearly.
    """
    contrasts = []
    for position, points in curves.branches[curves.branches["picked"]].groupby("position"):
        shot = shots[int(position) - 1]
        halves = np.array_split(np.argsort(shot.receivers), 2)
        if halves[1].size < FEWEST_CHANNELS:
            continue
        points = points[points["velocity_m_s"] / points["frequency_hz"] <= min(np.ptp(shot.offsets[h]) for h in halves)]
        frequency, velocity = points[["frequency_hz", "velocity_m_s"]].to_numpy(float).T
        if not frequency.size:
            continue
        spectra = levelled_spectra(shot, frequency, exclusions)
        for row, wavenumber in zip(spectra, 2 * np.pi * frequency / velocity, strict=True):
            first, second = (_best_wavenumber(row[half], shot.offsets[half], wavenumber) for half in halves)
            contrasts.append(np.log(first / second))
    return np.array([contrast for contrast in contrasts if np.isfinite(contrast)])


def _best_wavenumber(spectrum: Array, offsets: Array, near: float) -> float:
    trials = near * _HALF_SEARCH
    power = np.abs(cylindrical_wave(trials, offsets).conj() @ spectrum) ** 2
    clear = power.max() > _LEAST_HALF_SHARE * offsets.size * np.sum(np.abs(spectrum) ** 2)
    return float(trials[power.argmax()]) if clear else np.nan
