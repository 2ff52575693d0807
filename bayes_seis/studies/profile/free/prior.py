"""The prior of a profile with any number of layers.

Depth is measured as u = ln(depth + a shift), the shift being about the shortest wavelength. Interfaces lie evenly at
random in u. The top layer's ln Vs is uniform, and each step down from it has a two-piece Student t distribution with 4
degrees of freedom: mostly small and upward, sometimes large, and a reversal about one time in four. A step is cut off
where it would leave the allowed range of Vs, and the rest of its distribution is scaled up. Under soil, one
step in ten is instead a contact with rock.

The constants of the steps are maximum-likelihood fits to 364 Californian borehole logs, from SCEC's Community Velocity
Model (Magistrale et al. 2000) and from Shi and Asimaki (2018) as collected by Lavrentiadis et al. (2025). The
validation part `ground.constants` repeats the fit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import nbinom

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import compiled, inlined
from bayes_seis.studies.profile.settings import MAX_FREE_LAYERS

# The logs have 2.1 interfaces for each unit of u, but their interpreters merged thin layers. On curves from the deep
# logs among them, this rate holds Vs about nine times in ten.
INTERFACES_PER_UNIT = 2.5
COUNT_SHAPE = 10.0  # of the negative binomial

# The commonest step of ln Vs, and the scales below and above it, under a layer of the usual thickness and Vs.
STEP_MODE, FALL_SCALE, RISE_SCALE = 0.19, 0.19, 0.265
USUAL_THICKNESS, USUAL_LOG_VS = 0.5, 5.5
# Steps are larger and more varied under thick layers, up to a limit, and smaller in stiff ground.
MODE_PER_THICKNESS, SCALE_PER_THICKNESS, THICKEST = 0.26, 0.65, 1.5
MODE_PER_LOG_VS = -0.05

# The logs lie in sedimentary basins, and nearly all end above rock. Their steps alone would make rock begin gradually,
# and so too deep. With this chance nearly half of all soil profiles reach rock at a contact, which is a judgement and
# no fit. The rock's ln Vs is uniform between these bounds, and soil is all that is slower.
CONTACT_CHANCE = 0.1
_SOFTEST_ROCK, _HARDEST_ROCK = math.log(600), math.log(2500)


class Limits(NamedTuple):
    """The ranges of a profile: depths as u, and velocities as ln Vs."""

    top: float  # of the first free layer
    shallowest: float  # of the interfaces
    deepest: float
    slowest: float
    fastest: float
    slowest_half_space: float
    fastest_half_space: float
    increasing: bool


def count_probabilities(limits: Limits) -> Array:
    """The probability of each number of interfaces, from 0."""
    mean = INTERFACES_PER_UNIT * (limits.deepest - limits.shallowest)
    weight = nbinom.pmf(np.arange(MAX_FREE_LAYERS), COUNT_SHAPE, COUNT_SHAPE / (COUNT_SHAPE + mean))
    return weight / weight.sum()


@inlined
def _step_shape(thickness: float, above: float) -> tuple[float, float, float]:
    """The commonest ln Vs under a layer, and the scales on either side of it."""
    excess = min(thickness, THICKEST) - USUAL_THICKNESS
    step = max(STEP_MODE + MODE_PER_THICKNESS * excess + MODE_PER_LOG_VS * (above - USUAL_LOG_VS), 0.0)
    factor = 1 + SCALE_PER_THICKNESS * excess
    return above + step, factor * FALL_SCALE, factor * RISE_SCALE


@inlined
def _mass(offset: float, fall: float, rise: float) -> float:
    """The integral of `_height` from the mode to `offset`."""
    scale = fall if offset < 0 else rise
    sine = offset / math.sqrt(4 * scale * scale + offset * offset)
    return scale * sine * (2 - sine * sine * (2 / 3))


@inlined
def _height(offset: float, fall: float, rise: float) -> float:
    """The two-piece density, with 1 at its mode."""
    width2 = 4 * (fall if offset < 0 else rise) ** 2
    cosine2 = width2 / (width2 + offset * offset)
    return cosine2 * cosine2 * math.sqrt(cosine2)


@inlined
def _range(limits: Limits, above: float, is_half_space: bool) -> tuple[float, float]:
    low, high = (
        (limits.slowest_half_space, limits.fastest_half_space) if is_half_space else (limits.slowest, limits.fastest)
    )
    return max(low, above) if limits.increasing else low, high


@inlined
def _contact(above: float, low: float, high: float) -> tuple[float, float, float]:
    """The chance of a contact under a layer with the ln Vs `above`, and the rock's range within `low` and `high`."""
    softest, hardest = max(low, _SOFTEST_ROCK), min(high, _HARDEST_ROCK)
    return CONTACT_CHANCE if above < _SOFTEST_ROCK and softest < hardest else 0.0, softest, hardest


