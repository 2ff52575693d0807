"""The settings of every kind that reads records."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from bayes_seis.measure.units import KNOWN_UNITS, parse_unit
from bayes_seis.studies.settings import ONE_OR_MORE, InputPattern, InputPatterns, Positive, Settings

Quantity = Literal["acceleration", "velocity", "displacement"]

Patterns = Annotated[list[InputPattern], ONE_OR_MORE]
_FILES = "Records: files, folders or globs."


class Geophone(Settings):
    """A moving-coil sensor, whose response is removed from every channel."""

    natural_frequency_hz: Positive = Field(description="The sensor's natural frequency.")
    damping: Positive = Field(0.7, le=5, description="Its damping, as a fraction of critical.")
    sensitivity_counts_per_m_s: Positive | None = Field(
        None, description="The gain of sensor and digitiser together. Without it, the records keep their own unit."
    )


class OptionalRecordSource(Settings):
    """Records, and what they do not say themselves."""

    files: Patterns = Field([], description=_FILES)
    quantity: Quantity | None = Field(
        None, description="What the samples are, for files that do not say. Without `unit`, they are taken to be in SI."
    )
    unit: str | None = Field(None, description=f"The unit of files that state none: {KNOWN_UNITS}.")
    inventory: InputPatterns | None = Field(
        None,
        description="Responses and directions, as StationXML, dataless SEED or RESP: files, folders, globs or "
        "archives.",
    )
    geophone: Geophone | None = Field(None, description="The sensors' constants, in place of an inventory's responses.")
    channels: Annotated[list[str], ONE_OR_MORE] = Field(
        [], description="Use only these channels, such as 'HH?' or, with a location code, '00.HN?'."
    )
    channel_map: dict[str, str] = Field(
        {},
        description="The components of channels that their files only number, such as { 0 = 'Z', 1 = 'N', 2 = 'E' }. "
        "A value may be a bearing such as 'N30E', or 'skip'. A key or a value may begin with a station: 'ABC.N'.",
    )
    columns: list[str] | None = Field(
        None, description="What plain columns hold: 'time', 'N', 'E', 'Z', '1', '2' or 'skip' for each."
    )
    sampling_rate_hz: Positive | None = Field(None, description="The rate of plain columns that have no times.")
    clip_counts: Positive | None = Field(
        None, description="Raw samples of this size or more are clipped. By default, clipping is found by its shape."
    )

    @model_validator(mode="after")
    def _unit_of_the_quantity(self) -> "OptionalRecordSource":
        if self.unit not in (None, "counts"):
            parsed = parse_unit(str(self.unit))
            if parsed is None:
                raise ValueError(f"unit '{self.unit}' is unknown; give {KNOWN_UNITS}")
            if self.quantity not in (None, parsed[0]):
                raise ValueError(f"unit '{self.unit}' is one of {parsed[0]}, but quantity is {self.quantity}")
        return self


class RecordSource(OptionalRecordSource):
    """Records, and what they do not say themselves."""

    files: Patterns = Field(min_length=1, description=_FILES)
