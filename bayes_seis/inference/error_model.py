"""The covariance of some data as a sum of known terms, whose sizes are inferred from residuals.

A term is either block-diagonal, or has low rank: the effect of unit normal coefficients that are integrated out.
Neither is ever joined into one matrix, so tens of thousands of data are cheap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_seis.core.arrays import Array

_PROBES = 48  # random vectors that estimate a trace
_LARGEST_STEP = 30.0  # the factor by which one update may change a variance


@dataclass(frozen=True, eq=False)
class Term:
    """`scale` times a covariance: square `groups` along the diagonal, or `columns` times their transpose.

    All grouped terms of a model have groups of the same sizes. The scale is inferred between `least` and `most`,
    unless it is `fixed`. `credible` is the largest that a sound model would need.
    """

    name: str
    groups: Sequence[Array] = ()
    columns: Array | None = None
    scale: float = 1.0
    least: float = 1e-6
    credible: float = np.inf
    fixed: bool = False
    most: float = np.inf

    def scaled(self, scale: float) -> "Term":
        """With this scale, as far as its bounds allow."""
        return replace(self, scale=min(max(scale, self.least), self.most))

    def times(self, vectors: Array) -> Array:
        """The unscaled covariance times `vectors`, which are shaped (data, vectors)."""
        if self.columns is not None:
            return self.columns @ (self.columns.T @ vectors)
        pieces = _split(vectors, self.groups)
        return np.concatenate([group @ piece for group, piece in zip(self.groups, pieces, strict=True)])

    @property
    def variances(self) -> Array:
        """The scaled variance of each datum."""
        if self.columns is not None:
            return self.scale * np.sum(self.columns**2, axis=1)
        return self.scale * np.concatenate([group.diagonal() for group in self.groups])


def _split(rows: Array, groups: Sequence[Array]) -> list[Array]:
    return np.split(rows, np.cumsum([len(group) for group in groups])[:-1])


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The sum of `terms`, of which the grouped ones alone must be positive definite."""

    terms: Sequence[Term]

    @cached_property
    def _roots(self) -> list[Array]:
        grouped = [term for term in self.terms if term.columns is None]
        count = len(grouped[0].groups)
        return [np.linalg.cholesky(sum(term.scale * term.groups[at] for term in grouped)) for at in range(count)]

    @cached_property
    def _inverse_roots(self) -> list[Array]:
        return [linalg.lapack.dtrtri(root, lower=True)[0] for root in self._roots]

    def whiten(self, rows: Array, *, transposed: bool = False) -> Array:
        """`rows`, shaped (data, ...), times the inverse root of the grouped terms."""
        whitened, inverses = np.empty(rows.shape), self._inverse_roots
        for inverse, piece, out in zip(inverses, _split(rows, inverses), _split(whitened, inverses), strict=True):
            np.matmul(inverse.T if transposed else inverse, piece, out=out)
        return whitened

    @cached_property
    def _low_rank(self) -> tuple[Array, Array]:
        """The whitened columns of all terms, and the root of their coefficients' posterior precision."""
        size = sum(len(root) for root in self._roots)
        scaled = [np.sqrt(term.scale) * term.columns for term in self.terms if term.columns is not None]
        columns = self.whiten(np.hstack([np.empty((size, 0)), *scaled]))
        return columns, np.linalg.cholesky(columns.T @ columns + np.eye(columns.shape[1]))

    def _explained(self, whitened: Array) -> Array:
        columns, root = self._low_rank
        return linalg.solve_triangular(root, columns.T @ whitened, lower=True, check_finite=False)

    def gram(self, rows: Array) -> Array:
        """`rows`' C⁻¹ `rows`, by Woodbury's identity."""
        whitened = self.whiten(rows)
        explained = self._explained(whitened)
        return whitened.T @ whitened - explained.T @ explained

    def separate(self, residuals: Array, rng: np.random.Generator | None = None) -> tuple[dict[str, Array], Array]:
        """The coefficients of each term's unscaled columns, and what they leave of `residuals`, whitened.

        With `rng` the coefficients are drawn from their posterior, and what is left is then unit normal if the model
        holds. Without it they are the most probable ones. `residuals` is shaped (data, draws).
        """
        (columns, root), whitened = self._low_rank, self.whiten(residuals)
        explained = self._explained(whitened)
        if rng is not None:
            explained += rng.standard_normal(explained.shape)
        coefficients = linalg.solve_triangular(root, explained, trans=1, lower=True, check_finite=False)
        by_term, first = {}, 0
        for term in self.terms:
            if term.columns is not None:
                by_term[term.name] = np.sqrt(term.scale) * coefficients[first : first + term.columns.shape[1]]
                first += term.columns.shape[1]
        return by_term, whitened - columns @ coefficients

    def solve(self, vectors: Array) -> Array:
        """C⁻¹ `vectors`."""
        return self.whiten(self.separate(vectors)[1], transposed=True)

    def determined(self, name: str) -> float:
        """How many of the coefficients of a term of low rank the data fix: the trace of C⁻¹ T, from random vectors."""
        term = next(term for term in self.terms if term.name == name)
        assert term.columns is not None
        vectors = term.columns @ np.random.default_rng(0).standard_normal((term.columns.shape[1], _PROBES))
        return float(term.scale * np.sum(vectors * self.solve(vectors)) / _PROBES)

    def refitted(self, residuals: Array) -> "ErrorModel":
        """One step toward the scales under which `residuals`, shaped (data, draws), are most probable.

        At that maximum, r' C⁻¹ T C⁻¹ r equals the trace of C⁻¹ T for every term T. Each scale is multiplied by the
        ratio of the two. The trace is the mean of the same form over residuals simulated from C.
        """
        rng = np.random.default_rng(0)
        columns, _ = self._low_rank
        whitened = rng.standard_normal((len(columns), _PROBES))
        whitened += columns @ rng.standard_normal((columns.shape[1], _PROBES))
        pieces = _split(whitened, self._roots)
        simulated = np.concatenate([root @ piece for root, piece in zip(self._roots, pieces, strict=True)])
        solved = self.solve(np.hstack([simulated, residuals]))

        def updated(term: Term) -> Term:
            if term.fixed:
                return term
            forms = np.sum(solved * term.times(solved), axis=0)
            ratio = forms[_PROBES:].mean() / forms[:_PROBES].mean() if forms[:_PROBES].any() else 1.0
            return term.scaled(term.scale * np.clip(ratio, 1 / _LARGEST_STEP, _LARGEST_STEP))

        return ErrorModel([updated(term) for term in self.terms])

    @property
    def scales(self) -> dict[str, float]:
        return {term.name: term.scale for term in self.terms}

    def with_scales(self, scales: dict[str, float]) -> "ErrorModel":
        """The same terms, with those of these scales that name one."""
        return ErrorModel([term.scaled(scales.get(term.name, term.scale)) for term in self.terms])
