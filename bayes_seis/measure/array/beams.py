"""The highest peak of conventional and high-resolution (Capon 1969) f-k spectra.

On a large array, Capon's spectrum is mapped only near zero and under the 30 or so highest lobes of the conventional
beam, which bounds it.
"""

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.threads import stop_if_abandoned
from bayes_seis.measure.array.beam_map import beam_map
from bayes_seis.measure.array.layout import ArrayLimits

STEPS_IN_K_MIN = 8
_LOADING = 1e-3
_CANDIDATES = 4
_SECTORS = 36
_SECTOR_AZIMUTHS = np.pi * (np.arange(_SECTORS) + 0.5) / _SECTORS
_ROUNDS = 8
# A regular layout repeats each peak beyond its aliasing limit, where a peak must therefore be clearly the higher.
_ALIAS_MARGIN = 1.1
_GRID_VALUES = 2_000_000
# Up to this product of the grid's nodes and the matrix's entries, it is quickest to map the whole grid.
_WHOLE_GRID_WORK = 10_000_000
# Beyond it: this many of the beam's highest cells of 2 x 2 nodes, which is some 30 main lobes. And all within this many
# times k_min of zero, where waves from several sides merge in the beam but not in Capon's spectrum.
_SCREENED_CELLS, _CENTRE = 400, 1.5
_STENCIL = np.array([(0, 0), (-1, -1), (-1, 0), (-1, 1), (0, -1), (0, 1), (1, -1), (1, 0), (1, 1)], dtype=float)


