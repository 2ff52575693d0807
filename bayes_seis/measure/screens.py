"""Tests for channels, and stretches of channels, that do not record the ground.

A channel is dead if it is constant, or 200 times weaker than another component. A stretch is flat if it holds one value
for a second and 50 samples. Samples are clipped if they pile up at an extreme, if counts peak at 0.8 to 1.1 of 2²³, or
if they reach `clip_counts`.
"""

import numpy as np

from bayes_seis.core.arrays import Array

# A component this much weaker than its strongest sibling holds only its digitiser's noise.
DEAD_RATIO = 200.0

_FULL_SCALE = 2.0**23


def runs(flags: Array) -> Array:
    """The start and stop of each run of true flags, shaped (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def flat_stretches(samples: Array, dt: float) -> Array:
    """The start and stop of each run of one value that lasts a second and 50 samples or more."""
    same = runs(samples[1:] == samples[:-1])
    return same[same[:, 1] - same[:, 0] >= max(50, 1 / dt)] + [0, 1]


def typical_amplitude(samples: Array) -> float:
    """The size of the change from sample to sample, which ignores offsets, drift and rare spikes."""
    stride = max(1, samples.size // 100_000)
    steps = np.abs(samples[1::stride] - samples[:-1:stride])
    steps = steps[steps > 0]
    return float(np.quantile(steps, 0.9)) if steps.size else 0.0


def clipped_samples(samples: Array, counts: bool, limit: float | None = None, continuous: bool = False) -> Array:
    """Flags for the samples at a recorder's limit.

    Without a stated `limit`, those are samples that pile up at an extreme, as no smooth peak does, and `counts` near
    the full scale of 24 bits, where the digitiser's filter has rounded the flat top off or the mass is at its stop.
    """
    if limit is not None:
        return np.abs(samples) >= limit
    low, high = float(np.nanmin(samples)), float(np.nanmax(samples))
    flags = np.zeros(samples.shape, dtype=bool)
    if counts and 0.8 * _FULL_SCALE <= max(high, -low) <= 1.1 * _FULL_SCALE:
        flags |= np.abs(samples) >= 0.8 * _FULL_SCALE
    span = high - low
    for depth in (high - samples, samples - low):
        top = depth <= 0.002 * span
        piled = np.count_nonzero(top)
        # A sine wave has twice as many samples in the next 1.8 % of its range as in the top 0.2 %.
        if piled < 6 or piled <= 2 * (np.count_nonzero(depth <= 0.02 * span) - piled):
            continue
        # Samples also pile up at the ends of a record that has a static offset, and around a one-sided spike.
        at_rest = piled > np.isfinite(samples).sum() / 2 or (not continuous and (top[0] or top[-1]))
        if not at_rest and _finely_sampled(samples, span):
            flags |= top
    return flags


def _finely_sampled(samples: Array, span: float) -> bool:
    """Whether the range holds so many of the digitiser's steps that few samples should share the last."""
    levels = np.unique(samples[:: max(1, samples.size // 100_000)])
    steps = np.diff(levels[np.isfinite(levels)])
    return bool(steps.size > 10 and span > 100 * steps.min())
