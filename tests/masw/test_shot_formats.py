from pathlib import Path

import numpy as np
import obspy
import pytest

import bayes_seis as bs
from bayes_seis.formats.shots import read_gathers
from tests.support import shot_files as made
from tests.support.shot_files import SAMPLES


def gather(tmp_path, content, name="shot.dat"):
    (tmp_path / name).write_bytes(content)
    (only,) = read_gathers([tmp_path / name])
    return only


@pytest.mark.parametrize(
    "make",
    [
        made.seg2,
        lambda: made.seg2(">", 2),
        lambda: made.seg2(code=1, date="07/06/2017"),
        lambda: made.seg2(code=5),
        made.segy,
        made.su,
        lambda: made.su(">"),
    ],
)
def test_headers_give_the_geometry_the_rate_and_the_delay(make, tmp_path):
    shot = gather(tmp_path, make())
    assert np.array_equal(shot.samples, SAMPLES)
    assert shot.sampling_rate == pytest.approx(made.RATE)
    assert shot.delay == pytest.approx(made.DELAY)
    assert shot.receivers[:, 0] - shot.source[0] == pytest.approx(made.RECEIVERS - made.SOURCE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["20180307_031245000.0.seg2", "20130107_103041000.CET.3c.cont.0.seg2.gz"])
def test_seg2_samples_are_those_of_obspy(name):
    path = Path(obspy.__file__).parent / "io/seg2/tests/data" / name
    if not path.exists():
        pytest.skip("this ObsPy has no sample files")
    (shot,) = read_gathers([path])
    assert shot.samples == pytest.approx(np.array([trace.data * trace.stats.calib for trace in obspy.read(path)]))


def test_feet_become_metres_and_a_missing_unit_is_noted(tmp_path):
    assert gather(tmp_path, made.seg2(units="FEET")).receivers[:, 0] == pytest.approx(0.3048 * made.RECEIVERS)
    assert "metres are assumed" in gather(tmp_path, made.seg2(units="NONE")).notes[0]


def test_stations_of_miniseed_are_in_the_order_of_their_numbers(tmp_path):
    shot = gather(tmp_path, made.miniseed())
    assert shot.channels == tuple(f"G{number}" for number in range(5, 13))
    assert np.array_equal(shot.samples, SAMPLES)


@pytest.mark.parametrize("separator", ["\t", ",", ";", "  "])
@pytest.mark.parametrize("title", ["", "Site 4\n\n2 10 1000\n", "Shot\n" + "{0}".join("12345678") + "\n"])
def test_plain_columns_under_a_title(title, separator, tmp_path):
    assert np.array_equal(gather(tmp_path, made.columns(title.format(separator), separator)).samples, SAMPLES)


def test_a_column_of_times_gives_the_rate_and_is_no_channel(tmp_path):
    rows = np.column_stack([2.0 * np.arange(64) - 10, SAMPLES.T])
    np.savetxt(tmp_path / "a.csv", rows, "%.1f", ",", header="Time (ms),a,b,c,d,e,f,g,h", comments="")
    (shot,) = read_gathers([tmp_path / "a.csv"])
    assert np.array_equal(shot.samples, SAMPLES)
    assert (shot.sampling_rate, shot.delay[0]) == pytest.approx((500, -0.01))


def test_no_column_or_heading_moves_the_channels(tmp_path):
    rows = [[f"{value:.1f}" for value in row] + [f"{0.002 * number:.3f}"] for number, row in enumerate(SAMPLES.T)]
    lines = [",".join([*row[:3], "", *row[3:]]) for row in rows]
    shot = gather(tmp_path, "\n".join(["a,b,c,d,e,f,g,h,i,t (s)", *lines]).encode())
    assert np.array_equal(shot.samples, np.insert(SAMPLES, 3, np.nan, axis=0), equal_nan=True)
    assert shot.sampling_rate == pytest.approx(500)
    positions = "\t".join(map(str, made.RECEIVERS)) + "\n"
    assert np.array_equal(gather(tmp_path, made.columns(positions)).samples, SAMPLES)


@pytest.mark.parametrize("cell", ["n/a", "", "inf", "#DIV/0!"])
def test_a_first_row_with_a_bad_cell_does_not_pass_for_a_title(cell, tmp_path):
    rows = [[f"{value:.1f}" for value in row] for row in SAMPLES.T]
    rows[0][1] = cell
    text = "\n".join(map(",".join, rows))
    with pytest.raises(bs.InputError, match=r"shot\.dat.*line 1, .* no whole row"):
        gather(tmp_path, text.encode())
    assert np.array_equal(gather(tmp_path, f"# {text}".encode()).samples, SAMPLES[:, 1:])


@pytest.mark.parametrize("row", [0, 30])
def test_a_spreadsheets_error_is_no_comment(row, tmp_path):
    rows = [[f"{value:.1f}" for value in row] for row in SAMPLES.T]
    rows[row][0] = "#N/A"
    with pytest.raises(bs.InputError, match=f"line {row + 1}.*#N/A"):
        gather(tmp_path, "\n".join(map(",".join, rows)).encode())


@pytest.mark.parametrize("marks", [".,", ",."])
def test_marks_between_thousands_do_not_split_the_columns(marks, tmp_path):
    rows = SAMPLES.T / np.abs(SAMPLES).max()
    rows[3:, 2] += 1234
    text = "\n".join(";".join(f"{value:,.2f}" for value in row) for row in rows).translate(str.maketrans(",.", marks))
    with pytest.raises(bs.InputError, match=r"line 4 holds '1.23\d.\d\d'"):
        gather(tmp_path, text.encode())


@pytest.mark.parametrize("name", ["a.dat", "a.sgy", "a.su"])
def test_a_file_that_is_cut_short_is_refused(name, tmp_path):
    with pytest.raises(bs.InputError, match=name):
        gather(tmp_path, made.FILES[name]()[:-20], name)


def test_any_damage_gives_a_gather_or_a_message(tmp_path):
    refused, _ = made.fuzz(tmp_path, 25)
    assert 0 < refused < 125
