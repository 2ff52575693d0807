"""How the two ratios depart from theory. What a 1D column misses is shared by both, and moves with the resonances.

Each ratio also has its own ripples, at least 5 % and the scatter between events. The mainshock has a broad misfit of
its own, and shifts by chance as the weak events do: by at least 1 %, or 2 % if they give no scatter. A table with
`sigma_ln` and no `count` is taken as three events.

The misfit is shared because one for each motion would swallow the shift between them.
"""

from dataclasses import replace

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import Normal, Parameters, Priors
from bayes_seis.studies.soil.column import Profiles
from bayes_seis.studies.soil.data import SoilData
from bayes_seis.studies.soil.shared_misfit import Levels, SharedMisfit
from bayes_seis.studies.soil.shift import LEAST_CHANCE

# Correlation lengths in ln f: the least for one event's own ripples; that of what 1D theory misses, such as side
# peaks; and that of what equivalent-linear theory misses in the mainshock, such as damping that varies with frequency.
_LEAST_LOCAL_LENGTH, _SHARED_LENGTH, _OWN_LENGTH = 0.1, 0.2, 0.5


def error_priors(data: SoilData) -> Priors:
    """The misfits are standard deviations of ln ratio, and `chance_shift` is in ln f.

    How much of an event is scattered waves depends on the event, so the mainshock has its own factor on that loss.
    The sign of `ln_noise_scale` means nothing: errors are never smaller than those stated.
    """
    return {
        "ln_noise_scale": Normal(0, 0.7, size=2),
        "ln_shared_misfit": Normal(np.log(0.15), 1),
        "ln_mainshock_misfit": Normal(np.log(0.07), 1),
        "chance_shift": Normal(0, _whole_chance_shift(data)),
        "ln_chance_scattering": Normal(0, 1),
    }


def _whole_chance_shift(data: SoilData) -> float:
    """An event's ripples look like a shift too. This is the rest of the chance shift, which moves the whole curve."""
    place, sigma = np.log(data.strong.frequency), data.strong.sigma
    slope = np.gradient(np.log(data.weak.ratio), np.log(data.weak.frequency))
    slope = np.interp(data.strong.frequency / data.shift.factor, data.weak.frequency, slope) * sigma
    weight = np.sum((slope / sigma) ** 2) + 1e-12
    ripples = slope @ np.exp(-np.abs(place[:, None] - place) / noise(data).local_length) @ slope / weight**2
    return float(np.sqrt(max(data.shift.chance**2 - ripples, LEAST_CHANCE**2)))


def noise(data: SoilData) -> SharedMisfit:
    """The errors of the weak and then the strong ratio."""
    coordinates = (np.log(data.weak.frequency), np.log(data.strong.frequency))
    local = max(data.weak.width, _LEAST_LOCAL_LENGTH)
    return SharedMisfit(
        coordinates, (data.weak.sigma, data.strong.sigma), local, max(_SHARED_LENGTH, local), _OWN_LENGTH
    )


def departures(data: SoilData, p: Parameters) -> tuple[Array, Levels]:
    """The ln of both ratios over theory, side by side, and the levels of their errors."""
    weak, strong = data.column.profiles(p)
    strong = strong.stretched(np.exp(p["chance_shift"]))
    strong = replace(strong, scattering=strong.scattering * np.exp(p["ln_chance_scattering"]))
    residual = np.hstack([data.weak.residual(weak), data.strong.residual(strong)])
    sizes = np.exp(np.abs(p["ln_noise_scale"])), np.exp(p["ln_shared_misfit"]), np.exp(p["ln_mainshock_misfit"])
    return residual, Levels(*sizes, _fall(data, weak, strong))


def _fall(data: SoilData, weak: Profiles, strong: Profiles) -> Array:
    """How far the resonances fall in ln f, at each frequency of the strong ratio.

    The first resonance follows the column's period, and the overtones tend to follow its travel time.
    """
    column, frequency = data.column, data.strong.frequency
    period = column.period(strong)
    first = np.log(period / column.period(weak))[:, None]
    overtones = np.log(column.travel_time(strong) / column.travel_time(weak))[:, None]
    return overtones + (first - overtones) / np.maximum(period[:, None] * frequency, 1)
