import shutil
import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.formats.covariance import read_covariance
from bayes_seis.physics.greens.statics import fault_offsets
from bayes_seis.studies.base import Context
from bayes_seis.studies.slip.settings import SlipSettings
from bayes_seis.studies.slip.source import Source
from bayes_seis.studies.slip.study import STUDY

GNSS, INSAR = {"type": "gnss", "file": "gnss.csv"}, {"type": "insar", "file": "ascending.csv", "max_points": 120}
QUICK = {"sampler": {"max_seconds": 1e-3}, "uncertainty": {"velocity": 0}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("geodetic")
    for name, content in STUDY.examples["geodetic"]().items():
        write_file(folder / name, content)
    return folder


@pytest.fixture
def here(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    with chdir(tmp_path):
        yield


def prepared(*statics, **changes):
    given = tomllib.loads(Path("slip.toml").read_text())
    return STUDY.prepare(SlipSettings(**given | {"statics": statics} | changes), Context())


def analysed(*statics, checkpoints=None, **changes):
    ready = prepared(*statics, **QUICK | changes)
    return STUDY.analyse(ready.settings, ready.data, Context(checkpoints))


def edit(name, change):
    change(pd.read_csv(name)).to_csv(name, index=False)


def test_example_recovers_its_truth_and_predicts_offsets(folder):
    run = bs.run(folder / "slip.toml", out=folder / "out", overrides={"sampler.target_ess": 400}, track=False)
    truth, slip, estimates = pd.read_csv(folder / "truth.csv"), run.tables["slip"], run.summary["estimates"]
    assert (run.status, run.summary["warnings"]) == ("converged", [])
    assert [check["passed"] for check in run.summary["fit_checks"]] == [True, True]
    assert estimates["moment_n_m"]["q05"] < truth["moment_n_m"].sum() < estimates["moment_n_m"]["q95"]
    assert estimates["noise_scale_gnss"]["q05"] < 1 < 1.1 * estimates["noise_scale_gnss"]["q95"]
    assert truth["slip_m"].between(slip["slip_q05_m"], slip["slip_q95_m"]).mean() > 0.8
    fit = run.tables["statics"]
    predicted = STUDY.predict(run.folder / "model", pd.read_csv(folder / "gnss.csv")[["latitude", "longitude"]])
    np.testing.assert_allclose(predicted["up_m"], fit.query("component == 'up'")["predicted_baseline_m"], atol=1e-4)
    assert np.polyfit(*fit.query("data == 'ascending'")[["east_km", "ramp_m"]].to_numpy().T, 1)[0] == pytest.approx(
        5e-4, abs=3e-4
    )
    np.testing.assert_allclose(
        bs.read_fsp(run.folder / "model.fsp").subfaults["slip_m"], slip["slip_baseline_m"], atol=1e-4
    )


def test_understated_errors_are_inferred_and_fail_the_check(here):
    edit("gnss.csv", lambda rows: rows.assign(**{name: rows[name] / 20 for name in rows if name.startswith("std")}))
    result = analysed(GNSS, INSAR)
    assert 10 < result.estimates["noise_scale_gnss"].q50 < 30
    assert [check.passed for check in result.fit_checks] == [False, True]


@pytest.mark.parametrize("others", [(), (GNSS,)])
def test_a_reversed_sign_is_named(here, others):
    edit("ascending.csv", lambda rows: rows.assign(los_m=-rows["los_m"]))
    warnings = [each for each in analysed(INSAR, *others).warnings if "sign reversed" in each]
    assert len(warnings) == 1 and "'ascending'" in warnings[0]


def test_a_run_out_of_time_resumes_to_the_draws_of_an_unbroken_one(here, tmp_path):
    plane = {"strike_deg": 20, "dip_deg": 50, "length_km": 20, "width_km": 12.5, "hypocentre_on_fault_km": [6, 9]}
    coarse = {"fault": plane | {"subfault_km": [5, 6.25], "rake_deg": 98, "rake_within_deg": 0}}
    whole = coarse | {"sampler": {"target_ess": 400, "max_seconds": 100}}
    assert analysed(GNSS, checkpoints=tmp_path, **coarse).status == "not_converged"
    resumed, unbroken = analysed(GNSS, checkpoints=tmp_path, **whole), analysed(GNSS, **whole)
    assert resumed.status == "converged"
    np.testing.assert_array_equal(resumed.posterior["posterior"]["slip_m"], unbroken.posterior["posterior"]["slip_m"])


def test_gnss_in_other_units_local_coordinates_and_with_gaps(here):
    Path("gnss.csv").write_text("site,east_km,north_km,East (mm),north_cm,up_m\nA,3,4,12,-2,\nB,-5,1,,1,0.5\n")
    (block,) = prepared(GNSS, hypocentre={"north_km": 1, "east_km": 0, "depth_km": 9}).data.blocks
    np.testing.assert_allclose(block.places, [[3e3, 3e3], [0, -5e3]])
    np.testing.assert_allclose(block.observed, [0.012, -0.02, 0.01, 0.5])
    assert block.direction.argmax(axis=1).tolist() == [1, 0, 0, 2] and not block.stated_errors


def test_incidence_and_heading_give_the_look_vector(here):
    edit("ascending.csv", lambda rows: rows.iloc[:50, :3].assign(incidence_deg=39, heading_deg=348))
    np.testing.assert_allclose(prepared(INSAR).data.blocks[0].direction[0], [-0.131, -0.616, 0.777], atol=1e-3)


def test_cells_are_finest_near_the_fault_and_keep_the_signal(here):
    data = prepared(INSAR | {"max_points": 1500}).data
    slip = np.ones(data.rupture.size)
    clean = data.blocks[0].predict(Source(data.rupture, 3e3), slip)
    edit("ascending.csv", lambda rows: rows.assign(los_m=clean))
    (block,) = prepared(INSAR | {"max_points": 400}).data.blocks
    assert 390 < block.observed.size <= 400
    assert np.mean(np.hypot(*(block.places - [4e3, 0]).T) < 15e3) > 0.5  # a quarter of the pixels are
    exact = fault_offsets(data.rupture.model, data.rupture.fault, block.places).sum(axis=(2, 3)) @ block.direction[0]
    assert np.linalg.norm(block.observed - exact) < 0.04 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(19), "wrong size, 19 x 19. It must be 20 x 20"),
        (np.ones((20, 20)) - 0.1 * np.eye(20), "not positive definite"),
        (np.tri(20), "not symmetric"),
        (np.full((20, 20), np.nan), "holds nan"),
    ],
)
def test_a_bad_covariance_is_refused(here, matrix, message):
    edit("ascending.csv", lambda rows: rows[:20])
    np.savetxt("c.csv", matrix, delimiter=",")
    with pytest.raises(bs.InputError, match=rf"c\.csv.*{message}"):
        prepared(INSAR | {"covariance": "c.csv"})


