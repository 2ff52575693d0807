"""The likelihood of each block, as a normal density of slip and of what else is uncertain.

A *state* holds slip's components, the assumptions and the mean pulse. Data are linear in slip. In the rest
they are linearised about a centre, which is to add the covariance K C K' of Duputel et al. (2014) and Ragon et al.
(2018), but keeps those quantities in view, so that the centre can follow them.

The errors are normal. They hold the data's own noise, an error of the Green's functions in proportion to the signal,
the unevenness of slip within each subfault, and 15 % in each subfault's strength.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.error_model import ErrorModel, Term
from bayes_seis.studies.slip.assumptions import Assumptions
from bayes_seis.studies.slip.data.base import Block
from bayes_seis.studies.slip.history import History, LeastSlip
from bayes_seis.studies.slip.prior import POWER
from bayes_seis.studies.slip.source import Source

HISTORY, NUISANCE = "slip's history", "nuisance"
_NUISANCE_SIZE = 10.0  # the deviation of a ramp, in the largest datum; it is as good as free
# Residuals understate how much the history varies, since the centre is fitted to them too.
_LEAST_HISTORY = 0.4
# A subfault's own rock, dip and strike are never quite the model's, so it radiates this much more or less.
_LOCAL_ERROR = 0.15
# Slip that grows across a subfault by twice its mean starts from zero. More would be negative slip, and left free, this
# error grows until it stands in for the slip of the neighbours.
_MOST_UNEVENNESS = 2.0


@dataclass(frozen=True, eq=False)
class BlockLikelihood:
    """The data are `predicted` + `design` (state - `centre`), plus `errors`.

    `by_window` is the Green's matrix of each subfault and window, for timed data. `pull` is added to the gradient of
    the log likelihood: see `Model.cross_term`.
    """

    block: Block
    centre: Array
    predicted: Array
    design: Array
    errors: ErrorModel
    by_window: Array | None = None
    pull: Array | float = 0.0

    def residuals(self, states: Array) -> Array:
        """Shaped (data, states)."""
        return (self.block.observed - self.predicted)[:, None] - self.design @ (states - self.centre).T

    @cached_property
    def gram(self) -> Array:
        """The quadratic form of the misfit in (state - centre, -1)."""
        gram = self.errors.gram(np.column_stack([self.design, self.block.observed - self.predicted]))
        gram[-1, :-1] += self.pull
        return gram

    @property
    def count(self) -> int:
        return self.block.observed.size - self.block.nuisance().shape[1]

    @property
    def greatest_weight(self) -> float:
        """The largest factor on the inverse covariance that leaves every term its least size."""
        return min(term.scale / term.least for term in self.errors.terms if term.least > 0)

    def refitted(self, states: Array, steps: int) -> "BlockLikelihood":
        """With the sizes of the errors moved toward those that these states' residuals call for."""
        errors, residuals = self.errors, self.residuals(states)
        for _ in range(steps):
            errors = errors.refitted(residuals)
        return replace(self, errors=errors)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`log_rigidity` holds the change of each subfault's for one deviation of each assumption, and `field` the roots
    that `History.field` gave. `slides` are those of `Assumptions.slides`. `common_error` is the deviation in the
    logarithm of a factor on all slip, which the blocks leave out."""

    centre: Array
    blocks: Sequence[BlockLikelihood]
    unit_moments: Array
    log_rigidity: Array
    field: tuple[Array, Array]
    slides: Array
    least: LeastSlip | None
    common_error: float

    def scatter(self, coefficients: dict[str, Array]) -> Array:
        """The slip that the history's random field moves into each window: (draws, subfaults, windows)."""
        across, in_time = self.field
        if HISTORY not in coefficients:
            return np.zeros((1, len(across), len(in_time)))
        return across @ coefficients[HISTORY].reshape(in_time.shape[1], len(across), -1).T @ in_time.T


