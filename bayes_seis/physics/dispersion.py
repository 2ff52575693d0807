"""Phase velocity, group velocity and ellipticity of surface waves in elastic layers.

Group velocity follows from the slopes of the secular function at the root.
"""

from functools import partial
from numbers import Integral
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.physics.batches import as_rows, check_choice, checked_frequency, elastic_arrays, map_models
from bayes_seis.physics.ellipticity import find_ellipticities
from bayes_seis.physics.model import LayeredModel
from bayes_seis.physics.modes import find_velocities

Wave = Literal["rayleigh", "love"]

MAX_MODE = 1_000_000


def phase_velocity(model: LayeredModel, frequency: ArrayLike, wave: Wave = "rayleigh", mode: int = 0) -> Array:
    """Phase velocity in m/s at `frequency` (Hz, in any order), shaped (..., frequencies).

    Mode n is the (n + 1)-th slowest wave that is slower than the half-space's Vs, and NaN where there is none.
    The model's Q is ignored. Under water, Rayleigh waves become Scholte waves, and Love waves stay as they are.

    Modes are counted by the rule of Wittrick and Williams (1971), on the stiffnesses of Kausel and Roesset (1981).

    Raises:
        InputError: A frequency is not positive and finite, `wave` is not "rayleigh" or "love", or `mode` is not a whole
            number from 0.

    Examples:
        >>> import bayes_seis as bs
        >>> rock = bs.LayeredModel([0], vp=[1000 * 3**0.5], vs=[1000], density=[2000])
        >>> bs.phase_velocity(rock, [1, 10]).round(1).tolist()  # 0.9194 Vs, at any frequency
        [919.4, 919.4]
    """
    _check_mode(wave, mode)
    kernel = partial(raw_velocity, wave=wave, mode=mode)
    return map_models(kernel, elastic_arrays(model, water=True), checked_frequency(frequency))


def group_velocity(model: LayeredModel, frequency: ArrayLike, wave: Wave = "rayleigh", mode: int = 0) -> Array:
    """Group velocity in m/s of the modes of `phase_velocity`. It is negative for a backward wave.

    `frequency` is in Hz. The result is shaped (..., frequencies), and is NaN where there is no such mode.

    Raises:
        InputError: As for `phase_velocity`.

    Examples:
        >>> import bayes_seis as bs
        >>> model = bs.LayeredModel(thickness=[20, 0], vp=[500, 2000], vs=[200, 1000], density=2000)
        >>> bool(bs.group_velocity(model, 5, "love") < 200 < bs.phase_velocity(model, 5, "love"))
        True
    """
    _check_mode(wave, mode)
    kernel = partial(raw_velocity, wave=wave, mode=mode, group=True)
    return map_models(kernel, elastic_arrays(model, water=True), checked_frequency(frequency))


def ellipticity(
    model: LayeredModel, frequency: ArrayLike, wave: Wave = "rayleigh", mode: int = 0, *, signed: bool = False
) -> Array:
    """Horizontal over vertical amplitude at the surface of the Rayleigh modes of `phase_velocity`.

    If `signed`, it is positive where the motion is retrograde and negative where it is prograde.
    Under water it is that of the sea floor.

    `frequency` is in Hz. The result is shaped (..., frequencies), and is NaN where there is no such mode.

    Raises:
        InputError: `wave` is "love", or as for `phase_velocity`.

    Examples:
        >>> import bayes_seis as bs
        >>> rock = bs.LayeredModel([0], vp=[1000 * 3**0.5], vs=[1000], density=[2000])
        >>> bs.ellipticity(rock, [5]).round(3).tolist()
        [0.681]
    """
    _check_mode(wave, mode)
    if wave == "love":
        raise InputError("wave is 'love', which has no vertical motion. Ellipticity is for wave = 'rayleigh'.")
    ratio = map_models(
        partial(raw_ellipticity, mode=mode), elastic_arrays(model, water=True), checked_frequency(frequency), cost=4
    )
    return ratio if signed else np.abs(ratio)


def raw_velocity(
    thickness: Array,
    vp: Array,
    vs: Array,
    density: Array,
    frequency: Array,
    wave: Wave = "rayleigh",
    mode: int = 0,
    group: bool = False,
) -> Array:
    """Phase or group velocity for samplers: no checks and no threads.

    The four arrays are all shaped (models, layers), and the result (models, frequencies).
    """
    return find_velocities(*as_rows(thickness, vp, vs, density, frequency), wave == "love", int(mode), bool(group))


def raw_ellipticity(thickness: Array, vp: Array, vs: Array, density: Array, frequency: Array, mode: int = 0) -> Array:
    """Signed ellipticity for samplers, with the arguments and shapes of `raw_velocity`."""
    arrays = as_rows(thickness, vp, vs, density, frequency)
    return find_ellipticities(*arrays, find_velocities(*arrays, False, int(mode), False))


def _check_mode(wave: Wave, mode: int) -> None:
    check_choice("wave", wave, ("rayleigh", "love"))
    if isinstance(mode, bool) or not isinstance(mode, Integral) or not 0 <= mode <= MAX_MODE:
        raise InputError(f"mode is {mode!r}. Give a whole number from 0 (the fundamental) to {MAX_MODE}.")
