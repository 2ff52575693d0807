"""The tables of a run. What the data do not resolve has a `status` that says so, and empty cells.

`unresolved`: 1 / Q is within two standard deviations of zero, with or without the power law, or there are too few data;
Q0 and n need three resolved frequencies. `corner above the usable band`: only the corner's lower bound is given, with
the moment. `corner below the usable band`: only the corner's upper bound and the moment's lower bound are given. `no
usable records`: the screens left nothing.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_seis.core.arrays import Array
from bayes_seis.formats.spectra import spectra_table
from bayes_seis.physics.spectra import moment_magnitude, stress_drop
from bayes_seis.studies.base import QUANTILES
from bayes_seis.studies.intervals import (
    interval_columns,
)
from bayes_seis.studies.spectral.inputs import SpectralData
from bayes_seis.studies.spectral.inversion import Inversion, bands
from bayes_seis.studies.spectral.observations import Observations
from bayes_seis.studies.spectral.settings import SpectralSettings

RESOLVED, UNRESOLVED = "resolved", "unresolved"
ABOVE_BAND, BELOW_BAND = "corner above the usable band", "corner below the usable band"
NOT_CONNECTED, NO_DATA = "not connected to the reference", "no usable records"


def all_tables(settings: SpectralSettings, data: SpectralData, inversion: Inversion) -> dict[str, pd.DataFrame]:
    """By the names of their files."""
    separation, everything = inversion.baseline.separation, data.screened
    sites = _by_frequency(
        ("station", "amplification_{}"),
        (data.observations.stations, data.observations.station_counts, data.observations.frequency),
        (everything.stations, everything.station_counts, everything.frequency),
        np.quantile(inversion.posterior.flat("amplification"), QUANTILES, axis=0),
        (separation.ln_site, separation.ln_site_error),
    )
    source_spectra = _by_frequency(
        ("event_id", "amplitude_{}_m_s"),
        (data.observations.event_ids, data.observations.event_counts, data.observations.frequency),
        (everything.event_ids, everything.event_counts, everything.frequency),
        np.exp(inversion.ln_source),
        (separation.ln_source, separation.ln_source_error),
    )
    return {
        "path": _path(settings, data, inversion),
        "sites": sites,
        "sources": _sources(settings, data, inversion),
        "source_spectra": source_spectra,
        "path_models": _rivals(inversion),
    } | ({} if data.measured is None else {"spectra": spectra_table(data.measured)})


def _path(settings: SpectralSettings, data: SpectralData, inversion: Inversion) -> pd.DataFrame:
    separation, frequency = inversion.baseline.separation, data.observations.frequency
    inverse_q, resolved = (
        np.quantile(inversion.posterior.flat("inv_q"), QUANTILES, axis=0),
        inversion.selected.resolution.frequencies,
    )
    resolved = resolved & (inverse_q[0] > 0)
    table = pd.DataFrame(
        {
            "frequency_hz": frequency,
            "inv_q_baseline": separation.inverse_q,
            **interval_columns("inv_q_{}", inverse_q),
            **interval_columns("q_{}", 1 / np.where(resolved, inverse_q[::-1], np.nan)),
            "status": np.where(resolved, RESOLVED, UNRESOLVED),
            "inv_q_baseline_std": separation.inverse_q_error,
            "sigma_ln_baseline": separation.sigma,
            "records": data.observations.usable.sum(axis=0),
            "power_law": bands(settings, frequency)[0],
        }
    )
    table = table.set_index("frequency_hz").reindex(data.screened.frequency).rename_axis("frequency_hz").reset_index()
    return table.fillna({"status": UNRESOLVED, "records": 0, "power_law": False}).astype(
        {"records": int, "power_law": bool}
    )


Terms = tuple[Sequence[str], Array, Array]  # names, counts of usable records by frequency, and frequencies


def _by_frequency(
    columns: tuple[str, str], inverted: Terms, read: Terms, quantiles: Array, baseline: tuple[Array, Array]
) -> pd.DataFrame:
    """A row for each term and frequency that was read, with the estimates of those that were inverted."""
    key, pattern = columns
    rows, all_rows = (pd.MultiIndex.from_product([t[0], t[2]], names=[key, "frequency_hz"]) for t in (inverted, read))
    values = {
        pattern.format("baseline"): np.exp(baseline[0]),
        **interval_columns(pattern, quantiles),
        "baseline_std_ln": baseline[1],
        "records": inverted[1],
    }
    table = pd.DataFrame({name: column.ravel() for name, column in values.items()}, rows).reindex(all_rows)
    table["records"] = table["records"].fillna(0).astype(int)
    solved = np.isin(all_rows.get_level_values(1), inverted[2])
    reasons = [table["records"] > 0, read[1].ravel() == 0, solved]
    return table.assign(status=np.select(reasons, [RESOLVED, NO_DATA, NOT_CONNECTED], UNRESOLVED)).reset_index()


def _usable_band(settings: SpectralSettings, observations: Observations) -> tuple[Array, Array]:
    """The lowest and highest frequency of each event's fit."""
    fitted = (observations.event_counts > 0) & bands(settings, observations.frequency)[1]
    frequency = pd.DataFrame(np.where(fitted, observations.frequency, np.nan))
    return frequency.min(axis=1).to_numpy(), frequency.max(axis=1).to_numpy()


