"""Whether an array's records are what flat layers and the given coordinates predict.

f-k's velocity must not vary with direction by more than ±10 %, beyond three standard errors. SPAC's residuals must stay
within three times those that the prior sizes of its errors predict. The limits let real arrays on gently varying ground
pass.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_seis.core.errors import listing
from bayes_seis.measure.array.fk import KEPT, OUTLIER
from bayes_seis.measure.array.spac_fit import SpacFit
from bayes_seis.measure.array.spectra import WAVES
from bayes_seis.studies.base import FitCheck

# Velocity may depart this far from its mean over directions, beyond three standard errors.
_LARGEST_ANISOTROPY, _STANDARD_ERRORS = 0.10, 3.0
# Peaks further than this factor from the curve belong to another wave.
_SAME_WAVE = 1.5
_FEWEST_PEAKS = 20
# Of cos 2θ and sin 2θ along their best-sampled combination; waves from all sides give 0.7.
_LEAST_SPREAD = 0.25
# The mean square of SPAC's residuals, in units of what the finite record and a usual wavefield leave. Waves from
# one side give up to 6 on a triangle, a good real array about 5, and two swapped stations 20 or more.
_LARGEST_MISFIT = 9.0


def direction_checks(peaks: pd.DataFrame) -> list[FitCheck]:
    """For each wave, whether f-k's velocity is the same in all directions. Waves from one side give no check."""
    checks = []
    for wave, rows in peaks.groupby("wave", sort=False):
        found = {str(name): _anisotropy(own) for name, own in rows.groupby("array")}
        if not (found := {name: value for name, value in found.items() if value is not None}):
            continue
        name = max(found, key=lambda name: found[name][0] - _STANDARD_ERRORS * found[name][1])
        size, error = found[name]
        passed = size - _STANDARD_ERRORS * error <= _LARGEST_ANISOTROPY
        finding = (
            f"At {name}, velocity varies with direction by ±{100 * size:.0f} % (standard error {100 * error:.1f} %); "
            f"flat layers allow ±{100 * _LARGEST_ANISOTROPY:.0f} %."
        )
        if not passed:
            finding += " Check the coordinates and the clocks. If they are right, the ground varies across the array."
        checks.append(FitCheck(f"{wave} by direction", passed, finding))
    return checks


def _anisotropy(peaks: pd.DataFrame) -> tuple[float, float] | None:
    """The amplitude of ln(velocity) in twice the azimuth, within each frequency, and its standard error."""
    logs, frequency = np.log(peaks["velocity_m_s"]), peaks["frequency_hz"]
    curve = logs.where(peaks["status"] == KEPT).groupby(frequency).transform("mean")
    used = peaks["status"].isin([KEPT, OUTLIER]) & ((logs - curve).abs() < np.log(_SAME_WAVE))
    if used.sum() < _FEWEST_PEAKS + frequency[used].nunique():
        return None
    angle = 2 * np.radians(peaks["back_azimuth_deg"])
    table = pd.DataFrame({"cosine": np.cos(angle), "sine": np.sin(angle), "log": logs})[used]
    centred = (table - table.groupby(frequency[used]).transform("mean")).to_numpy()
    patterns, strengths, _ = np.linalg.svd(centred[:, :2], full_matrices=False)
    sampled = strengths > _LEAST_SPREAD * np.sqrt(len(centred))
    if not sampled.any():
        return None
    parts = patterns[:, sampled].T @ centred[:, 2]
    scatter = np.std(centred[:, 2] - patterns[:, sampled] @ parts)
    return float(np.linalg.norm(parts / strengths[sampled])), float(scatter / strengths[sampled].min())


def coefficient_checks(fits: Mapping[str, Sequence[SpacFit]]) -> list[FitCheck]:
    """For the verticals and the horizontals, whether the formulas fit SPAC's coefficients where a wave is resolved."""
    checks = []
    for index, group in enumerate(("vertical", "horizontal")):
        misfits = {
            name: [fit.terms[index].misfit(fit.best) for fit in own if fit.objections.get(WAVES[index]) == ""]
            for name, own in fits.items()
        }
        medians = {name: float(np.median(values)) for name, values in misfits.items() if values}
        if not (medians := {name: value for name, value in medians.items() if np.isfinite(value)}):
            continue
        finding = (
            f"The residuals are {np.sqrt(max(medians.values())):.1f} times those of a usual wavefield, at the median "
            f"frequency; up to {np.sqrt(_LARGEST_MISFIT):.0f} is allowed."
        )
        if failed := [name for name, value in medians.items() if value > _LARGEST_MISFIT]:
            finding += (
                f" The intervals are widened for that, but may still miss. Check the coordinates of {listing(failed)}; "
                "if they are right, sources lie close by or the ground varies across the array."
            )
        checks.append(FitCheck(f"{group} coefficients", not failed, finding))
    return checks
