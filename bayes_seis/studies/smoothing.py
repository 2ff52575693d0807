"""The setting of every kind that smooths spectra."""

from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from bayes_seis.core.arrays import Array
from bayes_seis.studies.settings import Positive, Settings

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_USUAL_BANDWIDTH = {"konno-ohmachi": 40.0, "parzen": 0.1, "hanning": 1.0}


class Smoothing(Settings):
    """How spectra are smoothed."""

    window: Literal["konno-ohmachi", "parzen", "hanning"] = Field("konno-ohmachi", description="The window's shape.")
    bandwidth: Positive = Field(
        40.0,
        description="Konno and Ohmachi's b (by default 40), Parzen's bandwidth in Hz (0.1), or Hanning's full width in"
        " Hz (1).",
    )

    @model_validator(mode="before")
    @classmethod
    def _usual_bandwidth(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("window"), str) and given["window"] in _USUAL_BANDWIDTH:
            return {"bandwidth": _USUAL_BANDWIDTH[given["window"]]} | given
        return given

    @model_validator(mode="after")
    def _not_in_hertz(self) -> "Smoothing":
        if self.window == "konno-ohmachi" and self.bandwidth < 2:
            raise ValueError("Konno and Ohmachi's bandwidth is the number b, usually 20 to 40, not a width in Hz")
        return self

    def __str__(self) -> str:
        if self.window == "konno-ohmachi":
            return f"Konno-Ohmachi, b = {self.bandwidth:g}"
        return f"{self.window.capitalize()}, {self.bandwidth:g} Hz"

    def matrix(self, from_hz: ArrayLike, to_hz: ArrayLike) -> "csr_array":
        """The sparse operator, shaped (to, from)."""
        from bayes_seis.measure.smoothing import smoothing_matrix

        return smoothing_matrix(from_hz, to_hz, self.window, self.bandwidth)

    def apply(self, values: ArrayLike, from_hz: ArrayLike, to_hz: ArrayLike) -> Array:
        """Smooth along the last axis."""
        from bayes_seis.measure.smoothing import smooth

        return smooth(values, self.matrix(from_hz, to_hz))
