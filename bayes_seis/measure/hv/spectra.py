"""The ratio and the powers of single windows.

`hv_of_powers` is the root of the ratio of mean powers, with each window first divided by its broad spectral level (a
cubic in the logarithms), so that the loudest do not rule.

Each window is detrended, tapered and transformed, and its amplitudes are smoothed with the smoothing window's main
lobe. A frequency is left out unless a window holds two of its periods and it lies below 0.45 of the sampling rate.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft
from scipy.sparse import csr_array

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError, suggest
from bayes_seis.measure.filters import detrend, tukey
from bayes_seis.measure.smoothing import Window, smooth, smoothing_matrix, window_edges

HORIZONTALS = ("quadratic-mean", "total", "geometric-mean")
KEPT = ""

# Windows are padded with zeros until the narrowest smoothing window holds this many lines of the FFT.
_FEWEST_LINES = 5
_MOST_PADDING = 8
# Above this share of the sampling rate, a digitiser's filter has left little but noise.
_HIGHEST_SHARE = 0.45


@dataclass(frozen=True, eq=False)
class WindowRatios:
    """The windows of one station, kept or not. Frequencies that a window does not resolve hold NaN.

    `powers` is shaped (windows, 4, frequencies): north, east, up, and the real cross-power of north and east.
    `rejected` names the rule that rejected each window, and is empty for those that are kept.
    """

    station: str
    start: Array  # s since 1970
    duration: Array  # s
    ln_ratio: Array
    powers: Array
    rejected: Array
    events: Array  # each window's earthquake, or empty
    oriented: bool

    @property
    def kept(self) -> Array:
        """Flags for the windows that count."""
        return self.rejected == KEPT


def join(parts: list[WindowRatios]) -> WindowRatios:
    """The windows of several records of one station."""
    names = ("start", "duration", "ln_ratio", "powers", "rejected", "events")
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return WindowRatios(parts[0].station, **arrays, oriented=all(part.oriented for part in parts))


@dataclass(frozen=True, eq=False)
class Spectra:
    """How a window becomes smoothed spectra at `frequency` (Hz, ascending)."""

    frequency: Array
    taper: float = 0.1
    window: Window = "parzen"
    bandwidth: float = 0.1
    horizontal: str = "quadratic-mean"
    _operators: dict[tuple[int, float], csr_array] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.horizontal not in HORIZONTALS:
            raise InputError(f"Unknown horizontal '{self.horizontal}'. {suggest(self.horizontal, HORIZONTALS)}")
        if not 0 <= self.taper <= 1:
            raise InputError(f"taper is {self.taper}. Give the tapered share of a window, from 0 to 1.")

    def measure(self, windows: Array, dt: float) -> tuple[Array, Array]:
        """ln H/V, and the powers for unit time, of windows shaped (windows, 3, samples).

        As in Geopsy, the horizontals are combined first, and amplitudes are smoothed before they are divided.
        """
        count = windows.shape[-1]
        length, operator = self._operator(count, dt)
        samples = detrend(windows)
        # Scaled to about 1, since the fourth power of a motion in SI is too small for single precision.
        scale = np.maximum(np.abs(samples[..., ::4]).max(axis=(1, 2)), 1e-30)[:, None, None]
        samples = (samples / scale).astype(np.float32, copy=False) * tukey(count, self.taper).astype(np.float32)
        lines = fft.rfft(samples, length)[..., : operator.shape[1]]
        rows = np.empty((len(windows), 6, lines.shape[-1]), dtype=np.float32)
        rows[:, :3] = lines.real**2 + lines.imag**2
        rows[:, 3] = lines[:, 0].real * lines[:, 1].real + lines[:, 0].imag * lines[:, 1].imag
        rows[:, 4] = np.sqrt(combine(rows[:, 0], rows[:, 1], self.horizontal))
        rows[:, 5] = np.sqrt(rows[:, 2])
        smoothed = smooth(rows, operator)
        with np.errstate(divide="ignore", invalid="ignore"):
            ln_ratio = np.log(smoothed[:, 4] / smoothed[:, 5])
        resolved = (self.frequency * count * dt >= 2) & (self.frequency * dt <= _HIGHEST_SHARE * (1 + 1e-9))
        ln_ratio[~(np.isfinite(ln_ratio) & resolved)] = np.nan
        return ln_ratio, smoothed[:, :4] * (scale.astype(float) ** 2 * dt / count)

    def _operator(self, count: int, dt: float) -> tuple[int, csr_array]:
        low, high = window_edges(self.frequency, self.window, self.bandwidth)
        wanted = int(min(_FEWEST_LINES / ((high - low).min() * dt), _MOST_PADDING * count))
        length = fft.next_fast_len(max(count, wanted), real=True)
        if (length, dt) not in self._operators:
            if len(self._operators) > 8:
                self._operators.clear()
            lines = fft.rfftfreq(length, dt)
            lines = lines[: np.searchsorted(lines, high[-1]) + 2]
            operator = smoothing_matrix(lines, self.frequency, self.window, self.bandwidth)
            self._operators[length, dt] = operator.astype(np.float32)
        return length, self._operators[length, dt]

    def levelled(self, powers: Array) -> Array:
        """Powers over each window's own broad spectral level, so that loud and quiet windows count alike.

        Dividing by the total power at each frequency would do that too, but its noise would flatten every peak.
        """
        # The components count alike, so the level's own noise cancels from their ratio.
        total = np.log(np.maximum(powers[:, :3], 1e-300)).mean(axis=1)
        logarithm = np.log(self.frequency)
        basis = np.vander(logarithm - logarithm.mean(), 1 + min(3, self.frequency.size // 8))
        level = total @ np.linalg.pinv(basis).T @ basis.T
        return (powers / np.exp(level)[:, None]).astype(np.float32)


def combine(north: Array, east: Array, horizontal: str) -> Array:
    """The power of the horizontal motion, from those of its components."""
    if horizontal == "geometric-mean":
        return np.sqrt(north) * np.sqrt(east)
    return north + east if horizontal == "total" else (north + east) / 2
