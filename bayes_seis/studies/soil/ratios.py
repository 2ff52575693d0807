"""Surface/borehole ratios, each with the operator that smooths theory as the data were smoothed.

The borehole's spectrum has notches, and smoothing fills them, so the predicted ratio is the reciprocal of a mean of 1 /
|T|, weighted by the window and the surface spectrum. Without records, the least-squares profile's outcrop response
stands in for that spectrum.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from bayes_seis.core.arrays import Array
from bayes_seis.formats.hv_curves import RatioCurve
from bayes_seis.measure.filters import amplitude_spectrum
from bayes_seis.measure.motion import Motion, common_span
from bayes_seis.measure.smoothing import smoothing_matrix, window_edges
from bayes_seis.physics.borehole import OctaveGrid, borehole_over_surface
from bayes_seis.studies.records import Smoothing
from bayes_seis.studies.soil.column import Profiles

LEAST_SIGMA = 0.05
_FEWEST_EVENTS = 3  # behind a table that gives their scatter but not their count
_MAX_POINTS = 80
# The least and the greatest step in ln f, of the fitted points and of theory.
_POINT_STEPS = (0.025, 0.07)
_THEORY_STEPS = (0.018, 0.025)


@dataclass(frozen=True, eq=False)
class Pair:
    """One earthquake at both sensors, and the horizontals that both have."""

    surface: Motion
    borehole: Motion
    components: str


@dataclass(frozen=True, eq=False)
class Ratio:
    """A ratio at the fitted frequencies. `scatter` is that of its ln between `count` events, 0 if unknown.

    The data are smooth(|surface|) / smooth(|borehole|), and the borehole's spectrum is the surface's over the transfer
    function T. So theory is the reciprocal of a weighted mean of 1 / |T|, whose weights on `grid` are the `operator`:
    the smoothing window, times the surface spectrum where that is `measured`. `events` holds each event's own ratio.
    """

    frequency: Array
    ratio: Array
    scatter: Array
    count: Array
    grid: OctaveGrid
    operator: Array
    width: float
    measured: bool
    events: Array | None = None

    def predict(self, profiles: Profiles) -> Array:
        """The smoothed ratio of each profile."""
        layers = (profiles.thickness, profiles.vs, profiles.density, profiles.damping)
        inverse = borehole_over_surface(layers, profiles.scattering, profiles.depth, self.grid)
        with np.errstate(invalid="ignore"):  # a column that absorbs everything gives NaN, which rules it out
            return 1 / (inverse @ self.operator.T)

    def residual(self, profiles: Profiles) -> Array:
        """The ln of data over theory."""
        return np.log(self.ratio / self.predict(profiles))

    def shaped_by(self, profile: Profiles) -> "Ratio":
        """Without records, the surface spectrum is taken to follow this profile's outcrop transfer function."""
        if self.measured:
            return self
        weights = self.operator * np.abs(profile.transfer(self.grid.frequency, "outcrop"))
        return replace(self, operator=weights / weights.sum(axis=1, keepdims=True), measured=True)

    @property
    def sigma(self) -> Array:
        """The stated error of ln ratio. A few events give a rough scatter, so it is pooled with its mean."""
        return np.sqrt((self.scatter**2 + np.mean(self.scatter**2)) / 2 / self.count + LEAST_SIGMA**2)


def curve_ratio(curve: RatioCurve, band: tuple[float, float], smoothing: Smoothing) -> Ratio:
    """The points of a given curve that are nearest to the wanted ones; the rest only repeat them."""
    wanted, grid, width = _frequencies(band, smoothing)
    inside = np.flatnonzero((curve.frequency >= band[0]) & (curve.frequency <= band[1]))
    rows = inside[np.unique(np.abs(np.log(curve.frequency[inside] / wanted[:, None])).argmin(axis=1))]
    scatter = np.zeros(rows.size) if curve.sigma_ln is None else np.nan_to_num(curve.sigma_ln[rows])
    unstated = _FEWEST_EVENTS if scatter.any() else 1
    count = np.full(rows.size, unstated) if curve.count is None else np.fmax(curve.count[rows], 1)
    operator = smoothing.matrix(grid.frequency, curve.frequency[rows]).toarray()
    return Ratio(curve.frequency[rows], curve.ratio[rows], scatter, count, *_used(grid, operator), width, False)


def record_ratio(pairs: list[Pair], band: tuple[float, float], smoothing: Smoothing) -> Ratio:
    """The geometric mean over events of the ratio of the horizontals' vector sums."""
    frequency, grid, width = _frequencies(band, smoothing)
    logs, operator = [], np.zeros((frequency.size, grid.count))
    for pair in pairs:
        sensors = (pair.surface, pair.borehole)
        (lines, surface), (deep_lines, borehole) = (
            _vector_sum(motion.cut(*common_span(sensors)), pair.components, band[0] * width) for motion in sensors
        )
        weights = smoothing.matrix(lines, frequency).multiply(surface).tocsr()[:, 1:]
        level = weights.sum(axis=1)
        logs.append(np.log(level / smoothing.apply(borehole, deep_lines, frequency)))
        interpolation = smoothing_matrix(grid.frequency, lines[1:], "hanning", 1e-12)
        operator += (weights @ interpolation).toarray() / level[:, None] / len(pairs)
    scatter = np.std(logs, axis=0, ddof=1) if len(pairs) > 1 else np.zeros(frequency.size)
    count = np.full(frequency.size, len(pairs))
    mean = np.exp(np.mean(logs, axis=0))
    return Ratio(frequency, mean, scatter, count, *_used(grid, operator), width, True, np.exp(logs))


def _vector_sum(motion: Motion, components: str, window_hz: float) -> tuple[Array, Array]:
    data = motion.data[["NEZ".index(name) for name in components]]
    length = fft.next_fast_len(max(2 * data.shape[-1], min(int(8 / (window_hz * motion.dt)), 2**20)), real=True)
    lines, amplitude = amplitude_spectrum(data, motion.dt, length=length)
    return lines, np.linalg.norm(amplitude, axis=0)


def _frequencies(band: tuple[float, float], smoothing: Smoothing) -> tuple[Array, OctaveGrid, float]:
    """Where to fit, where to compute theory, and the window's width at half height in ln f, at the band's centre."""
    centre, span = np.sqrt(band[0] * band[1]), np.log(band[1] / band[0])
    low, high = window_edges([band[0], centre, band[1]], smoothing.window, smoothing.bandwidth)
    width = float(min((high[1] - low[1]) / centre / 3, 1))
    points = int(np.clip(span / np.clip(0.6 * width, *_POINT_STEPS) + 1, 8, _MAX_POINTS))
    first, last = max(low[0], band[0] / 5), min(high[2], 5 * band[1])
    narrowest = (high[2] - low[2]) / band[1] / 3
    per_octave = int(np.ceil(np.log(2) / np.clip(narrowest / 4, *_THEORY_STEPS)))
    grid = OctaveGrid(float(first), per_octave, int(per_octave * np.log2(last / first)) + 2)
    return np.geomspace(*band, points), grid, width


def _used(grid: OctaveGrid, operator: Array) -> tuple[OctaveGrid, Array]:
    first, last = np.flatnonzero(operator.max(axis=0) > 1e-3)[[0, -1]]
    weights = operator[:, first : last + 1]
    grid = replace(grid, lowest=float(grid.frequency[first]), count=weights.shape[1])
    return grid, weights / weights.sum(axis=1, keepdims=True)
