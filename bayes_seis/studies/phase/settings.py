"""The settings of a `phase` experiment."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from bayes_seis.studies.records import RecordSource
from bayes_seis.studies.settings import (
    ONE_OR_MORE,
    Experiment,
    ExperimentPath,
    Frequencies,
    FrequencyGrid,
    InputPath,
    InputPatterns,
    Positive,
    PositiveRange,
    Range,
    Sampler,
    Settings,
)

MAX_GROUPS = 50
MAX_SECONDS = 3600

Name = Annotated[str, Field(coerce_numbers_to_str=True)]
GroupName = Annotated[str, Field(pattern=r"^\w[\w -]{0,39}$")]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]


class Select(Settings):
    """Which small events are candidates."""

    magnitude: Range | None = Field(None, description="The range of their magnitudes; Wakai and Nozu use [4.5, 7].")
    max_depth_km: Positive = Field(70, description="Their greatest depth.")
    max_distance_km: Positive = Field(200, description="The greatest distance from their epicentre to the station.")


class Asperity(Settings):
    """A patch of large slip, which the maps show."""

    name: Name = Field("", description="Its label.")
    latitude: Latitude = Field(description="Of its centre.")
    longitude: Longitude = Field(description="Of its centre.")
    radius_km: Positive = Field(2, le=500, description="Its size.")


class Scenario(Settings):
    """An earthquake to synthesise: a target amplitude, given the phase of the best small events."""

    magnitude: float = Field(ge=0, le=9.5, description="Its moment magnitude.")
    distance_km: Positive | None = Field(None, le=2000, description="Its hypocentral distance from every station.")
    latitude: Latitude | None = Field(None, description="Its hypocentre, in place of `distance_km`.")
    longitude: Longitude | None = Field(None, description="Likewise.")
    depth_km: Positive | None = Field(
        None, le=800, description="Likewise. With none of these, the mainshock's is used."
    )
    stations: list[Name] = Field([], description="Where. They need not have recorded the mainshock. By default, all.")
    spectral: ExperimentPath | None = Field(
        None,
        description="A `spectral` experiment or run, whose posterior replaces `stress_drop_sigma_ln`, `vs_m_s`, "
        "`density_kg_m3`, `q0`, `q_exponent`, `kappa_s`, `site` and `sigma_ln`.",
    )
    stress_drop_mpa: Positive | None = Field(
        None, le=1000, description="Brune's stress drop. By default 5, or what the `spectral` run found."
    )
    stress_drop_sigma_ln: float = Field(0.5, ge=0, le=2, description="The scatter of its ln.")
    vs_m_s: float = Field(3500, ge=500, le=8000, description="Of the source and the path.")
    density_kg_m3: float = Field(2700, ge=1000, le=6000, description="At the source.")
    q0: float = Field(100, ge=1, description="The path's Q at 1 Hz.")
    q_exponent: float = Field(0.7, ge=0, le=1.5, description="The power of frequency in Q.")
    kappa_s: float = Field(0.03, ge=0, le=1, description="The decay exp(-π κ f).")
    site: dict[str, Positive | InputPath] = Field(
        {},
        description="Each station's amplification over bedrock at an outcrop: a number, or a table of frequency_hz and"
        " ratio. By default, 1.",
    )
    sigma_ln: float = Field(0.35, ge=0, le=2, description="The scatter of ln amplitude.")
    causal: bool = Field(False, description="Use Nozu's causal form, which keeps the ripples of the small event.")
    causal_bandwidth_hz: Positive = Field(0.05, le=5, description="The Parzen window of the causal form.")
    period_s: Frequencies = Field(
        FrequencyGrid(min=0.05, max=10, count=40), description="The periods of the response spectra, in s."
    )
    damping: float = Field(0.05, ge=0, lt=1, description="Their damping ratio.")

    @model_validator(mode="after")
    def _one_place(self) -> "Scenario":
        given = sum(value is not None for value in (self.latitude, self.longitude, self.depth_km))
        if given not in (0, 3) or (given and self.distance_km is not None):
            raise ValueError("give either distance_km, or all of latitude, longitude and depth_km")
        if self.spectral is not None and self.site:
            raise ValueError("a `spectral` run gives the sites, so leave `site` out")
        return self


class PhaseSettings(Experiment, RecordSource):
    """Which small event lends the best Fourier phase to a mainshock."""

    kind: Literal["phase"] = Field("phase", description="The kind of analysis.")
    events: InputPatterns | None = Field(
        None,
        description="The hypocentres, as a table or QuakeML; a column `file` may name each event's files. By default, "
        "those in the records' headers.",
    )
    stations: InputPath | None = Field(None, description="Their coordinates. By default, the inventory's or headers'.")
    picks: InputPatterns | None = Field(None, description="P and S arrivals. Those that are missing are estimated.")
    time_zone: str | None = Field(None, description="Of the tables' times that state none, such as 'JST'; else UTC.")
    mainshock: Name | None = Field(None, description="Its event_id. By default, the largest event with records.")
    band_hz: PositiveRange = Field((0.2, 1.0), description="The band in which velocities are compared.")
    window_s: Range = Field((-5.0, 20.0), description="Where they are compared, about the S arrival.")
    station_window_s: dict[str, Range] = Field({}, description="Other windows, by station.")
    record_s: Range | None = Field(
        None,
        description="The part of each record that is transformed, about the S arrival. By default, the windows with "
        "one length more before and two after.",
    )
    max_shift_s: float | None = Field(
        None,
        ge=0,
        description="The greatest shift of a substituted waveform. By default a quarter of the longest period, or "
        "half of it without `picks`.",
    )
    max_station_distance_km: Positive | None = Field(None, description="From the mainshock's hypocentre.")
    select: Select = Field(Select(), description="Which small events are candidates.")
    groups: dict[GroupName, Annotated[list[Name], Field(min_length=1)]] = Field(
        {}, max_length=MAX_GROUPS, description="Named groups of stations, each ranked by itself."
    )
    soil: Annotated[list[ExperimentPath], ONE_OR_MORE] = Field(
        [], description="`soil` experiments or runs, each of which linearises the mainshock at its station."
    )
    asperities: list[Asperity] = Field([], description="Drawn on the maps.")
    scenario: Scenario | None = Field(None, description="An earthquake to synthesise with the chosen phase.")
    sampler: Sampler = Field(Sampler(), description="When sampling stops.")

    @model_validator(mode="after")
    def _windows_fit(self) -> "PhaseSettings":
        for start, end in (self.window_s, *self.station_window_s.values()):
            if (end - start) * self.band_hz[1] < 1:
                raise ValueError(f"the window [{start:g}, {end:g}] s is shorter than any period of band_hz")
            if self.record_s is not None and not self.record_s[0] <= start < end <= self.record_s[1]:
                raise ValueError(f"record_s must hold the window [{start:g}, {end:g}] s")
            if max(abs(start), abs(end)) > MAX_SECONDS / 5 or (self.max_shift_s or 0) > end - start:
                raise ValueError(f"a window must lie within {MAX_SECONDS / 5:g} s of S, and be longer than max_shift_s")
        if max(map(abs, self.record_s or [0])) > MAX_SECONDS or 1 / self.band_hz[0] > MAX_SECONDS / 5:
            raise ValueError(f"record_s must lie within {MAX_SECONDS} s of S, and periods below {MAX_SECONDS / 5:g} s")
        return self
