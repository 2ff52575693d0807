"""Layered models, read and written: CSV, Geopsy (one model or a suite) and model96."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError, suggest
from bayes_seis.core.files import write_file
from bayes_seis.formats.kiknet_log import is_kiknet_log, kiknet_log
from bayes_seis.formats.logs import MAX_MODELS, LayerLog, table_logs
from bayes_seis.formats.tables import csv_text
from bayes_seis.formats.tables.cells import parse_numbers
from bayes_seis.formats.tables.reader import table_text
from bayes_seis.formats.text import read_bytes
from bayes_seis.physics.model import LayeredModel

ModelFormat = Literal["csv", "geopsy", "model96"]

_MODEL96_HEAD = ("ISOTROPIC", "KGS", "FLAT EARTH", "1-D", "CONSTANT VELOCITY")
_MODEL96_COLUMNS = "H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS ETAP ETAS FREFP FREFS"
_MODEL96_HEADER_LINES = 12
_SUFFIXES: dict[str, ModelFormat] = {".csv": "csv", ".txt": "geopsy", ".model": "geopsy", ".mod": "model96"}


def read_models(path: str | Path) -> list[LayeredModel]:
    """Every model in a table, a Geopsy file or a model96 file, in SI units. Each one's last layer is the half-space.

    In model96, a Q of 1 or less is 1/Q, 0 is no loss, and a negative thickness is taken as positive. Only flat,
    isotropic layers of constant velocity and Q are supported. Geopsy's format has no place for the reference frequency,
    which reads back as 1 Hz.

    Raises:
        InputError: The file cannot be read, or a layer lacks a value or has an impossible one.

    Examples:
        >>> from pathlib import Path
        >>> import bayes_seis as bs
        >>> table = "thickness_m,vp_km_s,vs_km_s,density_kg_m3\\n20,0.5,0.2,1800\\n0,2,1,2200\\n"
        >>> _ = Path("site.csv").write_text(table)
        >>> bs.read_models("site.csv")[0].vs.tolist()
        [200.0, 1000.0]
    """
    logs = _read_logs(path)
    return [_complete(log, f"{path}, model {at + 1}" if len(logs) > 1 else str(path)) for at, log in enumerate(logs)]


def read_model(path: str | Path) -> LayeredModel:
    """The model of a file that holds just one."""
    return _complete(read_log(path), str(path))


def read_log(path: str | Path) -> LayerLog:
    """The layers of a file that holds one model or borehole log. Only their depths and Vs need be given.

    They must all be solid.
    """
    logs = _read_logs(path)
    if len(logs) > 1:
        raise InputError(f"{path} holds {len(logs)} models. Save the one to use in a file by itself.")
    if logs[0].vs[0] == 0:
        raise InputError(f"{path} starts with Vs = 0. Fluid layers do not belong here: start at the sea or lake floor.")
    return logs[0]


def write_models(
    path: str | Path, models: LayeredModel | Iterable[LayeredModel], format: ModelFormat | None = None
) -> None:
    """Write a model, a batch or a list. By default .csv is CSV, .txt and .model are Geopsy, and .mod is model96.

    Each format gets its own units: km, km/s and g/cm³ in model96, and SI in the others.

    Raises:
        InputError: `format` is not given and the suffix names none.

    Examples:
        >>> import bayes_seis as bs
        >>> model = bs.LayeredModel(thickness=[20, 0], vp=[500, 2000], vs=[200, 1000], density=2000)
        >>> bs.write_models("site.mod", model)
        >>> bs.read_models("site.mod")[0].vs.tolist()
        [200.0, 1000.0]
    """
    chosen = format or _SUFFIXES.get(Path(path).suffix.lower())
    if chosen is None:
        raise InputError(f"The suffix of {path} names no model format. Give format='csv', 'geopsy' or 'model96'.")
    write_file(Path(path), models_text(models, chosen))


def models_text(
    models: LayeredModel | Iterable[LayeredModel], format: ModelFormat = "csv", misfits: Iterable[float] | None = None
) -> str:
    """A model, a batch or a list as the text of a file. Geopsy's format has a place for each model's misfit."""
    singles = [
        single for model in ([models] if isinstance(models, LayeredModel) else models) for single in _unbatch(model)
    ]
    if not singles:
        raise InputError("There are no models to write.")
    if format == "csv":
        return _csv_text(singles)
    if format == "geopsy":
        values = [0.0] * len(singles) if misfits is None else misfits
        return "".join(_geopsy_text(at, *pair) for at, pair in enumerate(zip(singles, values, strict=True)))
    if format != "model96":
        raise InputError(f"'{format}' is no model format. {suggest(format, _SUFFIXES.values())}")
    if len(singles) > 1:
        raise InputError(f"A model96 file holds one model, not {len(singles)}. Write them one by one, or as Geopsy.")
    return _model96_text(singles[0])


def _unbatch(model: LayeredModel) -> Iterator[LayeredModel]:
    if model.shape:
        for at in range(model.shape[0]):
            yield from _unbatch(model[at])
    else:
        yield model


def _complete(log: LayerLog, source: str) -> LayeredModel:
    if log.vp is None or log.density is None:
        missing = [name for name, values in (("vp_m_s", log.vp), ("density_kg_m3", log.density)) if values is None]
        raise InputError(f"{source} lacks {' and '.join(missing)}, which a full model needs. Add a column for each.")
    qp, qs = (None if q is None else np.where(np.isnan(q), np.inf, q) for q in (log.qp, log.qs))
    try:
        return LayeredModel(log.thickness, log.vp, log.vs, log.density, qp, qs, log.reference_frequency)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _read_logs(path: str | Path) -> list[LayerLog]:
    text = table_text(read_bytes(path), str(path))
    if is_kiknet_log(text):
        return [kiknet_log(text, path)]
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    content = [(number, line) for number, line in lines if line and not line.startswith("#")]
    if re.match(r"\s*MODEL(\.\d+)?[ \t]*\n", text):
        logs = [_model96_log(lines[content[0][0] - 1 :], path)]
    elif content and re.fullmatch(r"\d{1,9}", content[0][1]):
        logs = _geopsy_logs(content, path)
    else:
        return table_logs(text, path)
    for at, log in enumerate(logs):
        _complete(log, f"{path}, model {at + 1}")
    return logs


def _layers(lines: list[tuple[int, str]], path: str | Path, widths: tuple[int, ...], meaning: str) -> Array:
    rows = [parse_numbers(line.split("#")[0].split(), f"{path}, row {number}") for number, line in lines]
    for (number, line), row in zip(lines, rows, strict=True):
        if len(row) not in widths or len(row) != len(rows[0]):
            raise InputError(f"{path}, row {number}: '{line[:60]}' is no layer. Give {meaning}.")
    if not rows:
        raise InputError(f"{path} holds a model without layers. Is the file cut short?")
    return np.transpose(rows)


def _geopsy_logs(lines: list[tuple[int, str]], path: str | Path) -> list[LayerLog]:
    logs: list[LayerLog] = []
    start = 0
    while start < len(lines):
        number, line = lines[start]
        if not re.fullmatch(r"\d{1,9}", line) or start + int(line) >= len(lines):
            raise InputError(
                f"{path}, row {number}: '{line[:60]}' is not the count of the layers that follow. Mend it."
            )
        if len(logs) == MAX_MODELS:
            raise InputError(f"{path} holds more than the limit of {MAX_MODELS:,} models. Keep only a part.")
        block = lines[start + 1 : start + 1 + int(line)]
        thickness, vp, vs, density, *q = _layers(
            block, path, (4, 6), "thickness, Vp, Vs, density, and Qp and Qs or not"
        )
        qp, qs = (np.where(values == 0, np.inf, values) for values in q) if np.any(q) else (None, None)
        logs.append(LayerLog(np.append(thickness[:-1], 0), vs, vp, density, qp, qs))
        start += 1 + int(line)
    return logs


def _model96_log(lines: list[tuple[int, str]], path: str | Path) -> LayerLog:
    for (number, line), expected in zip(lines[2:], _MODEL96_HEAD, strict=False):
        if line.upper().split() != expected.split():
            raise InputError(f"{path}, row {number}: '{line[:60]}' is not supported. Give a model that is {expected}.")
    body = [(number, line) for number, line in lines[_MODEL96_HEADER_LINES:] if line]
    thickness, vp, vs, density, *losses = _layers(body, path, (10,), _MODEL96_COLUMNS)
    frequency = np.array(losses[4:])
    qp, qs = None, None
    if np.any(losses[:2]):
        if np.any(losses[2:4]) or np.ptp(frequency) > 0:
            raise InputError(f"{path} has a Q that varies with frequency. Set ETAP and ETAS to 0, and give one FREF.")
        # Values up to 1 are 1/Q, so that 0 is no loss.
        with np.errstate(divide="ignore", over="ignore"):
            qp, qs = (np.where(q > 1, q, 1 / (q + 0.0)) for q in losses[:2])
    # A negative thickness marks a layer above the datum of depths.
    metres = np.append(np.abs(thickness[:-1]), 0) * 1e3
    return LayerLog(metres, vs * 1e3, vp * 1e3, density * 1e3, qp, qs, float(frequency.max()) or 1.0)


def _csv_text(models: list[LayeredModel]) -> str:
    def column(name: str) -> Array:
        values = (np.nan if (own := getattr(model, name)) is None else own for model in models)
        return np.concatenate([np.broadcast_to(own, model.layers) for own, model in zip(values, models, strict=True)])

    headers = {"thickness": "thickness_m", "vp": "vp_m_s", "vs": "vs_m_s", "density": "density_kg_m3"}
    if any(model.qs is not None for model in models):
        headers |= {"qp": "qp", "qs": "qs", "reference_frequency": "reference_frequency_hz"}
    frame = pd.DataFrame({header: column(name) for name, header in headers.items()}).replace(np.inf, np.nan)
    if len(models) > 1:
        frame["model"] = np.repeat(range(len(models)), [model.layers for model in models])
    return csv_text(frame)


def _quality(model: LayeredModel) -> list[Array]:
    """Qp and Qs, with 0 for no loss."""
    return [np.where(np.isinf(q), 0, q) for q in (model.qp, model.qs) if q is not None]


def _rows(columns: list[Array]) -> str:
    return "".join(" ".join(f"{value:.15g}" for value in row) + "\n" for row in zip(*columns, strict=True))


def _geopsy_text(number: int, model: LayeredModel, misfit: float) -> str:
    rows = _rows([model.thickness, model.vp, model.vs, model.density, *_quality(model)])
    return f"# Layered model {number}: value={misfit:.6f}\n{model.layers}\n{rows}"


def _model96_text(model: LayeredModel) -> str:
    zero, frequency = np.zeros(model.layers), np.full(model.layers, model.reference_frequency)
    elastic = [values / 1e3 for values in (model.thickness, model.vp, model.vs, model.density)]
    spare = [f"LINE{number:02d}" for number in range(8, _MODEL96_HEADER_LINES)]
    header = "\n".join(["MODEL.01", "Written by bayes-seis", *_MODEL96_HEAD, *spare, _MODEL96_COLUMNS])
    return f"{header}\n" + _rows([*elastic, *(_quality(model) or [zero, zero]), zero, zero, frequency, frequency])
