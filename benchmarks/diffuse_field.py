"""The cost of a diffuse-field H/V curve."""

import numpy as np

import bayes_seis as bs
from bayes_seis.core.threads import limit_threads
from bayes_seis.physics.batches import elastic_arrays
from bayes_seis.physics.diffuse_field import raw_microtremor_powers
from benchmarks.dispersion import best_seconds, in_kilometres, soil_models, with_disba
from validation.harness import Row, check


@check("Microtremor H/V on one core", quick=True)
def speed():
    """100 of the six-layer models above, at 100 frequencies of 0.2-20 Hz, beside disba's fundamental Rayleigh curve for
    the same models and frequencies. The sampler's level is the quicker integral that sampling uses.
    """
    frequency = np.geomspace(20, 0.2, 100)
    for increasing, name in ((True, "Vs increasing"), (False, "layers in random order")):
        for program, value in (seconds := _times(soil_models(100, increasing=increasing), frequency)).items():
            yield Row(f"{program}, {name}", f"{value / 100 * 1e3:.3f} ms a curve")
        ratio = seconds["`microtremor_hv`"] / seconds["disba"]
        yield Row(f"`microtremor_hv` in disba curves, {name}", f"{ratio:.2f}", "≤ 3", ratio <= 3)


def _times(models, frequency):
    columns = in_kilometres(models)
    jobs = {
        "`microtremor_hv`": lambda: bs.microtremor_hv(models, frequency),
        "The sampler's level": lambda: raw_microtremor_powers(*elastic_arrays(models), frequency),
        "disba": lambda: with_disba(columns, frequency),
    }
    with limit_threads(1):
        return best_seconds(jobs)
