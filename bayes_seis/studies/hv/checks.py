"""Whether one curve stands for all the windows, as its mean and the interval of its peak assume.

The check `steady peak` fails if the earlier and the later half of the windows peak over 5 % apart, with 99 % certainty.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.measure.hv.curve import peak_draws
from bayes_seis.measure.hv.spectra import WindowRatios
from bayes_seis.studies.base import FitCheck

# The check fails only if the halves' peaks differ by more than this share, with this probability.
_HARMLESS, _SURE = 0.05, 0.99


def steady_peak(
    stations: Sequence[WindowRatios], frequency: Array, band: tuple[float, float] | None, seed: int
) -> list[FitCheck]:
    """The peak of each station's earlier windows against that of its later ones. Too few windows give no check."""
    if not all(station.kept.any() for station in stations):
        return []
    halves = [[_half(station, later) for station in stations] for later in (False, True)]
    # Windows that all begin at one time, as in files without a clock, have no later half.
    if not all(station.kept.any() for half in halves for station in half):
        return []
    early, late = (peak_draws(half, frequency, band, seed + later) for later, half in enumerate(halves))
    if not (early.size and late.size):
        return []
    change = np.log(late / early)
    if 2 * np.isfinite(change).sum() < change.size:
        return []
    change = change[np.isfinite(change)]
    passed = bool(max(np.mean(change > _HARMLESS), np.mean(change < -_HARMLESS)) < _SURE)
    finding = (
        f"The earlier half of the windows peaks at {np.nanmedian(early):.3g} Hz, "
        f"and the later half at {np.nanmedian(late):.3g} Hz."
    )
    if not passed:
        finding += (
            " That is more than their scatter allows, so f0 and its interval stand for neither. "
            "Look for a machine or a moved sensor in the figures, and leave that time out with `exclude`."
        )
    return [FitCheck("steady peak", passed, finding)]


def _half(station: WindowRatios, later: bool) -> WindowRatios:
    is_later = station.start > np.median(station.start[station.kept])
    return replace(station, rejected=np.where(is_later == later, station.rejected, "the other half"))
