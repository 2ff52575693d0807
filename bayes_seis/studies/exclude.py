"""The setting `exclude`, which `array`, `masw` and `hv` share, and its part of the report.

An unknown station is an error, and a table that matches nothing a warning.

A `station` of `masw` is a channel's number from 1, or its miniSEED station. A `time` as dates removes that stretch of
an `array` for all stations, even if one is named; the blows of `masw` that were recorded then; and the windows of `hv`
that overlap it. In seconds, it mutes each blow of `masw`. A box removes f-k's peaks or SPAC's velocities inside it; in
`masw` the points of ridges inside it, so that another can be picked; and in `hv` a band only.
"""

import re
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import Annotated, Any

import pandas as pd
from pydantic import AfterValidator, Field, field_validator, model_validator

from bayes_seis.core.errors import InputError, suggest
from bayes_seis.measure.exclusion import Exclusion, Span
from bayes_seis.measure.station_names import match_stations
from bayes_seis.studies.base import Section
from bayes_seis.studies.settings import Range, Settings

MAX_RULES = 200


def _in_utc(time: datetime) -> datetime:
    return time.replace(tzinfo=UTC) if time.tzinfo is None else time.astimezone(UTC)


UtcTime = Annotated[datetime, AfterValidator(_in_utc)]


class Exclude(Settings):
    """Removes what matches all the keys that are given."""

    station: str | None = Field(None, min_length=1, description="A station, or in `masw` a channel's number from 1.")
    time: tuple[float, float] | tuple[UtcTime, UtcTime] | None = Field(
        None,
        union_mode="left_to_right",
        description="[start, end]: dates with times, in UTC unless they give a zone. "
        "Or seconds: in `array` from the common start, in `hv` from the station's, and in `masw` from the blow.",
    )
    frequency_hz: Range | None = Field(None, description="[low, high].")
    velocity_m_s: Range | None = Field(None, description="[low, high], of phase velocity. Not for `hv`.")

    @field_validator("station", mode="before")
    @classmethod
    def _number_as_name(cls, given: Any) -> Any:
        return str(given) if type(given) is int else given

    @model_validator(mode="after")
    def _meaningful(self) -> "Exclude":
        if not self.model_dump(exclude_none=True):
            raise ValueError("give at least one of station, time, frequency_hz and velocity_m_s")
        if self.time is not None:
            start, end = self.time
            if isinstance(start, datetime) and start.year == 1970:  # what a number beside a date is read as
                raise ValueError("give time as two dates with times, or as two numbers of seconds")
            if not start < end:  # type: ignore[operator]
                raise ValueError("give time as [start, end], with the start before the end")
        if self.station is not None and self.velocity_m_s is not None:
            raise ValueError("a velocity is measured by all stations together; give station or velocity_m_s, not both")
        return self

    @property
    def dates(self) -> tuple[datetime, datetime] | None:
        """The stretch of time, if it is given as dates."""
        match self.time:
            case (datetime() as start, datetime() as end):
                return start, end
        return None

    def seconds(self, origin: datetime | None) -> Span | None:
        """The stretch of time in s after `origin`, the start of the records, which only dates need."""
        if self.dates is None:
            return self.time  # type: ignore[return-value]
        if origin is None:
            raise InputError(f"exclude gives {self}, but the records have no clock. Give time in seconds.")
        start, end = ((time - _in_utc(origin)).total_seconds() for time in self.dates)
        return start, end

    @property
    def is_whole_station(self) -> bool:
        """Whether it gives a station and nothing else."""
        return self.station is not None and self.time is None and self.frequency_hz is None

    def names(self, station: str) -> bool:
        """Whether it applies to this station, however the two spell its name."""
        return self.station is None or bool(match_stations([self.station], [station], required=False))

    def on_clock(self, origin: datetime | None, station: str | None = None) -> Exclusion:
        """The rule as measurements take it. `station` is the records' spelling of the station that it names."""
        return Exclusion(
            station=station or self.station,
            time=self.seconds(origin),
            frequency=self.frequency_hz,
            velocity=self.velocity_m_s,
        )

    def for_stations(self, stations: Collection[str], origin: datetime | None) -> list[Exclusion]:
        """`on_clock` for records of these stations; empty if it names another."""
        if self.station is None:
            return [self.on_clock(origin)]
        return [self.on_clock(origin, name) for name in sorted(stations) if self.names(name)]

    def __str__(self) -> str:
        parts = [] if self.station is None else [f"station {self.station}"]
        if self.dates is not None:
            parts.append("{:%Y-%m-%d %H:%M:%S} to {:%Y-%m-%d %H:%M:%S} UTC".format(*self.dates))
        seconds = None if self.dates else self.time
        for span, unit in ((seconds, "s"), (self.frequency_hz, "Hz"), (self.velocity_m_s, "m/s")):
            if span is not None:
                parts.append(f"{span[0]:g} to {span[1]:g} {unit}")
        return ", ".join(parts)


Excludes = Annotated[
    list[Exclude],
    Field(
        default_factory=list,
        max_length=MAX_RULES,
        description="What to leave out. Each table removes what matches all its keys, and the report lists it.",
    ),
]


def require_stations(rules: Sequence[Exclude], known: Collection[str], notes: Sequence[str] = ()) -> None:
    """Refuse a rule for a station that has no records: the user would believe a bad one gone.

    A station that the `notes` name was read, but is already left out.
    """
    for rule in rules:
        if rule.station is None or match_stations([rule.station], known, "the records", required=False):
            continue
        if not re.search(rf"\b{re.escape(rule.station)}\b", " ".join(notes), re.IGNORECASE):
            raise InputError(
                f"exclude names station '{rule.station}', which has no records. {suggest(rule.station, known)}"
            )


def counted(count: int, noun: str) -> str:
    """Such as "3 windows", and empty for none."""
    return f"{count} {noun}{'s' * (count > 1)}" if count else ""


def excluded_table(rules: Sequence[Exclude], removed: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The table `excluded`, if there are rules. `removed` says what each took out, and is empty for nothing."""
    columns = {"rule": list(map(str, rules)), "removed": [what or "nothing" for what in removed]}
    return {"excluded": pd.DataFrame(columns)} if rules else {}


def excluded_section(rules: Sequence[Exclude]) -> list[Section]:
    """The part of the report that shows `excluded_table`."""
    return [Section("Excluded", "What the setting `exclude` left out.", tables=["excluded"])] if rules else []


def idle_warnings(rules: Sequence[Exclude], removed: Sequence[str]) -> list[str]:
    """A warning that names the rules that matched nothing."""
    idle = [str(rule) for rule, what in zip(rules, removed, strict=True) if not what]
    remedy = "Check the values; a time without a zone is UTC."
    return [f"exclude matches nothing for: {'; '.join(idle)}. {remedy}"] if idle else []
