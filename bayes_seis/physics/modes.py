"""The search for one surface-wave mode, at `WIDTH` frequencies at a time.

Trial velocities are given as `decay` (see `secular`), which falls to 0 as the velocity rises to the half-space's Vs.
A probe is a trial's (decay, secular function, count of slower modes).

The count puts the wanted mode alone in a bracket, and inverse quadratic interpolation narrows that, all in single
precision. Two trials in double precision finish the root to better than 1e-7, and confirm its count; one that they do
not confirm is sought again.

The count falls, instead of rising, at a backward wave, whose group velocity is negative. That takes a soft layer on a
much stiffer base, and for the fundamental a stiff lid as well. Such models are scanned upward in velocity, with steps
that shorten to 0.5 % wherever the secular function dips toward zero.
"""

import math

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import compiled, inlined
from bayes_seis.physics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    double,
    load,
    padded,
    single,
    spread,
    spread_like,
    sqrt,
    store,
    where,
)
from bayes_seis.physics.minors import (
    COLUMNS,
    DENSITY,
    HALF_THICKNESS,
    P_SLOWNESS2,
    RIGIDITY,
    S_SLOWNESS2,
    WATER_DENSITY,
    WATER_HALF_DEPTH,
    WATER_SLOWNESS2,
    fill_stack,
)
from bayes_seis.physics.secular import secular

Probe = tuple[Lanes, Lanes, Lanes]
# The stack, its number of rows, whether the wave is Love, and the angular frequencies.
Problem = tuple[Array, int, bool, Lanes]

# Relative to the slowness, in double and in single precision: the last interpolation step, which leaves an error
# orders of magnitude smaller, and the narrowest bracket.
_EXACT, _ROUGH = (1e-8, 1e-14), (2e-3, 2e-6)
# Relative to the slowness too: how far from a rough root the exact one is sought before the search starts again, and
# the error that polishing may leave.
_NEARBY, _POLISHED = 1e-3, 3e-10
_SLOPE_ERROR = 0.2  # a rough slope that is further out shows that the secular function is not smooth there
_MOST_STEPS = 200

# Backward waves are looked for beyond these ratios of rigidity, and above this multiple of the least Vs. In 300,000
# random cases none came below 13 (for the fundamental), 47 and 1.48.
_REVERSAL, _CONTRAST, _SLOWEST_BACKWARD = 5.0, 12.0, 1.25
# Steps of the search, as fractions of the slowness.
_FIRST_STRIDE, _LONGEST_STRIDE = 0.08, 0.4
_FUNDAMENTAL_STEP, _OVERTONE_STEP, _SHORTEST_STEP = 0.15, 0.05, 0.005


@inlined
def _probe(problem: Problem, decay: Lanes, counting: bool) -> Probe:
    stack, rows, love, omega = problem
    value, count, _ = secular(stack, rows, love, omega, decay, np.bool_(counting))
    # Rayleigh's function grows about as the fourth power of the slowness. Without that it is nearer to a line.
    slowness2 = 1 + decay * decay
    return decay, value if love else value / (slowness2 * slowness2), count


@inlined
def _choose(mask: Lanes, chosen: Probe, other: Probe) -> Probe:
    return where(mask, chosen[0], other[0]), where(mask, chosen[1], other[1]), where(mask, chosen[2], other[2])


@inlined
def _slowness(decay: Lanes) -> Lanes:
    return sqrt(1 + decay * decay)


@inlined
def _decay(slowness: Lanes) -> Lanes:
    return sqrt(max(slowness * slowness - 1, 0.0))


