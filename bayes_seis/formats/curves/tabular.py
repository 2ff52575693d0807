"""Dispersion curves in tables: ours, swprepost's, Dinver's text, HV-Inv's, and those that people type.

A file without a header is refused if its values look like km/s, slownesses or periods, and the error names that unit.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.formats.curves.curve import (
    MAX_CURVES,
    VELOCITY_RANGE,
    DispersionCurve,
    Label,
    make_curve,
    reciprocal,
    std_from_slowness,
)
from bayes_seis.formats.tables import Column, Table, parse_table
from bayes_seis.formats.tables.columns import compact

FREQUENCY = Column("frequency_hz", ("freq", "f", "frequencies", "周波数", "振動数", "頻率"), required=False)
PERIOD = Column("period_s", ("per", "t", "periods", "周期", "週期"), required=False)

_VELOCITIES = (
    "phase_velocity", "group_velocity", "rayleigh_velocity", "love_velocity", "rayleigh_phase_velocity",
    "love_phase_velocity", "mean_velocity", "velocity_mean", "phase_vel", "group_vel", "vel", "vph", "vr",
    "vphase", "c_mean", "v_mean", "v", "c", "cr", "speed", "mean", "median", "位相速度", "相速度", "相位速度", "速度",
)  # fmt: skip
_SPREADS = (
    "velocity_standard_deviation", "velocity_std", "vel_std", "std_velocity", "standard_deviation", "stddev",
    "stdev", "std_deviation",
    "sd", "sigma", "uncertainty", "velocity_error", "error", "err", "dv", "dc", "標準偏差", "標準差",
)  # fmt: skip
_RELATIVE_SPREADS = (
    "coefficient_of_variation", "cv", "relative_error", "relative_std", "rel_error", "rel_std",
    *(f"{name}_{unit}" for name in ("cov", "std", "error") for unit in ("percent", "pct")),
)  # fmt: skip
# A spreadsheet stores a cell that shows 3 % as 0.03, and few curves are known to better than this share.
_LEAST_PER_CENT = 0.005
_COLUMNS = (
    FREQUENCY,
    PERIOD,
    Column("wavelength_m", ("lambda", "波長"), required=False),
    Column("velocity_m_s", _VELOCITIES, required=False),
    Column("slowness_s_m", ("phase_slowness", "group_slowness", "slow"), required=False),
    Column("cov", _RELATIVE_SPREADS, type="share", required=False),
    Column("low_m_s", ("c_low", "v_low", "velocity_low", "lower", "lower_bound"), required=False),
    Column("high_m_s", ("c_up", "c_high", "v_up", "v_high", "velocity_high", "upper", "upper_bound"), required=False),
    Column("count", ("n", "n_teams", "n_windows", "windows"), required=False),
    Column("wave", ("wave_type", "polarization", "polarisation"), type="text", required=False),
    Column("mode", ("mode_number",), type="integer", required=False),
    Column("velocity_type", type="text", required=False),
    Column("valid", type="text", required=False),
)
_VELOCITY_SPREAD = Column("std_m_s", _SPREADS, required=False)
_SLOWNESS_SPREAD = Column("std_s_m", ("slowness_std", *_SPREADS), required=False)
_ANY_SPREAD = Column("spread", ("std", "std_m_s", "std_km_s", *_SPREADS), type="share", required=False)
_UNNAMED = ("frequency", "velocity", "std", "weight", "valid")
_DINVER = ("frequency_hz", "slowness_s_m", "std", "weight", "valid")
_WIDE = re.compile(r"(rayleigh|love)(phase|group)?(?:mode)?(\d{0,3})(phase|group)?(?:velocity)?(ms|kms)")
_DESCRIPTION = re.compile(r"\s*(rayleigh|love) (\d{1,3})\s*")
_WAVES = {"r": "rayleigh", "rayleigh": "rayleigh", "l": "love", "love": "love"}
_VELOCITY_TYPES = {"c": "phase", "phase": "phase", "u": "group", "group": "group"}


def table_curves(text: str, source: str, columns: Sequence[str] | None, label: Label) -> list[DispersionCurve]:
    """The curves of one table. `label` is what the rest of the file says of it."""
    table, warnings = _parse(text, source, columns)
    label = _described(table, label)
    for name in table.frame.select_dtypes("number"):
        table.refuse(table[name] < 0, name, "Give a positive value, or 0 or nothing where there is none.")
    if "velocity_m_s" not in table and "slowness_s_m" not in table:
        return _wide_curves(table)
    velocity = table["velocity_m_s"] if "velocity_m_s" in table else reciprocal(table["slowness_s_m"])
    if "valid" in table:
        velocity[[flag.lower() in ("0", "false") for flag in table["valid"]]] = np.nan
    frequency, (std, doubts) = _frequency(table, velocity), _std(table, velocity)
    warnings += doubts
    count = table.frame.get("count")
    if std is None:
        warnings += unread_columns(table, "std_m_s")
    curves = []
    for own, rows in _groups(table, label).items():
        own_std, own_count = (None if values is None else np.asarray(values)[rows] for values in (std, count))
        curves.append(make_curve(source, own, frequency[rows], velocity[rows], own_std, own_count, warnings))
    return curves


def unread_columns(table: Table, spread: str) -> tuple[str, ...]:
    """A warning for a curve without uncertainties, whose file may hold them under a name that we do not know."""
    unread = ", ".join(table.other_headers[:10])
    return (f"{table.source}: {unread} not used. If one is the uncertainty, name it {spread}.",) if unread else ()


def _parse(text: str, source: str, columns: Sequence[str] | None) -> tuple[Table, tuple[str, ...]]:
    def parse(spread: Column, headers: Sequence[str] | None) -> Table:
        return parse_table(text, source, (*_COLUMNS, spread), positional=_UNNAMED, headers=headers)

    table = parse(_ANY_SPREAD, columns)
    warnings: tuple[str, ...] = ()
    if columns is None and not table.has_header:
        columns = _evident_columns(table)
        warnings = (f"{source} has no header. Its columns are taken as {', '.join(columns[:3])}.",)
        table = parse(_ANY_SPREAD, columns)
    if "velocity_m_s" in table.assumed:
        _check_velocity_unit(table)
    if "spread" in table and "spread" not in table.assumed:  # in per cent
        return table, warnings
    # The same headers name the spread of either quantity, so it can be read only now.
    in_slowness = "velocity_m_s" not in table and "slowness_s_m" in table
    return parse(_SLOWNESS_SPREAD if in_slowness else _VELOCITY_SPREAD, columns), warnings


def _typical(values: Array) -> float:
    return float(np.median(values[values > 0])) if np.any(values > 0) else np.nan


def _unit_error(table: Table, problem: str, header: str) -> InputError:
    names = ", ".join(f'"{name}"' for name in header.split(","))
    return InputError(
        f"{table.source} does not state its units, and {problem}. If so, give it the header {header} or set "
        f"columns = [{names}]. Otherwise name its columns and their units in the same way."
    )


def _check_velocity_unit(table: Table, first: str = "frequency_hz") -> None:
    typical = _typical(table["velocity_m_s"])
    if typical < VELOCITY_RANGE[0]:
        unit, name = ("slownesses in s/m", "slowness_s_m") if typical < 0.03 else ("km/s", "velocity_km_s")
        first = "period_s" if "period_s" in table else first
        raise _unit_error(table, f"its velocities, about {typical:.3g}, look like {unit}", f"{first},{name}")


def _evident_columns(table: Table) -> list[str]:
    """Headers for a table that has none: Hz and m/s, or Dinver's Hz, s/m and spread. Anything else is refused."""
    if "velocity_m_s" not in table:
        raise InputError(f"{table.source} has one column. Give frequency_hz and velocity_m_s.")
    width, first, second = (
        len(table.frame.columns) + len(table.other_headers),
        table["frequency_hz"],
        table["velocity_m_s"],
    )
    is_slowness = _typical(second) < 0.03
    rows = (first > 0) & (second > 0)
    x, y = np.log(first[rows]), np.log(second[rows]) * (-1 if is_slowness else 1)
    # Velocity falls with frequency at all but a few sites, so a rise points to periods or wavelengths.
    rises = rows.any() and np.sum((x - x.mean()) * (y - y.mean())) > 0
    if is_slowness and width > 2 and not rises:
        return list(_DINVER[:width])
    _check_velocity_unit(table, "period_s" if rises else "frequency_hz")
    if rises:
        problem = "its velocities rise with its first column, which therefore looks like periods in s"
        raise _unit_error(table, problem, "period_s,velocity_m_s")
    if width > 3 or (width == 3 and _typical(table["spread"]) > _typical(second) / 2):
        raise _unit_error(table, "only its first two columns are evident", "frequency_hz,velocity_m_s")
    return ["frequency_hz", "velocity_m_s", "std_m_s"][:width]


