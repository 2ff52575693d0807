"""One station under several names: `UT_STN11`, `UT.STN11`, `stn11`, or a code that miniSEED cut to five letters.

Where there is just one reading, `KMMH14` also matches the `KMMH1` of a miniSEED file. Otherwise the error shows both
lists.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from bayes_seis.core.errors import InputError

_SEED_CODE_LENGTH = 5
_LISTED = 40


class _Name(NamedTuple):
    network: str
    code: str


def match_stations(
    names: Iterable[str], known: Iterable[str], source: str = "the table", *, required: bool = True
) -> dict[str, str]:
    """For each of `names`, its spelling among the `known` names of `source`.

    A name with several readings is an error that shows both lists. So is one with none, if `required`; otherwise it
    is left out.
    """
    wanted, listed = list(dict.fromkeys(names)), list(dict.fromkeys(known))
    index: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(3)]
    for name in listed:
        for by_key, key in zip(index, _keys(name), strict=True):
            by_key[key].append(name)

    def refuse(problem: str) -> InputError:
        return InputError(
            f"{problem} Make the names agree. Wanted: {_listing(wanted)}. In {source}: {_listing(listed)}."
        )

    readings = {name: _readings(name, index) for name in wanted}
    claims: dict[str, dict[str, int]] = defaultdict(dict)
    for name, (looseness, options) in readings.items():
        if len(options) > 1:
            raise refuse(f"Station '{name}' may be any of {', '.join(options)}.")
        if options:
            claims[options[0]][name] = looseness
    matched: dict[str, str] = {}
    for option, claimants in claims.items():
        closest = [name for name, looseness in claimants.items() if looseness == min(claimants.values())]
        if len(set(map(_parse, closest))) > 1:
            raise refuse(f"Stations {' and '.join(closest)} would both be '{option}'.")
        matched |= {name: option for name in claimants if name in closest or _same(name, closest[0])}
    if required and (missing := [name for name in wanted if name not in matched]):
        raise refuse(f"No station in {source} is named {_listing(missing)}.")
    return {name: matched[name] for name in wanted if name in matched}


def one_spelling(names: Iterable[str]) -> list[str]:
    """The names, with those that differ only in case, width or separators spelled as the first of them is."""
    first: dict[_Name, str] = {}
    return [first.setdefault(_parse(name), name) for name in names]


def _parse(name: str) -> _Name:
    text = unicodedata.normalize("NFKC", name).strip().casefold()
    parts = text.split(".")
    if len(parts) == 1 and (prefixed := re.fullmatch(r"([a-z0-9]{2})[_ :-](.*[a-z].*)", text)):
        parts = list(prefixed.groups())
    network, code = ("", parts[0]) if len(parts) == 1 else parts[:2]
    return _Name(network, re.sub(r"[\s_-]", "", code))


def _keys(name: str) -> tuple[str, str, str]:
    """Keys that ever more spellings share."""
    code = _parse(name).code
    # Spreadsheets drop the zeros that lead a number.
    return name, code.lstrip("0") if code.isdigit() else code, code[:_SEED_CODE_LENGTH]


def _same(first: str, second: str) -> bool:
    networks = {_parse(first).network, _parse(second).network} - {""}
    return len(networks) < 2 and _keys(first)[1] == _keys(second)[1]


def _readings(name: str, index: list[dict[str, list[str]]]) -> tuple[int, list[str]]:
    """The known names that fit best, and how loosely."""
    own = _parse(name)
    exact, by_code, by_start = (by_key.get(key, []) for by_key, key in zip(index, _keys(name), strict=True))
    tiers = (
        exact,
        [other for other in by_code if _parse(other) == own],
        [other for other in by_code if _same(name, other)],
        [
            other
            for other in by_start
            if len({own.network, _parse(other).network} - {""}) < 2
            and _SEED_CODE_LENGTH in (len(own.code), len(_parse(other).code))
        ],
    )
    return next(((looseness, tier) for looseness, tier in enumerate(tiers) if tier), (len(tiers), []))


def _listing(names: list[str]) -> str:
    return ", ".join(names[:_LISTED]) + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")
