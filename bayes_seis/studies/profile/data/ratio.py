"""What microtremor and earthquake H/V share: the convention, the choice of points, and smoothing of the theory."""

from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field
from scipy.signal import find_peaks

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.formats.hv_curves import RatioCurve, read_hv_curve
from bayes_seis.measure.smoothing import window_edges
from bayes_seis.physics.transfer import HORIZONTAL_FACTORS, Horizontal
from bayes_seis.studies.profile.data.base import Curve, Data
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.records import Smoothing
from bayes_seis.studies.settings import PositiveRange

LEAST_SIGMA = 0.1  # where the file states no errors


class RatioData(Data):
    """An H/V curve."""

    costly: ClassVar[bool]
    theory_step: ClassVar[float]  # in ln(frequency), between the values that are smoothed

    horizontal: Horizontal | None = Field(
        None, description="How the horizontals were combined. Required unless the file records it."
    )
    smoothing: Smoothing | None = Field(
        None, description="How the spectra were smoothed; the theory is smoothed alike. By default, as the file says."
    )
    columns: list[str] | None = Field(
        None, description='A headerless file\'s columns, such as ["period_s", "hv", "sigma_ln"].'
    )
    points_per_decade: int = Field(20, ge=4, le=200, description="A denser curve is thinned to this.")
    correlation_length: float = Field(
        0.15, ge=0, le=10, description=Data.model_fields["correlation_length"].description
    )
    broad_misfit: Annotated[float, Field(ge=0)] | PositiveRange = Field(
        (0.02, 0.6), description=Data.model_fields["broad_misfit"].description
    )

    def powers(self, earth: Earth, frequency: Array, exact: bool) -> tuple[Array, Array]:
        """The power of one horizontal component and of the vertical, each shaped (models, frequencies)."""
        raise NotImplementedError

    def table_name(self) -> str:
        return "hv"

    def read(self, path: Path) -> Curve:
        curve = read_hv_curve(path, self.columns)
        inside = self.in_band(curve.frequency, path, limit=np.inf)
        used = inside[thinned(curve.frequency[inside], self.points_per_decade)]
        horizontal, smoothing = self._horizontal(curve, path), self.smoothing
        if smoothing is None and curve.smoothing_window is not None:
            stated = {"window": curve.smoothing_window, "bandwidth": curve.smoothing_bandwidth}
            smoothing = Smoothing.model_validate(stated)
        grid, weights = _smoother(curve.frequency[used], smoothing, self.theory_step)
        # Theory gives the ratio of mean powers. The usual mean of the windows' ratios lies several per cent above it.
        of_powers = curve.of_powers is not None and bool((curve.of_powers[used] > 0).all())
        value, exponent = (curve.of_powers, 1.0) if of_powers else (curve.ratio, 0.5)
        assert value is not None

        def predict(earth: Earth, exact: bool = False) -> Array:
            across, up = (power**exponent @ weights for power in self.powers(earth, grid, exact))
            return HORIZONTAL_FACTORS[horizontal] * (across / up) ** (0.5 / exponent)

        return Curve(
            name=self.type,
            quantity=f"H/V ({horizontal} ratio)",
            frequency=curve.frequency[used],
            value=value[used],
            sigma=np.full(len(used), LEAST_SIGMA) if curve.sigma_ln is None else curve.sigma_ln[used],
            sigma_is_stated=curve.sigma_ln is not None,
            predict=predict,
            precise=lambda earth: predict(earth, exact=True),
            costly=self.costly,
            peak_hz=lowest_peak(curve.frequency[used], curve.ratio[used]),
            fact=f"thinned from {len(inside)}, " * (len(inside) > len(used))
            + "column hv_of_powers, " * of_powers
            + f"{horizontal} horizontal, "
            + (f"theory smoothed ({smoothing})" if smoothing else "no smoothing stated, so theory is not smoothed"),
            warnings=curve.warnings,
        )

    def _horizontal(self, curve: RatioCurve, path: Path) -> str:
        if self.horizontal and curve.horizontal and self.horizontal != curve.horizontal:
            raise InputError(
                f'{path} records horizontal = "{curve.horizontal}", but the experiment says "{self.horizontal}". '
                "Remove that setting."
            )
        horizontal = self.horizontal or curve.horizontal
        if horizontal is None:
            raise InputError(
                f"{path} does not say how its horizontals were combined, which changes H/V by up to √2. In its "
                '[[data]] table, set horizontal = "quadratic-mean" (Geopsy\'s squared average), "total" (its total '
                'horizontal energy, and HV-Inv\'s convention) or "geometric-mean".'
            )
        return horizontal


def thinned(frequency: Array, points_per_decade: int) -> Array:
    """The points nearest to an even grid. A smooth curve has no more to say between them, however it is sampled."""
    place = np.log10(frequency)
    grid = np.linspace(place[0], place[-1], 1 + round(np.ptp(place) * points_per_decade))
    return np.unique(np.abs(place - grid[:, None]).argmin(axis=1))


def _smoother(frequency: Array, smoothing: Smoothing | None, step: float) -> tuple[Array, Array]:
    """The frequencies at which theory is needed, and the weights, shaped (those, points), that smooth it."""
    if smoothing is None:
        return frequency, np.eye(len(frequency))
    low, high = window_edges(frequency, smoothing.window, smoothing.bandwidth)
    # The outer half of a window holds a few per cent of its weight.
    span = np.log([max((low[0] + frequency[0]) / 2, frequency[0] / 2), (high[-1] + frequency[-1]) / 2])
    knots = np.unique(np.concatenate([np.log(frequency), span]))
    parts = np.maximum(1, np.round(np.diff(knots) / step)).astype(int)
    grid = np.exp(np.interp(np.arange(parts.sum() + 1), np.append(0, np.cumsum(parts)), knots))
    weights = smoothing.matrix(grid, frequency).toarray().T
    needed = weights.max(axis=1) > 0.01
    return grid[needed], weights[needed] / weights[needed].sum(axis=0)


def lowest_peak(frequency: Array, ratio: Array) -> float:
    """The lowest peak that stands half as high again as its surroundings, else the highest point."""
    peaks = find_peaks(np.log(ratio), prominence=np.log(1.5))[0]
    return float(frequency[np.append(peaks, ratio.argmax()).min()])
