from itertools import product

import numpy as np
import pandas as pd
from scipy import signal
from scipy.interpolate import CubicSpline

import bayes_seis as bs
from bayes_seis.formats.models import read_model
from bayes_seis.physics.greens.statics import fault_offsets
from bayes_seis.physics.moment_tensor import double_couple
from tests.support.greens_references import (
    LEAD,
    convolved,
    crust_velocities,
    empty_cache,
    gaussian,
    okada,
    pygrt_rectangle,
    rectangle,
    run_pygrt,
    variance_reduction,
    velocity,
)
from validation.harness import Row, check, shared

LOH = {"thickness": [1000, 0], "vp": [4000, 6000], "vs": [2000, 3464], "density": [2600, 2700]}
STRIKE_SLIP = double_couple(0, 90, 0)


def _loh(name):
    return pd.read_csv(shared() / "data/finite-fault/scec-loh" / f"{name}.csv").to_numpy().T


def _row(what, reductions, bound):
    return Row(what, ", ".join(f"{value:.4f}" for value in reductions), f"≥ {bound}", reductions.min() >= bound)


def _point_source(model, name, sigma):
    times, *reference = _loh(name)
    dt = 0.008
    motion = bs.point_source_seismograms(
        model, 1e18 * STRIKE_SLIP, 2000, [6000], [8000], dt, times.size, gaussian(dt, sigma, 6 * sigma)
    )
    return variance_reduction(np.array(reference), velocity(motion[0], dt))


def _finite_source():
    times, *reference = _loh("loh2_velocity")
    north, east, depth, moment, centre = _loh("loh2_sources")
    dt, samples, sigma, lead = 0.04, 256, 0.06, 0.36
    frequency, spectrum = np.fft.rfftfreq(2 * samples, dt), 0
    for level in np.unique(depth):
        row = depth == level
        offsets = 6e3 - 1e3 * north[row], 8e3 - 1e3 * east[row]
        pulse = gaussian(dt, sigma, lead)
        motion = bs.point_source_seismograms(
            bs.LayeredModel(**LOH), STRIKE_SLIP, 1e3 * level, *offsets, dt, samples, pulse
        )
        delays = moment[row, None] * np.exp(-2j * np.pi * frequency * (centre[row, None] - lead))
        spectrum += np.einsum("scf,sf->cf", np.fft.rfft(velocity(motion, dt), 2 * samples), delays)
    ours = CubicSpline(dt * np.arange(2 * samples), np.fft.irfft(spectrum), axis=1)(times)
    low_pass = signal.butter(4, 0.5, fs=1 / times[1], output="sos")
    return variance_reduction(signal.sosfilt(low_pass, reference), signal.sosfilt(low_pass, ours))


@check("Green's functions: the SCEC layer over a half-space", quick=True)
def layer_over_half_space():
    """Variance reduction of north, east and up velocity against the problems of Day et al. (2001). LOH.1 and LOH.3
    (with attenuation) are semi-analytical and are compared unfiltered. LOH.2 is a finite-difference solution for 3,200
    point sources, and is compared after a causal low-pass at 0.5 Hz.
    """
    lossy = bs.LayeredModel(**LOH, qp=[120, 155.9], qs=[40, 69.3], reference_frequency=2.5)
    with empty_cache():
        yield _row("LOH.1", _point_source(bs.LayeredModel(**LOH), "loh1_velocity", 0.06), 0.99)
        yield _row("LOH.3", _point_source(lossy, "loh3_velocity", 0.05), 0.97)
        yield _row("LOH.2 below 0.5 Hz", _finite_source(), 0.99)


@check("Green's functions: static offsets", quick=True)
def static_offsets():
    """`point_source_offsets`, and the last sample of 200 s of motion, against Okada's (1985) point source in a
    half-space. The figure is the largest relative error of an offset vector, for sources 1 m to 10 km deep and
    receivers 100 m to 20 km away. The other rows are rms errors at 225 receivers against EDGRN/EDCMP (Wang,
    Lorenzo-Martín and Roth) and PyGRT, in six layers.
    """
    model = bs.LayeredModel([0], [6000], [3400], [2700])
    distance, azimuth = np.geomspace(100, 20e3, 24), 0.4 + 2.4 * np.arange(24)
    north, east = distance * np.cos(azimuth), distance * np.sin(azimuth)
    errors = []
    with empty_cache():
        for depth, (dip, rake) in product((1.0, 50.0, 1e3, 10e3), ((80, 0), (30, 90), (55, -130))):
            source, exact = (
                (double_couple(0, dip, rake), depth, north, east),
                okada(model, dip, rake, depth, north, east),
            )
            late = bs.point_source_seismograms(model, *source, 0.5, 400, gaussian(0.5, 1, 6))[..., -1]
            ours = np.array([bs.point_source_offsets(model, *source), late])
            errors.append(np.linalg.norm(ours - exact, axis=-1) / np.linalg.norm(exact, axis=-1))
    for what, error in zip(("Offsets", "End of the seismograms"), np.max(errors, axis=(0, 2)), strict=True):
        yield Row(f"{what}, against Okada", f"{error:.3%}", "≤ 1 %", error <= 0.01)
    yield from _layered_offsets()


