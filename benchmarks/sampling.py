"""Effective samples a second, beside bayesbay with disba."""

import random
import time
from contextlib import redirect_stdout
from io import StringIO

import bayesbay as bb
import numpy as np
from arviz_stats.base import array_stats
from disba import PhaseDispersion

import bayes_seis as bs
from bayes_seis.core.threads import limit_threads, thread_count
from bayes_seis.physics.site import time_averaged_velocity
from bayes_seis.runner.experiment import load_experiment
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.prepare import prepare
from benchmarks.dispersion import FREQUENCY, in_kilometres, soil_models, with_pysurf96
from validation import ground
from validation.harness import Row, check, shared
from validation.memory import peak_bytes

CHAINS, ITERATIONS, THINNING = 4, 50_000, 20


def _layers(state):
    """The prior of the Wellington case. Sorting independent draws gives its ordered ones."""
    depth, vs = np.exp(np.sort(state["interfaces"]["depth"])), np.exp(np.sort(state["layers"]["vs"]))
    poisson = state["layers"]["poisson"][np.argsort(state["layers"]["vs"])]
    return np.append(np.diff(depth, prepend=0), 0), vs * np.sqrt((1 - poisson) / (0.5 - poisson)), vs


def _with_bayesbay(curve):
    """Vs30, shaped (chains, draws), without the first fifth of each chain."""

    def forward(state):
        thickness, vp, vs = (values / 1e3 for values in _layers(state))
        return np.log(
            1e3 * PhaseDispersion(thickness, vp, vs, np.full(5, 2.0))(1 / curve.frequency[::-1]).velocity[::-1]
        )

    def space(name, size, **priors):
        made = [bb.prior.UniformPrior(label, *values) for label, values in priors.items()]
        return bb.parameterization.ParameterSpace(name, size, parameters=made)

    random.seed(1)
    np.random.seed(1)  # noqa: NPY002  bayesbay draws from the global generators
    spaces = [
        space("interfaces", 4, depth=(0, np.log(100), 0.5)),
        space("layers", 5, vs=(np.log(80), np.log(1500), 0.12), poisson=(0.2, 0.49, 0.1)),
    ]
    target = bb.likelihood.Target("curve", np.log(curve.velocity), (curve.velocity / curve.std) ** 2)
    likelihood = bb.likelihood.LogLikelihood(target, forward)
    inversion = bb.BayesianInversion(bb.parameterization.Parameterization(spaces), likelihood, CHAINS, save_dpred=False)
    with redirect_stdout(StringIO()):
        inversion.run(None, ITERATIONS, ITERATIONS // 5, THINNING, verbose=False, parallel_config={"n_jobs": 1})
    found = inversion.get_results(concatenate_chains=True)
    thickness = np.diff(np.exp(np.sort(found["interfaces.depth"])), prepend=0, append=100)
    return time_averaged_velocity(thickness, np.exp(np.sort(found["layers.vs"]))).reshape(CHAINS, -1)


@check("Sampling a Vs profile")
def wellington():
    """`profile-wellington.toml`, by us and by bayesbay with disba: the same prior and likelihood, and for bayesbay four
    chains of 50,000 steps, with step sizes near the posterior's widths. Both are timed on one core, warm-up included.
    The effective sample size is ArviZ's bulk estimate for Vs30."""
    case = shared() / "cases/profile-wellington.toml"
    with limit_threads(1):
        run = bs.run(case, out="one", track=False)
    ours = run.posterior.posterior["vs30_m_s"].to_numpy(), run.summary["metrics"]["sampling_seconds"]
    start = time.perf_counter()
    peer = _with_bayesbay(bs.read_curves(run.settings["data"][0]["file"])[0]), time.perf_counter() - start
    rates = []
    for name, (draws, seconds) in (("bayes-seis", ours), ("bayesbay with disba", peer)):
        rates.append(float(array_stats.ess(draws)) / seconds)
        low, high = np.quantile(draws, [0.05, 0.95])
        detail = f"{seconds:.0f} s, R-hat {float(array_stats.rhat(draws)):.3f}, Vs30 {low:.0f}-{high:.0f} m/s"
        yield Row(name, f"{rates[-1]:.1f} effective samples a second ({detail})")
    yield Row("Ratio", f"{rates[0] / rates[1]:.0f} times")


def _unit():
    """The seconds of one pysurf96 curve."""
    columns, start = in_kilometres(soil_models(200)), time.perf_counter()
    with_pysurf96(columns, FREQUENCY)
    return (time.perf_counter() - start) / len(columns)


def _in_units(ready):
    before, seconds = _unit(), ground.inverted(ready).posterior.seconds
    return 2 * seconds / (before + _unit())


@check("Sampling, in curves of pysurf96")
def in_curves():
    """Sampling time over that of one pysurf96 curve (6 layers, 48 frequencies). The sites are every fifth measured log
    of the validation page, with every default and compiled kernels.
    """
    cores, sites = thread_count(), [site.write(f"{site.name}.csv") for site in ground.sites()[::5]]
    settings = load_experiment(shared() / "cases/profile-wellington.toml").settings
    wellington, brief = prepare(settings, Context()), {"max_seconds": 1}
    ground.inverted(ground.prepared(sites[0], sampler=brief))
    ground.inverted(ground.prepared(sites[0], sampler=brief, layering={"layers": [3]}))
    several = [_in_units(ground.prepared(path)) for path in sites]
    median, fixed = np.median(several), _in_units(wellington)
    yield Row(f"A default site on {cores} cores, median", f"{median:,.0f}", "≤ 30,000", median <= 30_000)
    yield Row(f"`profile-wellington.toml` on {cores} cores", f"{fixed:,.0f}", "≤ 12,000", fixed <= 12_000)
    with limit_threads(1):
        gain = sum(_in_units(ground.prepared(path)) for path in sites[:4]) / sum(several[:4])
    yield Row(f"{cores} cores against one, on four sites", f"{gain:.2f} times", "≥ 1.6", gain >= 1.6)
    peak = peak_bytes() / 1e9
    yield Row("Peak memory of the process so far", f"{peak:.2f} GB", "< 1 GB", peak < 1)


@check("Sampling picks without labels")
def unlabelled():
    """The first of those sites with `mode = "any"`, against the same with its label, to 400 effective draws."""
    path = ground.sites()[0].write("curve.csv")
    for mode in (0, "any"):
        ground.inverted(ground.prepared(path, mode, sampler={"max_seconds": 1}))
    labelled, open_ = (_in_units(ground.prepared(path, mode, sampler=ground.SHORT)) for mode in (0, "any"))
    yield Row("Ratio of sampling times", f"{open_ / labelled:.1f}", "≤ 4", open_ <= 4 * labelled)
