"""Dispersion curves from shots, against published picks and known truths."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayes_seis as bs
from bayes_seis.studies.base import Context
from bayes_seis.studies.masw.data import USUAL_FREQUENCIES
from bayes_seis.studies.masw.study import STUDY
from tests.support.shot_files import FILES, fuzz
from validation.harness import Row, check, shared


def measured(pattern):
    """The result for the shots that a pattern names, with the default settings."""
    prepared = STUDY.prepare(STUDY.settings(shots=[{"files": [str(pattern)]}]), Context())
    return STUDY.analyse(prepared.settings, prepared.data, Context())


def _band_rows(what, curve, error, band, bound):
    inside, asked = curve["frequency_hz"].between(*band), pd.Series(USUAL_FREQUENCIES).between(*band).sum()
    worst = np.abs(error[inside]).max()
    yield Row(
        f"{what}, {band[0]}-{band[1]} Hz: frequencies picked, and the worst error",
        f"{inside.sum()} of {asked}; {100 * worst:.1f} %",
        f"all; ≤ {100 * bound:g} %",
        inside.sum() == asked and worst <= bound,
    )


@check("MASW on 30 real shots in Wellington", quick=True)
def wellington():
    """Sledgehammer shots from six positions (Cox and Vantassel 2018), with the default settings. The reference is the
    median of the picks that the authors kept. A pick counts as an alias if it is over 20 % from theirs. The rules were
    developed with these shots in view."""
    folder = shared() / "data/microtremor/masw-wghs"
    result = measured(folder / "shots/*.dat")
    curve = result.tables["rayleigh"]
    theirs = pd.read_csv(folder / "swprocess_picks.csv").query("kept == 1").groupby("frequency_hz")["velocity_m_s"]
    error = curve["velocity_m_s"] / np.interp(curve["frequency_hz"], theirs.median().index, theirs.median()) - 1
    yield from _band_rows("Against the authors", curve, error, (10, 50), 0.05)
    yield Row("Aliases, at any frequency", str((error.abs() > 0.2).sum()), "0", (error.abs() <= 0.2).all())
    passed = [one.passed for one in result.fit_checks]
    yield Row("Checks of flat layers passed", f"{sum(passed)} of {len(passed)}")


@check("MASW on finite-element shots")
def synthetic():
    """Vantassel's noise-free shots on three known models, with even and uneven spacing. Under the stiff top of model 2
    the strongest wave is an overtone from 30 Hz, so its picks are compared with the nearest mode. The floors of the
    errors were set on these shots, so their coverage here is no independent test."""
    covered = []
    for number in range(3):
        folder = shared() / f"data/microtremor/masw-synthetic/model_{number}"
        model = bs.read_models(folder / "true_model.csv")[0]
        for spacing, prefix in (("even", "46m"), ("uneven", "60m")):
            curve = measured(folder / f"{prefix}_*.su").tables["rayleigh"]
            hertz, velocity, std = curve[["frequency_hz", "velocity_m_s", "std_m_s"]].to_numpy().T
            errors = np.array([velocity / bs.phase_velocity(model, hertz, mode=mode) - 1 for mode in range(6)])
            nearest = np.nanmin(np.abs(errors), axis=0)
            yield from _band_rows(
                f"Model {number}, {spacing}", curve, nearest if number == 2 else errors[0], (10, 40), 0.03
            )
            covered += list(nearest <= 1.645 * std / velocity)
    yield Row("Picks at any frequency within 1.645 `std_m_s` of a true mode", f"{sum(covered)} of {len(covered)}")


@check("Damaged files of shots")
def damaged():
    """A gather in each of five formats is damaged in 1,000 ways. Each copy must give a gather or an `InputError`."""
    refused, longest = fuzz(Path(), 1000)
    yield Row("Copies refused with a message; the rest are read", f"{refused} of {1000 * len(FILES)}")
    yield Row("Longest processor time", f"{longest:.2f} s", "≤ 2 s", longest <= 2)
