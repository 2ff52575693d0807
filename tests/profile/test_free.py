"""The default: any number of layers, a sampled water table, and correlated errors."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bayes_seis as bs
from bayes_seis.physics.site import time_averaged_velocity, value_at_depth
from bayes_seis.studies.profile.example import BASIN, SOIL, dispersion_csv
from bayes_seis.studies.profile.study import STUDY
from tests.profile.support import holds, prepared, write

CRUST = bs.LayeredModel([3, 6, 15, 0], [750, 1500, 1600, 1900], [380, 160, 280, 520], 1900)
QUICK = {"target_ess": 400, "walkers": 48, "max_seconds": 900}
RISING = {"prior": {"increasing": True}}  # which leaves one stratum to sample


def run_on(folder, text, tables, **data):
    given = {"type": "rayleigh", "file": str(write(folder, "curve.csv", text)), **data}
    settings = {"kind": "profile", "data": [given], "sampler": QUICK, "baseline": {"starts": 2}, **tables}
    return bs.run(settings, out=folder / "out", track=False)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    report = {"title": "Bridge <7>", "author": "Site team", "length_unit": "ft"}
    return run_on(
        tmp_path_factory.mktemp("free"),
        dispersion_csv(CRUST, np.geomspace(4, 40, 28), 1, noise=0.02),
        {"report": report},
    )


def test_a_stiff_crust_is_found_and_held(run):
    vs = run.posterior.posterior["vs_at_depth_m_s"].sel(depth_m=[1, 5, 7, 20]).to_numpy().reshape(-1, 4)
    assert (run.status, run.summary["warnings"]) == ("converged", [])
    assert holds(vs, [380, 160, 160, 280])
    assert (vs[:, 0] > vs[:, 1]).mean() > 0.65  # 0.82 ± 0.04 over seeds, since the crust's weight is rough
    assert holds(
        run.posterior.posterior["vs30_m_s"].to_numpy().ravel(),
        time_averaged_velocity(CRUST.thickness[None], CRUST.vs[None]),
    )


def test_it_has_every_output_of_a_fixed_layering(run):
    layerings, counts = run.tables["layerings"], run.tables["layer_counts"]
    assert layerings[["name", "weight", "selected"]].to_numpy().tolist() == [["free", 1.0, True]]
    assert list(run.children) == ["free"]
    assert counts["probability"].sum() == pytest.approx(1)
    assert counts.query("layers < 3")["probability"].sum() < 0.01
    assert run.summary["estimates"]["vs30_m_s"]["baseline"] == pytest.approx(275, rel=0.08)
    assert len(bs.read_models(run.folder / "posterior_models.txt")) == 500
    fit = run.tables["fit"]
    np.testing.assert_allclose(STUDY.predict(run.folder / "model", fit)["rayleigh_m_s"], fit["theory_selected"], 1e-6)


def test_the_report_leads_with_what_the_data_say_in_the_users_units(run):
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    top, vs30 = page[page.index("<body>") : page.index("<nav>")], run.summary["estimates"]["vs30_m_s"]["q50"]
    for text in ("Bridge &lt;7&gt;", "Site team", f"{vs30 / 0.3048:.0f} ft/s", "ASCE 7-22", "Data speak to"):
        assert text in top
    assert "z1" not in top
    assert "lies at" not in top  # the truth has no bedrock
    assert run.tables["report_model"]["vs_ft_s"][0] == pytest.approx(run.tables["selected_model"]["vs_m_s"][0] / 0.3048)


def test_the_stored_settings_give_the_same_problem(run):
    stored = tomllib.loads((run.folder / "experiment.toml").read_text(encoding="utf-8"))
    assert (stored["layering"]["free"], stored["noise"]["correlated"], stored["data"][0]["mode"]) == (True, True, 0)
    assert tomllib.loads(tomli_w.dumps(bs.check(stored).settings)) == stored


def test_a_jump_to_another_mode_fails_the_fit_check(tmp_path):
    low, high = np.split(np.geomspace(4, 45, 15), [10])
    text = (
        dispersion_csv(SOIL, low, 1, noise=0.02) + dispersion_csv(SOIL, high, 2, mode=1, noise=0.02).split("\n", 1)[1]
    )
    assert any(
        "rayleigh_0" in warning and "mode" in warning for warning in run_on(tmp_path, text, RISING).summary["warnings"]
    )


@pytest.mark.parametrize(
    ("tables", "data", "free"),
    [
        ({}, [], True),
        ({"layering": {"interface_depth_m": [1, 60]}, "prior": {"increasing": True}}, [], True),
        ({"layering": {"ratios": [3]}}, [], False),
        ({"layering": {"layers": [3]}}, [], False),
        ({"layering": {"free": False}}, [], False),
        ({}, [{"use": "select"}], False),
    ],
)
def test_when_the_layering_is_free(curve_file, tables, data, free):
    settings = prepared([{"type": "rayleigh", "file": curve_file} | own for own in [{}, *data]], **tables).settings
    assert (settings.layering.free, settings.noise.correlated) == (free, free)
    assert free or (settings.prior.increasing, settings.prior.poisson, settings.prior.water_table_m) == (
        True,
        (0.2, 0.499),
        None,
    )


def test_vp_follows_the_water_table_unless_poissons_ratio_is_given(curve_file):
    def models(**prior):
        problem = prepared([{"type": "rayleigh", "file": curve_file}], prior=prior).data
        return problem.prior_models(problem.layerings[0], np.random.default_rng(0), 200)

    (earth, parameters), depth = models(vs_m_s=[50, 1500]), np.geomspace(0.1, 150, 40)
    ratio = np.sqrt((1 - parameters["poisson"]) / (0.5 - parameters["poisson"]))[:, None]
    dry, wet = ratio * earth.vs_at(depth), depth >= parameters["water_table_m"][:, None]
    np.testing.assert_allclose(value_at_depth(earth.thickness, earth.vp, depth), np.hypot(dry, 1500 * wet))
    earth = models(poisson=0.25)[0]
    np.testing.assert_allclose(earth.vp, np.sqrt(3) * earth.vs)


@pytest.mark.parametrize(
    ("model", "band"),
    [(bs.LayeredModel([6, 0], [1500, 1600], [35, 200], 1300), (1.5, 15)), (BASIN, (0.15, 8))],
    ids=["peat", "basin"],
)
def test_the_prior_holds_other_ground_than_its_logs(tmp_path, model, band):
    path = write(tmp_path, "r.csv", dispersion_csv(model, np.geomspace(*band, 20), 0))
    problem = prepared([{"type": "rayleigh", "file": path}]).data
    earth, depth = problem.prior_models(problem.layerings[0], np.random.default_rng(0), 4000)[0], model.top + 1
    assert holds(earth.vs_at(depth), model.vs)


def test_the_prior_often_puts_soil_right_on_rock(curve_file):
    """The logs' steps alone give this to 2 % of the profiles."""
    problem = prepared([{"type": "rayleigh", "file": curve_file}]).data
    vs = problem.prior_models(problem.layerings[0], np.random.default_rng(0), 8000)[0].vs
    vs = vs[(vs[:, 0] > 120) & (vs[:, 0] < 250)]
    assert ((vs[:, :-1] < 300) & (vs[:, 1:] > 900)).any(axis=1).mean() > 0.1


