"""Vs profiles from dispersion and H/V together."""

import tomllib
from pathlib import Path

import numpy as np

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.studies.profile import example
from validation.harness import Row, check, shared, time_row
from validation.profile import converged_row, interval, timed_run, truth_row


def _within(what, estimate, truth, share, unit):
    error = estimate["q50"] / truth - 1
    return Row(what, f"{error:+.1%}", f"within {share:.0%} of {truth} {unit}", abs(error) <= share)


@check("Joint: from the SESAME records to a profile")
def sesame():
    """`site-sesame.toml`: SPAC and H/V of the simulated records M2.1 of the SESAME project, then Rayleigh, Love and
    MHVR under two and three layers. The truth is 25 m of 200 m/s over 1,000 m/s. The main interface is a model's
    largest step of ln Vs.
    """
    run, seconds = timed_run(shared() / "cases/site-sesame.toml")
    models = bs.read_models(run.folder / "posterior_models.txt")
    depths = [model.top[1 + np.argmax(np.diff(np.log(model.vs)))] for model in models]
    interface, rock, soil = (
        dict(zip(("q05", "q50", "q95"), np.quantile(values, [0.05, 0.5, 0.95]), strict=True))
        for values in (
            depths,
            [model.vs[-1] for model in models],
            run.posterior.posterior["vs_at_depth_m_s"].sel(depth_m=10),
        )
    )
    vs30 = run.summary["estimates"]["vs30_m_s"]
    yield converged_row(run)
    yield time_row("The whole run", seconds, 600)
    yield _within("Median Vs30", vs30, 231, 0.08, "m/s")
    yield _within("Median depth of the main interface", interface, 25, 0.15, "m")
    yield truth_row("Vs30", vs30, 230.8, "m/s", 1)
    yield truth_row("Main interface", interface, 25, "m", 1)
    yield truth_row("Vs at 10 m", soil, 200, "m/s", 1)
    yield truth_row("Vs of the half-space", rock, 1000, "m/s")


@check("Joint: the Wellington arrays from raw records")
def wellington():
    """Rayleigh and Love curves by f-k from `array-wellington.toml`, and the MHVR of the nine stations of the ring, with
    every setting of the inversion at its default. The authors' curve, which reaches 66 Hz, gives a Vs30 of 257 m/s."""
    ring = shared() / "data/microtremor/wghs-array/c50/*.miniseed"
    write_file(
        Path("hv.toml"),
        f"kind = 'hv'\nsource = 'microtremor'\nfiles = ['{ring}']\n"
        "frequency_hz = { min = 0.5, max = 10, count = 80 }\n",
    )
    array = str(shared() / "cases/array-wellington.toml")
    data = [{"type": wave, "experiment": array} for wave in ("rayleigh", "love")]
    run, seconds = timed_run({"kind": "profile", "data": [*data, {"type": "mhvr", "experiment": "hv.toml"}]})
    yield converged_row(run)
    yield time_row("The whole run", seconds, 1200)
    yield Row("Vs30", interval(run.summary["estimates"]["vs30_m_s"], "m/s"))
    yield _within("Median Vs30", run.summary["estimates"]["vs30_m_s"], 257, 0.1, "m/s")


@check("Joint: earthquake H/V alone at FKSH11")
def fksh11():
    """`profile-fksh11.toml`: the H/V of ten weak events, computed from records of NIED's KiK-net. The observed peaks
    are at 1.52 and 7.6 Hz, and are compared with those of the posterior median.
    """
    run, _ = timed_run(shared() / "cases/profile-fksh11.toml")
    fit = run.tables["fit"]
    yield converged_row(run)
    for part, observed in ((fit.query("frequency_hz < 3.5"), 1.52), (fit.query("frequency_hz > 3.5"), 7.6)):
        peak = part.loc[part["theory_q50"].idxmax()]
        measured = (
            f"{peak['theory_q50']:.1f} at {peak['frequency_hz']:.2f} Hz, where the data have {peak['observed']:.1f}"
        )
        yield Row(
            f"Peak near {observed} Hz",
            measured,
            "frequency within 15 %",
            abs(peak["frequency_hz"] / observed - 1) <= 0.15,
        )
    warned = any("cannot fix the scale" in warning for warning in run.summary["warnings"])
    yield Row("Warns that H/V cannot fix the scale", "yes" if warned else "no", "yes", warned)


@check("Joint: a synthetic basin 2.9 km deep")
def basin():
    """The example `basin`, whose data come from our own forward models. Its most probable layering is then run again
    with the H/V curve sampled four times as densely.
    """
    for name, content in example.basin().items():
        write_file(Path(name), content)
    run, seconds = timed_run("profile.toml")
    yield converged_row(run)
    yield time_row("The whole run", seconds, 1200)
    yield truth_row("Depth of bedrock", run.summary["estimates"]["bedrock_depth_m"], 2900, "m")

    settings = tomllib.loads((run.folder / "experiment.toml").read_text(encoding="utf-8"))
    given = tomllib.loads(Path("profile.toml").read_text(encoding="utf-8"))
    alone, _ = timed_run(
        given | {"data": given["data"][:1], "layering": settings["layering"], "sampler": {"target_ess": 800}}, "alone"
    )
    before, after = (one.summary["estimates"]["bedrock_depth_m"] for one in (alone, run))
    narrower = after["q95"] - after["q05"] < before["q95"] - before["q05"]
    yield Row(
        "The same from dispersion alone", interval(before, "m"), "wider", narrower and alone.status == "converged"
    )

    name = run.tables["layerings"].set_index("name")["weight"].idxmax()
    write_file(Path("mhvr.csv"), example.ratio_csv(example.BASIN, 157, 2))
    layering = settings["layering"] | {"ratios": [float(name.removeprefix("ratio-"))]}
    dense, _ = timed_run(given | {"data": given["data"][:2], "layering": layering}, "dense")
    widths = [
        np.hstack(
            [
                np.ptp(np.nanquantile(draws[v], [0.05, 0.95], axis=(0, 1)), axis=0)
                for v in ("vs30_m_s", "bedrock_depth_m", "vs_at_depth_m_s")
            ]
        )
        for draws in (run.children[name].posterior.posterior, dense.posterior.posterior)
    ]
    change = np.abs(widths[1] / widths[0] - 1)
    yield Row(
        "Denser H/V: change in the widths of Vs30, bedrock and Vs at depth",
        f"median {np.median(change):.0%}, largest {change.max():.0%}",
        "< 20 %",
        change.max() < 0.2,
    )