@inlined
def layer_density(limits: Limits, log_vs: float, above: float, thickness: float, layer: int, count: int) -> float:
    """The density of a layer's ln Vs, under one with the ln Vs `above` and this `thickness` in u.

    Layer number 0 has none above it, and number `count` is the half-space.
    """
    low, high = _range(limits, above if layer else limits.slowest, layer == count)
    if not low < log_vs < high:
        return 0.0
    if not layer:
        return 1 / (high - low)
    mode, fall, rise = _step_shape(thickness, above)
    of_step = _height(log_vs - mode, fall, rise) / (_mass(high - mode, fall, rise) - _mass(low - mode, fall, rise))
    chance, softest, hardest = _contact(above, low, high)
    of_contact = 1 / (hardest - softest) if softest < log_vs < hardest else 0.0
    return float((1 - chance) * of_step + chance * of_contact)


@compiled
def log_densities(limits: Limits, chances: Array, counts: Array, tops: Array, log_vs: Array) -> Array:
    """The log prior of each profile, with `counts` interfaces whose `chances` are those of `count_probabilities`."""
    found = np.full(len(counts), -np.inf)
    for model in range(len(counts)):
        count = counts[model]
        total = math.log(chances[count])
        for layer in range(count + 1):
            if layer:
                inside = max(limits.shallowest, tops[model, layer - 1]) < tops[model, layer] < limits.deepest
                total += math.log(layer / (limits.deepest - limits.shallowest)) if inside else -np.inf
            above, thickness = log_vs[model, layer - 1], tops[model, layer] - tops[model, layer - 1]
            total += math.log(layer_density(limits, log_vs[model, layer], above, thickness, layer, count))
        found[model] = total
    return found


@compiled
def draw_velocities(limits: Limits, counts: Array, tops: Array, uniform: Array) -> Array:
    """ln Vs of the layers with these tops, from a `uniform` number for each. The padding is 0."""
    log_vs = np.zeros_like(tops)
    for model in range(len(counts)):
        for layer in range(counts[model] + 1):
            above = log_vs[model, layer - 1] if layer else limits.slowest
            low, high = _range(limits, above, layer == counts[model])
            if not layer:
                log_vs[model, 0] = low + uniform[model, 0] * (high - low)
                continue
            chance, softest, hardest = _contact(above, low, high)
            if uniform[model, layer] > 1 - chance:
                log_vs[model, layer] = hardest - (1 - uniform[model, layer]) / chance * (hardest - softest)
                continue
            mode, fall, rise = _step_shape(tops[model, layer] - tops[model, layer - 1], above)
            least, most = _mass(low - mode, fall, rise), _mass(high - mode, fall, rise)
            mass = least + uniform[model, layer] / (1 - chance) * (most - least)
            scale = fall if mass < 0 else rise
            # `_mass` is a cubic in the sine, which the triple-angle formula solves.
            sine = 2 * math.sin(math.asin(0.75 * mass / scale) / 3)
            log_vs[model, layer] = mode + 2 * scale * sine / math.sqrt(1 - sine * sine)
    return log_vs
