"""Simulation-based calibration: if the posteriors are right, the ranks of the truths among them are uniform.

Defaults that follow from the data are resolved once, from the real data. `coverage_90` and `coverage_50` are pooled
within each replicate and then averaged, so their `_error` allows for the correlation between quantities.

Three tests are combined by Bonferroni's bound into `p_value`: the spread of the ranks (too narrow or too wide), their
mean (bias), and Kolmogorov-Smirnov on each quantity. The first two are t-tests on the replicates' means; under 20
replicates they assume full correlation. Below 0.01, `miscalibrated` is 1 and the run warns. Replicates that did not
converge are kept, since leaving them out would flatter the method.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from bayes_seis.core.errors import InputError
from bayes_seis.runner.sweep.settings import CalibrationSettings
from bayes_seis.studies.base import Plot, Result, Section
from bayes_seis.studies.style import BASELINE, MUTED, POSTERIOR, band, figure
from bayes_seis.tracking.folder import Run

ALARM = 0.01
FEW_REPLICATES = 50
MAX_PANELS = 12


def hits(ranks: pd.Series, level: float) -> pd.Series:
    """Whether each truth is inside the central interval of this probability."""
    return (ranks - 0.5).abs() <= level / 2


def coverage(ranks: pd.DataFrame, level: float) -> tuple[float, float]:
    """The share of hits and its standard error. Quantities of one replicate are correlated, so replicates count."""
    shares = hits(ranks["rank"], level).groupby(ranks["replicate"]).mean()
    return float(shares.mean()), float(shares.sem())


def _mean_test(values: pd.Series, replicates: pd.Series) -> tuple[float, float]:
    """The mean of values that should be uniform on ±1/2, and its p-value, whatever their correlation in a replicate."""
    means = values.groupby(replicates).mean()
    mean, count = float(means.mean()), len(means)
    # Full correlation gives the largest variance that the null allows; the t-test gains where there is less.
    cautious = 2 * stats.norm.sf(abs(mean) * np.sqrt(12 * count))
    if count < 20:  # too few for the t-test of skewed values
        return mean, float(cautious)
    return mean, float(stats.ttest_1samp(means, 0).pvalue)


def judge(ranks: pd.DataFrame) -> tuple[float, str]:
    """The p-value of "calibrated", over three tests by Bonferroni's bound, and the likeliest fault."""
    width, width_p = _mean_test(2 * (ranks["rank"] - 0.5).abs() - 0.5, ranks["replicate"])
    bias, bias_p = _mean_test(ranks["rank"] - 0.5, ranks["replicate"])
    single = _uniformity(ranks)
    findings = [
        (width_p, f"the intervals are too {'narrow' if width > 0 else 'wide'}"),
        (bias_p, f"the posteriors lie too {'low' if bias > 0 else 'high'}"),
        (float(single.min()) * len(single), f"the ranks of {single.idxmin()} are not uniform"),
    ]
    p_value = min(1.0, 3 * min(p for p, _ in findings))
    return p_value, next((fault for p, fault in findings if 3 * p < ALARM), "")


def _uniformity(ranks: pd.DataFrame) -> pd.Series:
    return ranks.groupby("quantity", sort=False)["rank"].apply(lambda rank: stats.kstest(rank, "uniform").pvalue)


def calibration_result(runs: Sequence[Run], settings: CalibrationSettings) -> Result:
    """Coverage and ranks over the finished replicates. Leaving out the unconverged ones would flatter the method."""
    ranks = pd.concat(
        {int(run.folder.name.rpartition("-")[2]): run.tables["ranks"] for run in runs}, names=["replicate"]
    )
    ranks = ranks.reset_index("replicate").reset_index(drop=True)
    count = ranks["replicate"].nunique()
    if count < 2:
        raise InputError("Fewer than two replicates have anything to judge. Their folders under children/ say why.")
    p_value, fault = judge(ranks)
    metrics = {"p_value": p_value, "miscalibrated": int(bool(fault)), "replicates": count}
    for percent in (50, 90):
        share, error = coverage(ranks, percent / 100)
        metrics = {f"coverage_{percent}": share, f"coverage_{percent}_error": error} | metrics
    verdict = f"Miscalibrated: {fault}" if fault else "No sign of miscalibration"
    headline = (
        f"{verdict} (p = {p_value:.2g}). In {count} replicates, 90 % intervals held the truth "
        f"{100 * metrics['coverage_90']:.0f} ± {100 * metrics['coverage_90_error']:.0f} % of the time, and 50 % "
        f"intervals {100 * metrics['coverage_50']:.0f} ± {100 * metrics['coverage_50_error']:.0f} %."
    )
    warnings = (
        [f"The posteriors are miscalibrated: {fault}. Do not trust this experiment's intervals."] if fault else []
    )
    if settings.noise_factor != 1:
        warnings.append(f"This is a control: the data have {settings.noise_factor:g} times the noise that is assumed.")
    if count < FEW_REPLICATES and not fault:
        warnings.append(f"{count} replicates show only gross faults. Use 100 or more to rely on the result.")
    tables = {"coverage": _by_quantity(ranks), "ranks": ranks}
    return Result("done", headline, metrics=metrics, warnings=warnings, sections=_sections(ranks), tables=tables)


