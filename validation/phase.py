"""The kind `phase`, on real records and on known truths."""

import time
from pathlib import Path

import numpy as np
import obspy
import pandas as pd

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.inference.options import SamplerOptions
from bayes_seis.measure.filters import butterworth
from bayes_seis.measure.geometry import LocalFrame, distance_and_azimuth
from bayes_seis.measure.motion import Motion
from bayes_seis.studies.phase.cluster import rank_events
from bayes_seis.studies.phase.comparison import compare
from bayes_seis.studies.phase.example import two_asperities
from bayes_seis.studies.phase.frame import Aligned, Frame
from validation.harness import Row, check, shared, time_row

BEST = "38489543"


def _ranking_rows(run):
    table = run.tables["similarity"]
    first, correlation = table.iloc[0], table["err"].corr(table["distance_km"], method="spearman")
    yield Row("Status", run.status, "converged", run.status == "converged")
    yield Row(
        "Event of least ERR", f"{first['event_id']} (ERR {first['err']:.2f})", BEST, str(first["event_id"]) == BEST
    )
    yield Row("Rank correlation of ERR with distance", f"{correlation:.2f}", "≥ 0.6", correlation >= 0.6)
    records, rng = run.tables["records"], np.random.default_rng(0)
    errs = records.pivot(index="event_id", columns="station", values="err")
    wins = [errs.sample(frac=1, replace=True, axis=1, random_state=rng).mean(axis=1).idxmin() for _ in range(1000)]
    resampled = np.mean([str(event) == str(first["event_id"]) for event in wins])
    yield Row("Its probability of being the best", f"{first['probability_best']:.2f}")
    yield Row("How often it wins when the stations are resampled", f"{resampled:.2f}")


@check("Fourier phase at Ridgecrest", quick=True)
def ridgecrest():
    """An ML 4.1 event of the 2019 Ridgecrest sequence is given the phase of 28 others, at 15 stations within 60 km and
    at 0.5-2 Hz. A separate calculation on the unclipped stations ranks the nearest event, 0.8 km away, first.
    That calculation uses the same ERR, so it checks our processing, and is no truth for the posterior.
    """
    start = time.perf_counter()
    run = bs.run(shared() / "cases/phase-ridgecrest.toml", out="out")
    yield time_row("Time", time.perf_counter() - start, 120)
    yield from _ranking_rows(run)


@check("Ridgecrest without picks")
def ridgecrest_without_picks():
    """The same, with every S arrival estimated from the records."""
    case = (shared() / "cases/phase-ridgecrest.toml").read_text().replace('"../', f'"{shared().as_posix()}/')
    write_file(Path("phase.toml"), "\n".join(line for line in case.splitlines() if not line.startswith("picks")))
    yield from _ranking_rows(bs.run("phase.toml", out="out"))


@check("The two Chihshang events", quick=True)
def chihshang():
    """The 2022 Chihshang earthquake is given the phase of the Guanshan earthquake of the day before. The files are bare
    columns, with the authors' flatfile and no picks. There is no reference, so this shows only that such files run.
    """
    folder = shared() / "data/strong-motion/chihshang-2022"
    tables = dict.fromkeys(("events", "stations"), str(folder / "records.csv"))
    run = bs.run({"kind": "phase", "files": [str(folder / "*.acc.gz")], "unit": "m/s2", **tables}, out="out")
    row, said = run.tables["similarity"].iloc[0], any("are estimated" in text for text in run.summary["warnings"])
    yield Row("Stations compared", str(row["stations"]), "10", row["stations"] == 10)
    yield Row("The report says that S arrivals are estimated", "yes" if said else "no", "yes", said)
    yield Row("ERR", f"{row['err']:.2f}")


@check("Phase substitution", quick=True)
def substitution():
    """ObsPy's sample record is given its own phase, and its north component is given the east one's.
    Both rows restate the definition, and can fail only by a slip in the code.
    """
    north, east = (obspy.read().select(component=name)[0].data for name in "NE")
    own = float(bs.waveform_error(bs.substitute_phase(north, north), north))
    wanted, made = np.abs(np.fft.rfft([north, bs.substitute_phase(north, east)]))
    change = np.abs(made - wanted).max() / wanted.max()
    yield Row("ERR with its own phase", f"{own:.0e}", "< 1e-20", own < 1e-20)
    yield Row("Largest change of the amplitude spectrum, over its peak", f"{change:.0e}", "< 1e-12", change < 1e-12)