def test_an_error_is_no_less_than_the_steepness_of_the_curve_makes_it(tmp_path):
    frequency = np.concatenate([np.geomspace(2, 4, 5), np.geomspace(4.1, 4.4, 4), np.geomspace(5, 20, 8)])
    velocity = 600 * (np.clip(frequency, 4, 4.5) / 4) ** -8
    rows = "".join(f"{f},{v},{0.03 * v}\n" for f, v in zip(frequency, velocity, strict=True))
    data = [{"type": "rayleigh", "file": write(tmp_path, "r.csv", f"frequency_hz,velocity_m_s,std_m_s\n{rows}")}]
    sigma = prepared(data).data.datasets[0].curve.sigma
    np.testing.assert_allclose(sigma[5:8], 8 * 0.02)
    np.testing.assert_allclose(sigma[(frequency < 3.9) | (frequency > 4.9)], 0.03)
    for noise in ({"correlated": False}, {"frequency_error": 0}):
        np.testing.assert_allclose(prepared(data, noise=noise).data.datasets[0].curve.sigma, 0.03)


@pytest.mark.parametrize("points", [120, 1000])
def test_a_denser_copy_of_a_curve_adds_no_points(tmp_path, points):
    def kept(count):
        path = write(tmp_path, "r.csv", dispersion_csv(SOIL, np.geomspace(3, 50, count), 0, noise=0))
        dataset = prepared([{"type": "rayleigh", "file": path}]).data.datasets[0]
        assert len(dataset.curve.value) == count
        return len(dataset.kept)

    assert kept(30) == 30
    assert 40 < kept(points) <= 47


def test_curves_that_differ_where_they_overlap_are_pointed_out(tmp_path):
    def warnings(factor):
        shots = pd.read_csv(write(tmp_path, "a.csv", dispersion_csv(SOIL, np.geomspace(8, 50, 15), 1)))
        shots.assign(velocity_m_s=factor * shots["velocity_m_s"]).to_csv(tmp_path / "a.csv", index=False)
        passive = write(tmp_path, "p.csv", dispersion_csv(SOIL, np.geomspace(3, 15, 15), 2))
        active = {"type": "rayleigh", "file": tmp_path / "a.csv", "mode": "any"}
        return prepared([active, {"type": "rayleigh", "file": passive}]).warnings

    assert warnings(1.0) == []
    assert "rayleigh_any and rayleigh_0 disagree at 8-15 Hz" in warnings(0.8)[0]
