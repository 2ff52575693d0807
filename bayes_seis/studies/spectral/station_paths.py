"""What all the paths to one station have in common, which its site term cannot be told from.

Radiation pattern, directivity and Q vary smoothly with the path. Events that lie together share these effects at a
station, and their mean passes for amplification however many events there are. A fixed share of the scatter is taken
to be of this kind. More of it shows in how residuals grow apart with the distance between two events, which is
measured from their distances to the stations and so needs no map.

The fixed share is a fifth of the variance beyond a scatter of 0.18, less where the events lie far apart, and
more where the residuals show it.
"""

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.studies.spectral.baseline import Separation
from bayes_seis.studies.spectral.observations import Observations

# Two paths to a station keep a correlation of 0.6 if their events are this share of its distance apart: about 35°.
_REACH = 0.6
# This share of the variance beyond that of a record's own ripples is smooth in the event's place. It was set on
# simulated networks, where the growth of the residuals was too weak to measure but still spoilt the intervals.
_SMOOTH_SHARE, _RIPPLES = 0.2, 0.18
_MOST_EVENTS = 100  # the best recorded; the pairs grow with the square
_FEWEST_STATIONS = 5
_SMOOTHING = 0.4  # in ln f
# The growth counts in part from the first of these scores, and in full from the second.
_SCORES = (1.5, 2.5)


def shared_path_spread(observations: Observations, separation: Separation) -> Array:
    """The standard deviation of that mean in ln amplitude, shaped (stations, frequencies).

    It is the larger of two kinds: an effect that is smooth in the event's place, and a Q of the station's own.
    """
    stations, count = len(observations.stations), observations.frequency.size
    distance = np.full((len(observations.event_ids), stations), np.nan)
    distance[observations.event, observations.station] = observations.distance
    values = np.full((*distance.shape, count), np.nan)
    values[observations.event, observations.station] = separation.residual
    chosen = np.argsort(-np.isfinite(values).sum(axis=(1, 2)), kind="stable")[:_MOST_EVENTS]
    first, second = chosen[np.array(np.triu_indices(chosen.size, 1))]
    squares = (distance[first] - distance[second]) ** 2
    both = np.isfinite(squares)
    # Seen from all sides, the mean square difference of two epicentres' distances is half their separation's square.
    apart = 2 * np.nansum(squares, axis=1) / np.maximum(both.sum(axis=1), 1)

    sums, shared = np.zeros((2, 2, stations, count)), np.ones((2, stations))
    paired = np.flatnonzero(both.sum(axis=0) >= 3)
    for station in paired:
        pairs, reach = both[:, station], np.nanmean(distance[:, station])
        alike = np.exp(-0.5 * apart[pairs] / (_REACH * reach) ** 2)
        semivariance = 0.5 * (values[first[pairs], station] - values[second[pairs], station]) ** 2
        for kind, growth in enumerate((1 - alike, 0.5 * squares[pairs, station])):
            sums[:, kind, station] = _regression_sums(growth, semivariance)
        shared[0, station] = alike.mean()
    shared[1] = np.nanmean(distance, axis=0) ** 2
    least = np.outer(shared[0], _SMOOTH_SHARE * np.fmax(separation.sigma**2 - _RIPPLES**2, 0))
    if paired.size < _FEWEST_STATIONS:
        return np.sqrt(least)
    lag = np.subtract.outer(np.log(observations.frequency), np.log(observations.frequency)) / _SMOOTHING
    products, leverage = sums @ np.exp(-0.5 * lag**2)
    total = leverage.sum(axis=1, keepdims=True) + 1e-300
    slope = products.sum(axis=1, keepdims=True) / total
    # From leaving out one station at a time.
    left_out = (products - slope * leverage) / np.maximum(total - leverage, 1e-6 * total)
    error = np.sqrt((left_out**2).sum(axis=1, keepdims=True)) + 1e-150
    variance = slope * np.interp(slope / error, _SCORES, (0, 1)) * shared[..., None]
    return np.sqrt(np.maximum(variance.max(axis=0), least))


def _regression_sums(growth: Array, semivariance: Array) -> tuple[Array, Array]:
    """The numerator and the denominator of the slope at each frequency, over the pairs that have a value."""
    known = np.isfinite(semivariance)
    centred = known * (growth[:, None] - growth @ known / np.maximum(known.sum(axis=0), 1))
    return (centred * np.nan_to_num(semivariance)).sum(axis=0), (centred**2).sum(axis=0)
