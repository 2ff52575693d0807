"""The settings that follow from the kind of layering, and from the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_seis.studies.profile.data.base import Curve
from bayes_seis.studies.profile.dataset import bounds
from bayes_seis.studies.profile.free.layering import SHALLOWEST_SHARE
from bayes_seis.studies.profile.layering import known_base
from bayes_seis.studies.profile.settings import KnownLayer, LayeringSettings, ProfileSettings

DEFAULT_RATIOS = [1.5, 2.0, 3.0, 5.0, 7.0]
_BASELINE_RATIOS = [2.0, 3.0, 5.0]  # beside free layering; a finer one costs seconds and seldom wins
_ANY_POISSON = (0.2, 0.499)  # from dry to saturated ground
_DRY_POISSON = (0.18, 0.45)  # Vp / Vs of 1.6 to 3.3, which holds nine in ten of the logs' layers above the water
_WATER_TABLE = (0.0, 100.0)  # in m
_ANY_VS = (80.0, 3000.0)  # where no velocity is measured
# The classical depths are a third of the shortest wavelength and half of the longest. Real ground goes on changing
# beyond both, where the waves still sense it, so free layering takes these multiples of them.
_FREE_DEPTHS = (3 * SHALLOWEST_SHARE, 1.5)
# Its prior is on the steps of Vs, so a wide range costs nothing: it admits hard rock under any soil.
_FREE_SLOWER, _FREE_FASTEST = 0.7, 3500.0
_SLOWEST_VS = 15.0
_FREE_TARGET_ESS = 1000  # leaves an end of an interval uncertain by about 2 % of its width


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def with_layering_defaults(settings: ProfileSettings) -> ProfileSettings:
    """Decide whether the layering is free, and all that follows from that alone."""
    layering, prior, noise = settings.layering, settings.prior, settings.noise
    rivals = bool(layering.ratios or layering.layers)
    selecting = any(data.use == "select" for data in settings.data)
    free = not (rivals or selecting) if layering.free is None else layering.free
    usual = {"increasing": not free, "poisson": _DRY_POISSON if free else _ANY_POISSON}
    if free and prior.poisson is None:
        usual["water_table_m"] = _WATER_TABLE
    if prior.water_depth_m and prior.poisson is None:
        usual["water_table_m"] = 0.0
    sampler = settings.sampler
    if free and "target_ess" not in sampler.model_fields_set:
        sampler = sampler.model_copy(update={"target_ess": _FREE_TARGET_ESS})
    return settings.model_copy(
        update={
            "layering": layering.model_copy(
                update={"free": free} | ({} if free or rivals else {"ratios": DEFAULT_RATIOS})
            ),
            "sampler": sampler,
            "prior": prior.model_copy(update={name: v for name, v in usual.items() if getattr(prior, name) is None}),
            "noise": noise.model_copy(update={"correlated": free if noise.correlated is None else noise.correlated}),
        }
    )


def earlier_defaults(given: Mapping[str, Any], defaults: int) -> dict[str, Any]:
    """Before the defaults numbered 2, the layering was never free. Before 3, frequencies had no error."""
    earlier: dict[str, Any] = {}
    if defaults < 2 and "free" not in given.get("layering", {}):
        earlier["layering.free"] = False
    if defaults < 3 and "frequency_error" not in given.get("noise", {}):
        earlier["noise.frequency_error"] = 0.0
    return earlier


def with_ranges(settings: ProfileSettings, curves: Sequence[Curve], known: Sequence[KnownLayer]) -> ProfileSettings:
    """Take the ranges of Vs and of depth from the curves, where they are not given."""
    prior, layering = settings.prior, settings.layering
    vs = reach = prior.vs_m_s or _vs_range(curves, known)
    if layering.free and prior.vs_m_s is None:
        vs = _round(max(_SLOWEST_VS, _FREE_SLOWER * vs[0]), 2), max(vs[1], _FREE_FASTEST)
    if layering.interface_depth_m is None:
        shallowest, deepest = np.multiply(depth_range(curves, reach), _FREE_DEPTHS if layering.free else 1)
        depths = _round(shallowest, 3), _round(max(deepest, 1.5 * known_base(known)), 3)
        layering = layering.model_copy(update={"interface_depth_m": depths})
    return settings.model_copy(update={"prior": prior.model_copy(update={"vs_m_s": vs}), "layering": layering})


def classical_layering(resolved: ProfileSettings, curves: Sequence[Curve], base: float) -> LayeringSettings:
    """What least squares fits beside free layering: some layering ratios, within the classical depths.

    `base` is the depth of the known layers, in m.
    """
    assert resolved.layering.interface_depth_m is not None
    assert resolved.prior.vs_m_s is not None
    allowed = resolved.layering.interface_depth_m
    shallowest, deepest = np.clip(depth_range(curves, resolved.prior.vs_m_s), *allowed).tolist()
    roomy = deepest >= 1.5 * max(shallowest, base)
    return LayeringSettings(ratios=_BASELINE_RATIOS, interface_depth_m=(shallowest, deepest) if roomy else allowed)


def _vs_range(fitted: Sequence[Curve], known: Sequence[KnownLayer]) -> tuple[float, float]:
    """Wide enough for soil softer and rock stiffer than any wave that was measured."""
    measured = [curve.phase_velocity for curve in fitted if curve.phase_velocity is not None]
    logged = max((1.5 * bounds(layer.vs_m_s)[1] for layer in known if layer.vs_m_s), default=0.0)
    if not measured:
        return _ANY_VS[0], _round(max(_ANY_VS[1], logged), 2)
    slowest, fastest = min(v.min() for v in measured), max(v.max() for v in measured)
    rock = _ANY_VS[1] if any(curve.peak_hz for curve in fitted) else 1200.0
    high = min(max(3 * fastest, rock, logged), max(4500.0, 1.4 * fastest, logged), 15_000)
    return _round(max(_SLOWEST_VS, 0.5 * slowest), 2), _round(high, 2)


def depth_range(fitted: Sequence[Curve], vs: tuple[float, float]) -> tuple[float, float]:
    """A third of the shortest wavelength, and half of the longest or of that at an H/V peak."""
    measured = [curve for curve in fitted if curve.phase_velocity is not None]
    peaks, rock = np.array([curve.peak_hz for curve in fitted if curve.peak_hz]), vs[1]
    if not measured:
        return vs[0] / max(curve.frequency.max() for curve in fitted) / 3, float(rock / peaks.min() / 4)
    velocity = np.concatenate([curve.phase_velocity for curve in measured if curve.phase_velocity is not None])
    frequency = np.concatenate([curve.frequency for curve in measured])
    # A resonance lies a quarter wavelength deep, in sediment that may be faster than any wave that was measured:
    # twice as fast, and more the further the peak lies below the measured band.
    sediment = np.minimum(2 * velocity.max() * np.maximum(1, frequency.min() / peaks) ** 0.3, rock)
    return float((velocity / frequency).min() / 3), float(
        max([(velocity / frequency).max() / 2, *(sediment / peaks / 4)])
    )
