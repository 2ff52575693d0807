"""The settings of the kind `hv`."""

from typing import Literal

from pydantic import Field, model_validator

from bayes_seis.studies.exclude import Excludes
from bayes_seis.studies.records import RecordSource, Smoothing
from bayes_seis.studies.settings import Experiment, Frequencies, InputPatterns, Positive, PositiveRange, Settings

Rule = Literal["sta-lta", "amplitude", "unstable-hours"]


class StaLta(Settings):
    """Anti-triggering: the ratio of a short to a long running mean of the absolute amplitude."""

    short_s: Positive = Field(1.0, le=1e5, description="The length of the short mean.")
    long_s: Positive = Field(30.0, le=1e5, description="The length of the long mean.")
    limits: PositiveRange = Field((0.1, 4.0), description="A window in which the ratio leaves this range is rejected.")

    @model_validator(mode="after")
    def _in_order(self) -> "StaLta":
        if self.short_s >= self.long_s:
            raise ValueError("short_s must be below long_s")
        return self


class HvSettings(RecordSource, Experiment):
    """The horizontal-to-vertical spectral ratio of one station, or the mean of several at one site."""

    kind: Literal["hv"] = Field("hv", description="The kind of analysis.")
    source: Literal["microtremor", "earthquake"] = Field("microtremor", description="What the records are of.")
    only_stations: list[str] = Field([], description="Use only these stations.")
    frequency_hz: Frequencies | None = Field(
        None, description="The curve's frequencies. By default, 200 from what the windows resolve up to 20 Hz."
    )
    window_s: Positive | None = Field(
        None,
        le=1e5,
        description="The length of a window. Microtremors: 40.96 by default. Earthquakes: the S-wave window, "
        "by default 20 with `picks` and the whole record without.",
    )
    taper: float = Field(0.1, ge=0, le=1, description="The cosine-tapered share of a window, both ends together.")
    smoothing: Smoothing = Field(Smoothing(window="parzen", bandwidth=0.1), description="The smoothing of the spectra.")
    horizontal: Literal["quadratic-mean", "total", "geometric-mean"] = Field(
        "quadratic-mean", description="How the two horizontals are combined."
    )
    peak_band_hz: PositiveRange | None = Field(None, description="Look for the peak only here.")
    reject: list[Rule] = Field(
        ["sta-lta", "amplitude", "unstable-hours"], description="The rules that reject windows of microtremors."
    )
    sta_lta: StaLta = Field(StaLta(), description="The rule sta-lta.")
    amplitude_factor: float = Field(
        10.0, gt=1, description="Windows this many times stronger than the median one are rejected."
    )
    unstable_hour_factor: float = Field(
        1.5, gt=1, description="Hours this factor off the median hour, over some octave, are rejected."
    )
    picks: InputPatterns | None = Field(
        None, description="P and S arrivals. A record without its own has them estimated."
    )
    time_zone: str | None = Field(None, description="The zone of picks that state none, such as JST. By default, UTC.")
    min_snr: float | None = Field(
        None,
        ge=0,
        le=1e6,
        description="An earthquake counts at the frequencies where it is this far above the noise before P. "
        "By default, 3 for S-wave windows and 0 for whole records.",
    )
    exclude: Excludes

    @model_validator(mode="after")
    def _of_the_source(self) -> "HvSettings":
        for name in ("picks", "min_snr"):
            if self.source == "microtremor" and getattr(self, name) is not None:
                raise ValueError(f'{name} is for earthquakes; remove it, or set source = "earthquake"')
        if any(rule.velocity_m_s for rule in self.exclude):
            raise ValueError("H/V measures no velocity; remove velocity_m_s from exclude")
        return self
