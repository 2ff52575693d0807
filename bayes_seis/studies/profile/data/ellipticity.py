"""The ellipticity of one Rayleigh mode, as RayDec and Geopsy measure it.

Each component takes up 5 % of the other, which keeps poles and zeros finite. The errors there allow for 15 %.
"""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_seis.core.arrays import Array
from bayes_seis.formats.hv_curves import read_hv_curve
from bayes_seis.physics.dispersion import raw_ellipticity
from bayes_seis.studies.profile.data.base import Curve, Data
from bayes_seis.studies.profile.data.ratio import LEAST_SIGMA, lowest_peak, thinned
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.settings import PositiveRange

# Other waves leak into each component, by this share of the other's amplitude. Measured peaks are therefore finite
# where the theory's are not. The second value is as much as may leak, and widens the errors of peaks and troughs.
_LEAKAGE, _MOST_LEAKAGE = 0.05, 0.15


class EllipticityData(Data):
    """A curve of horizontal over vertical amplitude, without its sign."""

    type: Literal["ellipticity"] = Field(description="Rayleigh ellipticity.")
    mode: int = Field(0, ge=0, le=100, description="The mode; 0 is the fundamental.")
    columns: list[str] | None = Field(
        None, description='A headerless file\'s columns, such as ["frequency_hz", "hv", "sigma_ln"].'
    )
    points_per_decade: int = Field(20, ge=4, le=200, description="A denser curve is thinned to this.")
    correlation_length: float = Field(
        0.15, ge=0, le=10, description=Data.model_fields["correlation_length"].description
    )
    broad_misfit: Annotated[float, Field(ge=0)] | PositiveRange = Field(
        (0.02, 0.3), description=Data.model_fields["broad_misfit"].description
    )

    @model_validator(mode="after")
    def _from_a_file(self) -> Self:
        if self.experiment is not None:
            raise ValueError('no experiment measures ellipticity; give `file`, or fit an H/V curve as type = "mhvr"')
        return self

    def read(self, path: Path) -> Curve:
        curve = read_hv_curve(path, self.columns)
        inside = self.in_band(curve.frequency, path, limit=np.inf)
        used = inside[thinned(curve.frequency[inside], self.points_per_decade)]
        frequency, value = curve.frequency[used], curve.ratio[used]
        # The theory must be able to reach every measured value.
        extreme = np.maximum(value, 1 / value)
        leakage = min(_LEAKAGE, 0.5 / extreme.max())
        stated = LEAST_SIGMA if curve.sigma_ln is None else curve.sigma_ln[used]
        warnings = list(curve.warnings)
        if curve.horizontal is not None:
            warnings.append(
                f'{path.name} is an H/V curve, which holds Love and body waves too. Fit it as type = "mhvr".'
            )

        def predict(earth: Earth) -> Array:
            return with_leakage(raw_ellipticity(*earth.elastic, frequency, self.mode), leakage)

        return Curve(
            name=f"ellipticity_{self.mode}",
            quantity="Ellipticity (ratio)",
            frequency=frequency,
            value=value,
            sigma=np.hypot(stated, np.log1p((_MOST_LEAKAGE * extreme) ** 2) / 2),
            sigma_is_stated=curve.sigma_ln is not None,
            predict=predict,
            may_not_exist=self.mode > 0,
            peak_hz=lowest_peak(frequency, value),
            fact=f"thinned from {len(inside)}, " * (len(inside) > len(used)) + f"{value.min():.2g}-{value.max():.2g}",
            warnings=warnings,
        )


def with_leakage(ellipticity: Array, leakage: float = _LEAKAGE) -> Array:
    """The ratio of amplitudes once each has taken up `leakage` of the other. It lies from that to its inverse."""
    angle = np.arctan(ellipticity)
    horizontal, vertical = np.sin(angle), np.cos(angle)
    return np.hypot(horizontal, leakage * vertical) / np.hypot(vertical, leakage * horizontal)