@dataclass(frozen=True, eq=False)
class Model:
    """The rupture of `assumptions` has one direction along the central rake and, if it may turn, one across it."""

    blocks: Sequence[Block]
    assumptions: Assumptions
    history: History

    def split(self, states: Array) -> tuple[Array, Array, Array]:
        """Slip shaped (..., components, subfaults), the assumptions, and the mean pulse."""
        subfaults, directions, _ = self.assumptions.rupture.shape
        slip, assumed, pulse = np.split(states, np.cumsum([directions * subfaults, len(self.assumptions.names)]), -1)
        return slip.reshape(*states.shape[:-1], directions, subfaults), assumed, pulse

    @cached_property
    def _gradients(self) -> Array:
        return self.assumptions.rupture.fault.gradients()

    def on_own_fault(self, linear: Linearisation, field: Array, assumed: Array) -> Array:
        """Slip from draws of its `field`, which lies on the centre's subfaults, on those of each draw's own fault.

        Offsets alone know no hypocentre, and so give the slip at the stated places.
        """
        if self.blocks[0].timed:
            slides = np.tensordot(assumed - self.split(linear.centre)[1], linear.slides, 1)
            slid = field + np.sum(slides * (self._gradients @ field.T).transpose(2, 0, 1), axis=1)
            field = np.where((slid > 0).any(axis=1, keepdims=True), slid, field)  # a long slide can lose all slip
        return np.maximum(field, 0) ** POWER

    def cross_term(self, linear: Linearisation, states: Array) -> tuple[Array, Array]:
        """What these draws tell the next linearisation: the slip that the history's field moves into each window, and
        the mean gradient of the log likelihood that the product of slip's and the pulse's deviations makes.

        Without that gradient the pulse would sharpen the pulse, so that rough slip could fit the noise.
        """
        first, pull = linear.blocks[0], np.zeros(linear.centre.size)
        coefficients, whitened = first.errors.separate(first.residuals(states))
        if first.by_window is not None:
            slip = np.linalg.norm(self.split(states)[0], axis=1)
            expected = first.errors.whiten(whitened, transposed=True) @ (slip - slip.mean(axis=0)) / len(slip)
            gradient = np.einsum("nsw,ns->sw", first.by_window, expected)
            self.split(pull)[2][:] = np.tensordot(self.history.changes, gradient, 2)
        return linear.scatter(coefficients).mean(axis=0), pull

    def linearised(
        self,
        centre: Array,
        states: Array,
        scales: Sequence[dict[str, float]],
        scatter: Array | float = 0.0,
        pull: Array | float = 0.0,
    ) -> Linearisation:
        """About `centre`. `states` are draws, and `scales` the sizes of each block's errors as far as they are known.
        `scatter` and `pull` come from `cross_term`."""
        slip, assumed, pulse = self.split(centre)
        source, shares = self.assumptions.source(assumed), self.history.shares(pulse)
        size = np.linalg.norm(slip, axis=0)
        direction = np.where(size > 0, slip / np.maximum(size, 1e-300), np.eye(len(slip), 1))
        unknowns = (direction.T[..., None] * (size[:, None] * shares + scatter)[:, None]).ravel()
        predicted = [block.predict(source, unknowns) for block in self.blocks]
        slopes = [np.empty((block.observed.size, assumed.size)) for block in self.blocks]
        log_rigidity = np.empty((assumed.size, size.size))
        for index in range(assumed.size):
            ahead, step = self.assumptions.stepped(assumed, index)
            log_rigidity[index] = np.log(ahead.unit_moments / source.unit_moments) / step
            for block, here, slope in zip(self.blocks, predicted, slopes, strict=True):
                slope[:, index] = (block.predict(ahead, unknowns) - here) / step
        typical = np.sqrt(np.mean(np.sum(self.split(states)[0] ** 2, axis=1), axis=0))
        field = self.history.field(pulse, np.linalg.norm(self.split(states)[0], axis=1))
        (strengths, common_error), found = _strengths(typical * source.unit_moments), []
        for block, here, slope, known in zip(self.blocks, predicted, slopes, scales, strict=True):
            kept = block.coherent_share(here, slope[:, self.assumptions.of_crust], known)
            here *= kept
            slope *= kept[:, None]
            greens = (kept[:, None] * block.greens(source)).reshape(-1, *source.rupture.shape)
            by_slip = np.einsum("nsdw,sw->nds", greens, shares).reshape(len(greens), -1)
            terms = [*block.noise(), *block.model_errors(here, slope[:, self.assumptions.of_crust])]
            local = np.einsum("nds,ds->ns", by_slip.reshape(-1, *slip.shape), direction * typical)
            terms.append(Term("strength of each subfault", columns=local @ strengths, least=0.0, fixed=True))
            by_pulse, by_window = np.zeros((len(greens), pulse.size)), None
            if block.timed and pulse.size:
                by_window = np.einsum("nsdw,ds->nsw", greens, direction)
                by_pulse = np.tensordot(by_window, self.history.changes * size[:, None], ([1, 2], [1, 2]))
                columns = np.tensordot(by_window @ field[1], field[0], (1, 0)).reshape(len(greens), -1)
                terms.append(Term(HISTORY, columns=columns, scale=_LEAST_HISTORY**2, least=_LEAST_HISTORY**2))
            del greens
            if block.timed:
                terms.append(_unevenness(block, source, direction.T[..., None] * (typical[:, None] * shares)[:, None]))
            errors = ErrorModel([*terms, nuisance_term(block)]).with_scales(known)
            design = np.hstack([by_slip, slope, by_pulse])
            found.append(
                BlockLikelihood(block, centre, by_slip @ slip.ravel(), design, errors, by_window, block.timed * pull)
            )
        least = None if found[0].by_window is None else _least_slip(found[0], direction * size, field)
        slides = self.assumptions.slides(assumed)
        return Linearisation(centre, found, source.unit_moments, log_rigidity, field, slides, least, common_error)


