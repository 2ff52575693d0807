"""Waveforms: the cosine coefficients of each processed trace, within its band."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import linalg
from scipy.ndimage import gaussian_filter1d

from bayes_seis.core.arrays import Array
from bayes_seis.inference.error_model import Term
from bayes_seis.measure.motion import SI_UNITS
from bayes_seis.physics.greens.kernel import INTEGRANDS
from bayes_seis.studies.base import Plot
from bayes_seis.studies.slip.data.base import Block, BlockFit
from bayes_seis.studies.slip.forward import SPECTRA_BYTES, TABLE_BYTES, Forward
from bayes_seis.studies.slip.observations import Observation
from bayes_seis.studies.slip.source import Source
from bayes_seis.studies.style import BASELINE, DATA, MUTED, figure, shared_legend

_LEAST_NOISE = 0.01  # of the weighted records, which keeps noise-free ones from making the problem singular
_CREDIBLE_NOISE, _CREDIBLE_ERROR = 0.6, 0.7  # of the records; larger errors leave less than half their variance to slip
_SPECTRUM_WIDTH = 3.0  # of the smoothing, in coefficients
_ENVELOPE_WIDTH = 0.75  # of the smoothing, in periods of the high corner
_CODA = 0.1  # the share of an error's power that is spread over the whole window
_COLOUR_BINS, _COLOUR_WIDTH = 50, 5.0  # across the band, and of the smoothing over them
_STATIONS_A_FIGURE = 16
_OWN_CRUST, _FIRST_OWN_CRUST = "crust under each station", 0.1  # that error's name, and the scale that it starts from


class Waveforms(Block):
    """Stations with a weight of 0 are shown, but not fitted."""

    name, table_name = "waveforms", "stations"
    timed = True

    def __init__(self, observations: Sequence[Observation], greens_error: float) -> None:
        self.observations, self.greens_error = observations, greens_error
        self.forward = Forward([each.site for each in observations], movable=True)
        self._used = np.array([each.present & (each.weight > 0) for each in observations])
        self._fitted = [each for each in observations if each.weight]
        self._numbers = [each.site.processing.independent(each.traces[each.present]) for each in self._fitted]
        self._sizes = [numbers.size for numbers in self._numbers]
        self.observed = np.concatenate([numbers.ravel() for numbers in self._numbers])
        self.parts = np.repeat([each.site.name for each in self._fitted], self._sizes)

    def greens(self, source: Source) -> Array:
        return self.forward.design(source, self._used)

    def predict(self, source: Source, unknowns: Array) -> Array:
        traces = zip(self.forward.sites, self.forward.repeated_traces(source, unknowns), self._used, strict=True)
        return np.concatenate([site.processing.independent(three)[used].ravel() for site, three, used in traces])

    def noise(self) -> list[Term]:
        """White, and in inverse proportion to the stations' weights. At a scale of 1 it is as strong as the records."""
        weights = np.array([each.weight for each in self._fitted])
        power = np.mean((np.repeat(weights, self._sizes) * self.observed) ** 2)
        groups = [power / weight**2 * np.eye(size) for weight, size in zip(weights, self._sizes, strict=True)]
        return [Term("noise", groups, least=_LEAST_NOISE**2, credible=_CREDIBLE_NOISE**2)]

    def model_errors(self, predicted: Array, crust: Array) -> list[Term]:
        """Each station has waves like its own but of random phase, and a crust of its own."""
        synthetics = np.split(predicted, np.cumsum(self._sizes)[:-1])
        scattered = [_like_the_record(*each) for each in zip(self._fitted, self._numbers, synthetics, strict=True)]
        least = self.greens_error**2
        own_crust = [rows @ rows.T for rows in np.split(crust, np.cumsum(self._sizes)[:-1])]
        return [
            Term(
                "Green's functions",
                scattered,
                scale=max(least, 0.04),
                least=least,
                credible=max(least, _CREDIBLE_ERROR**2),
            ),
            *([Term(_OWN_CRUST, own_crust, scale=_FIRST_OWN_CRUST)] if crust.size else []),
        ]

    def coherent_share(self, predicted: Array, crust: Array, scales: dict[str, float]) -> Array:
        """A station's own crust delays its waves, which keeps their energy. To first order a delay only adds some, so
        as much is taken from the prediction. Otherwise the slip would shrink in its place."""
        starts = np.cumsum([0, *self._sizes[:-1]])
        added = scales.get(_OWN_CRUST, _FIRST_OWN_CRUST) * np.add.reduceat(np.sum(crust**2, axis=1), starts)
        return np.repeat(1 / np.sqrt(1 + added / (np.add.reduceat(predicted**2, starts) + 1e-300)), self._sizes)

    def variance_reduction(self, fit: BlockFit) -> float:
        return _variance_reduction(self.observations, self.synthetics(fit))

    def synthetics(self, fit: BlockFit) -> list[Array]:
        return self.forward.repeated_traces(fit.source, fit.unknowns)

    def independent_count(self, residual: Array) -> float:
        """How many data of equal variance would give a sum of squares that scatters as that of `residual` does.

        Wrong Green's functions leave residuals where the signal is: in a few seconds and frequencies. Counting the
        quiet rest as evidence would understate the noise on the signal, and ABIC would hardly smooth at all. The share
        that counts in time follows from the kurtosis, which is 3 for even noise, and that in frequency from the
        spectrum.
        """
        processings = [each.site.processing for each in self._fitted for _ in range(each.present.sum())]
        traces = np.split(residual, np.cumsum([each.count for each in processings])[:-1])
        # Each trace is taken half way to the common level: one residual is a poor measure of noise.
        traces = [trace / np.sqrt(np.mean(residual**2) + np.mean(trace**2)) for trace in traces]
        series = np.concatenate([each.in_time(trace) for each, trace in zip(processings, traces, strict=True)])
        frequency = np.concatenate([each.frequencies for each in processings])
        bins = np.rint(_COLOUR_BINS * frequency / frequency.max()).astype(int)
        power = gaussian_filter1d(np.bincount(bins, np.concatenate(traces) ** 2), _COLOUR_WIDTH)
        colour = power[bins] / gaussian_filter1d(np.bincount(bins).astype(float), _COLOUR_WIDTH)[bins]
        in_time = min(1.0, 3 * np.mean(series**2) ** 2 / np.mean(series**4))
        return float(residual.size * in_time * colour.mean() ** 2 / np.mean(colour**2))

    def memory(self, source: Source) -> int:
        forward, rupture = self.forward, source.rupture
        models = {site.model for site in forward.sites}
        tables = [forward.nodes(model, forward.reach(model, rupture).widened()) for model in models]
        nodes = sum(table.depths.size * table.distances.size for table in tables)
        frequencies = forward.grid.laplace.size
        table, spectra = (
            8 * frequencies * INTEGRANDS * nodes,
            48 * frequencies * len(forward.sites) * len(rupture.fault),
        )
        kept = 2 * table + min(2 * table, TABLE_BYTES) + 3 * spectra + min(12 * spectra, SPECTRA_BYTES)
        kept += 24 * frequencies * rupture.layers.size
        operators = 16 * rupture.windows.count * forward.grid.length * forward.grid.samples
        covariances = 48 * sum(size**2 for size in self._sizes)
        return kept + operators + covariances + 800 * forward.grid.samples**2

    def table(self, fit: BlockFit, posterior: Array) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "station": each.site.name,
                "components": "".join(np.array(list("NEZ"))[each.present]),
                "epicentral_distance_km": np.hypot(*each.site.position) / 1e3,
                "weight": each.weight,
                "variance_reduction": _variance_reduction([replace(each, weight=1.0)], [synthetic]),
            }
            for each, synthetic in zip(self.observations, self.synthetics(fit), strict=True)
        )

    def plots(self, fit: BlockFit) -> list[Plot]:
        pairs = list(zip(self.observations, self.synthetics(fit), strict=True))
        return [
            Plot(
                "waveforms" + (f"_{first // _STATIONS_A_FIGURE + 1}" if first else ""),
                partial(_draw, pairs[first : first + _STATIONS_A_FIGURE]),
                "Processed records and the baseline's synthetics. Each station has its own scale.",
            )
            for first in range(0, len(pairs), _STATIONS_A_FIGURE)
        ]


