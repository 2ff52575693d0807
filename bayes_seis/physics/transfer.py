"""Transfer functions of vertically incident S and P waves, their lowest peak, and the H/V ratio of earthquakes.

A damping ratio ξ makes a modulus M (1 + 2iξ). Phases follow `numpy.fft`: the spectrum of the reference motion times
the transfer function is the spectrum at the surface.
"""

import math
from numbers import Real
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.physics.batches import as_rows, check_choice, checked_frequency, elastic_arrays, map_models
from bayes_seis.physics.model import LayeredModel
from bayes_seis.physics.vertical_waves import lowest_peaks, transfer_functions

Horizontal = Literal["quadratic-mean", "total", "geometric-mean"]
Reference = Literal["outcrop", "within"]

# Each convention's H over one horizontal component, where the two components have equal power.
HORIZONTAL_FACTORS = {"quadratic-mean": 1.0, "total": math.sqrt(2), "geometric-mean": 1.0}

MAX_DAMPING = 0.5


def transfer_function(
    model: LayeredModel,
    frequency: ArrayLike,
    wave: Literal["s", "p"] = "s",
    *,
    reference: Reference = "outcrop",
    depth: float | None = None,
    damping: ArrayLike | None = None,
    causal: bool = False,
) -> Array:
    """Complex surface motion over the reference motion at `frequency` (Hz), shaped (..., frequencies).

    The reference is at `depth` (m; by default the top of the half-space): either the motion that its rock would have
    at an `outcrop`, or the motion `within` the ground, as a borehole records it. Loss comes from the model's Q, as
    ξ = 1 / 2Q, or else from `damping`: one ratio, or one for each layer. As in site-response programs, velocities are
    the same at every frequency, unless `causal` disperses them around the model's `reference_frequency`.

    With neither Q nor `damping`, the model is elastic. `causal` makes velocities grow as (f / `reference_frequency`)^γ
    with γ = atan(2ξ) / π, so that nothing arrives early. The outcrop's motion is twice the upgoing wave, and a depth on
    an interface belongs to the layer below. Phases follow `numpy.fft`: `irfft(rfft(reference) * transfer)` is the
    surface motion.

    Raises:
        InputError: A frequency or `depth` is negative, a choice is unknown, the model has water, or it has Q and
            `damping` is given too.

    Examples:
        >>> import bayes_seis as bs
        >>> model = bs.LayeredModel(thickness=[20, 0], vp=[500, 2000], vs=[200, 1000], density=2000)
        >>> abs(bs.transfer_function(model, [0, 2.5])).round(2).tolist()  # at resonance, the ratio of impedances
        [1.0, 5.0]
    """
    check_choice("wave", wave, ("s", "p"))
    check_choice("reference", reference, ("outcrop", "within"))
    thickness, vp, vs, density = elastic_arrays(model)
    if depth is not None and not (isinstance(depth, Real) and 0 <= float(depth) < np.inf):
        raise InputError(f"depth is {depth}. Give one depth below the surface, in m.")
    velocity, quality = (vs, model.qs) if wave == "s" else (vp, model.qp)
    if quality is not None and damping is not None:
        raise InputError("The model has Q, and damping is given too. Leave out one of them.")
    ratios = _checked_damping(0.0 if damping is None else damping, vs.shape) if quality is None else 0.5 / quality
    reference_frequency = model.reference_frequency if causal else None

    def kernel(*arrays: Array) -> Array:
        return raw_transfer(*arrays[:5], reference=reference, depth=depth, reference_frequency=reference_frequency)

    frequency = checked_frequency(frequency, allow_zero=True)
    return map_models(kernel, (thickness, velocity, density, ratios), frequency, dtype=complex)


