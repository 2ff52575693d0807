"""Dispersion, transfer functions and H/V against references, other programs and slow independent solutions."""

from contextlib import suppress

import numpy as np

import bayes_seis as bs
from bayes_seis.physics.batches import as_rows, elastic_arrays
from bayes_seis.physics.diffuse_field import raw_microtremor_powers
from bayes_seis.physics.wavenumber_path import diffuse_powers
from tests.support.layered_cases import flooded, hard_model, hv_dfa_curves, reference_cases, with_pystrata
from tests.support.layered_reference import damped_hv, floor_ellipticity, is_mode
from validation.harness import Row, check, shared


def _error_row(what, errors, bound):
    worst = np.max(np.abs(errors))
    return Row(what, f"{worst:.1e}", f"≤ {bound:.0e}", worst <= bound)


def _percent_row(what, errors):
    worst = np.max(np.abs(errors))
    return Row(what, f"{100 * worst:.2f} %", "≤ 0.5 %", worst <= 0.005)


def _sampler_level(model, frequency):
    horizontal, vertical = raw_microtremor_powers(*(array[np.newaxis] for array in elastic_arrays(model)), frequency)
    return np.sqrt(horizontal / vertical)[0]


def _spread(errors):
    size = np.abs(errors)
    return f"median {100 * np.median(size):.3f} %; {np.sum(~(size <= 0.005))} of {size.size:,} points beyond 0.5 %"


@check("Dispersion: reference roots", quick=True)
def reference_roots():
    """Rayleigh and Love modes 0-2 of ten hard models, whose roots were confirmed in high precision."""
    errors, misplaced = [], 0
    for _, model, frequency, roots in reference_cases(shared() / "reference/dispersion.json"):
        for (wave, mode), expected in roots.items():
            found = bs.phase_velocity(model, frequency, wave, mode)
            misplaced += np.sum(np.isnan(found) != np.isnan(expected))
            errors.extend((found / expected - 1)[~np.isnan(expected)])
    yield _error_row(f"Largest relative error of {len(errors)} roots", errors, 1e-5)
    yield Row("Values where no mode exists, or none where one does", str(misplaced), "0", misplaced == 0)


@check("Dispersion: random hard models", quick=True)
def random_modes():
    """3,000 models of 2-8 layers with Vs of 100-2,500 m/s, three in four with layers in random order and half of them
    saturated. Each is taken at one frequency where modes crowd, with at most 15 wavelengths in the stack. An
    independent determinant must change sign within 1e-6 of modes 0-3, and nowhere else on a grid.
    """
    rng = np.random.default_rng(2)
    wrong, roots = 0, 0
    for index in range(3000):
        model = hard_model(rng, increasing=index % 4 == 0)
        softest = model.vs[:-1].argmin()
        frequency = min(
            0.2 * 20 ** rng.random() * model.vs[softest] / model.thickness[softest], 15 * model.vs.min() / model.top[-1]
        )
        for wave in ("rayleigh", "love"):
            found = np.array([bs.phase_velocity(model, frequency, wave, mode) for mode in range(4)])
            wrong += not is_mode(model, frequency, found, wave, grid=400)
            roots += np.sum(~np.isnan(found))
    yield Row("Roots found", f"{roots:,}")
    yield Row("Cases with a wrong, missed or misnumbered root", f"{wrong} of 6,000", "0", wrong == 0)


@check("Dispersion and ellipticity under water")
def under_water():
    """1,000 of those random models under 1-3,000 m of water, with at most 15 wavelengths in the ground. The independent
    determinant checks Scholte modes 0-3. On the models whose Vs rises with depth, ellipticity is compared with a
    product of matrix exponentials, and phase velocity with disba.
    """
    from disba import DispersionError, PhaseDispersion

    rng = np.random.default_rng(4)
    wrong, angles, against_disba = 0, [], []
    for index in range(1000):
        ground = hard_model(rng, increasing=index % 4 == 0)
        model, softest = flooded(ground, 3000 ** rng.random()), ground.vs[:-1].argmin()
        frequency = 0.1 * 40 ** rng.random() * ground.vs[softest] / ground.thickness[softest]
        frequency = min(frequency, 15 * ground.vs.min() / ground.top[-1])
        found = np.array([bs.phase_velocity(model, frequency, mode=mode) for mode in range(4)])
        wrong += not is_mode(model, frequency, found, grid=400)
        if index % 4 == 0:
            for one in (ground, model):
                expected = floor_ellipticity(one, frequency, float(bs.phase_velocity(one, frequency)))
                angles.append(np.arctan(bs.ellipticity(one, frequency)) - np.arctan(expected))
            with suppress(DispersionError):
                solver = PhaseDispersion(*np.array(elastic_arrays(model, water=True)) / 1000, dc=0.0005)
                against_disba += list(1000 * solver(np.array([1 / frequency])).velocity / found[0] - 1)
    yield Row("Cases with a wrong, missed or misnumbered root", f"{wrong} of 1,000", "0", wrong == 0)
    yield _error_row(f"Ellipticity, largest error of {len(angles)} angles (rad)", angles, 1e-5)
    same = int(np.sum(np.abs(against_disba) < 1e-4))
    yield Row("Fundamental modes within 1e-4 of disba's", f"{same} of 250", "≥ 90 %", same >= 225)


