"""The settings of an `array` experiment."""

from typing import Literal

from pydantic import Field, model_validator

from bayes_seis.studies.exclude import Excludes
from bayes_seis.studies.records import Patterns, RecordSource
from bayes_seis.studies.settings import Experiment, Frequencies, InputPath, Sampler, Settings


class Deployment(RecordSource):
    """Stations that recorded at the same time."""

    files: Patterns = Field(min_length=1, description="Records, or Geopsy's .max peaks: files, folders or globs.")
    coordinates: InputPath | None = Field(
        None,
        description="A table of the stations' positions. By default, those in the records, the inventory or the .max "
        "file.",
    )
    name: str | None = Field(None, min_length=1, max_length=60, description="Its name in tables and figures.")


class Fk(Settings):
    """Frequency-wavenumber analysis. The defaults are the published segments and frames."""

    beamformer: Literal["capon", "conventional"] = Field("capon", description="High-resolution or conventional f-k.")
    segments_per_station: int = Field(
        4, ge=2, le=100, description="A frame, which gives one peak, averages this many segments for each station."
    )
    min_frames: int = Field(
        10, ge=3, le=1000, description="With fewer frames, segments overlap and then frequencies are averaged."
    )
    outlier_factor: float = Field(
        1.25, ge=1.01, le=3, description="Peaks further than this factor from the densest velocity are outliers."
    )


class Spac(Settings):
    """Spatial autocorrelation. The defaults are the published limits."""

    shortest_wavelength_factor: float = Field(
        2.0, ge=1, le=10, description="The shortest wavelength that counts, over the shortest spacing."
    )
    longest_wavelength_factor: float = Field(
        3.0, gt=1, le=50, description="The longest wavelength that counts, over the longest spacing."
    )

    @model_validator(mode="after")
    def _in_order(self) -> "Spac":
        if self.shortest_wavelength_factor >= self.longest_wavelength_factor:
            raise ValueError("shortest_wavelength_factor must be below longest_wavelength_factor")
        return self


class ArraySettings(Experiment):
    """Rayleigh and Love dispersion curves from arrays of microtremor records."""

    kind: Literal["array"] = Field("array", description="The kind of analysis.")
    method: Literal["fk", "spac"] = Field("fk", description="f-k peaks, or spatial autocorrelation.")
    arrays: list[Deployment] = Field(min_length=1, max_length=50, description="The arrays, which merge into one curve.")
    frequency_hz: Frequencies | None = Field(
        None,
        description="A list, or { min, max, count }. By default, all that the arrays could resolve. "
        "With .max files, their own frequencies inside this range are used.",
    )
    components: Literal["vertical", "three"] | None = Field(
        None,
        description="Verticals give Rayleigh waves, and three components Love waves too. By default, all there are.",
    )
    segment_periods: float = Field(50.0, ge=10, le=1000, description="The length of a segment, in periods.")
    fk: Fk = Field(Fk(), description="Settings of f-k.")
    spac: Spac = Field(Spac(), description="Settings of SPAC.")
    sampler: Sampler = Field(Sampler(), description="When SPAC's sampling stops.")
    exclude: Excludes

    @model_validator(mode="after")
    def _applicable(self) -> "ArraySettings":
        if self.method == "spac" and any(rule.time and rule.velocity_m_s for rule in self.exclude):
            raise ValueError("SPAC has one velocity for all times; exclude time and velocity_m_s in separate tables")
        return self

    @model_validator(mode="after")
    def _named_once(self) -> "ArraySettings":
        if len(set(self.names)) < len(self.arrays):
            raise ValueError(f"the arrays' names must differ, and are {', '.join(self.names)}")
        return self

    @property
    def names(self) -> list[str]:
        """Each array's name, or its number."""
        return [array.name or f"array {number}" for number, array in enumerate(self.arrays, 1)]