def earthquake_hv(
    model: LayeredModel,
    frequency: ArrayLike,
    horizontal: Horizontal = "quadratic-mean",
    *,
    damping: ArrayLike | None = None,
) -> Array:
    """H/V of a diffuse field of plane waves from below (Kawase et al. 2011), shaped (..., frequencies).

    Loss is as in `transfer_function`, and `damping` holds for both S and P waves.

    `frequency` is in Hz. The ratio is √(Vp / Vs of the half-space) |S transfer| / |P transfer| for one horizontal, and
    √2 times that for "total".

    Raises:
        InputError: `horizontal` is unknown, or as for `transfer_function`.

    Examples:
        >>> import bayes_seis as bs
        >>> model = bs.LayeredModel(thickness=[20, 0], vp=[500, 2000], vs=[200, 1000], density=2000)
        >>> bs.earthquake_hv(model, [0], damping=0.02).round(3).tolist()  # √(2000 / 1000)
        [1.414]
    """
    check_choice("horizontal", horizontal, tuple(HORIZONTAL_FACTORS))
    s_wave = transfer_function(model, frequency, "s", damping=damping)
    p_wave = transfer_function(model, frequency, "p", damping=damping)
    incident = np.sqrt(model.vp[..., -1] / model.vs[..., -1]).reshape(model.shape + (1,) * np.ndim(frequency))
    return HORIZONTAL_FACTORS[horizontal] * incident * np.abs(s_wave) / np.abs(p_wave)


def raw_transfer(
    thickness: Array,
    velocity: Array,
    density: Array,
    damping: ArrayLike,
    frequency: Array,
    *,
    reference: Reference = "outcrop",
    depth: ArrayLike | None = None,
    reference_frequency: float | None = None,
) -> Array:
    """`transfer_function` for samplers, shaped (models, frequencies): no checks and no threads.

    `velocity` (Vs or Vp) is shaped (models, layers). The other layer arrays are broadcast to it, and `depth` to
    (models,). With a `reference_frequency`, velocities are causally dispersed around it.
    """
    arrays = _column_arrays(thickness, velocity, density, damping, depth)
    return transfer_functions(*arrays, *as_rows(frequency), reference == "within", float(reference_frequency or 0))


def raw_earthquake_amplitudes(
    thickness: Array, vp: Array, vs: Array, density: Array, damping: ArrayLike, frequency: Array
) -> tuple[Array, Array]:
    """One horizontal and the vertical amplitude, whose ratio is `earthquake_hv`; arrays are as in `raw_transfer`."""
    s_wave, p_wave = (np.abs(raw_transfer(thickness, velocity, density, damping, frequency)) for velocity in (vs, vp))
    return np.sqrt(vp[:, -1:] / vs[:, -1:]) * s_wave, p_wave


def lowest_peak(
    thickness: Array,
    velocity: Array,
    density: Array,
    damping: ArrayLike,
    *,
    reference: Reference = "outcrop",
    depth: ArrayLike | None = None,
) -> Array:
    """The frequency in Hz of the lowest peak of |`raw_transfer`|, shaped (models,).

    Peaks below 1, as over a soft half-space, count only if none amplifies. With no peak at all it is NaN.

    The peak is found on a grid with steps of 1.5 %, and then refined.
    """
    return lowest_peaks(*_column_arrays(thickness, velocity, density, damping, depth), reference == "within")


def _column_arrays(
    thickness: Array, velocity: Array, density: Array, damping: ArrayLike, depth: ArrayLike | None
) -> list[Array]:
    layers, depths = np.empty((3, *velocity.shape)), np.empty(len(velocity))
    layers[0], layers[1], layers[2] = thickness, density, damping
    depths[:] = np.nan if depth is None else depth
    return [layers[0], *as_rows(velocity), layers[1], layers[2], depths]


def _checked_damping(damping: ArrayLike, shape: tuple[int, ...]) -> Array:
    try:
        ratios = np.broadcast_to(np.asarray(damping, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"damping does not fit the model's shape {shape}. Give one ratio, or one a layer.") from None
    good = (ratios >= 0) & (ratios <= MAX_DAMPING)
    if not good.all():
        raise InputError(
            f"damping is {ratios[~good][0]:g}. Give a ratio from 0 to {MAX_DAMPING}, such as 0.02 for 2 %."
        )
    return ratios