@compiled
def slowness_limit(stack: Array, rows: int, love: bool) -> float:
    """A slowness that no mode reaches: that of a half-space with the least moduli and the greatest density.

    It is NaN where there is nothing to search: for an impossible model, or for Love waves with no slow layer.
    """
    slowness2, rigidity, bulk, density = 0.0, np.inf, np.inf, 0.0
    for row in range(rows):
        slowness2, density = max(slowness2, stack[row, S_SLOWNESS2]), max(density, stack[row, DENSITY])
        rigidity = min(rigidity, stack[row, RIGIDITY])
        bulk = min(bulk, stack[row, DENSITY] / stack[row, P_SLOWNESS2] - stack[row, RIGIDITY])
        if not (
            0 < stack[row, RIGIDITY] < np.inf and bulk > 0 and slowness2 < 1e18 and stack[row, HALF_THICKNESS] >= 0
        ):
            return np.nan
    if love:
        return math.sqrt(slowness2) * (1 + 1e-9) if slowness2 > 1 else np.nan
    # The divisor is just below a half-space's ratio of Rayleigh to S velocity, at any Poisson's ratio.
    dry = math.sqrt(density / rigidity) / (0.95 - 0.48 * (rigidity / (rigidity + bulk)) ** 2)
    if stack[0, WATER_HALF_DEPTH] == 0:
        return dry
    # Beyond twice the water's squared slowness, its mass adds less than this to a mode's.
    loaded = max(dry * dry + 3 * stack[0, WATER_DENSITY] / rigidity, 2 * stack[0, WATER_SLOWNESS2])
    possible = stack[0, WATER_HALF_DEPTH] > 0 and stack[0, WATER_DENSITY] > 0 and 0 < stack[0, WATER_SLOWNESS2] < 1e18
    return math.sqrt(loaded) if possible else np.nan


@compiled
def backward_limit(stack: Array, rows: int, mode: int) -> float:
    """The greatest slowness at which Rayleigh modes up to `mode` may run backward, or 1 if they cannot.

    At such a root the count falls. It takes a soft layer on a stiff base, and for the fundamental a stiff lid too.
    """
    stiffest, softest, slowness2, lid, base = 0.0, np.inf, 0.0, mode > 0, False
    for row in range(rows):
        rigidity = stack[row, RIGIDITY]
        lid |= stiffest > _REVERSAL * rigidity
        base |= rigidity > _CONTRAST * softest
        stiffest, softest = max(stiffest, rigidity), min(softest, rigidity)
        slowness2 = max(slowness2, stack[row, S_SLOWNESS2])
    return max(math.sqrt(slowness2) / _SLOWEST_BACKWARD, 1.0) if lid and base else 1.0


@inlined
def _guess_slowness(problem: Problem, mode: int) -> Lanes:
    """The mean S slowness down to the depth that a vertical wave reaches in a share of the period."""
    stack, rows, love, omega = problem
    time = ((2.8 if love else 4.3) + np.pi * mode) / omega
    left, depth = time, spread_like(0.0, time)
    for row in range(rows - 1):
        slowness = math.sqrt(stack[row, S_SLOWNESS2])
        spent = min(left, 2 * stack[row, HALF_THICKNESS] * slowness)
        left, depth = left - spent, depth + spent * (1 / slowness)
    return time / (depth + left) * (0.98 if love else 1.0)


@inlined
def _bracket(
    problem: Problem, mode: int, limit: float, guarded: float, longest: float
) -> tuple[Probe, Probe, Lanes, Lanes]:
    """Walk from a guess until the mode has been passed, tallying each rise or fall of the count as a root.

    Strides double up to `longest`, except below the slowness `guarded`, where a forward and a backward root within one
    step would cancel. A step never ends far past the point where the secant of the secular function reaches zero. That
    gives tight brackets, and finds the dip between two close roots.

    Returns probes on either side of the root, the half-integer that the count crosses there, and where there is a root.
    """
    slowness = max(min(_guess_slowness(problem, mode), limit), guarded)
    near = far = _probe(problem, _decay(slowness), True)
    too_fast = far[2] > mode
    to_pass = where(too_fast, far[2] - (mode + 1), mode - far[2])
    stride, to_zero = spread_like(_FIRST_STRIDE, slowness), spread_like(-1.0, slowness)
    scan_step = _OVERTONE_STEP if mode else _FUNDAMENTAL_STEP
    active = too_fast | (slowness > 1)
    while any_lane(active):
        scanning = ~too_fast & (slowness <= guarded)
        step = where(scanning, scan_step, stride) * slowness
        aimed = (to_zero > 0) & (scanning | (to_pass < 1))
        step = where(aimed, min(where(scanning, 1.0, 1.2) * to_zero + _SHORTEST_STEP * slowness, step), step)
        slowness = where(too_fast, min(slowness + step, limit), max(slowness - step, where(scanning, 1.0, guarded)))
        near, far = _choose(active, far, near), _choose(active, _probe(problem, _decay(slowness), True), far)
        # Coming from the fast side, a rise of the count is a backward overtone, which leaves one more root to pass.
        roots = where(too_fast, near[2] - far[2], abs(far[2] - near[2]))
        active &= (roots <= to_pass) & (slowness > 1) & (slowness < limit)
        to_pass -= where(active, roots, 0.0)
        stride, to_zero = min(2 * stride, longest), step * far[1] / (near[1] - far[1])
    level = near[2] + where(far[2] > near[2], to_pass + 0.5, -0.5 - to_pass)
    return near, far, level, abs(far[2] - near[2]) > to_pass


