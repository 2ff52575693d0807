"""The settings of the kind `profile`."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bayes_seis.studies.profile.data import AnyData
from bayes_seis.studies.profile.data.base import NoiseScale
from bayes_seis.studies.settings import Experiment, InputPath, Positive, PositiveRange, Range, Sampler, Settings

MAX_FREE_LAYERS = 30


def _within(low: float, high: float, remedy: str) -> AfterValidator:
    def check(value: float | tuple[float, float]) -> float | tuple[float, float]:
        if not all(low <= one <= high for one in (value if isinstance(value, tuple) else (value,))):
            raise ValueError(f"give values from {low:g} to {high:g}: {remedy}")
        return value

    return AfterValidator(check)


_IN_M_S = _within(15, 15_000, "velocities are in m/s, not km/s")
Velocity = Annotated[Positive | PositiveRange, _IN_M_S]
Poisson = Annotated[float | Range, _within(0, 0.4999, "Poisson's ratio of a solid is below 0.5")]
Depths = Annotated[Range, _within(0, 1e6, "a depth is in m below the surface")]
Density = Annotated[float, _within(100, 15_000, "densities are in kg/m³, not g/cm³")]


class LayeringSettings(Settings):
    """How the ground is divided into layers: freely, or in the rival ways of `ratios` or `layers`."""

    free: bool | None = Field(
        None,
        description="Sample the number of layers, under a prior from measured logs. By default true, unless there are "
        "`ratios`, `layers` or held-out data.",
    )
    ratios: list[Annotated[float, Field(gt=1, le=100)]] | None = Field(
        None,
        min_length=1,
        max_length=20,
        description="Layering ratios: each interface lies in its own interval, this many times as long as the one "
        "above. Without free layering, by default 1.5, 2, 3, 5 and 7.",
    )
    layers: list[Annotated[int, Field(ge=1, le=MAX_FREE_LAYERS)]] | None = Field(
        None,
        min_length=1,
        max_length=20,
        description="Counts of layers, with the half-space and without any known layers. Interfaces may lie anywhere.",
    )
    interface_depth_m: PositiveRange | None = Field(
        None,
        description="The depths that interfaces lie between. By default, from a tenth of the shortest wavelength to "
        "three quarters of the longest (without free layering, a third and a half), or to the depth of an H/V peak.",
    )

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.ratios and self.layers:
            raise ValueError("give `ratios` or `layers`, not both")
        if self.free and (self.ratios or self.layers):
            raise ValueError("free layering samples the number of layers: remove `ratios` and `layers`, or `free`")
        return self


class KnownLayer(Settings):
    """A layer at the top of the profile that is known, as from a borehole. A number fixes a value; a pair bounds it."""

    thickness_m: Positive | PositiveRange = Field(description="Its thickness.")
    vs_m_s: Velocity | None = Field(None, description="Its Vs. By default, anywhere in `prior.vs_m_s`.")
    vp_m_s: Annotated[Positive, _IN_M_S] | None = Field(None, description="Its Vp, in place of `poisson`.")
    poisson: Poisson | None = Field(None, description="Its Poisson's ratio. By default, `prior.poisson`.")
    density_kg_m3: Density | None = Field(None, description="Its density. By default, `prior.density_kg_m3`.")

    @model_validator(mode="after")
    def _vp_exceeds_vs(self) -> Self:
        if self.vp_m_s is None:
            return self
        if self.poisson is not None or self.vs_m_s is None:
            raise ValueError("give `vp_m_s` together with `vs_m_s`, and without `poisson`")
        if 3 * self.vp_m_s**2 <= 4 * (self.vs_m_s[1] if isinstance(self.vs_m_s, tuple) else self.vs_m_s) ** 2:
            raise ValueError("Vp must exceed Vs by a factor of 1.155 or more. Are the two swapped?")
        return self


class PriorSettings(Settings):
    """What is known before the data."""

    vs_m_s: Annotated[PositiveRange, _IN_M_S] | None = Field(
        None, description="The range of Vs. By default, it follows the measured velocities."
    )
    half_space_vs_m_s: Velocity | None = Field(None, description="The half-space's Vs, if more is known of it.")
    increasing: bool | None = Field(
        None,
        description="Vs never falls with depth, below any known layers. By default false under free layering, and "
        "otherwise true.",
    )
    poisson: Poisson | None = Field(
        None,
        description="Poisson's ratio is uniform in this range: under free layering one for all layers above the water "
        "table, by default 0.18-0.45; otherwise layer by layer, by default 0.2-0.499.",
    )
    density_kg_m3: Density | Literal["brocher"] = Field(
        "brocher", description="A constant, or following Vs by Brocher (2005)."
    )
    damping: Annotated[Positive | PositiveRange, _within(1e-4, 0.5, "damping is a ratio, such as 0.02 for 2 %")] = (
        Field(
            (0.005, 0.05), description="One damping ratio for all layers, log-uniform, for EHVR and SH amplification."
        )
    )
    water_table_m: Annotated[float, Field(ge=0)] | Depths | None = Field(
        None,
        description="The depth of the water table, below which Vp is at least 1,500 m/s. Under free layering it is by "
        "default sampled in 0-100 m, unless `poisson` is given.",
    )
    water_depth_m: float | None = Field(
        None,
        ge=0,
        le=11_000,
        description="The depth of a sea or lake above the ground. Depths and Vs30 then count from its floor, "
        "and the ground is saturated.",
    )
    layers: list[KnownLayer] = Field([], max_length=200, description="Known layers, from the surface down.")
    log: InputPath | None = Field(None, description="A borehole log whose layers are known, in place of `layers`.")
    log_tolerance: float = Field(0.0, ge=0, lt=1, description="The log's Vs may be off by this share; 0 fixes it.")

    @model_validator(mode="after")
    def _one_log(self) -> Self:
        if self.layers and self.log is not None:
            raise ValueError("give `layers` or `log`, not both")
        return self


class NoiseSettings(Settings):
    """How far the stated errors are believed."""

    scale: NoiseScale = Field(
        "at-least-1",
        description='The factor on each curve\'s errors. A number fixes it, "infer" samples it, and "at-least-1" '
        "samples it but not below 1.",
    )
    correlated: bool | None = Field(
        None,
        description="Sample how far each curve's errors are correlated along frequency, unless it has a "
        "`correlation_length`. Thin dense dispersion curves. By default true under free layering only.",
    )
    frequency_error: float = Field(
        0.02,
        ge=0,
        le=0.2,
        description="With `correlated`: the relative error in frequency of a labelled dispersion curve, whose picks "
        "each stand for a band and a stretch of ground. It raises the errors where the curve is steep.",
    )


class BaselineSettings(Settings):
    """The least-squares answer."""

    starts: int = Field(8, ge=1, le=1000, description="Starting models for each layering.")


class ReportSettings(Settings):
    """The site report."""

    title: str | None = Field(None, max_length=200, description="The project's title. By default, the run's name.")
    author: str | None = Field(None, max_length=200, description="Who prepared the report.")
    length_unit: Literal["m", "ft"] = Field(
        "m", description="Of the report's findings and figures. Settings stay in metres."
    )


class ProfileSettings(Experiment):
    """A Vs profile from dispersion curves, SPAC coefficients and H/V."""

    kind: Literal["profile"] = Field("profile", description="The kind of analysis.")
    data: list[AnyData] = Field(min_length=1, max_length=32, description="The curves.")
    layering: LayeringSettings = Field(LayeringSettings(), description="How the ground is divided into layers.")
    prior: PriorSettings = Field(PriorSettings(), description="What is known before the data.")
    noise: NoiseSettings = Field(NoiseSettings(), description="How far the stated errors are believed.")
    bedrock_vs_m_s: Annotated[Positive, _IN_M_S] = Field(760, description="Bedrock begins where Vs first reaches this.")
    baseline: BaselineSettings = Field(BaselineSettings(), description="The least-squares answer.")
    report: ReportSettings = Field(ReportSettings(), description="The site report.")
    sampler: Sampler = Field(Sampler(), description="When sampling stops.")

    @model_validator(mode="after")
    def _something_to_fit(self) -> Self:
        if all(data.use == "select" for data in self.data):
            raise ValueError('every curve has use = "select"; give at least one use = "fit"')
        return self