def _sources(settings: SpectralSettings, data: SpectralData, inversion: Inversion) -> pd.DataFrame:
    observations, baseline = data.observations, inversion.baseline
    mw, corner, moment, stress = (
        np.quantile(inversion.posterior.flat(name), QUANTILES, axis=0)
        for name in ("mw", "fc_hz", "moment_n_m", "stress_drop_mpa")
    )
    low, high = _usable_band(settings, observations)
    plateau_seen = baseline.corner >= low
    # A corner at the band's lower edge, whose plateau least squares sees, keeps its moment.
    above, below = corner[1] > high, np.where(plateau_seen, corner[2], corner[1]) < low
    # Only the bound that faces the band comes from the data. Below the band, the plateau is not seen either.
    corner[1:, above] = corner[:2, below] = stress[:, above | below] = mw[1:, below] = moment[1:, below] = np.nan
    baseline_corner = np.where(plateau_seen & (baseline.corner <= high), baseline.corner, np.nan)
    baseline_moment = np.where(plateau_seen, baseline.moment, np.nan)
    table = pd.DataFrame(
        {
            "mw_q50": mw[1],
            "fc_q50_hz": corner[1],
            "status": np.select(
                [np.isnan(baseline.moment), above, below], [UNRESOLVED, ABOVE_BAND, BELOW_BAND], RESOLVED
            ),
        }
        | interval_columns("mw_{}", mw)
        | interval_columns("fc_{}_hz", corner)
        | interval_columns("moment_{}_n_m", moment)
        | interval_columns("stress_drop_{}_mpa", stress)
        | {
            "mw_baseline": moment_magnitude(baseline_moment),
            "fc_baseline_hz": baseline_corner,
            "moment_baseline_n_m": baseline_moment,
            "stress_drop_baseline_mpa": stress_drop(baseline_moment, baseline_corner, observations.vs) / 1e6,
            "band_low_hz": low,
            "band_high_hz": high,
            "records": np.bincount(observations.event),
        },
        index=list(observations.event_ids),
    ).reindex(pd.Index(data.screened.event_ids, name="event_id"))
    lost = pd.Series(np.where(data.screened.event_counts.any(axis=1), NOT_CONNECTED, NO_DATA), table.index)
    table = table.fillna({"status": lost, "records": 0}).astype({"records": int})
    return table.assign(catalogue_magnitude=data.network.events["magnitude"]).reset_index()


def _rivals(inversion: Inversion) -> pd.DataFrame:
    rows = []
    for rival, weight in zip(inversion.rivals, softmax([r.log_evidence for r in inversion.rivals]), strict=True):
        medians = {name: np.median(rival.posterior.draws[name]) for name in ("q0", "q_exponent", "spreading_exponent")}
        if not rival.resolution.law:
            medians |= {"q0": np.nan, "q_exponent": np.nan}
        row = {"name": rival.name, "log_evidence": rival.log_evidence, "weight": weight}
        rows.append(row | {"selected": rival is inversion.selected} | {f"{k}_q50": v for k, v in medians.items()})
    return pd.DataFrame(rows)
