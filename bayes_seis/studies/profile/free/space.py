"""Rows of coordinates for profiles with any number of layers.

Convergence is judged on the count of layers and on Vs at round depths. They stand for the single layers, their Vp,
their damping and the errors' correlation.
"""

from collections.abc import Mapping

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import Space, Uniform
from bayes_seis.studies.profile.free.crust import Stratum
from bayes_seis.studies.profile.free.prior import Limits, count_probabilities, draw_velocities, log_densities
from bayes_seis.studies.profile.settings import MAX_FREE_LAYERS

_WATCHED_DEPTHS = 8
_SHARE_DRAWS = 5000


class FreeSpace(Space):
    """A row holds the coordinates of `priors`, the count of interfaces, and each layer's top (as u) and ln Vs.

    Rows are padded with 0 to `MAX_FREE_LAYERS`, and their values with NaN. `shift` is the depth in m that is added
    inside the logarithm of u, and `known` the number of layers above the free ones. The prior is cut to `stratum`.
    """

    has_scores = False

    def __init__(
        self, priors: Mapping[str, Uniform], limits: Limits, shift: float, known: int, stratum: Stratum
    ) -> None:
        super().__init__(priors, varying=1 + 2 * MAX_FREE_LAYERS)
        self.limits, self.shift, self.known, self.chances = limits, shift, known, count_probabilities(limits)
        # Single layers mean something else in each draw. The others matter only through what users read.
        shares = (name for name in priors if name.startswith("correlated_share"))
        self.unjudged = ("interface_depth_m", "vs_m_s", "poisson", "water_table_m", "damping", *shares)
        self.count_column, self.stratum = len(self.bounded), stratum
        if stratum.sign:
            self.share = float(self._in_stratum(self._draw_any(np.random.default_rng(0), _SHARE_DRAWS)).mean())

    def _in_stratum(self, rows: Array) -> Array:
        return self.stratum.holds(*self.profiles(rows))

    def profiles(self, rows: Array) -> tuple[Array, Array, Array]:
        """The count of interfaces of each row, and views of its layers' tops and ln Vs."""
        tops = self.count_column + 1
        return rows[:, self.count_column].astype(np.int64), rows[:, tops:-MAX_FREE_LAYERS], rows[:, -MAX_FREE_LAYERS:]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        rows = np.empty((0, self.size))
        while len(rows) < count:
            drawn = self._draw_any(rng, round(count / self.share))
            rows = np.vstack([rows, drawn[self._in_stratum(drawn)]])
        return rows[:count]

    def _draw_any(self, rng: np.random.Generator, count: int) -> Array:
        counts = rng.choice(MAX_FREE_LAYERS, count, p=self.chances)
        used = np.arange(MAX_FREE_LAYERS) <= counts[:, None]
        tops = np.where(used, rng.uniform(self.limits.shallowest, self.limits.deepest, used.shape), np.inf)
        tops[:, 0] = self.limits.top
        tops = np.where(used, np.sort(tops, axis=1), 0.0)
        log_vs = draw_velocities(self.limits, counts, tops, rng.random(used.shape))
        return np.column_stack([super().draw(rng, count), counts, tops, log_vs])

    def values(self, rows: Array) -> dict[str, Array]:
        counts, tops, log_vs = self.profiles(rows)
        used = np.arange(MAX_FREE_LAYERS) <= counts[:, None]
        return super().values(rows) | {
            "layer_count": counts + 1 + self.known,
            "interface_depth_m": np.where(used, np.exp(tops) - self.shift, np.nan)[:, 1:],
            "vs_m_s": np.where(used, np.exp(log_vs), np.nan),
        }

    def log_density(self, rows: Array) -> Array:
        of_layers = log_densities(self.limits, self.chances, *map(np.ascontiguousarray, self.profiles(rows)))
        return super().log_density(rows[:, : self.count_column]) + np.where(self._in_stratum(rows), of_layers, -np.inf)

    def watched(self, rows: Array) -> Array:
        """The count, the other coordinates, and ln Vs at some depths."""
        counts, tops, log_vs = self.profiles(rows)
        depths = np.linspace(self.limits.shallowest, self.limits.deepest, _WATCHED_DEPTHS)
        used = np.arange(1, MAX_FREE_LAYERS) <= counts[:, None]
        layer = ((tops[:, None, 1:] <= depths[:, None]) & used[:, None]).sum(axis=2)
        return np.hstack([rows[:, : self.count_column + 1], np.take_along_axis(log_vs, layer, axis=1)])
