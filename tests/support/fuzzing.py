"""A sample for each parser of ours, and seeded damage to it."""

import contextlib
import gzip
import io
import random
import re
import time
import warnings
from pathlib import Path

import numpy as np

import bayes_seis as bs
from bayes_seis.formats.covariance import read_covariance
from bayes_seis.formats.events import read_events, read_picks
from bayes_seis.formats.fsp import read_fsp
from bayes_seis.formats.hv_curves import geopsy_hv_text
from bayes_seis.formats.records import read_inventory
from bayes_seis.formats.stations import read_stations
from bayes_seis.studies.slip.data.gnss import GnssData
from bayes_seis.studies.slip.data.insar import InsarData
from bayes_seis.studies.slip.frame import Frame
from bayes_seis.studies.slip.geometry import build_fault
from bayes_seis.studies.slip.settings import FaultSettings, Hypocentre
from tests.formats import table_files as files
from tests.formats.test_curves import SAME_CURVE
from tests.formats.test_hv_curves import CURVE
from tests.records.agency_samples import AGENCY_TEXTS
from tests.records.samples import TEXTS

INPUTS = Path(__file__).parent.parent / "faults/inputs"
GNSS = """station,latitude,longitude,east_mm,north_mm,up_mm,std_east_mm,std_north_mm,std_up_mm
A,35.05,135.02,12.5,-3,40,2,2,6
B,34.93,135.11,-8,21.5,,2,3,
C,35.01,134.88,30,4,-11,3,2,7
"""
INSAR = "north_km,east_km,los_cm,incidence_deg,heading_deg\n" + "".join(
    f"{at % 4 * 3.5},{at // 4 * 4.5},{at * at % 7 - 2.5},39,-12\n" for at in range(12)
)


def _statics(settings, kind):
    origin = Hypocentre(latitude=35, longitude=135, north_km=0, east_km=0, depth_km=9)
    shape = {"length_km": 8, "width_km": 6, "subfault_km": (4, 3), "hypocentre_on_fault_km": (4, 3)}
    fault = build_fault(FaultSettings(strike_deg=0, dip_deg=60, rake_deg=90, **shape), origin)
    return lambda path: settings(type=kind, file=path).read(Frame(origin), fault)


def _covariance(path):
    return read_covariance(path, np.ones(3, bool), "three data")


def _npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


