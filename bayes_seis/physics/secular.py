"""Secular functions of Rayleigh and Love waves, and the number of modes slower than a trial velocity.

Units are those of `minors`. The trial velocity c enters as `decay` = sqrt(1 / c² - 1), the rate at which S waves die
away in the half-space: unlike in c, the functions are smooth in it right up to a mode's cut-off. They have no poles,
and change sign whenever the count changes by one.

The count is that of Wittrick and Williams: the modes of each layer with both faces clamped, plus the negative
eigenvalues met while condensing the stiffness matrix from the half-space up. Only signs are needed, and they are read
from the minors that the secular function carries anyway.

Water on top loads the floor with one vertical stiffness, and its own resonances join the count.
"""

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import compiled, inlined
from bayes_seis.physics.lanes import Lanes, align_stack, floor, nearest, spread_like, sqrt, where
from bayes_seis.physics.minors import (
    HALF_THICKNESS,
    P_SLOWNESS2,
    RESCALE_EVERY,
    RIGIDITY,
    S_SLOWNESS2,
    WATER_DENSITY,
    WATER_HALF_DEPTH,
    WATER_SLOWNESS2,
    HalfLayer,
    Minors,
    half_space,
    layer_planes,
    rescaling,
    rise,
    scaled,
)

# Beyond this half-phase an evanescent wave has died away to rounding error.
_OPAQUE = 18.0


@inlined
def _half_layer(vertical2: Lanes, depth: Lanes) -> tuple[HalfLayer, Lanes]:
    """A wave with ν² = `vertical2` across `depth`, and the half-waves that fit into twice that if it travels.

    A Padé approximant of tanh at half the argument, then doubled, serves both signs of ν² to 1e-10.
    """
    rate = sqrt(abs(vertical2) + 1e-30)
    travelling, phase = vertical2 < 0, rate * depth
    reduced = where(travelling, phase - np.pi * nearest(phase * (1 / np.pi)), min(phase, _OPAQUE))
    x = reduced * where(travelling, -reduced, reduced)
    even = (((x * (1 / 196035840) + 1 / 159120) * x + 7 / 4080) * x + 2 / 17) * x + 1
    odd = ((((x * (1 / 17643225600) + 1 / 4455360) * x + 1 / 8160) * x + 7 / 408) * x + 1 / 2) * reduced
    wave = vertical2, (even * even + where(travelling, -odd, odd) * odd) * rate, (even + even) * odd
    return wave, where(travelling, phase * (2 / np.pi), 0.0)


@inlined
def _squares(wave: HalfLayer) -> tuple[Lanes, Lanes]:
    """cosh² - sinh², and a size: cosh² + sinh² for an evanescent wave, and cos² + sin² for one that travels."""
    even2, odd2 = wave[1] * wave[1], wave[0] * wave[2] * wave[2]
    return even2 - odd2, even2 + abs(odd2)


@inlined
def _negative_eigenvalues(determinant_negative: Lanes, diagonal_negative: Lanes) -> Lanes:
    return where(determinant_negative, 1.0, where(diagonal_negative, 2.0, 0.0))


@inlined
def _under_water(stack: Array, x: Minors, omega: Lanes, slowness2: Lanes) -> tuple[Minors, Lanes]:
    """The minors at the sea floor with the water's load added, and the modes of the water over a rigid floor.

    The load is a vertical stiffness of -density tanh(νd) / ν. The minors are multiplied by cosh(νd) to clear its poles.
    """
    wave, half_waves = _half_layer(slowness2 - stack[0, WATER_SLOWNESS2], omega * stack[0, WATER_HALF_DEPTH])
    scale = 1 / _squares(wave)[1]
    cosh = (wave[1] * wave[1] + wave[0] * wave[2] * wave[2]) * scale
    mass = 2 * stack[0, WATER_DENSITY] * wave[1] * wave[2] * scale
    loaded = cosh * x[0], cosh * x[1], cosh * x[2] - mass * x[0], cosh * x[3], cosh * x[4] + mass * x[3]
    return loaded, floor(half_waves + 0.5)