def _by_quantity(ranks: pd.DataFrame) -> pd.DataFrame:
    scores = ranks.assign(coverage_90=hits(ranks["rank"], 0.9), coverage_50=hits(ranks["rank"], 0.5))
    groups = scores.groupby("quantity", sort=False)
    table = groups[["coverage_90", "coverage_50"]].mean()
    return table.assign(
        mean_rank=groups["rank"].mean(), p_value=_uniformity(ranks), replicates=groups.size()
    ).reset_index()


def _sections(ranks: pd.DataFrame) -> list[Section]:
    method = (
        "Each replicate draws a truth from the prior, simulates data, and inverts them. The rank is the share of "
        "posterior draws below the truth. Three tests look at the ranks: their spread and their mean, pooled within "
        f"each replicate, and the uniformity of each quantity. Together they flag about {ALARM:.0%} of right "
        "methods. This tests the inference under its own model, not whether that model suits the ground."
    )
    pooled = (
        "Left: coverage, pooled, with two standard errors. Right: all ranks; a U means too narrow, a dome too wide."
    )
    each = "The ranks of each quantity. About 95 % of a right method's bars end inside the grey band."
    return [
        Section("Coverage", method, [Plot("coverage", partial(_draw_coverage, ranks), pooled)], ["coverage"]),
        Section("Ranks", plots=[Plot("ranks", partial(_draw_ranks, ranks), each)]),
    ]


def _draw_coverage(ranks: pd.DataFrame) -> Figure:
    made, (curve, histogram) = figure(1, 2, height=3.7)
    levels = np.linspace(0, 1, 51)
    share, error = 100 * np.array([coverage(ranks, level) for level in levels]).T
    band(curve, 100 * levels, np.clip([share - 2 * error, share, share + 2 * error], 0, 100), "Measured")
    curve.plot([0, 100], [0, 100], color=BASELINE, linestyle="--", label="Calibrated")
    curve.set(xlabel="Probability of the interval (%)", ylabel="Truths inside it (%)")
    curve.legend(frameon=False)
    histogram.hist(100 * ranks["rank"], bins=10, range=(0, 100), color=POSTERIOR, rwidth=0.92)
    histogram.axhline(len(ranks) / 10, color=BASELINE, linestyle="--")
    histogram.set(xlabel="Draws below the truth (%)", ylabel="Truths (count)")
    return made


def _draw_ranks(ranks: pd.DataFrame) -> Figure:
    tests = _uniformity(ranks)
    names = tests.index[tests.rank(method="first") <= MAX_PANELS]  # the least uniform, in their own order
    columns = min(len(names), 3)
    rows = -(-len(names) // columns)
    made, grid = figure(rows, columns, height=0.6 + 1.7 * rows, sharey=True, squeeze=False)
    for axes, name in zip(grid.flat, names, strict=False):
        values = ranks.loc[ranks["quantity"] == name, "rank"]
        bins = 10 if len(values) >= FEW_REPLICATES else 5
        axes.axhspan(*stats.binom.interval(0.95, len(values), 1 / bins), color=MUTED, alpha=0.3, linewidth=0)
        axes.hist(100 * values, bins=bins, range=(0, 100), color=POSTERIOR, rwidth=0.85)
        axes.set_title(name, fontsize=9)
    for axes in grid.flat[len(names) :]:
        axes.set_visible(False)
    made.supxlabel("Draws below the truth (%)", fontsize=10)
    made.supylabel("Replicates (count)", fontsize=10)
    return made