@inlined
def _isolate(
    problem: Problem, near: Probe, far: Probe, level: Lanes, exists: Lanes, rounding: float
) -> tuple[Probe, Probe]:
    """Bisect until the root at which the count crosses `level` is alone, or is a double root to rounding error."""
    for _ in range(_MOST_STEPS):
        active = exists & (abs(far[2] - near[2]) > 1) & (abs(far[0] - near[0]) > rounding * (1 + far[0]))
        if not any_lane(active):
            break
        middle = _probe(problem, 0.5 * (near[0] + far[0]), True)
        crossed = (middle[2] > level) ^ (near[2] > level)
        near, far = _choose(active & ~crossed, middle, near), _choose(active & crossed, middle, far)
    return near, far


@compiled
def _root(
    problem: Problem, near: Probe, far: Probe, level: Lanes, exists: Lanes, tolerances: tuple[float, float]
) -> tuple[Lanes, Lanes]:
    """Chandrupatla's method: inverse quadratic interpolation where that is monotonic, and bisection elsewhere.

    Returns the decay at the root, and its derivative there by the secular function, which is NaN unless that is smooth.
    """
    last_step, rounding = tolerances
    near, far = _isolate(problem, near, far, level, exists, rounding)
    a, fa, b, fb = near[0], near[1], far[0], far[1]
    scale = _slowness(a)
    trial = a + (b - a) * min(max(fa / (fa - fb), 0.02), 0.98)
    active, slope = exists, spread_like(np.nan, a)
    for _ in range(_MOST_STEPS):
        if not any_lane(active):
            break
        value = _probe(problem, trial, False)[1]
        crossed = (value < 0) ^ (fa < 0)
        c, fc = where(crossed, b, a), where(crossed, fb, fa)
        b, fb = where(crossed, a, b), where(crossed, fa, fb)
        a, fa = trial, value
        over_bc = 1 / (fc - fb)
        xi, phi = (a - b) / (c - b), (fa - fb) * over_bc
        smooth = (phi * phi < xi) & ((1 - phi) * (1 - phi) < 1 - xi)
        to_b, to_c = (b - a) / (fb - fa), (c - a) / (fc - fa)
        bend = (to_c - to_b) * over_bc
        step = fa * (bend * fb - to_b)
        slope = where(active, where(smooth, to_b - bend * (fa + fb), np.nan), slope)
        trial = where(active, a + where(smooth, step, 0.5 * (b - a)), trial)
        active &= ~(smooth & (abs(step) < last_step * scale)) & (abs(b - a) > rounding * scale)
    return where(exists, trial, np.nan), slope


@inlined
def _search(problem: Problem, mode: int, limit: float) -> tuple[Probe, Probe, Lanes, Lanes]:
    """`_bracket`, with the strides that this model allows."""
    stack, rows, love, _ = problem
    guarded = 1.0 if love else backward_limit(stack, rows, mode)
    # A long stride could take in a pair of overtones, one of them backward, along with the fundamental.
    longest = _LONGEST_STRIDE if love or backward_limit(stack, rows, 1) == 1 else _FUNDAMENTAL_STEP
    return _bracket(problem, mode, limit, guarded, longest)


@inlined
def _polished(problem: Problem, trial: Probe, slope: Lanes, mode: int) -> Lanes:
    """The root beside a trial, by Newton's step with a rough `slope` and then a secant step.

    It is NaN unless the steps converge, and take the count past `mode`.
    """
    decay, value, count = trial
    step, slowness = -value * slope, _slowness(decay)
    sound = (abs(count - (mode + 0.5)) < 1) & ((step < 0) ^ (count > mode))
    sound &= abs(step) < min(_NEARBY * slowness, decay)
    left = _probe(problem, where(sound, decay + step, decay), False)[1] / value
    # The secant's error is about the product of both distances to the root, over the slowness.
    sound &= (abs(left) < _SLOPE_ERROR) & (abs(left) * step * step < _POLISHED * slowness * slowness)
    return where(sound, decay + step / (1 - left), np.nan)


