import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_seis.runner.analysis import prepare
from bayes_seis.runner.experiment import load_experiment
from bayes_seis.studies import get_study
from bayes_seis.studies.base import Context
from validation.harness import Row, check, shared
from validation.released import COMMIT, released_command
from validation.slip_simulations import published_slip, scores, simulate

PUBLISHED = ("s2016NORCIA01PIZZ", "s2004PARKFI01CUST", "1000dyad", "p000714t")
COMPARED = 20
RELEASED = """
import sys
import numpy as np
from bayes_seis.runner.analysis import prepare
from bayes_seis.runner.experiment import load_experiment
from bayes_seis.studies import get_study
from bayes_seis.studies.base import Context

for folder in sys.argv[1:]:
    ready = prepare(load_experiment(f"{folder}/slip.toml"))
    draws = get_study("slip").analyse(ready.settings, ready.data, Context()).posterior["posterior"]
    np.savez(f"{folder}/released.npz", **{name: draws[name].to_numpy() for name in draws.data_vars})
"""


def _scores(folder, truth):
    ready = prepare(load_experiment(folder / "slip.toml"))
    result = get_study("slip").analyse(ready.settings, ready.data, Context())
    verdicts = {
        "converged": result.status == "converged",
        "predictive checks": all(c.passed for c in result.fit_checks),
    }
    return scores(result.posterior["posterior"], truth) | verdicts


def _rows(ours, bounds, released=None):
    for what, value in ours.astype(float).mean(skipna=False).items():
        before = released[what].mean() if released is not None and what in released else None
        if what.startswith("score"):
            if before is None:
                yield Row(f"Interval {what}", f"{value:.2f}")
                continue
            same = ours[what][: len(released)].mean()
            measured = f"{value:.2f}; {same:.2f} on the first {len(released)}"
            yield Row(f"Interval {what}", measured, f"≤ {before:.2f} ({COMMIT})", same <= before)
        else:
            low, high = bounds.get(what, (None, None))
            bound = () if low is None else (f"{100 * low:.0f}-{high:.0%}", low <= value <= high)
            measured = f"{value:.0%}" + ("" if before is None else f" ({COMMIT}: {before:.0%})")
            yield Row(f"{'Passed' if what in ('converged', 'predictive checks') else 'Held'}: {what}", measured, *bound)


@check("Slip: coverage when time, fault and crust are wrong")
def waveforms():
    """Forty ruptures, none of them used to choose the method, at twelve stations with 10 % noise: thrusts of 20 by
    12.5 km, and strike-slip faults of 30 by 12.5 km. Origin time, strike, dip, position and each layer's velocities are
    drawn wrong by the default `[uncertainty]`. Each is simulated on nine times as many subfaults, with rake, onset and
    rise time as random fields whose spectra fall as k⁻². So is the slip of 24; that of 16 is one of four published
    models. [Interval scores](glossary.md) are relative to the true value (for subfaults, their mean). The first release
    inverts the files of the first 20, and the bounds on the scores compare the two on those.
    """
    patterns = [published_slip(shared() / f"data/finite-fault/slip-model-files/{name}.fsp") for name in PUBLISHED]
    truths, ours = {}, []
    for number in range(40):
        folder, pattern = Path(f"rupture-{number}"), patterns[number // 5 % 4] if number % 5 < 2 else None
        truths[folder] = simulate(folder, 3000 + number, pattern=pattern)
        ours.append(_scores(folder, truths[folder]) | {"published": pattern is not None})
        print(number, {name: round(float(value), 2) for name, value in ours[-1].items()}, flush=True)
    truths = dict(list(truths.items())[:COMPARED])
    command, environment = released_command(RELEASED, *truths)
    subprocess.run(command, env=environment, check=True)
    released = pd.DataFrame(scores(np.load(folder / "released.npz"), truth) for folder, truth in truths.items())
    ours = pd.DataFrame(ours)
    published = ours.pop("published")
    yield from _rows(ours, {"subfaults": (0.85, 0.95), "peak slip": (0.82, 1), "moment": (0.82, 1)}, released)
    yield Row("Held: subfaults of the published models", f"{ours['subfaults'][published].mean():.0%}")
    yield Row("Held: subfaults of the worst rupture", f"{ours['subfaults'].min():.0%}")


@check("Slip: coverage from GNSS and InSAR alone")
def statics():
    """Twelve more such random ruptures, seen by twelve GNSS stations and 150 points of one interferogram, whose ramp
    and covariance are not given. The fault is misplaced only across its plane, since offsets know no hypocentre.
    """
    folders = {Path(f"rupture-{seed}"): seed for seed in range(2000, 2012)}
    ours = [_scores(folder, simulate(folder, seed, records=False)) for folder, seed in folders.items()]
    yield from _rows(pd.DataFrame(ours), {})
