"""The posterior of both velocities and the Love share at one frequency, from the arrays that resolve it.

A velocity is reported if its 90 % interval spans less than a factor of 1.35, and a Love velocity only if the Love share
is at least 0.1 and known within 0.4.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.options import SamplerOptions
from bayes_seis.inference.posterior import Posterior
from bayes_seis.inference.priors import LogUniform, Parameters, Uniform
from bayes_seis.inference.sampler import sample
from bayes_seis.measure.array.second_mode import REACH, SecondMode, second_mode_priors
from bayes_seis.measure.array.spac_fit import AMBIGUOUS, LEAST_LOVE_SHARE, NO_LOVE, SpacFit, total_log_likelihood
from bayes_seis.measure.array.spac_likelihood import Term, Waves
from bayes_seis.measure.array.spectra import WAVES

VELOCITY = {wave: f"{wave}_velocity_m_s" for wave in WAVES}
# Limits on the 90 % interval: the ratio of a velocity's ends, and the width of the Love share's.
WIDEST_VELOCITY, WIDEST_SHARE = 1.35, 0.4
# Walkers start where the log likelihood is within this of its top: the rest of the prior holds no posterior mass.
_NEGLIGIBLE = 30.0
_SHARES = np.linspace(0.02, 0.98, 17)


@dataclass(frozen=True)
class SpacPoint:
    """One frequency's posterior, the `fits` and `terms` of the arrays behind it, and why a wave is not resolved."""

    frequency: float
    fits: Mapping[str, SpacFit]
    terms: Mapping[str, tuple[Term, ...]]
    posterior: Posterior
    objections: Mapping[str, str]

    @property
    def has_share(self) -> bool:
        """Whether the Love share is measured."""
        return "love_share" in self.posterior.draws and _width(self.posterior.flat("love_share")) <= WIDEST_SHARE

    def median(self, array: str) -> Waves:
        """The posterior's medians, with the Love share that this array saw."""
        draws, angular = self.posterior.draws, 2 * np.pi * self.frequency
        rayleigh = float(np.log(angular / np.median(draws[VELOCITY["rayleigh"]])))
        if len(self.terms[array]) == 1:
            return Waves(rayleigh, rayleigh, 0.0)
        index = [name for name, terms in self.terms.items() if len(terms) > 1].index(array)
        love = float(np.log(angular / np.median(draws[VELOCITY["love"]])))
        return Waves(rayleigh, love, float(np.median(draws["array_love_share"][..., index])))


def usable_fits(fits: Mapping[str, SpacFit]) -> dict[str, SpacFit]:
    """The arrays that resolve a wave, and whose ranges of wavenumber hold what the best of them finds."""
    resolving = {name: fit for name, fit in fits.items() if "" in fit.objections.values()}
    if not resolving:
        return {}
    best = max(resolving.values(), key=lambda f: (list(f.objections.values()).count(""), f.terms[0].data.values.size))

    def holds(one: SpacFit, other: SpacFit) -> bool:
        nodes = one.terms[0].curves.nodes
        found = [getattr(other.best, wave) for wave, objection in other.objections.items() if not objection]
        return all(nodes[0] <= value <= nodes[-1] for value in found)

    return {name: fit for name, fit in resolving.items() if holds(fit, best) and holds(best, fit)}


def sample_point(fits: Mapping[str, SpacFit], seed: int, options: SamplerOptions, checkpoint: Path | None) -> SpacPoint:
    """The arrays share both velocities. Each has its own Love share, as they seldom record at the same time."""
    frequency = next(iter(fits.values())).frequency
    terms = {name: f.terms if f.objections.get("love") in ("", NO_LOVE) else f.terms[:1] for name, f in fits.items()}
    verticals = [own[0].detached() for own in terms.values()]
    horizontals = [own[1].detached() for own in terms.values() if len(own) > 1]
    angular = 2 * np.pi * frequency

    def log_likelihood(p: Parameters) -> Array:
        rayleigh = np.log(angular / p[VELOCITY["rayleigh"]])
        second = SecondMode.of(p)
        total = np.add.reduce([term.log_likelihood(rayleigh, rayleigh, 0.0, second) for term in verticals])
        for index, term in enumerate(horizontals):
            love = np.log(angular / p[VELOCITY["love"]])
            total += term.log_likelihood(rayleigh, love, p["array_love_share"][:, index], second)
        return total

    def derived(p: Parameters) -> dict[str, Array]:
        shares = {"love_share": p["array_love_share"].mean(axis=1)} if horizontals else {}
        return shares | {"second_mode_share": np.asarray(SecondMode.of(p).vertical_share)}

    bounds = _plausible(fits, terms)
    priors: dict[str, Uniform] = {VELOCITY[w]: LogUniform(*angular * np.exp(-ends[::-1])) for w, ends in bounds.items()}
    if horizontals:
        priors["array_love_share"] = Uniform(0, 1, size=len(horizontals))
    posterior = sample(
        log_likelihood,
        priors | second_mode_priors(bool(horizontals)),
        seed=seed,
        options=options,
        derived=derived,
        checkpoint=checkpoint,
        task=f"Sampling {frequency:.3g} Hz",
    )
    resolved = [wave for wave in WAVES if any(fit.objections.get(wave) == "" for fit in fits.values())]
    return SpacPoint(frequency, fits, terms, posterior, {wave: _objection(posterior, wave) for wave in resolved})


def _plausible(fits: Mapping[str, SpacFit], terms: Mapping[str, tuple[Term, ...]]) -> dict[str, Array]:
    """The range of each log wavenumber outside which no array sees any likelihood."""
    found: dict[str, list[float]] = {}
    for name, fit in fits.items():
        own, nodes = [term.detached() for term in terms[name]], fit.terms[0].curves.nodes
        profiles = [("rayleigh", total_log_likelihood(own[:1], nodes, nodes, 0.0))]
        if len(own) > 1:
            profiles.append(("love", own[1].log_likelihood(fit.best.rayleigh, nodes[:, None], _SHARES).max(axis=1)))
        for wave, profile in profiles:
            low, high = nodes[profile > profile.max() - _NEGLIGIBLE][[0, -1]]
            margin = 0.02 + (high - low) / 4
            found.setdefault(wave, []).extend([low - margin, high + margin + REACH * (wave == "rayleigh")])
    ranges = np.array([fit.terms[0].curves.nodes[[0, -1]] for fit in fits.values()])
    return {
        wave: np.clip([min(ends), max(ends)], ranges[:, 0].max(), ranges[:, 1].min()) for wave, ends in found.items()
    }


def _objection(posterior: Posterior, wave: str) -> str:
    if wave == "love":
        share = posterior.flat("love_share")
        if np.median(share) < LEAST_LOVE_SHARE or _width(share) > WIDEST_SHARE:
            return NO_LOVE
    return AMBIGUOUS if _width(np.log(posterior.flat(VELOCITY[wave]))) > np.log(WIDEST_VELOCITY) else ""


def _width(draws: Array) -> float:
    return float(np.diff(np.quantile(draws, (0.05, 0.95)))[0])