def _frequency(table: Table, velocity: Array) -> Array:
    if "frequency_hz" in table:
        return table["frequency_hz"]
    if "period_s" in table:
        return reciprocal(table["period_s"])
    if "wavelength_m" in table:
        return velocity * reciprocal(table["wavelength_m"])
    raise InputError(f"{table.source} has no column of frequencies. Name one frequency_hz, period_s or wavelength_m.")


def _std(table: Table, velocity: Array) -> tuple[Array | None, tuple[str, ...]]:
    """The spread in m/s, from whichever measure of it the table has, and what is in doubt."""
    if "std_s_m" in table:
        spread = table["std_s_m"] * _borrowed_unit(table, "std_s_m", "slowness_s_m")
        factor = "std_s_m" in table.assumed and _typical(table["std_s_m"]) >= 1 and table.factor("slowness_s_m") == 1
        return std_from_slowness(table["slowness_s_m"], spread, factor=factor), ()
    if "std_m_s" in table:
        return table["std_m_s"] * _borrowed_unit(table, "std_m_s", "velocity_m_s"), ()
    if name := next((name for name in ("cov", "spread") if name in table), None):
        table.refuse(table[name] >= 1, name, "Give a fraction, or put (%) in the header.")
        doubt = f"{table.source}: '{table.header(name)}' is very small. If it holds fractions, name it cov."
        tiny = name not in table.assumed and not (table[name] >= _LEAST_PER_CENT).any()
        return velocity * table[name], (doubt,) if tiny else ()
    if "low_m_s" in table and "high_m_s" in table and "velocity_m_s" in table:
        low, high = (table[name] * _borrowed_unit(table, name, "velocity_m_s") for name in ("low_m_s", "high_m_s"))
        table.refuse((low > velocity) | (high < velocity), "low_m_s", "Give bounds on either side of the velocity.")
        bounds = f"'{table.header('low_m_s')}' and '{table.header('high_m_s')}'"
        return (high - low) / 2, (f"{table.source}: {bounds} are taken to lie one standard deviation from the mean.",)
    return None, ()


