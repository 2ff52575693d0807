"""The settings of a `masw` experiment."""

from typing import Literal

from pydantic import Field, model_validator

from bayes_seis.measure.masw.ridges import MaswOptions
from bayes_seis.studies.exclude import Excludes
from bayes_seis.studies.records import Patterns
from bayes_seis.studies.settings import Experiment, Frequencies, Positive, PositiveRange, Settings

_USUAL = MaswOptions()


class Shots(Settings):
    """Files of shots. A geometry that is given here holds for all of them, and replaces that of their headers."""

    files: Patterns = Field(min_length=1, description="Records of shots: files, folders or globs.")
    spacing_m: Positive | None = Field(None, description="The distance between geophones; the first stands at 0 m.")
    receivers_m: list[float] | None = Field(
        None, min_length=2, description="Each channel's position along the line, where the spacing is uneven."
    )
    source_offset_m: float | None = Field(
        None,
        ge=0,
        description="The distance from the source to the first channel. If the waves plainly come from the other end, "
        "it counts from the last.",
    )
    source_position_m: float | None = Field(
        None, description="Or the source's position along the line: beyond either end, or between geophones."
    )
    sampling_rate_hz: Positive | None = Field(None, description="For plain columns.")

    @model_validator(mode="after")
    def _said_once(self) -> "Shots":
        for one, other in (("spacing_m", "receivers_m"), ("source_offset_m", "source_position_m")):
            if getattr(self, one) is not None and getattr(self, other) is not None:
                raise ValueError(f"give {one} or {other}, not both")
        if self.receivers_m is not None and len(set(self.receivers_m)) < len(self.receivers_m):
            raise ValueError("receivers_m holds a position twice; give each channel its own")
        return self


class MaswSettings(Experiment):
    """A Rayleigh dispersion curve from shots on a line of geophones."""

    kind: Literal["masw"] = Field("masw", description="The kind of analysis.")
    shots: list[Shots] = Field(min_length=1, max_length=200, description="The shots, which merge into one curve.")
    frequency_hz: Frequencies | None = Field(
        None, description="A list, or { min, max, count }. By default, round numbers from 2 to 100 Hz, 12 to an octave."
    )
    velocity_m_s: PositiveRange = Field(_USUAL.velocity, description="The phase velocities that are searched.")
    near_field_wavelengths: float = Field(
        _USUAL.near_field,
        ge=0.25,
        le=10,
        description="A point is cut if the middle of the line is fewer wavelengths than this from the source.",
    )
    shortest_wavelength_factor: float = Field(
        _USUAL.shortest_wavelength,
        ge=0.6,
        le=10,
        description="The shortest wavelength that counts, over the spacing. "
        "Under 1, only a ridge that runs unbroken from longer wavelengths counts.",
    )
    cut_air_wave: bool = Field(_USUAL.cut_air_wave, description="Cut ridges above 20 Hz that keep the speed of sound.")
    exclude: Excludes

    @model_validator(mode="after")
    def _applicable(self) -> "MaswSettings":
        for rule in self.exclude:
            if (rule.time and rule.velocity_m_s) or (rule.dates and rule.frequency_hz):
                raise ValueError(
                    f"exclude gives {rule}, but blows are stacked before velocities are measured. "
                    "Give the time and the box in separate tables"
                )
        return self

    @property
    def options(self) -> MaswOptions:
        """The rules as the measurement takes them."""
        return MaswOptions(
            velocity=self.velocity_m_s,
            near_field=self.near_field_wavelengths,
            shortest_wavelength=self.shortest_wavelength_factor,
            cut_air_wave=self.cut_air_wave,
        )
