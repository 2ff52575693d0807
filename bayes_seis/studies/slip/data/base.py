"""What every block of data gives: observations, a Green's matrix, a covariance, nuisance terms and a figure."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.inference.error_model import Term
from bayes_seis.studies.base import Plot

if TYPE_CHECKING:
    from bayes_seis.studies.slip.source import Source


@dataclass(frozen=True, eq=False)
class BlockFit:
    """The baseline's fit to a block. `fitted` are its numbers, which include the part `nuisance`."""

    source: "Source"
    unknowns: Array
    fitted: Array
    nuisance: Array


class Block(ABC):
    """Data that are linear in slip, and whose errors are independent of other blocks'.

    `observed` are the numbers to fit. `parts` names the station or the area of each, and `table_name` is the table
    that takes the block's rows. `stated_errors` says whether the `noise` at a scale of 1 is the user's own, and
    `timed` whether the data see when the fault slips.
    """

    name: str
    observed: Array
    parts: Array
    table_name: str
    stated_errors: bool = False
    timed: bool = False

    @abstractmethod
    def greens(self, source: "Source") -> Array:
        """The matrix that takes the rupture's unknowns to the block's numbers."""

    @abstractmethod
    def noise(self) -> Sequence[Term]:
        """The errors of the data themselves, as grouped terms."""

    @abstractmethod
    def model_errors(self, predicted: Array, crust: Array) -> Sequence[Term]:
        """The errors of a prediction that flat layers and even subfaults cannot avoid. The columns of `crust` are its
        changes for one standard deviation of each velocity."""

    def coherent_share(self, predicted: Array, crust: Array, scales: dict[str, float]) -> Array:
        """The share of each predicted value that the data are expected to hold, under `model_errors` of these sizes."""
        return np.ones(predicted.size)

    @abstractmethod
    def plots(self, fit: BlockFit) -> list[Plot]:
        """The data beside the fit."""

    @abstractmethod
    def table(self, fit: BlockFit, posterior: Array) -> pd.DataFrame:
        """The block's rows. `posterior` holds three quantiles of each predicted number."""

    def nuisance(self) -> Array:
        """Columns that may be added to the prediction in any amount, such as a ramp. Each is of size 1 or so."""
        return np.empty((self.observed.size, 0))

    def predict(self, source: "Source", unknowns: Array) -> Array:
        return self.greens(source) @ unknowns

    def variance_reduction(self, fit: BlockFit) -> float:
        return float(1 - np.sum((self.observed - fit.fitted) ** 2) / np.sum(self.observed**2))

    def independent_count(self, residual: Array) -> float:
        """How many independent data ABIC should see in a residual that `noise` has whitened."""
        return float(residual.size - self.nuisance().shape[1])

    def memory(self, source: "Source") -> int:
        """About how many bytes the block needs, beside its Green's matrix."""
        return 0