def _borrowed_unit(table: Table, spread: str, value: str) -> float:
    """A spread that states no unit has that of its value."""
    return table.factor(value) if spread in table.assumed else 1.0


def _described(table: Table, label: Label) -> Label:
    """Add what the velocity's header says, and what all of swprepost's potential descriptions agree on."""
    header = next((compact(table.header(name)) for name in ("velocity_m_s", "slowness_s_m") if name in table), "")
    descriptions = [found for line in table.preamble if (found := _DESCRIPTION.fullmatch(line.lower()))]
    options: dict[str, set[Any]] = {
        "wave": {found[1] for found in descriptions} | {wave for wave in ("rayleigh", "love") if wave in header},
        "mode": {int(found[2]) for found in descriptions},
        "velocity_type": {kind for kind in ("phase", "group") if kind in header},
    }
    return replace(label, **{key: values.pop() for key, values in options.items() if len(values) == 1})


def _groups(table: Table, label: Label) -> dict[Label, Array]:
    """The rows of each curve, where columns give the wave, the mode or the type of velocity."""
    keys = table.frame.filter(["wave", "mode", "velocity_type"])
    if keys.columns.empty:
        return {label: np.arange(len(keys))}
    for name, words in (("wave", _WAVES), ("velocity_type", _VELOCITY_TYPES)):
        if name in table:
            keys[name] = [words.get(word.lower()) for word in keys[name]]
            table.refuse(keys[name].isna(), name, f"Give {' or '.join(dict.fromkeys(words.values()))}.")
    if "mode" in table:
        table.refuse(keys["mode"].isna(), "mode", "Give the mode's number; 0 is the fundamental.")
    groups: dict[Label, list[int]] = {}
    for row, own in enumerate(keys.to_dict("records")):
        groups.setdefault(replace(label, **own), []).append(row)
    if len(groups) > MAX_CURVES:
        raise InputError(f"{table.source} holds more than the limit of {MAX_CURVES:,} curves. Keep only a part.")
    return {own: np.array(rows) for own, rows in groups.items()}


def _wide_curves(table: Table) -> list[DispersionCurve]:
    """A column for each curve, named like rayleigh0_m_s or love_group_1_km_s."""
    curves = []
    for header in table.other_headers:
        if parts := _WIDE.fullmatch(compact(header)):
            velocity = table.numbers(header) * (1e3 if parts[5] == "kms" else 1)
            table.refuse(velocity < 0, header, "Give a positive value, or 0 or nothing where there is none.")
            label = Label(parts[1], int(parts[3]) if parts[3] else None, parts[2] or parts[4], header)  # type: ignore[arg-type]
            curves.append(make_curve(table.source, label, _frequency(table, velocity), velocity, None))
    if not curves:
        raise InputError(
            f"{table.source} has no column of velocities among: {', '.join(table.other_headers[:20])[:300]}. "
            "Name one velocity_m_s, velocity_km_s or slowness_s_m, in the file or with `columns`."
        )
    return curves
