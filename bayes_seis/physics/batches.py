"""What the public forward functions share: checking their arguments, and sharing a batch out among threads.

Each value depends on its own model and frequency alone, to the last bit, whatever the batch or the number of threads.
Work is shared among all cores, or `BAYES_SEIS_THREADS` of them. Layers of zero thickness are allowed, and cost nothing.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError, suggest
from bayes_seis.core.threads import stop_if_abandoned, thread_blocks
from bayes_seis.physics.model import LayeredModel, require_dry

MAX_VALUES = 1_000_000_000
MAX_FREQUENCY_HZ = 1e9

# Work is counted in layers times frequencies of a dispersion curve. These are about 1 ms and 0.1 s of it.
_WORTH_A_THREAD = 50_000
_BETWEEN_INTERRUPTS = 5_000_000


def checked_frequency(frequency: ArrayLike, allow_zero: bool = False) -> Array:
    """Frequencies in Hz as an array of floats, in the shape given."""
    try:
        values = np.asarray(frequency, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"frequency takes numbers, in Hz: {error}") from None
    good = ((values >= 0) if allow_zero else (values > 0)) & (values <= MAX_FREQUENCY_HZ)
    if not good.all():
        index, lowest = int(np.argmin(good)), "of 0 or more" if allow_zero else "above 0"
        raise InputError(
            f"Frequency {index + 1} is {values.flat[index]:g}. Give values in Hz {lowest}, up to {MAX_FREQUENCY_HZ:g}."
        )
    return values


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse a `value` of the argument `name` that is not one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. {suggest(str(value), choices)}")


def elastic_arrays(model: LayeredModel, water: bool = False) -> tuple[Array, Array, Array, Array]:
    """Thickness, Vp, Vs and density, in the order that the kernels take them. Only some kernels take `water`."""
    if not isinstance(model, LayeredModel):
        raise InputError(f"model is a {type(model).__name__}. Give a LayeredModel(thickness, vp, vs, density).")
    if not water:
        require_dry(model.vs)
    return model.thickness, model.vp, model.vs, model.density


def as_rows(*arrays: ArrayLike) -> list[Array]:
    """Arrays as the one type that kernels are compiled for: numba would compile again for a read-only array."""
    plain = [np.ascontiguousarray(array, dtype=np.float64) for array in arrays]
    return [array if array.flags.writeable else array.copy() for array in plain]


def map_models(
    kernel: Callable[..., Array], arrays: Sequence[Array], frequency: Array, cost: int = 1, dtype: DTypeLike = float
) -> Array:
    """`kernel(*arrays, frequency)` for arrays shaped (..., layers), on all threads; shaped (..., *frequency.shape).

    `cost` is the kernel's work for one layer and frequency, relative to that of a phase velocity.
    """
    *shape, layers = arrays[0].shape
    rows, flat = [array.reshape(-1, layers) for array in arrays], frequency.ravel()
    models = len(rows[0])
    if models * flat.size > MAX_VALUES:
        raise InputError(
            f"{models} models at {flat.size} frequencies make more than {MAX_VALUES:.0e} values. Split the batch."
        )
    result = np.empty((models, flat.size), dtype)
    work = max(1, cost * layers * flat.size)
    stride = max(1, _BETWEEN_INTERRUPTS // work)

    def fill(block: slice) -> None:
        for start in range(block.start, block.stop, stride):
            stop_if_abandoned()
            part = slice(start, min(start + stride, block.stop))
            result[part] = kernel(*(array[part] for array in rows), flat)

    thread_blocks(fill, models, smallest=max(1, _WORTH_A_THREAD // work))
    return result.reshape((*shape, *frequency.shape))
