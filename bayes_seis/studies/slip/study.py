"""The kind `slip`.

A problem is refused if it will not fit in memory, if its fault rises above the ground, if its hypocentre lies off the
fault, or if its records miss the window.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_seis.physics.fault import Fault
from bayes_seis.physics.model import LayeredModel
from bayes_seis.studies.base import Context, Prepared, Result, Study
from bayes_seis.studies.records import record_facts
from bayes_seis.studies.slip import baseline, example
from bayes_seis.studies.slip.data.base import Block
from bayes_seis.studies.slip.data.waveforms import Waveforms
from bayes_seis.studies.slip.frame import Frame
from bayes_seis.studies.slip.geometry import build_fault
from bayes_seis.studies.slip.observations import Observation, load_records, observe, read_models
from bayes_seis.studies.slip.outcome import Outcome
from bayes_seis.studies.slip.posterior import sample_posterior
from bayes_seis.studies.slip.prediction import predict
from bayes_seis.studies.slip.problem import Problem, WeightedBlock, require_memory
from bayes_seis.studies.slip.results import build_result
from bayes_seis.studies.slip.rupture import ONE_WINDOW, Rupture
from bayes_seis.studies.slip.settings import DEFAULT_ROUGHNESS, Fit, SlipSettings, Windows
from bayes_seis.studies.slip.source import Source

_POINTS_A_WAVELENGTH = 3
_FEWEST_POINTS, _MOST_POINTS = 2, 20
_STATIC_POINTS = 8  # along a side; without records they only weigh the rigidity of a subfault's layers


@dataclass(frozen=True, eq=False)
class SlipData:
    """The waveforms, if there are any, are the first block."""

    rupture: Rupture
    blocks: Sequence[Block]
    models: dict[str, LayeredModel]


def _parts(
    settings: SlipSettings, windows: Windows, fault: Fault, observations: list[Observation], notes: list[str]
) -> tuple[int, int]:
    """Point sources along each side of a subfault, enough to follow the slowest front at the highest frequency."""
    highest = max(each.site.processing.fit.band_hz[1] for each in observations)
    spacing = 1e3 * min(windows.front_velocity_km_s) / highest / _POINTS_A_WAVELENGTH
    counts = np.ceil([fault.length.max() / spacing, fault.width.max() / spacing])
    along, down = np.clip(counts, _FEWEST_POINTS, _MOST_POINTS).astype(int).tolist()
    if (given := settings.fault.points_per_side) is None:
        return along, down
    if 1.5 * given <= max(along, down):
        notes.append(
            f"With fault.points_per_side = {given}, point sources lie too far apart for this band and front, and the "
            f"synthetics may ring. Leave it out, or give {max(along, down)}."
        )
    return given, given


def _timing_notes(rupture: Rupture, used: list[Observation]) -> list[str]:
    windows, notes = rupture.windows, []
    lasting = rupture.duration(1e3 * max(windows.front_velocity_km_s))
    if lasting > max(each.site.processing.fit.duration_s for each in used):
        notes.append(
            f"The windows stay open until {lasting:.1f} s, after the fit ends, so late slip is unseen. "
            "Raise fit.duration_s."
        )
    if windows.count > 1 and windows.spacing_s > windows.width_s:
        notes.append("The windows lie further apart than they are wide, so slip must pause between them.")
    return notes


def _fit_fact(fit: Fit, used: list[Observation]) -> str:
    return (
        f"{fit.quantity}, {fit.band_hz[0]:g}-{fit.band_hz[1]:g} Hz ({fit.filter}), {fit.duration_s:g} s, "
        f"{sum(each.present.sum() for each in used)} traces at {len(used)} stations, "
        f"{len({each.site.model for each in used})} layered model(s)"
    )


def prepare(settings: SlipSettings, context: Context) -> Prepared[SlipSettings, SlipData]:
    fault, models = build_fault(settings.fault, settings.hypocentre), read_models(settings)
    depth = 1e3 * settings.hypocentre.depth_km
    blocks: list[Block] = []
    if settings.files and settings.fit is not None and settings.windows is not None:
        motions, notes = load_records(settings, settings.fit)
        observations = observe(settings, motions, models, notes)
        parts = _parts(settings, settings.windows, fault, observations, notes)
        rupture, used = (
            Rupture(fault, models[""], depth, settings.windows, parts),
            [each for each in observations if each.weight],
        )
        blocks.append(Waveforms(observations, settings.fit.greens_error))
        notes += _timing_notes(rupture, used)
        facts = record_facts(motions) | {"Fit": _fit_fact(settings.fit, used)}
        points = f" of {parts[0]} x {parts[1]} point sources"
    else:
        rupture = Rupture(fault, models[""], depth, ONE_WINDOW, (1, _STATIC_POINTS))
        notes, facts, points = [], {}, ""
    for number, each in enumerate(settings.statics, 1):
        block = each.read(Frame(settings.hypocentre), fault)
        if block.name in [Waveforms.name, *(other.name for other in blocks)]:
            block.name += f"_{number}"
        blocks.append(block)
        facts[f"Statics '{block.name}'"] = block.fact
    if settings.roughness != DEFAULT_ROUGHNESS:
        notes.append("`roughness` has no effect, since the roughness of slip is sampled. Remove it.")
    needed = require_memory(_sources(rupture)[0], blocks)
    facts |= {
        "Fault": f"{len(fault)} subfaults{points}, {fault.area.sum() / 1e6:.4g} km², "
        f"{max(fault.top.min(), 0) / 1e3:.2f} to {fault.corners()[..., 2].max() / 1e3:.2f} km deep",
        "Size": f"{rupture.size:,} unknowns, {sum(each.observed.size for each in blocks):,} data, "
        f"about {needed / 1e9:.2f} GB",
    }
    return Prepared(settings, SlipData(rupture, blocks, models), facts, notes)


def _sources(rupture: Rupture) -> list[Source]:
    return [Source(rupture, 1e3 * velocity) for velocity in sorted(set(rupture.windows.front_velocity_km_s))]


def analyse(settings: SlipSettings, data: SlipData, context: Context) -> Result:
    rupture, sources, first = data.rupture, _sources(data.rupture), data.blocks[0]
    # Our threads share out whole tasks. BLAS's own would change the rounding, and so the draws, with their number.
    with threadpool_limits(1):
        smoothness = rupture.smoothness(settings.time_smoothing if first.timed else 0.0)
        problem = Problem([WeightedBlock.of(block) for block in data.blocks], rupture, smoothness)
        problem = baseline.weighed(problem, sources[len(sources) // 2])
        searched, square = baseline.search(problem, sources), settings.checkerboard_km
        board = None if square is None else baseline.checkerboard(problem, searched.best, 1e3 * square, settings.seed)
        early = (
            baseline.early_start(problem, searched.best, 2 * first.forward.grid.dt)
            if isinstance(first, Waveforms)
            else None
        )
        reversals = baseline.reversed_signs(problem, searched.best)
        start = baseline.best_timed(problem, searched, first.timed * settings.uncertainty.origin_time_s)
        sampled = sample_posterior(data.blocks, replace(searched, best=start), settings, context)
    return build_result(Outcome(settings, data.blocks, data.models, searched, sampled, board, early, reversals))


STUDY = Study(
    SlipSettings,
    prepare,
    analyse,
    {"quick": example.quick, "geodetic": example.geodetic, "chi-chi": example.chi_chi},
    predict,
)
