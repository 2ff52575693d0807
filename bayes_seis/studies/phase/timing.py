"""Each record's S arrival: picked, or estimated from the best that there is.

An S arrival is the S pick, or else the P pick or the record's P onset plus an S - P time for the distance. An onset
that the event's other stations contradict gives way to them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_seis.formats.events import Picks
from bayes_seis.measure.arrivals import estimate_arrivals
from bayes_seis.measure.motion import Motion
from bayes_seis.studies.records.picks import picked_times

# In s/km, for a crust with Vp = 6 and Vs = 3.5 km/s.
_S_SLOWNESS, _S_MINUS_P = 1 / 3.5, 1 / 3.5 - 1 / 6
_LEAST_P_SLOWNESS = 1 / 8
_ENOUGH = 3
# An onset is a blunder if it is this far from what the other stations imply, in s and in median deviations,
_BLUNDER_S, _BLUNDER_DEVIATIONS = 0.3, 5.0
# or from what the origin time does, in s plus a share of the travel time.
_ORIGIN_S, _ORIGIN_SHARE = 2.0, 0.3
_QUIET_S, _SEARCH_S = 1.0, 120.0


@dataclass(frozen=True)
class Candidate:
    """A record of an event at a hypocentral `distance` (km). `origin` is in POSIX seconds, NaN if unknown."""

    event: str
    station: str
    motion: Motion
    distance: float
    origin: float


def s_arrivals(records: list[Candidate], picks: Picks | None, notes: list[str]) -> pd.DataFrame:
    """For each record, the S `arrival` in s after its start and the `source` of that."""
    frame = pd.DataFrame(
        [
            (r.event, r.station, r.distance, r.origin, r.motion.start.timestamp, r.motion.end - r.motion.start)
            for r in records
        ],
        columns=["event_id", "station", "distance", "origin", "start", "duration"],
    )
    frame["start"] = frame["start"].where([record.motion.timed for record in records])
    predicted = frame["origin"] + frame["distance"] * _S_SLOWNESS - frame["start"]
    frame["predicted"] = predicted.where(predicted.between(0, frame["duration"]))
    picked = _picked(frame, picks, notes)
    lag = frame["distance"] * _lag_per_km((picked["s_time"] - picked["p_time"]) / frame["distance"], frame["station"])
    frame["arrival"] = picked["s_time"].fillna(picked["p_time"] + lag)
    frame["source"] = np.where(picked["s_time"].notna(), "S pick", "P pick")
    for row in frame.index[frame["arrival"].isna()]:
        frame.loc[row, ["arrival", "source"]] = _from_waveform(records[row], lag[row], frame["predicted"][row])
    return _without_blunders(frame)


def _picked(frame: pd.DataFrame, picks: Picks | None, notes: list[str]) -> pd.DataFrame:
    """P and S picks in s after each record's start."""
    if picks is None:
        return pd.DataFrame(np.nan, frame.index, ["p_time", "s_time"])
    times = picked_times(picks, frame, notes).sub(frame["start"], axis=0)
    # A triggered record may start after its P wave.
    outside = times.gt(frame["duration"], axis=0) | (times < [-_SEARCH_S, 0])
    if count := int(outside.to_numpy().sum()):
        notes.append(f"{count} picks of {picks.source} lie outside their records, and are not used. Check `time_zone`.")
    return times.mask(outside)


def _lag_per_km(measured: pd.Series, station: pd.Series) -> pd.Series:
    """S - P for each km: the station's own where its picks show it, else the network's, else a usual crust's."""
    by_station = measured.groupby(station)
    own = by_station.transform("median").where(by_station.transform("count") >= _ENOUGH)
    return own.fillna(measured.median() if measured.count() >= _ENOUGH else _S_MINUS_P)


def _from_waveform(record: Candidate, lag: float, predicted: float) -> tuple[float, str]:
    motion = record.motion
    if np.isfinite(predicted):
        # What comes before the P wave could is another earthquake. An origin time may be cut to the minute, though.
        slack = _QUIET_S if record.origin % 60 else 60.0
        earliest = predicted - record.distance * (_S_SLOWNESS - _LEAST_P_SLOWNESS) - slack
        motion = motion.cut(motion.start + earliest, motion.start + predicted + _SEARCH_S)
    offset, (p_onset, s_onset) = motion.start - record.motion.start, estimate_arrivals(motion)
    return (offset + s_onset, "S onset") if p_onset is None else (offset + p_onset + lag, "P onset")


def _without_blunders(frame: pd.DataFrame) -> pd.DataFrame:
    """An onset gives way to its event's other stations if most of them agree, and otherwise to the origin time."""
    travel = frame["distance"] * _S_SLOWNESS
    implied, common = frame["start"] + frame["arrival"] - travel, pd.Series(0.0, frame.index)
    # Median polish splits the implied origin times into a term for each event and one for each station.
    for key in ("event_id", "station") * 3:
        residuals = (implied - common).groupby(frame[key])
        enough = residuals.transform("count") >= _ENOUGH
        common += residuals.transform("median").where(enough, np.nan if key == "event_id" else 0)
    error = implied - common
    agrees = error.abs() <= np.fmax(_BLUNDER_S, _BLUNDER_DEVIATIONS * error[error != 0].abs().quantile(0.5))
    trusted, onset = agrees.groupby(frame["event_id"]).transform("mean") > 0.5, frame["source"].str.endswith("onset")
    outvoted = onset & trusted & ~agrees & error.notna()
    far = (frame["arrival"] - frame["predicted"]).abs() > _ORIGIN_S + _ORIGIN_SHARE * travel
    overruled = onset & ~trusted & far & (frame["origin"] % 60 != 0)
    arrival = np.select([outvoted, overruled], [frame["arrival"] - error, frame["predicted"]], frame["arrival"])
    source = frame["source"].mask(outvoted, "other stations").mask(overruled, "origin time")
    return pd.DataFrame({"arrival": arrival, "source": source})