SAMPLES = {
    "curve": (bs.read_curves, files.CURVE),
    "aligned curve": (bs.read_curves, files.aligned(files.typed_headers(files.CURVE))),
    "bare curve": (bs.read_curves, SAME_CURVE["no header"]),
    "several curves": (bs.read_curves, "wave,mode,period_s,v,cov\nR,0,2,500,0.1\nL,1,2,600,0.1"),
    "Dinver": (bs.read_curves, SAME_CURVE["Dinver 3"]),
    "target": (bs.read_curves, files.target()[:2048]),
    "target's XML": (bs.read_curves, files.TARGET_XML),
    "SURF96": (bs.read_curves, files.SURF96),
    "Geopsy modes": (bs.read_curves, files.GEOPSY_MODES),
    "gzip": (bs.read_curves, gzip.compress(files.CURVE.encode(), mtime=0)),
    "xlsx": (bs.read_curves, files.workbook(files.CURVE)),
    "model": (bs.read_models, files.MODEL),
    "log": (bs.read_models, "model,top_m,bottom_m,vp,vs,rho,qp,qs\na,0,5,500,200,1900,9,9\na,5,9,900,400,2000,9,9"),
    "Geopsy models": (bs.read_models, files.GEOPSY_MODELS),
    "model96": (bs.read_models, files.MODEL96),
    "hv": (bs.read_hv_curve, files.HV),
    "Geopsy hv": (bs.read_hv_curve, geopsy_hv_text(CURVE)),
    "stations": (read_stations, files.STATIONS.replace("34.2101", "34:12:36.5")),
    "offsets": (read_stations, "A\t0\t0\nB\t-18.25\t7.05\nC\t12.5\t30"),
    "UTM": (read_stations, "name;easting;northing;zone\nA;500000,5;3800000;53N\nB;500100;3800100;53N"),
    "StationXML": (read_stations, files.STATION_XML),
    "events": (read_events, files.EVENTS),
    "calendar": (read_events, "id,year,month,day,hour,min,sec,lat,lat_min,lon,dep\n1,2019,7,4,1,2,3.5,34,12.5,135,7"),
    "picks": (read_picks, files.PICKS),
    "QuakeML events": (read_events, files.QUAKEML),
    "QuakeML picks": (read_picks, files.QUAKEML),
    "Grilla": (bs.read_hv_curve, (INPUTS / "grilla-hv-export/a.asc").read_bytes()),
    "MASWaves": (bs.read_curves, (INPUTS / "maswaves-curve/a.txt").read_bytes()),
    "per cents": (bs.read_curves, (INPUTS / "percent-errors/curve-covcell.csv").read_bytes()),
    "SRCMOD": (read_fsp, (INPUTS / "fsp-old-labels/a.fsp").read_bytes()),
    "inventory": (read_inventory, (INPUTS / "inventory-folder/xml/XX.S01.xml").read_bytes()),
    "SEG-2": (bs.read_records, (INPUTS / "seg2-no-components/part0.seg2").read_bytes()),
    "saved traces": (bs.read_records, (INPUTS.parents[1] / "promises/format_1/stream.traces").read_bytes()),
    "GNSS": (_statics(GnssData, "gnss"), GNSS),
    "InSAR": (_statics(InsarData, "insar"), INSAR),
    "covariance": (_covariance, "# m2\n4e-6 1e-6 0\n1e-6 4e-6 1e-6\n0 1e-6 4e-6\n"),
    "covariance as .npy": (_covariance, _npy(np.eye(3) + 0.5)),
    **{name: (bs.read_records, make()) for name, make in (TEXTS | AGENCY_TEXTS).items()},
}
_HEADER_BYTES = 1000  # where half of the damage falls
JUNK = [
    "",
    "0",
    "-1",
    "nan",
    "inf",
    "1e999",
    "1e99",
    "1e-320",
    "9" * 400,
    "(",
    '"',
    ",",
    ";",
    "\t",
    "|",
    "\n",
    "#",
    " ",
    "²",
    "٣",
    "x",
]


def damage(content, rng):
    for _ in range(rng.choice([1, 1, 2, 5])):
        start = rng.randrange(min(len(content), rng.choice([_HEADER_BYTES, len(content)])) + 1)
        end = start + rng.choice([0, 1, 8, 40])
        word = rng.choice([*re.finditer(rb"[\w.]+", content[: start + _HEADER_BYTES])] or [re.match(b"", content)])
        junk = rng.choice(JUNK).encode()
        content = rng.choice(
            [
                content[:start],
                content[:start] + content[end:],
                content[:end] + content[start:],
                content[:start] + rng.randbytes(end - start) + content[end:],
                content[:start] + junk + content[start:],
                *3 * [content[: word.start()] + junk + content[word.end() :]],
            ]
        )
    return content


def fuzz(name, folder, trials):
    """Read the sample damaged in so many ways, and give the processor seconds of the slowest.

    Any error but our own is raised, and so is a warning from NumPy.
    """
    read, sample = SAMPLES[name]
    pack = (lambda xml: files.target(xml.decode(errors="ignore"))) if name == "target's XML" else bytes
    content, rng = sample.encode() if isinstance(sample, str) else sample, random.Random(name)
    assert read(files.saved(folder, pack(content))) is not None
    slowest = 0.0
    for _ in range(trials):
        path, start = files.saved(folder, pack(damage(content, rng))), time.process_time()
        with contextlib.suppress(bs.InputError), warnings.catch_warnings(action="error", category=RuntimeWarning):
            read(path)
        slowest = max(slowest, time.process_time() - start)
    return slowest