def strongest_peaks(coherence: Array, points: Array, limits: ArrayLimits, capon: bool) -> tuple[Array, Array]:
    """The wavenumber vector (north, east) of each matrix's peak, and the gain of the plain beam there.

    The gain is 1 for incoherent noise. Matrices of two components are rotated to the transverse of each direction.
    """
    points = points - points.mean(axis=0)
    step = limits.k_min / STEPS_IN_K_MIN
    half = int(limits.k_max / step) + 1
    # Half a step off zero, where transverse motion has no direction.
    axis = step * (np.arange(-half, half) + 0.5)
    on_grid = _vertical_grid if coherence.shape[-1] == len(points) else _transverse_grid
    if (axis.size * len(points)) ** 2 > _WHOLE_GRID_WORK:
        on_grid = _screened_grid
    peaks = np.empty((len(coherence), 2))
    batch = max(1, _GRID_VALUES // (axis.size * max(axis.size, len(points) ** 2)))
    for first in range(0, len(coherence), batch):
        stop_if_abandoned()
        part = coherence[first : first + batch]
        starts = _lowest_minima(on_grid(part, points, axis, capon), axis, limits.k_max)
        found, value = _descend(part, points, starts, step, capon)
        power = 1 / value if capon else -value
        power = np.where(np.linalg.norm(found, axis=-1) > limits.trusted[1], power / _ALIAS_MARGIN, power)
        peaks[first : first + batch] = found[np.arange(len(part)), power.argmax(axis=1)]
    plain = _forms(coherence, len(points), _azimuth(peaks[:, None]), capon=False)
    return peaks, -_evaluate(plain, points, peaks[:, None, None])[:, 0, 0] / len(points)


def _azimuth(wavenumber: Array) -> Array:
    return np.arctan2(wavenumber[..., 1], wavenumber[..., 0])


def _forms(coherence: Array, stations: int, azimuth: Array, capon: bool) -> Array:
    """The quadratic forms that are least at a peak, shaped (matrices, azimuths or 1, stations, stations).

    Unlike Capon's spectrum itself they are smooth, so a coarse grid does not step over a peak.
    """
    matrix = coherence[:, None]
    if coherence.shape[-1] > stations:
        north, east = slice(stations), slice(stations, None)
        sine, cosine = np.sin(azimuth)[..., None, None], np.cos(azimuth)[..., None, None]
        mixed = matrix[..., north, east] + matrix[..., east, north]
        matrix = sine**2 * matrix[..., north, north] + cosine**2 * matrix[..., east, east] - sine * cosine * mixed
    return np.linalg.inv(matrix + _LOADING * np.eye(stations)) if capon else -matrix


def _evaluate(forms: Array, points: Array, wavenumber: Array) -> Array:
    """The forms at wavenumbers shaped (matrices, azimuths, any, 2)."""
    phase = (wavenumber @ points.T).astype(np.float32)
    steering = np.empty(phase.shape, complex)
    steering.real, steering.imag = np.cos(phase), -np.sin(phase)
    return np.vecdot(steering, steering @ forms.swapaxes(-1, -2)).real


def _pair_terms(forms: Array, points: Array, axis: Array) -> tuple[Array, Array, Array, Array]:
    """A form is its trace plus a sum over pairs: of a weight, times a northward and an eastward phase factor."""
    first, second = np.triu_indices(len(points), 1)
    factors = np.exp(1j * points.T[:, None, :] * axis[:, None]).astype(np.complex64)
    northward, eastward = np.ascontiguousarray(factors[..., first] * factors[..., second].conj())
    weights = np.ascontiguousarray(2 * forms[..., first, second], dtype=np.complex64)
    return np.trace(forms, axis1=-2, axis2=-1).real.astype(np.float32), weights, northward, eastward


def _real_product(left: Array, right: Array) -> Array:
    """The real part of `left @ right.T`, at half the cost."""
    return left.view(np.float32) @ right.conj().view(np.float32).T


def _vertical_grid(coherence: Array, points: Array, axis: Array, capon: bool) -> Array:
    """The grids of all matrices are one matrix product."""
    trace, weights, northward, eastward = _pair_terms(_forms(coherence, len(points), axis, capon), points, axis)
    sums = _real_product((weights * northward).reshape(-1, weights.shape[-1]), eastward)
    return sums.reshape(len(coherence), axis.size, axis.size) + trace[..., None]


def _transverse_grid(coherence: Array, points: Array, axis: Array, capon: bool) -> Array:
    """One rotation, and one product, serves each narrow sector of the grid and its opposite."""
    forms = _forms(coherence, len(points), _SECTOR_AZIMUTHS, capon)
    trace, weights, northward, eastward = _pair_terms(forms, points, axis)
    sectors = _sectors(np.arctan2(axis, axis[:, None]))
    grids = np.empty((len(coherence), axis.size, axis.size), np.float32)
    for sector in range(_SECTORS):
        north, east = np.nonzero(sectors == sector)
        sums = _real_product(weights[:, sector], northward[north] * eastward[east])
        grids[:, north, east] = sums + trace[:, sector, None]
    return grids


def _screened_grid(coherence: Array, points: Array, axis: Array, capon: bool) -> Array:
    """The forms where the conventional beam is high, and infinity elsewhere.

    Capon's spectrum never exceeds the beam, and a large array's beam is narrow, so the highest peak lies there.
    """
    grids = np.full((len(coherence), axis.size, axis.size), np.inf, np.float32)
    cells = (axis[::2] + axis[1::2]) / 2
    # A shift by a trifle keeps the middle cell off zero, where transverse motion has no direction.
    cells += 1e-6 * (axis[1] - axis[0])
    radius = np.hypot(cells, cells[:, None])
    central = radius <= _CENTRE * STEPS_IN_K_MIN * (axis[1] - axis[0])
    for matrix, grid in zip(coherence, grids, strict=True):
        beam = np.where(radius < axis[-1], beam_map(matrix, points, cells), -np.inf)
        least = np.partition(beam.ravel(), -min(_SCREENED_CELLS, beam.size))[-min(_SCREENED_CELLS, beam.size)]
        north, east = np.nonzero((central | (beam >= least)).repeat(2, axis=0).repeat(2, axis=1))
        wavenumber = np.column_stack([axis[north], axis[east]])
        sectors = _sectors(_azimuth(wavenumber)) * (len(matrix) > len(points))
        for sector in np.unique(sectors):
            inside = sectors == sector
            form = _forms(matrix[None], len(points), _SECTOR_AZIMUTHS[sector, None], capon)
            grid[north[inside], east[inside]] = _evaluate(form, points, wavenumber[None, None, inside]).ravel()
    return grids


def _sectors(azimuth: Array) -> Array:
    return (azimuth % np.pi / np.pi * _SECTORS).astype(int)


def _lowest_minima(grids: Array, axis: Array, radius: float) -> Array:
    """The wavenumbers of each grid's lowest local minima inside the radius; the rim counts as a wall."""
    grids = np.where(np.hypot(axis, axis[:, None]) <= radius, grids, np.inf)
    padded = np.pad(grids, ((0, 0), (1, 1), (1, 1)), constant_values=np.inf)
    rows = np.minimum(np.minimum(padded[:, :-2], padded[:, 2:]), padded[:, 1:-1])
    lowest = np.minimum(np.minimum(rows[..., :-2], rows[..., 2:]), rows[..., 1:-1])
    grid, north, east = np.unravel_index(np.flatnonzero((grids == lowest) & (grids < np.inf)), grids.shape)
    order = np.lexsort((grids[grid, north, east], grid))
    counts = np.bincount(grid, minlength=len(grids))[:, None]
    chosen = order[np.cumsum(counts, axis=0) - counts + np.minimum(np.arange(_CANDIDATES), counts - 1)]
    return np.stack([axis[north[chosen]], axis[east[chosen]]], axis=-1)


def _descend(coherence: Array, points: Array, starts: Array, step: float, capon: bool) -> tuple[Array, Array]:
    """A pattern search from each start, with ever shorter steps."""
    for shrinking in range(_ROUNDS):
        if shrinking % 4 == 0:
            forms = _forms(coherence, len(points), _azimuth(starts), capon)
        offsets = _STENCIL * step * 0.5**shrinking
        values = _evaluate(forms, points, starts[:, :, None] + offsets)
        starts = starts + offsets[values.argmin(axis=-1)]
    return starts, values.min(axis=-1)
