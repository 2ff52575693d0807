"""The H/V ratio of microtremors, as a diffuse field in elastic layers.

No modes are searched for. The surface compliance is integrated along a path of complex slowness that passes just above
the modes' poles, so one sum holds the body waves and every mode. Echoes that return weaker than 1e-6 are dropped.

A plain path of this kind is wrong in narrow bands, near a mode's point of zero group velocity. Strong contrasts and
saturated soils have such points. So `microtremor_hv` does two things more:

- It flattens the path, from 0.12 rad down to 0.002 rad, until two paths in a row agree within 0.2 %. That leaves out
complex poles, which are no waves.

- It finds backward modes, and adds their power with its true sign.

Three rare cases remain: a complex pole so near the real axis that both paths enclose it, a backward mode within 5 % in
velocity of a forward one, and a backward wave that leaks very slowly into the half-space. There the value follows the
smooth curve on either side, and misses a spike.

Sampling uses the first path alone, which is several times quicker. It differs only at those spikes.
"""

import numpy as np
from numpy.typing import ArrayLike

from bayes_seis.core.arrays import Array
from bayes_seis.physics.batches import as_rows, check_choice, checked_frequency, elastic_arrays, map_models
from bayes_seis.physics.model import LayeredModel
from bayes_seis.physics.transfer import HORIZONTAL_FACTORS, Horizontal
from bayes_seis.physics.wavenumber_path import FIRST_ANGLE, NODE_DENSITY, TRUSTED_NODE_DENSITY, diffuse_powers


def microtremor_hv(model: LayeredModel, frequency: ArrayLike, horizontal: Horizontal = "quadratic-mean") -> Array:
    """H/V at `frequency` (Hz) with body waves and all modes (Sánchez-Sesma et al. 2011), shaped (..., frequencies).

    It is sqrt(Im G11 / Im G33) with source and receiver at one surface point, and √2 times that for `total`.
    The model's Q is ignored.

    Raises:
        InputError: A frequency is not positive and finite, `horizontal` is unknown, or the model has water.

    Examples:
        >>> import numpy as np
        >>> import bayes_seis as bs
        >>> model = bs.LayeredModel(thickness=[20, 0], vp=[500, 2000], vs=[200, 1000], density=2000)
        >>> frequency = np.arange(1, 10, 0.5)
        >>> float(frequency[bs.microtremor_hv(model, frequency).argmax()])  # near Vs / 4H
        2.5
    """
    check_choice("horizontal", horizontal, tuple(HORIZONTAL_FACTORS))

    def kernel(*arrays: Array) -> Array:
        horizontal_power, vertical_power = raw_microtremor_powers(*arrays[:5], exact=True)
        return HORIZONTAL_FACTORS[horizontal] * np.sqrt(horizontal_power / vertical_power)

    return map_models(kernel, elastic_arrays(model), checked_frequency(frequency), cost=20)


def raw_microtremor_powers(
    thickness: Array, vp: Array, vs: Array, density: Array, frequency: Array, *, exact: bool = False
) -> tuple[Array, Array]:
    """Im G11 and Im G33 in m/N for samplers: no checks and no threads.

    The four arrays are all shaped (models, layers), and each result (models, frequencies). Unless `exact`, one short
    path is taken on trust. That is several times quicker, and differs only in the narrow bands where a mode's group
    velocity is near zero or negative.
    """
    node_density = NODE_DENSITY if exact else TRUSTED_NODE_DENSITY
    power = diffuse_powers(*as_rows(thickness, vp, vs, density, frequency), bool(exact), FIRST_ANGLE, node_density)
    return power[:, 0], power[:, 1]