@compiled
def find_mode(problem: Problem, mode: int, limit: float) -> Lanes:
    """The decay at one mode, or NaN where there is none. `limit` is the model's `slowness_limit`, at least 1.

    The search is in single precision. Two trials in double precision then polish its root, and confirm by the count
    that this is the mode, or that there is none. A lane that is not confirmed is searched again in double precision.
    """
    stack, rows, love, omega = problem
    in_single = stack, rows, love, single(omega)
    rough_near, rough_far, rough_level, rough_exists = _search(in_single, mode, limit)
    root, slope = _root(in_single, rough_near, rough_far, rough_level, rough_exists, _ROUGH)
    found = double(root) >= 0
    trial = _probe(problem, where(found, double(root), 0.0), True)
    beyond = trial[2] > mode
    absent = ~found & ~beyond & (abs(double(rough_far[1])) < np.inf)
    # After a backward wave the count crosses another level, and does not tell which root this is.
    found &= abs(double(rough_level) - (mode + 0.5)) < 0.5
    decay = where(found, _polished(problem, trial, double(slope), mode), np.nan)
    pending = ~((decay >= 0) | absent)
    if not any_lane(pending):
        return decay

    other = max(trial[0] + where(beyond, _NEARBY, -_NEARBY) * _slowness(trial[0]), 0.0)
    near, far = trial, _probe(problem, other, True)
    level, exists = spread(mode + 0.5), found & ((far[2] > mode) ^ beyond)
    lost = pending & ~exists
    if any_lane(lost):
        new_near, new_far, new_level, new_exists = _search(problem, mode, limit)
        near, far = _choose(lost, new_near, near), _choose(lost, new_far, far)
        level, exists = where(lost, new_level, level), exists | (lost & new_exists)
    return where(pending, _root(problem, near, far, level, pending & exists, _EXACT)[0], decay)


@compiled
def next_backward_root(problem: Problem, slowness: float) -> tuple[Lanes, float]:
    """Scan on from `slowness` to the first step over which the count falls in any lane.

    Returns the decay at the root in those lanes, NaN in the others, and the slowness to go on from, which ends at 1.
    """
    near = far = _probe(problem, _decay(spread(slowness)), True)
    while slowness > 1 and not any_lane(far[2] < near[2]):
        slowness = max(slowness * (1 - _OVERTONE_STEP), 1.0)
        near, far = far, _probe(problem, _decay(spread(slowness)), True)
    falls = far[2] < near[2]
    return _root(problem, near, far, near[2] - 0.5, falls, _EXACT)[0], slowness


@inlined
def _group_slowness(problem: Problem, decay: Lanes) -> Lanes:
    """dk / dω at a root, by the implicit function theorem."""
    stack, rows, love, omega = problem
    slowness, step = _slowness(decay), 1e-6
    by_decay = by_frequency = spread(0.0)
    for sign in (-1.0, 1.0):
        by_decay += sign * _probe(problem, decay + sign * step * slowness, False)[1]
        by_frequency += sign * _probe((stack, rows, love, omega * (1 + sign * step)), decay, False)[1]
    return slowness - decay * by_frequency / by_decay


@compiled
def find_velocities(
    thickness: Array, vp: Array, vs: Array, density: Array, frequency: Array, love: bool, mode: int, group: bool
) -> Array:
    """Phase or group velocities, shaped (models, frequencies), of models shaped (models, layers)."""
    count = len(frequency)
    velocity = np.empty((len(vs), count))
    stack = np.empty((vs.shape[1], COLUMNS))
    blocks, block = padded(frequency), np.empty(WIDTH)
    for model in range(len(vs)):
        rows = fill_stack(stack, thickness[model], vp[model], vs[model], density[model])
        limit = slowness_limit(stack, rows, love)
        for start in range(0, count, WIDTH):
            slowness = spread(np.nan)
            if limit >= 1:
                problem = (stack, rows, love, 2 * np.pi * load(blocks, start))
                decay = find_mode(problem, mode, limit)
                slowness = _group_slowness(problem, decay) if group else _slowness(decay)
            store(block, 0, vs[model, -1] / slowness)
            for lane in range(min(WIDTH, count - start)):
                velocity[model, start + lane] = block[lane]
    return velocity