@check("A mainshock of two asperities", quick=True)
def asperities():
    """In the example, each group of three stations is dominated by the asperity on its side, 33 km from the other.
    There are 14 small events, and no picks.
    The records come from our own Green's functions, and the example was in view when the method was made.
    """
    for name, content in two_asperities().items():
        write_file(Path("example", name), content)
    run, truth = bs.run("example/phase.toml", out="out"), pd.read_csv("example/truth.csv", index_col="asperity")
    yield Row("Status", run.status, "converged", run.status == "converged")
    for name, table in run.tables["groups"].groupby("group"):
        place = truth.loc[name, ["latitude", "longitude"]]
        away = distance_and_azimuth(*place, table["latitude"], table["longitude"])[0] / 1e3
        estimates = run.children[name].summary["estimates"]
        centre = distance_and_azimuth(*place, *(estimates[f"centre_{axis}"]["q50"] for axis in place.index))[0] / 1e3
        near = table["probability_best"][away < 7].sum()
        rank = table["err"].corr(pd.Series(away, table.index), method="spearman")
        yield Row(f"{name}: least-ERR event to its asperity", f"{away[0]:.1f} km", "< 5 km", away[0] < 5)
        yield Row(f"{name}: probability that the best is within 7 km", f"{near:.2f}", "> 0.8", near > 0.8)
        yield Row(f"{name}: rank correlation of ERR with distance to it", f"{rank:.2f}", "> 0.6", rank > 0.6)
        yield Row(f"{name}: centre to its asperity", f"{centre:.1f} km", "< 8 km", centre < 8)


def _transient(rng, dt=0.04):
    after = np.maximum(np.arange(0, 30, dt) - 8, 0)
    return butterworth(rng.normal(size=(3, after.size)) * after * np.exp(-after / 1.5), dt, (0.3, 3))


def _simulated_records(rng, quality, stations):
    """Each small event's record is the mainshock's, blended with unrelated waves and mistimed."""
    frame, rows = Frame.around((-8, 22), 6, 1 / 32), []

    def aligned(data, arrival):
        return Aligned(Motion("", obspy.UTCDateTime(0), 0.04, data, "velocity"), arrival)

    for station in range(stations):
        large, level = _transient(rng), rng.lognormal(0, 0.2)
        blend = np.sinh(quality * level * rng.lognormal(0, 0.4, quality.size))
        small = {
            str(at): aligned(share * large + _transient(rng), rng.normal(8, 0.15)) for at, share in enumerate(blend)
        }
        found = compare(aligned(large, 8), small, frame, (0.5, 2), (-1, 9), 0.5)
        rows += [(event, station, match.similarity, found.independent) for event, match in found.matches.items()]
    return pd.DataFrame(rows, columns=["event_id", "station", "similarity", "independent_samples"])


@check("Calibration of the probability of being the best")
def calibration():
    """In 60 trials, 15 events are recorded at 1, 3 or 8 stations. Their waveforms resemble the mainshock's the more,
    the nearer they are to a hidden centre, with scatter between events and between stations. The fall-off is Gaussian
    and the scatter lognormal, so neither is what the model assumes."""
    rng, frame, stated, right, covered = np.random.default_rng(0), LocalFrame(35, 140), [], [], []
    for trial in range(60):
        places, centre = rng.uniform(-15, 15, (15, 2)), rng.uniform(-12, 12, 2)
        quality = 1.2 * np.exp(-0.5 * np.sum((places - centre) ** 2, axis=1) / 8**2) * rng.lognormal(0, 0.2, 15)
        latitude, longitude = frame.to_geographic(*1e3 * places.T)
        events = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": 10.0}).rename(index=str)
        records = _simulated_records(rng, quality, (1, 3, 8)[trial % 3])
        ranking = rank_events(records, events, trial, SamplerOptions(target_ess=400), None, "Ranking")
        probability = ranking.probability_best()
        stated.append(probability.max())
        right.append(probability.idxmax() == str(np.argmax(quality)))
        for name, truth in zip(("latitude", "longitude"), frame.to_geographic(*1e3 * centre), strict=True):
            covered.append(0.05 < np.mean(ranking.posterior.flat(f"centre_{name}") < truth) < 0.95)
    excess, error = np.mean(stated) - np.mean(right), np.sqrt(np.sum(np.multiply(stated, np.subtract(1, stated)))) / 60
    yield Row("Mean probability given to the favourite", f"{np.mean(stated):.2f}")
    yield Row("How often it is the best", f"{np.mean(right):.2f}", f"≥ that, less {2 * error:.2f}", excess <= 2 * error)
    yield Row("90 % intervals that hold the centre", f"{np.mean(covered):.2f}", "≥ 0.85", np.mean(covered) >= 0.85)
