"""Warnings as people read them: one for each sort, and first those that change the answer.

Every kind words its warnings as plain sentences. Two are of one sort if they differ only in names and numbers.

The order is: a failed fit, non-convergence, the analysis, the data, and last routine notes on the records. Three or
more of one sort are shown as one. The report and `ungrouped_warnings` keep each.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from bayes_seis.core.errors import listing

MISFIT = "The model does not explain"
_FEWEST_GROUPED = 3
_UNCONVERGED = re.compile(r"ha(s|ve) not converged")
# Notes on ordinary handling of records, which leaves the answer as it would be. Any other warning counts as serious.
ROUTINE = (
    "cut to their common span",
    "have no record",
    "has several instruments",
    "the surface sensor is used",
    "records of a second sensor are left out",
    "is the mainshock, and is left out",
    "the lowest rate in the array",
    "its weight is negligible",
)

# A word with a digit, a code in capitals or a file's name; a record's label also has its time or event in brackets.
_NAME = r"(?:[\w.:/+-]*\d(?:[\w.:/+-]*\w)?|[A-Z][A-Z.]*[A-Z]|[\w/-]+\.\w+)\b(?: \((?:borehole|[^()]*\d)[^()]*\))?"
_NAMES = re.compile(rf"(?<![\w.:/+-]){_NAME}(?:, {_NAME})*")
_NUMBER = re.compile(r"[\d.e+-]+")
# What was noticed about one record: "label: remark; remark."
_REMARKS = re.compile(rf"({_NAME}): ((?:(?!\. ).)+)\.")


def readable(warnings: Iterable[str]) -> list[str]:
    """Each sort once. Non-convergence comes first and routine notes last; otherwise the order is kept."""
    texts = list(dict.fromkeys(warnings))
    sorts: dict[str, list[str]] = {}
    for text in texts:
        for part in _parts(text):
            sorts.setdefault(_sort(part), []).append(part)
    lines = []
    for text in texts:
        groups = [sorts[_sort(part)] for part in _parts(text)]
        if all(len(group) < _FEWEST_GROUPED for group in groups):
            lines.append(text)
        else:
            pairs = zip(_parts(text), groups, strict=True)
            lines += [part if len(group) < _FEWEST_GROUPED else _together(group) for part, group in pairs]
    return sorted(dict.fromkeys(lines), key=lambda text: (not _UNCONVERGED.search(text), _is_routine(text)))


def beside_misfits(summary: Mapping[str, Any]) -> list[str]:
    """A run's warnings, for a page that shows its failed checks of the fit apart."""
    return [text for text in summary["warnings"] if not text.startswith(MISFIT)]


def _parts(text: str) -> list[str]:
    found = _REMARKS.fullmatch(text)
    return [f"{found[1]}: {remark}." for remark in found[2].split("; ")] if found else [text]


def _sort(text: str) -> str:
    return _NAMES.sub("\0", text)


def _is_routine(text: str) -> bool:
    return all(any(phrase in part for phrase in ROUTINE) for part in _parts(text))


def _together(group: list[str]) -> str:
    """The first in full, and what sets the others apart: their names, or failing that their numbers."""
    slots = [slot for slot in zip(*map(_NAMES.findall, group), strict=True) if len(set(slot)) > 1]
    if not slots:
        return group[0]
    named = [slot for slot in slots if not all(map(_NUMBER.fullmatch, slot))] or slots[:1]
    others = [" ".join(names) for names in zip(*named, strict=True)][1:]
    shown = listing(others, "; ") if _is_routine(group[0]) else "; ".join(others)
    return f"{group[0]} The same goes for {len(others)} more: {shown}."