@inlined
def _stiffness_count(base: Minors, top: Minors, a: Minors, b: Minors) -> Lanes:
    """The negative eigenvalues of the pivot at a layer's base, less its negative vertical stiffnesses."""
    under = a[0] * b[0]
    flipped = (under < 0) ^ (base[0] < 0)
    diagonal = 2 * under * base[2] - (a[2] * b[0] + b[2] * a[0]) * base[0]
    negative = where(a[2] * a[0] > 0, 1.0, 0.0) + where(b[2] * b[0] > 0, 1.0, 0.0)
    return _negative_eigenvalues((top[0] < 0) ^ flipped, (diagonal < 0) ^ flipped) - negative


@inlined
def _rayleigh(stack: Array, rows: int, omega: Lanes, decay: Lanes, counting: bool) -> tuple[Lanes, Lanes, Lanes]:
    slowness2 = 1 + decay * decay
    x = half_space(stack, rows - 1, slowness2, sqrt(slowness2 - stack[rows - 1, P_SLOWNESS2]), decay)
    count = spread_like(0.0, decay)
    for row in range(rows - 2, -1, -1):
        depth = omega * stack[row, HALF_THICKNESS]
        p, p_half_waves = _half_layer(slowness2 - stack[row, P_SLOWNESS2], depth)
        s, s_half_waves = _half_layer(slowness2 - stack[row, S_SLOWNESS2], depth)
        (p_one, p_size), (s_one, s_size) = _squares(p), _squares(s)
        a, b = layer_planes(stack, row, slowness2, p, s)
        base, x = x, rise(x, a, b, slowness2, p_one * s_one, 2 / (p_size * s_size))
        if counting:
            count += floor(p_half_waves) - floor(-s_half_waves) + _stiffness_count(base, x, a, b)
        if (row + 1) % RESCALE_EVERY == 0:
            x = scaled(x, rescaling(abs(x[0]) + abs(x[2]) + abs(x[3]) + abs(x[4])))
    if stack[0, WATER_HALF_DEPTH] > 0:
        x, resonances = _under_water(stack, x, omega, slowness2)
        count += resonances
    return x[4], count + _negative_eigenvalues((x[4] > 0) ^ (x[0] < 0), (x[2] < 0) ^ (x[0] < 0)), x[3]


@inlined
def _love(stack: Array, rows: int, omega: Lanes, decay: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    slowness2 = 1 + decay * decay
    motion, stress, count = spread_like(1.0, decay), -decay, spread_like(0.0, decay)
    for row in range(rows - 2, -1, -1):
        s, half_waves = _half_layer(slowness2 - stack[row, S_SLOWNESS2], omega * stack[row, HALF_THICKNESS])
        scale, rigidity = 1 / _squares(s)[1], stack[row, RIGIDITY]
        cosh, sinh = (s[1] * s[1] + s[0] * s[2] * s[2]) * scale, 2 * s[1] * s[2] * scale
        flipped = (motion < 0) ^ (sinh < 0)
        motion, stress = cosh * motion - sinh * (1 / rigidity) * stress, cosh * stress - rigidity * s[0] * sinh * motion
        count += floor(half_waves) + where((motion < 0) ^ flipped, 1.0, 0.0)
        if (row + 1) % RESCALE_EVERY == 0:
            factor = rescaling(abs(motion) + abs(stress))
            motion, stress = factor * motion, factor * stress
    return stress, count + where((motion < 0) ^ (stress < 0), 0.0, 1.0), motion


@compiled
def secular(
    stack: Array, rows: int, love: bool, omega: Lanes, decay: Lanes, counting: bool
) -> tuple[Lanes, Lanes, Lanes]:
    """The secular function; the count of slower modes, which means nothing unless `counting`; and a displacement.

    The secular function is a traction on the surface, vertical for Rayleigh waves, and the displacement is along it.
    """
    align_stack()
    return _love(stack, rows, omega, decay) if love else _rayleigh(stack, rows, omega, decay, counting)