_EDCMP_STEP = 200.0  # m, between the distances of its tables


def _rms_error(ours, table, prefix=""):
    theirs = table[[f"{prefix}{name}_m" for name in ("north", "east", "up")]].to_numpy()
    return np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)


def _layered_offsets():
    folder = shared() / "data/finite-fault/layered-static"
    model, errors = read_model(folder / "velocity_model.csv"), []
    for (depth, *angles), rows in pd.read_csv(folder / "point_sources.csv").groupby(
        ["depth_km", "strike", "dip", "rake"]
    ):
        rigidity = (model.density * model.vs**2)[np.searchsorted(model.top, 1e3 * depth) - 1]
        tensor = 1e6 * rigidity * double_couple(*angles)
        ours = bs.point_source_offsets(model, tensor, 1e3 * depth, 1e3 * rows["north_km"], 1e3 * rows["east_km"])
        errors.append([_rms_error(ours, rows), _rms_error(ours, rows, "pygrt_")])
    found = dict(zip(("Worst of 12 point sources, EDCMP", "The same, PyGRT"), np.max(errors, axis=0), strict=True))
    rows, fault = pd.read_csv(folder / "rectangle.csv"), rectangle(140, 50, -90, 16e3, 10e3, top=1e3)
    receivers = 1e3 * rows[["north_km", "east_km"]].to_numpy()
    half_space = bs.LayeredModel([0], [3000 * np.sqrt(3)], [3000], [2700])
    uniform, layered = (fault_offsets(layers, fault, receivers)[..., 0, 0] for layers in (half_space, model))
    summed = pygrt_rectangle(model, fault, receivers)
    found["A rectangle of 16 by 10 km in a half-space, Okada's formula"] = _rms_error(uniform, rows, "okada_")
    found["The rectangle in layers, PyGRT"] = np.linalg.norm(layered - summed) / np.linalg.norm(summed)
    for what, error in found.items():
        yield Row(what, f"{error:.2%}", "≤ 2 %", error <= 0.02)
    error = _rms_error(layered, rows)
    yield Row("The rectangle in layers, EDCMP", f"{error:.2%}", "≤ 2 %", error <= 0.02, known_miss=error < 0.08)
    top_strip = fault_offsets(model, rectangle(140, 50, -90, 16e3, _EDCMP_STEP, top=1e3), receivers)[..., 0, 0]
    yield Row(
        f"The same, without our top {_EDCMP_STEP:g} m of the fault", f"{_rms_error(layered - top_strip, rows):.2%}"
    )
    yield (
        f"EDCMP's rectangle is {_rms_error(summed, rows):.1%} from PyGRT's too. It matches one that lacks a top strip "
        "as wide as a step of its tables, so it seems to have lost the row of sources at the interface. We chose that "
        "strip after seeing the residuals."
    )


@check("Green's functions: a crustal model against pygrt-kit", quick=True)
def crust():
    """An oblique thrust in six layers, at five distances from 3 to 100 km, with 256 samples of 0.25 s and a Gaussian
    moment rate of 0.5 s. The figure is the least variance reduction of any velocity trace.
    """
    distances, dt, pulse = np.array([3e3, 10e3, 30e3, 60e3, 100e3]), 0.25, gaussian(0.25, 0.5, 3.0)
    with empty_cache():
        for depth in (1500.0, 8e3):
            _, theirs = run_pygrt(depth, distances, distances, dt, 256, zeta=1.5)
            ours = crust_velocities(depth, distances, dt, 256, pulse)
            least = variance_reduction(convolved(theirs, pulse, dt), ours[..., :-LEAD]).min()
            yield Row(f"Source {depth / 1e3:g} km deep", f"{least:.5f}", "≥ 0.99", least >= 0.99)