def test_a_covariance_is_read_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "c.csv").write_text('"4";"0,5"\n"0,5";"2"\n;\n')
    assert read_covariance(tmp_path / "c.csv", np.ones(2, bool), "two data").tolist() == [[4, 0.5], [0.5, 2]]


@pytest.mark.parametrize(
    ("statics", "change", "message"),
    [
        (INSAR, lambda rows: rows.assign(unit_up=0.5), "row 2: the look vector .* length of 0.8"),
        (INSAR, lambda rows: rows.assign(unit_up=-rows["unit_up"]), "must point up"),
        (INSAR, lambda rows: rows.drop(columns="unit_up"), "where the satellite is"),
        (INSAR, lambda rows: rows.rename(columns={"los_m": "los"}), "'los' has no unit"),
        (GNSS, lambda rows: rows.rename(columns={"east_m": "east"}), "'east' has no unit"),
        (GNSS, lambda rows: rows.assign(up_m=1e3 * rows["up_m"]), "Check the unit"),
        (GNSS, lambda rows: rows.assign(std_up_m=0), "above 0"),
        (GNSS, lambda rows: rows.drop(columns="std_up_m"), "no column std_up_m"),
        (GNSS, lambda rows: rows.assign(station="A"), "given twice"),
        (GNSS, lambda rows: rows.assign(longitude=-rows["longitude"]), "from the epicentre"),
    ],
)
def test_a_bad_table_is_refused(here, statics, change, message):
    edit(statics["file"], change)
    with pytest.raises(bs.InputError, match=message):
        prepared(statics)


def test_what_is_missing_is_named(here):
    with pytest.raises(ValueError, match="or both"):
        prepared()
    with pytest.raises(ValueError, match=r"records also need stations, hypocentre.time, \[windows\], \[fit\]"):
        prepared(GNSS, files="gnss.csv")
