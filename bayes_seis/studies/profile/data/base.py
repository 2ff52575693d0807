"""What every type of data gives: a curve, and a way to predict it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.measure.exclusion import within
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.settings import ExperimentPath, InputPath, Positive, PositiveRange, Range, Settings

MAX_POINTS = 2000
NoiseScale = Positive | Literal["infer", "at-least-1"]


@dataclass(frozen=True)
class Curve:
    """Observed values and their theory. `sigma` is the error of ln(value), or of the value if not `logarithmic`."""

    name: str
    quantity: str  # with its unit, for an axis
    frequency: Array
    value: Array
    sigma: Array
    sigma_is_stated: bool
    predict: Callable[[Earth], Array]  # shaped (models, points); NaN where a model has no such value
    predict_at: Callable[[Earth, Array], Array] | None = None  # at other frequencies; lets a dense curve be thinned
    precise: Callable[[Earth], Array] | None = None  # for the reported fit, where `predict` cuts a corner
    logarithmic: bool = True
    costly: bool = False  # proposals are screened by the other data first
    phase_velocity: Array | None = None  # at each frequency, as far as these data tell it; sets the defaults
    fastest_vs_is_bound: bool = False  # the half-space must be faster than every `phase_velocity`
    may_not_exist: bool = False  # many models lack this mode at some of the frequencies
    peak_hz: float | None = None  # of a resonance, whose depth the layerings must reach
    series: Array | None = None  # a label for each point, where several lines share the frequencies
    branch: tuple[str, str, int | str] | None = (
        None  # the wave, the type of velocity and the mode of a dispersion curve
    )
    ridge: Array | None = None  # a number for each point, where errors are correlated only within a ridge
    water_depth: float = 0.0  # in m, above the ground; the functions that predict put it there
    fact: str = ""
    warnings: Sequence[str] = ()

    @property
    def unlabelled(self) -> str | None:
        """The wave, if these are picks of unknown modes."""
        return self.branch[0] if self.branch and self.branch[2] == "any" else None

    def under_water(self, depth: float) -> "Curve":
        """The same data, measured on the floor under `depth` m of water."""
        predict, predict_at = self.predict, self.predict_at
        return replace(
            self,
            predict=lambda earth: predict(earth.under_water(depth)),
            predict_at=None if predict_at is None else lambda earth, at: predict_at(earth.under_water(depth), at),
            water_depth=depth,
        )


class Box(Settings):
    """The points inside these limits are left out."""

    frequency_hz: Range = Field(description="[low, high].")
    velocity_m_s: Range | None = Field(None, description="[low, high], for a dispersion curve.")


class Data(Settings):
    """The settings that every `[[data]]` table has."""

    type: str = Field(description="The type of data.")
    file: InputPath | None = Field(None, description="The file of the curve.")
    experiment: ExperimentPath | None = Field(
        None, description="In place of `file`: an experiment that measures the curve, or its finished run folder."
    )
    band_hz: PositiveRange | None = Field(None, description="Use only these frequencies.")
    exclude: list[Box] = Field([], description="Boxes whose points are left out of the fit.")
    use: Literal["fit", "select"] = Field(
        "fit", description='"select" keeps the curve out of the fit, and ranks the layerings by how they predict it.'
    )
    noise_scale: NoiseScale | None = Field(None, description="`noise.scale` for this curve alone.")
    correlation_length: float = Field(
        0.0, ge=0, le=10, description="The errors' correlation length (to 1/e), in ln(frequency)."
    )
    broad_misfit: Annotated[float, Field(ge=0)] | PositiveRange = Field(
        0.0,
        description="The standard deviation in ln(value), or its range, of a smooth bias.",
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.experiment is None):
            raise ValueError("give either `file` or `experiment`")
        return self

    def resolved(self, context: Context) -> Self:
        """These settings, with any default that depends on the measuring run."""
        return self

    def table_name(self) -> str:
        """The table of a measuring run that holds these data."""
        return self.type

    def read(self, path: Path) -> Curve:
        """The curve in a file."""
        raise NotImplementedError

    def load(self, context: Context) -> Curve | None:
        """The curve, or None while the experiment that measures it has not been run."""
        if self.file is not None:
            return self.read(self.file)
        if self.experiment is None or self.experiment not in context.upstream:
            return None
        run, name = context.upstream[self.experiment], self.table_name()
        if name not in run.tables or run.tables[name].empty:
            raise InputError(
                f"{self.experiment} measured no {self.type} curve. See its report in {run.folder}, "
                "then change its settings or remove this [[data]] table."
            )
        return self.read(run.folder / f"{name}.csv")

    def in_band(self, frequency: Array, path: Path, limit: float = MAX_POINTS, velocity: Array | None = None) -> Array:
        """The indices of the points to use: those in `band_hz` and in no box of `exclude`."""
        low, high = self.band_hz or (0, np.inf)
        inside = np.flatnonzero((frequency >= low * (1 - 1e-9)) & (frequency <= high * (1 + 1e-9)))
        if not inside.size:
            raise InputError(
                f"band_hz = [{low:g}, {high:g}] holds no point of {path}, which spans {frequency.min():.3g} to "
                f"{frequency.max():.3g} Hz. Widen the band."
            )
        for box in self.exclude:
            if box.velocity_m_s is not None and velocity is None:
                raise InputError(f"exclude gives velocity_m_s, but {path} holds no velocities. Give only frequency_hz.")
            boxed = within(box.frequency_hz, frequency)
            if velocity is not None:
                boxed &= within(box.velocity_m_s, velocity)
            inside = inside[~boxed[inside]]
        if not inside.size:
            raise InputError(f"exclude leaves no point of {path}. Make its boxes smaller.")
        if inside.size > limit:
            raise InputError(f"{path} has {inside.size} points to fit, and the limit is {limit}. Resample the curve.")
        return inside
