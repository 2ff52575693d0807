"""The settings of the kind `spectral`."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from bayes_seis.studies.records import OptionalRecordSource, Smoothing
from bayes_seis.studies.settings import (
    Experiment,
    Frequencies,
    InputPath,
    InputPatterns,
    Positive,
    PositiveRange,
    Range,
    Sampler,
    Settings,
)

MAX_FREQUENCIES = 64

Choice = Literal["infer", "compare"]


class PathPriors(Settings):
    """The bounds of what emcee samples."""

    q0: PositiveRange = Field((2, 3000), description="Q at 1 Hz; Jeffreys' prior within the bounds.")
    q_exponent: Range = Field((-0.5, 1.8), description="n in Q = Q0 f^n.")
    spreading_exponent: Range = Field((0, 2.5), description="The exponent of spreading, where it is free; uniform.")
    sigma_ln: PositiveRange = Field((0.01, 2), description="A record's scatter in ln amplitude; log-uniform.")
    q_departure: PositiveRange = Field(
        (0.001, 0.5), description="The relative departure of 1 / Q from the power law; log-uniform."
    )
    path_correlation: PositiveRange = Field(
        (0.0001, 0.45),
        description="The share of the scatter that is a slope with distance common to the records of one event, "
        "and likewise of one station; log-uniform.",
    )

    @model_validator(mode="after")
    def _shares(self) -> "PathPriors":
        if self.path_correlation[1] > 0.5:
            raise ValueError("path_correlation is a share, for events and again for stations: keep it at most 0.5")
        return self


class SpectralSettings(Experiment, OptionalRecordSource):
    """Source, path and site from S-wave spectra."""

    kind: Literal["spectral"] = Field("spectral", description="The kind of analysis.")
    events: InputPatterns = Field(
        description="Hypocentres, as tables or QuakeML. A column `file` may name each event's files."
    )
    stations: InputPath | None = Field(
        None, description="Positions, as a table or StationXML. By default, the inventory's or the records' own."
    )
    spectra: InputPath | None = Field(None, description="A table of acceleration spectra, in place of `files`.")
    picks: InputPatterns | None = Field(
        None, description="P and S arrivals, as a table or QuakeML. By default, those in `events`, if it has any."
    )
    time_zone: str | None = Field(None, description="Of event and pick times that state none, such as '+09:00'.")

    window_s: Range = Field((0, 2), description="The start and end of the signal, about the S arrival.")
    noise_gap_s: float = Field(
        0.5, ge=0, description="The noise window, as long as the signal's, ends this long before the P arrival."
    )
    taper: float = Field(0.1, ge=0, le=1, description="The cosine-tapered share of a window, both ends together.")
    smoothing: Smoothing = Field(
        Smoothing(window="hanning", bandwidth=1), description="The smoothing of the spectra of waveforms."
    )
    smooth: Literal["amplitude", "power"] = Field("amplitude", description="What is smoothed.")
    frequency_hz: Frequencies | None = Field(
        None,
        description="By default, a table's own; for waveforms, four an octave from 4 cycles a window up to 32 Hz.",
    )
    horizontal: Literal["quadratic-mean", "total", "geometric-mean"] = Field(
        "quadratic-mean", description="How the two horizontals are combined."
    )
    min_snr: float = Field(
        3, ge=0, description="An amplitude is used where it is this many times the noise; 0 for all."
    )
    distance_km: Range | None = Field(None, description="Only records at these hypocentral distances are used.")

    reference_stations: list[str] = Field(
        min_length=1, description="Rock stations. The geometric mean of their amplification is 1."
    )
    vs_m_s: float = Field(3200, ge=300, le=8000, description="S-wave velocity along the paths and at the sources.")
    density_kg_m3: float = Field(2700, ge=1000, le=6000, description="Density at the sources.")
    radiation: Positive = Field(0.63, le=1, description="The mean S-wave radiation coefficient.")
    free_surface: Positive = Field(2, le=4, description="The free surface's factor at the reference stations.")
    spreading_exponent: Annotated[float, Field(ge=0, le=3)] | Choice = Field(
        "compare",
        description="Amplitude spreads as 1 / R to this power. 'infer' frees it; 'compare' sets 1 against free.",
    )
    kappa_s: Annotated[float, Field(ge=0, le=0.5)] | Choice = Field(
        "compare", description="A decay exp(-pi kappa f) on all paths. 'infer' frees it; 'compare' sets 0 against free."
    )
    q_band_hz: PositiveRange | None = Field(
        None, description="Where Q = Q0 f^n holds. By default, the widest band where least squares resolves Q."
    )
    source_band_hz: PositiveRange | None = Field(
        None, description="Where sources are omega-square. By default, everywhere."
    )
    reference_sigma_ln: float = Field(
        0.35,
        ge=0,
        le=2,
        description="How far the ln of the reference's true amplification may be from 0. It widens every moment.",
    )
    directivity_sigma_ln: float = Field(
        0.12, ge=0, le=1, description="How far directivity may move an event's ln corner, as the network sees it."
    )
    prior: PathPriors = Field(PathPriors(), description="The bounds of what emcee samples.")
    sampler: Sampler = Field(Sampler(), description="When sampling stops.")

    @model_validator(mode="after")
    def _one_input(self) -> "SpectralSettings":
        if bool(self.files) == (self.spectra is not None):
            raise ValueError("give either `files` (waveforms) or `spectra` (a table of them), and not both")
        return self

    @property
    def partition(self) -> float:
        """The share of the S wave's amplitude that `horizontal` measures."""
        return 1.0 if self.horizontal == "total" else 0.5**0.5

    @property
    def baseline_spreading(self) -> float:
        """The exponent that least squares assumes."""
        return 1.0 if isinstance(self.spreading_exponent, str) else self.spreading_exponent


def rivals(setting: float | Choice, usual: float) -> list[float | None]:
    """The values that a setting leaves open; `None` is a free one."""
    return [usual, None] if setting == "compare" else [None] if setting == "infer" else [float(setting)]