@check("Dispersion: backward waves", quick=True)
def backward_waves():
    """200 models of a 100 m/s layer on a base of 800-3,000 m/s, half of them under a stiff lid. The same determinant
    checks Rayleigh modes 0-3 at and beside each negative group velocity. Our own group velocities choose the cases, so
    a backward wave that is missed altogether is not seen here.
    """
    rng, frequency = np.random.default_rng(3), np.geomspace(1.5, 8, 100)
    verdicts = []
    for index in range(200):
        vs = np.array([rng.uniform(400, 2000), 100, rng.uniform(800, 3000)])
        model = bs.LayeredModel([index % 2 * rng.uniform(1, 30), 20, 0], vs * rng.uniform(1.6, 4, 3), vs, 2000)
        found = np.array([bs.phase_velocity(model, frequency, mode=mode) for mode in range(4)])
        backward = sum(bs.group_velocity(model, frequency, mode=mode) < 0 for mode in range(4))
        nearby = np.flatnonzero(np.convolve(backward, np.ones(3), "same"))
        verdicts += [is_mode(model, frequency[column], found[:, column]) for column in nearby]
    wrong = verdicts.count(False)
    met = wrong == 0 and len(verdicts) > 0  # finding no backward wave at all must not pass
    yield Row("Cases with a wrong, missed or misnumbered root", f"{wrong} of {len(verdicts)}", "0", met)


@check("Microtremor H/V: HV-DFA", quick=True)
def hv_dfa():
    """Eight models at 100 frequencies of 0.2-20 Hz, against HV-DFA 1.0 run to convergence."""
    curves = list(hv_dfa_curves(shared()))
    errors = [bs.microtremor_hv(model, frequency, "total") / hv - 1 for model, frequency, hv in curves]
    yield _percent_row("Largest error of `microtremor_hv`", errors)
    errors = [np.sqrt(2) * _sampler_level(model, frequency) / hv - 1 for model, frequency, hv in curves]
    yield Row("Error of the sampler's level", _spread(errors))


@check("Microtremor H/V: random models", quick=True)
def random_hv():
    """200 of the random models above, half with layers in random order, at 100 frequencies of 0.2-20 Hz. The
    independent integration runs along real wavenumbers with a trace of damping. Its hard points are those where our two
    levels differ by more than 0.5 %. The finer integration is our own code, so its rows test convergence only.
    """
    rng, frequency = np.random.default_rng(4), np.geomspace(0.2, 20, 100)
    exact, rough, ordinary, hard = [], [], [], []
    for index in range(200):
        model = hard_model(rng, increasing=index % 2 == 0)
        arrays = as_rows(*(array[np.newaxis] for array in elastic_arrays(model)), frequency)
        finer = np.sqrt(np.divide(*diffuse_powers(*arrays, True, 0.002, 2.0)[0]))
        hv, sampled = bs.microtremor_hv(model, frequency), _sampler_level(model, frequency)
        exact.append(hv / finer - 1)
        rough.append(sampled / finer - 1)
        hard += [hv[i] / damped_hv(model, frequency[i]) - 1 for i in np.flatnonzero(np.abs(sampled / hv - 1) > 0.005)]
        if index % 8 < 2:
            ordinary.append(hv[i := rng.integers(100)] / damped_hv(model, frequency[i]) - 1)
    yield _percent_row("Largest difference from the finer integration", exact)
    yield _percent_row(f"From the independent integration, at {len(ordinary)} random points", ordinary)
    yield _percent_row(f"From the independent integration, at the {len(hard)} hard points", hard)
    yield Row("The sampler's level against the finer integration", _spread(rough))


@check("Transfer functions and earthquake H/V", quick=True)
def transfer_functions():
    """One damped layer against its closed form, and 50 random models with damping ratios of 0-10 % against pystrata, at
    0.1-30 Hz, phases included. The H/V rows use our own formula on those transfer functions, so they do not test that
    formula.
    """
    rng, frequency = np.random.default_rng(6), np.geomspace(0.1, 30, 200)
    layer, closed = bs.LayeredModel([30, 0], [600, 2200], [200, 1000], [1800, 2300]), []
    for velocity in (layer.vs, layer.vp):
        phase = 2 * np.pi * frequency * 30 / (velocity[0] * np.sqrt(1 + 0.04j))
        closed.append(1 / (np.cos(phase) + 1j * 1800 * velocity[0] / (2300 * velocity[1]) * np.sin(phase)))
    ours = [bs.transfer_function(layer, frequency, wave, damping=0.02) for wave in "sp"]
    yield _error_row("One layer, S and P", np.divide(ours, closed) - 1, 1e-10)
    hv = np.sqrt(2.2) * np.abs(closed[0] / closed[1])
    yield _error_row("One layer, earthquake H/V", bs.earthquake_hv(layer, frequency, damping=0.02) / hv - 1, 1e-10)
    errors, hv_errors = [], []
    for _ in range(50):
        model = hard_model(rng, increasing=False)
        damping, base = rng.uniform(0, 0.1, model.layers), model.top[-1] + 1e-9
        for reference in ("outcrop", "within"):
            depth = rng.uniform(0, 1.2 * base)
            ours = bs.transfer_function(model, frequency, reference=reference, depth=depth, damping=damping)
            errors.append(ours / with_pystrata(model, model.vs, damping, frequency, reference, depth) - 1)
        s, p = (with_pystrata(model, v, damping, frequency, "outcrop", base) for v in (model.vs, model.vp))
        hv = np.sqrt(model.vp[-1] / model.vs[-1]) * np.abs(s / p)
        hv_errors.append(bs.earthquake_hv(model, frequency, damping=damping) / hv - 1)
    yield _error_row("pystrata, outcrop and within", errors, 1e-6)
    yield _error_row("pystrata, earthquake H/V", hv_errors, 1e-6)
