"""Reading and checking what a `soil` experiment names.

The two sensors are cut to their common span, and may differ in sampling rate. A small event with a missing or clipped
horizontal, or a gap, is left out. The report names each.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_seis.core.errors import InputError
from bayes_seis.formats.hv_curves import RatioCurve, read_hv_curve
from bayes_seis.formats.models import read_log
from bayes_seis.measure.motion import Motion
from bayes_seis.measure.station_names import match_stations
from bayes_seis.studies.base import Context, Prepared
from bayes_seis.studies.records import Smoothing, load_motions, record_facts
from bayes_seis.studies.records.events import without_gaps
from bayes_seis.studies.soil.column import Column
from bayes_seis.studies.soil.ratios import Pair, Ratio, curve_ratio, record_ratio
from bayes_seis.studies.soil.settings import Shaking, SoilSettings
from bayes_seis.studies.soil.shift import Shift

PUBLISHED_SMOOTHING = Smoothing(window="parzen", bandwidth=0.05)
_LEAST_POINTS = 8
_LEAST_COMMON_S = 4.0
_WEAK_PGA_M_S2 = 1.0

Source = RatioCurve | list[Pair]


@dataclass(frozen=True)
class SoilData:
    """The column, the two ratios, their shift and, if it was given as records, the mainshock at the surface."""

    column: Column
    weak: Ratio
    strong: Ratio
    shift: Shift
    mainshock: Motion | None


def prepare(settings: SoilSettings, context: Context) -> Prepared[SoilSettings, SoilData]:
    """Read the log and the two motions, and measure the ratios."""
    notes: list[str] = []
    column = _column(settings, notes)
    strong = _read(settings.strong, "strong", settings.station, notes)
    mainshock = _mainshock(strong)
    station = settings.station or (mainshock.station if mainshock else None)
    weak = _read(settings.weak, "weak", station, notes)
    if isinstance(weak, list):
        weak = _weak_pairs(weak, mainshock, notes)
        station = station or weak[0].surface.station
    resonance = float(column.logged().first_resonance()[0])
    band = _band(settings.band_hz, resonance, {"weak": weak, "strong": strong}, notes)
    smoothing = settings.smoothing or _smoothing([weak, strong], notes)
    weak_ratio, strong_ratio = (
        record_ratio(source, band, smoothing) if isinstance(source, list) else curve_ratio(source, band, smoothing)
        for source in (weak, strong)
    )
    shift = Shift.between(weak_ratio, strong_ratio)
    if not strong_ratio.scatter.any():
        # One mainshock strays from theory no less than one small event strays from their mean.
        scatter = np.interp(strong_ratio.frequency / shift.factor, weak_ratio.frequency, weak_ratio.scatter)
        strong_ratio = replace(strong_ratio, scatter=scatter, count=np.ones(scatter.size))
    for name, ratio in (("weak", weak_ratio), ("strong", strong_ratio)):
        _check_ratio(name, ratio, notes)
    facts = {
        "Profile": f"{column.above} layers in {column.zones} zones over the sensor; resonance {resonance:.3g} Hz",
        "Weak motion": _describe(weak, weak_ratio),
        "Strong motion": _describe(strong, strong_ratio),
        "Measured shift": str(shift),
        "Smoothing": str(smoothing),
    } | (record_facts([mainshock]) if mainshock else {})
    resolved = settings.model_copy(update={"band_hz": band, "smoothing": smoothing, "station": station})
    data = SoilData(column, weak_ratio, strong_ratio, shift, mainshock)
    return Prepared(resolved, data, facts, list(dict.fromkeys(notes)))


def _column(settings: SoilSettings, notes: list[str]) -> Column:
    log, depth = read_log(settings.profile), settings.borehole_depth_m
    if log.thickness[-1] > 0 and log.thickness.sum() < 0.98 * depth:
        notes.append(
            f"{settings.profile} ends at {log.thickness.sum():g} m, above the sensor at {depth:g} m. "
            "Its last layer is continued down to the sensor."
        )
    return Column.from_log(log, depth, settings.density_kg_m3, settings.max_zones)


def _read(shaking: Shaking, name: str, station: str | None, notes: list[str]) -> Source:
    if shaking.ratio is not None:
        curve = read_hv_curve(shaking.ratio)
        notes += curve.warnings
        return curve
    motions, remarks = load_motions(shaking, required="")
    if shaking.borehole_files:
        deep, more = load_motions(shaking.model_copy(update={"files": shaking.borehole_files}), required="")
        files = {file for motion in deep for file in motion.files}
        motions, remarks = [motion for motion in motions if not files & set(motion.files)], remarks + more
        motions = _at_station(motions, station, name) + [replace(motion, sensor="borehole") for motion in deep]
    else:
        motions = _at_station(motions, station, name)
    pairs = [pair for motion in motions if motion.sensor == "surface" and (pair := _pair(motion, motions, remarks))]
    if not pairs:
        raise InputError(
            f"[{name}] has no earthquake that both sensors recorded. KiK-net's channels end in 2 at the surface and "
            f"in 1 in the borehole; other arrays need `borehole_files`. {' '.join(remarks[:5])}"
        )
    paired = {pair.borehole.label for pair in pairs}
    lone = [motion.label for motion in motions if motion.sensor == "borehole" and motion.label not in paired]
    notes += remarks + [f"{label} is left out: no usable surface record goes with it." for label in lone]
    return pairs


def _at_station(motions: list[Motion], station: str | None, name: str) -> list[Motion]:
    names = sorted({motion.station for motion in motions})
    if len(names) < 2:
        return motions
    wanted = station or names[0]
    chosen = [motion for motion in motions if match_stations([motion.station], [wanted], required=False)]
    if not chosen or (station is None and len(chosen) < len(motions)):
        raise InputError(f"[{name}] holds records of {', '.join(names)}. Choose one of them with `station`.")
    return chosen


def _pair(surface: Motion, motions: list[Motion], notes: list[str]) -> Pair | None:
    def overlap(other: Motion) -> tuple[bool, float]:
        seconds = min(surface.end, other.end) - max(surface.start, other.start)
        return other.event == surface.event and seconds > 0, seconds

    others = [other for other in motions if other.sensor == "borehole" and overlap(other)[1] >= _LEAST_COMMON_S]
    if not surface.timed:
        others = [other for other in others if len(others) == 1 or other.event == surface.event]
    if not others:
        notes.append(f"{surface.label} is left out: no usable borehole record covers the same time.")
        return None
    borehole = max(others, key=overlap)
    components = "".join(name for name in "NE" if name in surface.components and name in borehole.components)
    if (surface.quantity, surface.unit) != (borehole.quantity, borehole.unit):
        raise InputError(
            f"{surface.label} is in {surface.unit} and {borehole.label} in {borehole.unit}. "
            "Give both sensors as one quantity, with `unit` or `inventory`."
        )
    if not components:
        notes.append(f"{surface.label} is left out: the two sensors share no usable horizontal channel.")
        return None
    whole = [without_gaps(motion) for motion in (surface, borehole)]
    if whole[0] is None or whole[1] is None:
        notes.append(f"{surface.label} is left out: a sensor has a gap of more than a few samples.")
        return None
    if surface.unit == "counts":
        notes.append("The records are in counts, so the two sensors are taken to have the same response.")
    return Pair(whole[0], whole[1], components)


def _mainshock(strong: Source) -> Motion | None:
    if not isinstance(strong, list):
        return None
    if len(strong) > 1:
        labels = ", ".join(pair.surface.label for pair in strong[:6])
        raise InputError(f"[strong] holds {len(strong)} earthquakes: {labels}. Give the mainshock's files alone.")
    return strong[0].surface


def _weak_pairs(pairs: list[Pair], mainshock: Motion | None, notes: list[str]) -> list[Pair]:
    complete, kept = any(len(pair.components) == 2 for pair in pairs), []
    for pair in pairs:
        surface = pair.surface
        if mainshock is not None and np.array_equal(surface.data, mainshock.data, equal_nan=True):
            notes.append(f"{surface.label} is the mainshock, and is left out of the weak motion.")
        elif complete and len(pair.components) == 1:
            notes.append(f"{surface.label} is left out: only {pair.components} is usable at both sensors.")
        else:
            kept.append(pair)
            peak = np.nanmax(np.abs(surface.data[:2] - np.mean(surface.data[:2], axis=1, keepdims=True)))
            if surface.unit == "m/s²" and peak > _WEAK_PGA_M_S2:
                notes.append(f"{surface.label} reaches {peak:.2g} m/s², at which soft soil is no longer linear.")
    if not kept:
        raise InputError("[weak] holds no usable earthquake other than the mainshock. Give records of small events.")
    return kept


def _band(
    given: tuple[float, float] | None, resonance: float, sources: dict[str, Source], notes: list[str]
) -> tuple[float, float]:
    wanted = given or (0.4 * resonance, min(6 * resonance, max(25, 2 * resonance)))
    low, high = wanted
    for name, source in sources.items():
        if isinstance(source, list):
            motions = [motion for pair in source for motion in (pair.surface, pair.borehole)]
            high = min(high, 0.4 / max(motion.dt for motion in motions))
            if any(len(pair.components) == 1 for pair in source):
                notes.append(f"The {name} ratio rests on one horizontal, so the sensors must be oriented alike.")
        elif (count := np.count_nonzero((source.frequency >= low) & (source.frequency <= high))) < _LEAST_POINTS:
            raise InputError(
                f"{name}.ratio has {count} points from {low:.3g} to {high:.3g} Hz, and {_LEAST_POINTS} are needed. It "
                f"spans {source.frequency[0]:g}-{source.frequency[-1]:g} Hz: check `band_hz` and the log's units."
            )
    if high < 1.5 * low:
        raise InputError(f"The band that the records allow, {low:g}-{high:g} Hz, is too narrow. Widen `band_hz`.")
    if given and high < given[1]:
        notes.append(f"band_hz ends at {high:g} Hz, not {given[1]:g}, because of the records' sampling rate.")
    if not low < resonance < high:
        notes.append(f"The log's first resonance, {resonance:.3g} Hz, is outside band_hz, so it is extrapolated.")
    return low, high


def _smoothing(sources: list[Source], notes: list[str]) -> Smoothing:
    curves = [source for source in sources if isinstance(source, RatioCurve)]
    stated = {(curve.smoothing_window, curve.smoothing_bandwidth) for curve in curves} - {(None, None)}
    if len(stated) > 1:
        raise InputError("The two ratios state different smoothing. Smooth them alike, or set `smoothing`.")
    if stated:
        return Smoothing.model_validate(dict(zip(("window", "bandwidth"), stated.pop(), strict=True)))
    if curves:
        notes.append(
            f"The ratios are taken to be smoothed by {PUBLISHED_SMOOTHING}. If they were not, set `smoothing`: "
            "a wider window looks like damping."
        )
    return PUBLISHED_SMOOTHING


def _check_ratio(name: str, ratio: Ratio, notes: list[str]) -> None:
    level = float(np.exp(np.mean(np.log(ratio.ratio))))
    if not 0.02 < level < 100:
        raise InputError(f"The {name} ratio averages {level:.3g}. Are the two sensors in the same unit?")
    if level < 0.8:
        notes.append(f"The {name} ratio averages {level:.2g}, below 1. Are the surface and the borehole swapped?")


def _describe(source: Source, ratio: Ratio) -> str:
    origin = f"records of {len(source)} earthquake(s)" if isinstance(source, list) else "a ratio"
    peak = ratio.frequency[np.argmax(ratio.ratio)]
    return f"{origin}, fitted at {ratio.frequency.size} frequencies; highest {ratio.ratio.max():.3g} at {peak:.3g} Hz"