def _like_the_record(observation: Observation, numbers: Array, predicted: Array) -> Array:
    """The covariance of waves with the record's smoothed spectrum and envelope. Half their power is shared between the
    components, since a wrong crust also turns the motion.

    The power is the prediction's plus the residual's. The record's own would give more weight wherever it falls short
    of the prediction, and so pull the moment down.
    """
    predicted = predicted.reshape(numbers.shape)
    parts = np.stack([predicted, numbers - predicted])
    processing = observation.site.processing
    basis = processing.independent(np.eye(processing.times.size))
    width = _ENVELOPE_WIDTH / processing.fit.band_hz[1] / processing.dt
    envelope = gaussian_filter1d(np.sum((parts @ basis.T) ** 2, axis=(0, 1)), width)
    in_time = basis.T @ ((_CODA + (1 - _CODA) * envelope / envelope.mean())[:, None] * basis)
    power = np.sum(parts**2, axis=0)
    spectra = np.sqrt(gaussian_filter1d(power + power.mean(axis=0), _SPECTRUM_WIDTH) / 2)
    return linalg.block_diag(*(np.outer(spectrum, spectrum) * in_time for spectrum in spectra))


def _variance_reduction(observations: Sequence[Observation], synthetics: Sequence[Array]) -> float:
    """Of the whole processed traces, each times its station's weight."""
    pairs = list(zip(observations, synthetics, strict=True))
    misfit = sum(each.weight**2 * np.nansum((each.traces - synthetic) ** 2) for each, synthetic in pairs)
    return float(1 - misfit / sum(each.weight**2 * np.nansum(each.traces**2) for each in observations))


def _draw(pairs: Sequence[tuple[Observation, Array]]) -> Figure:
    made, panels = figure(
        len(pairs), 3, width=9, height=1.2 + 0.75 * len(pairs), sharex=True, sharey="row", squeeze=False
    )
    for row, (observation, synthetics) in zip(panels, pairs, strict=True):
        times = observation.site.processing.times
        for axes, observed, synthetic in zip(row, observation.traces, synthetics, strict=True):
            axes.plot(times, observed, color=DATA if observation.weight else MUTED, linewidth=1.1, label="Record")
            axes.plot(times, synthetic, color=BASELINE, linewidth=1.0, label="Baseline")
            axes.tick_params(labelsize=7)
        row[0].set_ylabel(observation.site.name, fontsize=8, parse_math=False)
        row[0].yaxis.set_major_locator(MaxNLocator(3))
    for axes, name in zip(panels[0], ("North", "East", "Up"), strict=True):
        axes.set_title(name, fontsize=10)
    quantity = pairs[0][0].site.processing.fit.quantity
    made.supxlabel("Time from the hypocentre's (s)", fontsize=10)
    made.supylabel(f"{quantity.capitalize()} ({SI_UNITS[quantity]})", fontsize=10)
    shared_legend(made, panels[0, 0], columns=2, above=True)
    return made
