"""The settings of a `soil` experiment."""

from typing import Literal

from pydantic import Field, model_validator

from bayes_seis.studies.records import OptionalRecordSource, Smoothing
from bayes_seis.studies.settings import Experiment, InputPath, InputPattern, Positive, PositiveRange, Sampler


class Shaking(OptionalRecordSource):
    """The weak or the strong motion: its records, or their surface/borehole ratio."""

    ratio: InputPath | None = Field(None, description="In place of `files`: a table of the surface/borehole ratio.")
    borehole_files: list[InputPattern] = Field(
        [], description="The borehole's records, unless the channels are named as KiK-net's."
    )

    @model_validator(mode="after")
    def _one_source(self) -> "Shaking":
        if bool(self.files) == (self.ratio is not None) or (self.borehole_files and not self.files):
            raise ValueError("give either `ratio` or `files`")
        return self


class SoilSettings(Experiment):
    """Vs and damping under weak and strong shaking, from a vertical array."""

    kind: Literal["soil"] = Field("soil", description="The kind of analysis.")
    profile: InputPath = Field(description="The logged profile: a table of layers, or KiK-net's soil text.")
    borehole_depth_m: Positive = Field(le=20_000, description="The depth of the lower sensor.")
    weak: Shaking = Field(description="Small events, under which the soil is linear.")
    strong: Shaking = Field(description="The mainshock.")
    station: str | None = Field(
        None, description="The station's name, which a `phase` run looks for. By default, that of the records."
    )
    band_hz: PositiveRange | None = Field(
        None, description="The band to fit. By default, 0.4 to 6 times the log's first resonance, up to 25 Hz."
    )
    smoothing: Smoothing | None = Field(
        None,
        description="How the records are smoothed, or the ratios were. By default, what a ratio's file states, or "
        "else a Parzen window of 0.05 Hz.",
    )
    density_kg_m3: float | None = Field(
        None, ge=500, le=4000, description="Where the log has no density. By default, 1400 + 670 √(Vs in km/s)."
    )
    vs_sigma_ln: float = Field(0.25, gt=0, le=1, description="How far ln Vs in weak motion may be from the log's.")
    thickness_sigma_ln: float = Field(
        0.2, ge=0, le=1, description="How far the ln of a layer's thickness may be from the log's. 0 fixes the depths."
    )
    damping: PositiveRange = Field((0.002, 0.2), description="The bounds of the damping ratio in weak motion.")
    max_zones: int = Field(
        8,
        ge=1,
        le=16,
        description="The most zones, each changing as one. Thick layers are split, and a longer log is grouped.",
    )
    max_gain: float = Field(
        10, ge=1, description="Linearising amplifies no frequency by more, since that would raise the noise."
    )
    sampler: Sampler = Field(Sampler(), description="When sampling stops.")

    @model_validator(mode="after")
    def _ratios(self) -> "SoilSettings":
        if self.damping[1] > 0.3:
            raise ValueError("damping takes ratios up to 0.3, such as 0.02 for 2 %")
        return self
