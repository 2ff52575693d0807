"""The parts of a site report below its cover, and their words."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_seis.studies.base import Plot, Section
from bayes_seis.studies.profile import figures
from bayes_seis.studies.profile.assessment import Step
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.findings import Findings

Tables = Mapping[str, pd.DataFrame]

_FREE_METHOD = (
    "The number of layers, their depths and their velocities were sampled by reversible-jump Markov chain Monte Carlo "
    "(Green 1995), under a prior that is fitted to 364 measured borehole logs from California (Magistrale et al. 2000; "
    "Shi and Asimaki 2018), and that also allows a sharp contact with rock. "
)
_FIXED_METHOD = (
    "The depths and velocities of each rival layering were sampled by Markov chain Monte Carlo, and the layerings were "
    "averaged by their evidence. "
)
_REFERENCES = {
    "Brocher 2005": "Brocher (2005), Empirical relations between elastic wavespeeds and density in the Earth's crust, "
    "Bulletin of the Seismological Society of America 95, 2081-2092.",
    "Green 1995": "Green (1995), Reversible jump Markov chain Monte Carlo computation and Bayesian model "
    "determination, Biometrika 82, 711-732.",
    "Shi and Asimaki 2018": "Shi and Asimaki (2018), A generic velocity profile for basin sediments in California "
    "conditioned on Vs30, Seismological Research Letters 89, 1397-1409.",
}


def report_tables(findings: Findings, tables: Tables) -> dict[str, pd.DataFrame]:
    """The profile at round depths, as far as the data speak, and the selected model; both in the report's units."""
    units, profile = findings.units, findings.units.scaled(tables["profile"])
    series = np.outer(10.0 ** np.arange(-1, 5), (1, 2, 3, 5, 7)).ravel().round(1)
    reach = min(findings.depth * units.per_metre, profile["depth_m"].iloc[-1])
    depths = series[(series >= findings.problem.shallowest * units.per_metre) & (series <= reach)]
    columns = {"5 %": "vs_q05_m_s", "median": "vs_q50_m_s", "95 %": "vs_q95_m_s", "least squares": "vs_baseline_m_s"}
    rows = profile.iloc[np.searchsorted(profile["depth_m"], depths * (1 - 1e-9))]
    shown = {f"Vs, {name} ({units.speed})": rows[column].round().to_numpy() for name, column in columns.items()}
    made = {"report_profile": pd.DataFrame({f"Depth ({units.length})": depths, **shown})}
    return made | ({"report_model": units.converted(tables["selected_model"])} if units.length != "m" else {})


def sections(findings: Findings, tables: Tables, steps: Sequence[Step], prior: Earth) -> list[Section]:
    """Everything between the answer and the diagnostics."""
    problem, posterior, depth, units = findings.problem, findings.posterior, findings.depth, findings.units
    estimates = findings.estimates
    best = {name: getattr(estimates.get(name), "baseline", None) or np.nan for name in ("vs30_m_s", "bedrock_depth_m")}
    profile = Plot(
        "profile",
        lambda: figures.draw_profile(tables["profile"], depth, units),
        "The band holds Vs at each depth with a probability of 90 %. In the grey part much faster ground would fit the "
        "data as well, so they give at most a lower limit.",
    )
    fit = Plot(
        "fit",
        lambda: figures.draw_fit(tables["fit"], problem.datasets, units),
        "The dark band holds the theory of the posterior models. About nine points in ten should lie in the light one.",
    )
    site = Plot(
        "site",
        lambda: figures.draw_site(
            {name: posterior.flat(name) for name in best}, best, tables["amplification"], depth, units
        ),
        "Dashed lines part the NEHRP classes. Bedrock in the grey part is largely the prior's. Amplification is of "
        "vertical SH waves, over the half-space's outcrop.",
    )
    narrowing = Plot(
        "narrowing",
        lambda: figures.draw_narrowing(tables["profile"], steps, prior, depth, units),
        "Right: the likeliest layering, as the data sets join one by one. The grey part is beyond their reach.",
    )
    return [
        Section("Vs profile", plots=[profile], tables=["report_profile"]),
        Section("Data and fit", " ".join(check.finding for check in findings.checks if check.passed), [fit]),
        Section("Method", _method(findings)),
        Section(
            "Vs30, bedrock and amplification",
            "The classes follow from Vs alone. Those that a code defines by soft clay, liquefaction or other "
            "properties of the soil need a site investigation.",
            [site],
        ),
        Section(
            "The selected model",
            f"It is a draw that fits well and lies near the median{_source(findings, tables)}. To carry the "
            "uncertainty into site response, use all of posterior_models.txt.",
            tables=["report_model" if "report_model" in tables else "selected_model"],
        ),
        _layerings_section(findings, tables),
        Section("Prior against posterior", plots=[narrowing], tables=["narrowing"] * (len(steps) > 1)),
    ]


def _source(findings: Findings, tables: Tables) -> str:
    if findings.problem.is_free:
        return ""
    held_out = np.isfinite(tables["layerings"].get("held_out_log_density", np.nan)).any()
    basis = "best predicts the held-out data" if held_out else "has the greatest evidence"
    return f", from {tables['layerings'].query('selected')['name'].iloc[0]}, which {basis}"


def _method(findings: Findings) -> str:
    settings, free = findings.settings, findings.problem.is_free
    text = (
        "The ground is taken as flat, isotropic layers on a half-space. "
        + (_FREE_METHOD if free else _FIXED_METHOD)
        + ("Vs may not fall with depth. " if settings.prior.increasing else "Vs may fall with depth. ")
        + ("Density follows Vs (Brocher 2005). " if settings.prior.density_kg_m3 == "brocher" else "")
        + ("How far each curve's errors are correlated was sampled too. " if settings.noise.correlated else "")
        + (
            "Each pick without a label may lie on any mode. "
            if any(d.curve.unlabelled for d in findings.problem.fitted)
            else ""
        )
        + "An interval holds the truth with a probability of 90 %, given this model and prior; it does not cover "
        "lateral change under the survey. The least-squares model is the best fit "
        + (
            "under layering ratios (Cox and Teague 2016)."
            if free or settings.layering.ratios
            else "among the layerings."
        )
    )
    cited = [reference for key, reference in _REFERENCES.items() if key in text]
    return "\n\n".join([text, *["References: " + " ".join(cited)] * bool(cited)])


def _layerings_section(findings: Findings, tables: Tables) -> Section:
    if findings.problem.is_free:
        caption = "The data seldom say how many layers there are, and the intervals allow for that."
        plot = Plot("layerings", lambda: figures.draw_layer_counts(tables["layer_counts"]), caption)
        return Section("The number of layers", plots=[plot])
    return Section(
        "Layerings compared",
        "The weights come from the evidence. PSIS-LOO is a second opinion, and is unreliable where pareto_k_max "
        "exceeds 0.7.",
        [Plot("layerings", lambda: figures.draw_layerings(tables["layerings"]), "Higher scores are better.")],
        ["layerings"],
    )
