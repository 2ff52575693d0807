"""Phase or group velocity of one Rayleigh or Love mode, or picks of unknown modes."""

from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.formats.curves import read_curve, read_picks
from bayes_seis.physics.dispersion import raw_velocity
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.data.base import Curve, Data
from bayes_seis.studies.profile.earth import Earth

LEAST_SIGMA = 0.02  # where the file states no errors


class DispersionData(Data):
    """A dispersion curve."""

    type: Literal["rayleigh", "love"] = Field(description="The wave.")
    mode: Annotated[int, Field(ge=0, le=100)] | Literal["any"] | None = Field(
        None,
        description='The mode, 0 being the fundamental, or "any" for picks whose modes are not known. By default "any" '
        "for a `masw` experiment, and otherwise 0.",
    )
    velocity: Literal["phase", "group"] = Field("phase", description="Which velocity the curve gives.")
    columns: list[str] | None = Field(
        None, description='A headerless file\'s columns, such as ["period_s", "velocity_km_s"].'
    )

    @model_validator(mode="after")
    def _measurable(self) -> Self:
        if self.experiment is not None and self.velocity == "group":
            raise ValueError("an array experiment measures phase velocity; give a group velocity curve as `file`")
        if self.mode == "any" and self.velocity == "group":
            raise ValueError('mode = "any" is for phase velocities; give the mode of a group velocity curve')
        return self

    def resolved(self, context: Context) -> Self:
        if self.mode is not None or (self.experiment is not None and self.experiment not in context.upstream):
            return self
        from_shots = self.experiment is not None and context.upstream[self.experiment].summary["kind"] == "masw"
        return self.model_copy(update={"mode": "any" if from_shots else 0})

    def read(self, path: Path) -> Curve:
        mode, unlabelled = 0 if self.mode is None or self.mode == "any" else self.mode, self.mode == "any"
        if unlabelled and self.broad_misfit:
            raise InputError(f'{path}: picks of mode = "any" take no `broad_misfit`. Remove that setting.')
        if unlabelled:
            curve = read_picks(path, self.type, self.columns)
        else:
            curve = read_curve(path, self.type, mode, self.velocity, self.columns)
        used, group = self.in_band(curve.frequency, path, velocity=curve.velocity), self.velocity == "group"
        frequency, velocity = curve.frequency[used], curve.velocity[used]

        def theory(earth: Earth, at: Array) -> Array:
            return raw_velocity(*earth.elastic, at, self.type, mode, group)

        return Curve(
            name=f"{self.type}_{self.mode or 0}" + "_group" * group,
            quantity=f"{self.velocity.capitalize()} velocity (m/s)",
            frequency=frequency,
            value=velocity,
            sigma=np.full(len(used), LEAST_SIGMA) if curve.std is None else curve.std[used] / velocity,
            sigma_is_stated=curve.std is not None,
            predict=lambda earth: theory(earth, frequency),
            predict_at=theory,
            # A group velocity minimum lies well below the phase velocity there.
            phase_velocity=np.maximum.accumulate(velocity[::-1])[::-1] * 1.2 if group else velocity,
            fastest_vs_is_bound=not (group or unlabelled),
            may_not_exist=mode > 0 or self.type == "love",
            branch=(self.type, self.velocity, self.mode or 0),
            fact=f"{velocity.min():.0f}-{velocity.max():.0f} m/s",
            warnings=curve.warnings,
        )
