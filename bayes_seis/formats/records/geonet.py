"""GeoNet's V1A (uncorrected) and V2A (corrected) accelerograms, in mm/s².

Each component has 16 lines of text, 40 integers, 60 reals and its samples. The numbering, from 1, is that of
https://www.geonet.org.nz/data/supplementary/strong_motion_file_formats.

A record's padding precedes the start that its header states.
"""

import re
from typing import Any

from obspy import Trace

from bayes_seis.formats.records.directions import leave_unnamed, stated_component
from bayes_seis.formats.records.fixed_width import Layout, Lines
from bayes_seis.formats.records.parsing import DamageError, calendar_time, make_trace, rate_of
from bayes_seis.measure.channels import add_note

MARK = r"^ *(?:Un)?corrected accelerogram.*\n+Site "

# Integers
_ORIGIN, _ORIGIN_TENTHS = (1, 2, 3, 4, 5), 6
_BUFFER_START, _BUFFER_MILLISECONDS = (9, 10, 19, 20, 39), 40
_EPICENTRE_SOUTH, _EPICENTRE_EAST, _DEPTH_KM = 11, 14, 17
_SITE_SOUTH, _SITE_EAST = 21, 24
_PREPENDED = 32
_ACCELERATIONS, _VELOCITIES, _DISPLACEMENTS = 34, 35, 36
# Reals
_MAGNITUDE = 15
_INTERVAL_S = 26

_LAYOUT = Layout(10, 8)
_UNIT = "mm/s2"


def read_geonet(text: str) -> list[Trace]:
    """The acceleration of each component."""
    lines = Lines(text)
    traces: list[Trace] = []
    while lines.seek(r"^ *(?:Un)?corrected accelerogram"):
        header = "\n".join(lines.text(16))
        integers = dict(enumerate(lines.numbers(40, _LAYOUT).tolist(), 1))
        reals = dict(enumerate(lines.numbers(60, _LAYOUT).tolist(), 1))
        samples = lines.numbers(integers[_ACCELERATIONS], _LAYOUT)
        for derived in (_VELOCITIES, _DISPLACEMENTS):
            lines.numbers(integers[derived], _LAYOUT)  # read only to find a file that is cut short
        site, name = re.search(r"^Site +(\S+)", header, re.MULTILINE), re.search(r"\nComponent +(\S+)", header)
        if site is None or name is None:
            raise DamageError("its header gives no 'Site' or no 'Component'")
        stats = {"station": site[1], **_place_and_time(integers, reals)}
        trace = make_trace(samples, rate_of(reals[_INTERVAL_S]), _UNIT, stats)
        if trace.stats.timed and integers[_PREPENDED]:
            padding = integers[_PREPENDED] * trace.stats.delta
            trace.stats.starttime -= padding
            add_note(trace, f"the samples begin {padding:g} s before the buffer's start, with the filter's padding")
        if component := stated_component(name[1]):
            trace.stats.update(component.stats(_UNIT))
        else:
            leave_unnamed(trace, str(len(traces) + 1))
        traces.append(trace)
    return traces


def _place_and_time(integers: dict[int, float], reals: dict[int, float]) -> dict[str, Any]:
    def degrees(first: int) -> float:
        return integers[first] + integers[first + 1] / 60 + integers[first + 2] / 3600

    stats: dict[str, Any] = {}
    if integers[_SITE_SOUTH]:
        stats |= {"latitude": -degrees(_SITE_SOUTH), "longitude": degrees(_SITE_EAST)}
    if all(integers[number] for number in _BUFFER_START[:3]):
        minute = [integers[number] for number in _BUFFER_START]
        stats["starttime"] = calendar_time(*minute, integers[_BUFFER_MILLISECONDS] / 1000)
    if integers[_EPICENTRE_SOUTH] and all(integers[number] for number in _ORIGIN[:3]):
        origin = calendar_time(*(integers[number] for number in _ORIGIN), integers[_ORIGIN_TENTHS] / 10)
        place = -degrees(_EPICENTRE_SOUTH), degrees(_EPICENTRE_EAST), integers[_DEPTH_KM]
        stats["hypocentre"] = (origin, *place, reals[_MAGNITUDE] or float("nan"))
    return stats
