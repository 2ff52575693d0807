"""Reads a covariance matrix: rows of numbers as text, or a NumPy .npy file."""

import io
import re
from pathlib import Path
from tokenize import TokenError

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.formats.text import decode, read_bytes

_PLAUSIBLE = (1e-30, 1e30)  # in m²; beyond these, products overflow
_ASYMMETRY = 1e-3  # of a correlation; more than rounding explains


def read_covariance(path: Path, used: Array, of: str) -> Array:
    """The part of the matrix that belongs to the `used` data. The file may hold all data, or those alone.

    `of` names the data in messages.
    """
    matrix = _matrix(read_bytes(path), path)
    if matrix.shape == (used.size, used.size):
        matrix = matrix[np.ix_(used, used)]
    elif matrix.shape != (used.sum(), used.sum()):
        raise InputError(
            f"{path}: the covariance has the wrong size, {' x '.join(map(str, matrix.shape))}. It must be "
            f"{used.size} x {used.size}, for {of}, in their order."
        )
    remedy = "Give the covariance in m² with all its digits, or leave `covariance` out to have one estimated."
    variances = matrix.diagonal()
    if not np.isfinite(matrix).all():
        raise InputError(f"{path}: the covariance holds {matrix[~np.isfinite(matrix)][0]}. {remedy}")
    if (variances <= 0).any():
        raise InputError(
            f"{path}: the covariance is not positive definite: a variance is {variances.min():g}. {remedy}"
        )
    if not _PLAUSIBLE[0] < variances.min(initial=1) <= np.abs(matrix).max(initial=1) < _PLAUSIBLE[1]:
        raise InputError(f"{path}: the covariance holds a value that no measurement of offsets could have. {remedy}")
    asymmetry = np.abs(matrix - matrix.T) / np.sqrt(np.outer(variances, variances))
    if asymmetry.max(initial=0) > _ASYMMETRY:
        row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
        raise InputError(f"{path}: the covariance is not symmetric, at row {row + 1} and column {column + 1}. {remedy}")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(matrix)[0]
        raise InputError(
            f"{path}: the covariance is not positive definite: an eigenvalue is {least:.2g}. {remedy}"
        ) from None
    return matrix


def _matrix(content: bytes, path: Path) -> Array:
    if content.startswith(b"\x93NUMPY"):
        try:
            return np.atleast_2d(np.load(io.BytesIO(content), allow_pickle=False).astype(float))
        except (ValueError, TypeError, EOFError, SyntaxError, TokenError, OverflowError, MemoryError) as error:
            raise InputError(f"{path} holds no matrix of numbers ({error}). Save the covariance again.") from None
    rows: list[Array] = []
    for number, line in enumerate(decode(content, str(path)).replace('"', "").splitlines(), 1):
        if not line.strip(" \t,;") or line.lstrip().startswith(("#", "%")):
            continue
        # Where semicolons part the cells, a comma is a decimal mark.
        cells = re.split(r"[\s,;]+", (line.replace(",", ".") if ";" in line else line).strip(" \t,;"))
        try:
            rows.append(np.array(cells, float))
        except ValueError as error:
            raise InputError(
                f"{path}, row {number}: {error}. Give the covariance's numbers alone, with no header."
            ) from None
        if rows[-1].size != rows[0].size:
            raise InputError(
                f"{path}, row {number}: the covariance has the wrong size, with {rows[-1].size} numbers here and "
                f"{rows[0].size} in the first row. Give a square matrix."
            )
    return np.atleast_2d(np.array(rows))
