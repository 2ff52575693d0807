"""Tell a curve file's format by its content, and choose among its curves."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayes_seis.core.errors import InputError
from bayes_seis.formats.curves.curve import (
    MAX_CURVES,
    DispersionCurve,
    Label,
    VelocityType,
    Wave,
    make_curve,
    reciprocal,
)
from bayes_seis.formats.curves.dinver import is_target, target_curves
from bayes_seis.formats.curves.tabular import table_curves
from bayes_seis.formats.tables.cells import parse_numbers
from bayes_seis.formats.tables.reader import table_text
from bayes_seis.formats.text import read_bytes

_SURF96 = re.compile(r"SURF96\s+([RL])\s+([CUG])\s+[A-Z]\s+(\d{1,3})\s(.*)")
# Dinver 3 leaves its last column out of the header.
_DINVER_HEADER_END = re.compile(r"\| Weight \| *$", re.MULTILINE)


def read_curves(path: str | Path, columns: Sequence[str] | None = None) -> list[DispersionCurve]:
    """Every dispersion curve in a table, or in a file of swprepost, Dinver, Geopsy, SURF96 or HV-Inv.

    `columns` names a table's columns in order, with their units, such as ["period_s", "velocity_km_s"], where the
    file does not. Rows with a zero or an empty value are dropped and counted.

    Each curve has `frequency` in Hz, ascending, and `velocity` and `std` in m/s, all shaped (points,).

    Dinver's spread of slowness is converted by swprepost's convention, so a target gives back the table it was made
    from.

    Raises:
        InputError: The file cannot be read, holds no point, or leaves a unit in doubt.

    Examples:
        >>> from pathlib import Path
        >>> import bayes_seis as bs
        >>> _ = Path("curve.csv").write_text("Period (s),Velocity (km/s)\\n0.5,0.48\\n0.2,0.25\\n")
        >>> (curve,) = bs.read_curves("curve.csv")
        >>> curve.frequency.tolist(), curve.velocity.tolist()
        ([2.0, 5.0], [480.0, 250.0])
    """
    content, source = read_bytes(path), str(path)
    if is_target(content):
        curves = target_curves(content, source)
    else:
        curves = list(_text_curves(table_text(content, source), source, columns))
    if not any(curve.frequency.size for curve in curves):
        raise InputError(f"{source} holds no point with a frequency and a velocity. Is it the right file?")
    return [curve for curve in curves if curve.frequency.size]


def read_curve(
    path: str | Path,
    wave: Wave,
    mode: int = 0,
    velocity_type: VelocityType = "phase",
    columns: Sequence[str] | None = None,
) -> DispersionCurve:
    """The one curve of a file that may be this wave, mode and type of velocity, labelled so."""
    curves = read_curves(path, columns)
    fitting = [
        curve
        for curve in curves
        if curve.wave in (wave, None) and curve.mode in (mode, None) and curve.velocity_type in (velocity_type, None)
    ]
    if len(fitting) == 1:
        return replace(fitting[0], wave=wave, mode=mode, velocity_type=velocity_type)
    wanted = f"{wave} {velocity_type} velocity of mode {mode}"
    if fitting:
        raise InputError(f"{path} holds {len(fitting)} curves that may be the {wanted}. Save the one to use by itself.")
    held = "; ".join(list(dict.fromkeys(map(_description, curves)))[:12])
    raise InputError(f"{path} does not hold the {wanted}. Ask for one of its curves: {held}.")


def read_picks(path: str | Path, wave: Wave, columns: Sequence[str] | None = None) -> DispersionCurve:
    """All phase velocities of a file that may be of this wave, as one curve, whatever modes the file calls them."""
    curves = [c for c in read_curves(path, columns) if c.wave in (wave, None) and c.velocity_type != "group"]
    if len(curves) < 2:
        return replace(curves[0], wave=wave, mode=None) if curves else read_curve(path, wave, columns=columns)
    if len({curve.mode for curve in curves}) < len(curves):
        raise InputError(f"{path} holds several {wave} curves of one mode. Save the picks to use by themselves.")
    stds = [curve.std for curve in curves if curve.std is not None]
    warnings = tuple(warning for curve in curves for warning in curve.warnings)
    if 0 < len(stds) < len(curves):
        warnings += (f"{path}: only some curves have uncertainties, so none is used.",)
    frequency, velocity = (np.concatenate([getattr(c, name) for c in curves]) for name in ("frequency", "velocity"))
    std = np.concatenate(stds) if len(stds) == len(curves) else None
    return make_curve(str(path), Label(wave, None, "phase"), frequency, velocity, std, warnings=warnings)


def _description(curve: DispersionCurve) -> str:
    return " ".join(
        filter(None, (curve.wave, curve.velocity_type, None if curve.mode is None else f"mode {curve.mode}"))
    )


def _text_curves(text: str, source: str, columns: Sequence[str] | None) -> Iterator[DispersionCurve]:
    if re.search(r"^ *SURF96\s", text, re.MULTILINE):
        yield from _surf96_curves(text, source)
    elif re.search(r"^# *Mode \d", text, re.MULTILINE) and "mode(s)" in text:
        yield from _geopsy_curves(text, source)
    else:
        # Dinver saves its curves one after another. Blank lines before each keep the file's row numbers.
        parts = re.split(r"^(?=# *Curve name:)", _DINVER_HEADER_END.sub("| Weight | Valid |", text), flags=re.MULTILINE)
        if len(parts) > 200:
            raise InputError(f"{source} holds more than the limit of 200 Dinver curves. Keep only a part.")
        above = 0
        for part in parts:
            name = re.match(r"# *Curve name:(.*)", part)
            if name or len(parts) == 1 or re.search(r"^ *\d", part, re.MULTILINE):
                yield from table_curves(
                    "\n" * above + part, source, columns, Label(name=name[1].strip() if name else "")
                )
            above += part.count("\n")


def _surf96_curves(text: str, source: str) -> Iterator[DispersionCurve]:
    points = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if not (row := _SURF96.fullmatch(line.strip().upper())):
            raise InputError(
                f"{source}, row {number}: '{line[:60]}' is not like 'SURF96 R C X 0 20.0 3.5 0.05'. Mend it."
            )
        if row[2] != "G":  # attenuation
            label = Label("rayleigh" if row[1] == "R" else "love", int(row[3]), "phase" if row[2] == "C" else "group")
            points[label].append(_point(row[4].split()[:3], 3, f"{source}, row {number}", "period, velocity and error"))
    for label, rows in points.items():
        period, velocity, error = np.transpose(rows)
        yield make_curve(source, label, reciprocal(period), velocity * 1e3, error * 1e3)


def _geopsy_curves(text: str, source: str) -> Iterator[DispersionCurve]:
    blocks: list[tuple[Label, list[list[float]]]] = []
    name, heading = "", ""
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if model := re.match(r"# *(Layered model \d+)", line):
            name = model[1]
        elif line.startswith("#") and "mode(s)" in line:
            heading = line.lower()
            if "dispersion" not in heading:
                raise InputError(f"{source}, row {number}: '{line[:60]}' is not dispersion. Is it the right file?")
        elif mode := re.match(r"# *Mode (\d{1,3})\b", line):
            wave: Wave | None = "love" if "love" in heading else "rayleigh" if "rayleigh" in heading else None
            blocks.append((Label(wave, int(mode[1]), "group" if "group" in heading else None, name), []))
        elif line and not line.startswith("#"):
            if not blocks:
                raise InputError(f"{source}, row {number}: '{line[:60]}' comes before any '# Mode' line. Remove it.")
            blocks[-1][1].append(_point(line.split(), 2, f"{source}, row {number}", "frequency and slowness"))
    if len(blocks) > MAX_CURVES:
        raise InputError(f"{source} holds more than the limit of {MAX_CURVES:,} curves. Keep only a part.")
    for label, rows in blocks:
        frequency, slowness = np.reshape(rows, (-1, 2)).T
        yield make_curve(source, label, frequency, reciprocal(slowness), None)


def _point(cells: list[str], count: int, where: str, meaning: str) -> list[float]:
    values = parse_numbers(cells, where)
    if len(values) != count or min(values) < 0:
        raise InputError(f"{where}: '{' '.join(cells)[:60]}' is no point. Give {meaning}, none of them negative.")
    return values