def _least_slip(records: BlockLikelihood, slip: Array, field: tuple[Array, Array]) -> LeastSlip:
    """A subfault counts by its share in what the records fix of the history's field. That share grows with its signal
    over the noise, up to a limit."""
    assert records.by_window is not None
    errors, (across, in_time) = records.errors, field
    whitened = errors.whiten((records.by_window @ in_time).reshape(len(records.by_window), -1))
    gain = errors.scales[HISTORY] * np.sum(whitened**2, axis=0).reshape(len(across), -1).mean(axis=1)
    seen = gain / (1 + gain * np.sum(across**2, axis=1))
    return LeastSlip.of(slip, np.sqrt(errors.scales[HISTORY]), errors.determined(HISTORY), seen)


def _strengths(moments: Array) -> tuple[Array, float]:
    """Split independent errors in the strengths of subfaults with these moments. Returns a root of the covariance of
    the part that keeps the total moment, and the deviation of the rest, which is a factor common to all.

    The data cannot tell that factor from slip, so it multiplies the draws. As a normal error of the data it would
    bias the moment low, since less slip with the same errors is a simpler model (Peelle's puzzle).
    """
    shares = (moments + 1e-300) / np.sum(moments + 1e-300)
    return _LOCAL_ERROR * (np.eye(shares.size) - shares), _LOCAL_ERROR * float(np.linalg.norm(shares))


def _unevenness(block: Block, source: Source, unknowns: Array) -> Term:
    """Slip is not even within a subfault, and short waves see that. It may grow along strike and down dip, by random
    shares of `unknowns`, which are shaped (subfaults, directions, windows)."""
    columns = []
    for axis in (0, 1):
        greens = block.greens(replace(source, rupture=replace(source.rupture, tilt_axis=axis)))
        columns.append(
            np.einsum("nsk,sk->ns", greens.reshape(len(greens), len(unknowns), -1), unknowns.reshape(len(unknowns), -1))
        )
    return Term("slip within subfaults", columns=np.hstack(columns), most=_MOST_UNEVENNESS**2)


def nuisance_term(block: Block) -> Term:
    columns = _NUISANCE_SIZE * np.abs(block.observed).max() * block.nuisance()
    return Term(NUISANCE, columns=columns, least=0.0, fixed=True)
