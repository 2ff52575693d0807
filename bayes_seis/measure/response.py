"""Removing an instrument's response, known from an inventory or from a geophone's constants.

A response is divided out in the frequency domain, to the quantity in which the sensor is flat, whichever the inventory
states. The stages give its shape. If their gain is over 5 % off the overall sensitivity, the sensitivity sets the
level, with a warning. No frequency is raised more than 3,000 times over the pass band, and the digitiser's anti-alias
filter is not undone.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from obspy import Inventory, Trace
from obspy.core.inventory import Channel
from scipy import fft

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.measure import screens
from bayes_seis.measure.channels import add_note
from bayes_seis.measure.filters import detrend
from bayes_seis.measure.motion import SI_UNITS
from bayes_seis.measure.stated_response import GAIN_TOLERANCE, Gain, channel_gain

# No frequency is raised more than this over the pass band: enough for a 4.5 Hz geophone at 0.1 Hz.
MAX_GAIN = 3000.0
BOREHOLE_DEPTH_M = 10.0

Transfer = Callable[[Array], Array]


def geophone_response(frequency: Array, natural_frequency: float, damping: float) -> Array:
    """A moving-coil sensor's output for unit ground velocity, which tends to 1 at high frequency."""
    ratio = frequency / natural_frequency
    return ratio**2 / (ratio**2 - 1 - 2j * damping * ratio)


def deconvolve(samples: Array, dt: float, transfer: Transfer, lowest_hz: float | None = None) -> None:
    """Divide by `transfer` in place, each stretch between gaps by itself. Below `lowest_hz` the result fades out."""
    for start, stop in screens.runs(~np.isnan(samples)):
        count = stop - start
        if count < 16:
            samples[start:stop] = np.nan
            continue
        # The taper falls on a mirror image, so that the first and last seconds keep their amplitude.
        margin = min(count - 1, max(count // 10, round(4 / (lowest_hz * dt)) if lowest_hz else 0), 100_000)
        padded = np.pad(detrend(samples[start:stop]), margin, mode="reflect")
        ramp = np.sin(np.linspace(0, np.pi / 2, margin)) ** 2
        padded[:margin] *= ramp
        padded[-margin:] *= ramp[::-1]
        length = fft.next_fast_len(padded.size + 2 * margin, real=True)
        spectrum = fft.rfft(padded, length)
        del padded
        spectrum *= _inverse(fft.rfftfreq(length, dt).astype(samples.dtype), transfer, lowest_hz)
        samples[start:stop] = fft.irfft(spectrum, length, overwrite_x=True)[margin : margin + count]


def _inverse(frequency: Array, transfer: Transfer, lowest_hz: float | None) -> Array:
    response = transfer(frequency)
    power = response.real**2 + response.imag**2
    # Past the greatest gain the inverse falls again, so that noise outside the pass band is not blown up.
    inverse = response.conj() / np.maximum(power, power.max() / MAX_GAIN**2)
    # The digitiser's anti-alias filter leaves nothing to restore near the Nyquist frequency.
    high = frequency > 0.8 * frequency[-1]
    inverse[high] *= np.minimum(1, 2 * np.sqrt(power[high] / max(power[~high][-1], 1e-30))) ** 2
    if lowest_hz:
        low = frequency < lowest_hz
        inverse[low] *= np.sin(np.pi * np.maximum(frequency[low] / lowest_hz - 0.5, 0)) ** 2
    return inverse


class Instruments:
    """An inventory, indexed so that thousands of traces find their channels, with each response evaluated once."""

    def __init__(self, inventory: Inventory) -> None:
        self._channels: dict[tuple[str, str], list[tuple[str, Channel]]] = defaultdict(list)
        self._gains: dict[tuple[int, float], Gain] = {}
        for network in inventory:
            for station in network:
                for channel in station:
                    self._channels[station.code.upper(), channel.code.upper()].append((network.code, channel))

    def _epochs(self, trace: Trace) -> list[Channel]:
        """The entries for the trace's channel at its time, the latest first.

        A network or location that the trace omits may be any, if only one fits.
        """
        stats = trace.stats
        found = [
            channel
            for network, channel in self._channels.get((stats.station.upper(), stats.channel.upper()), [])
            if stats.network in ("", network) and (not stats.get("timed", True) or channel.is_active(stats.starttime))
        ]
        exact = [channel for channel in found if channel.location_code.strip("- ") == stats.location.strip("- ")]
        if not exact and not stats.location and len({channel.location_code for channel in found}) == 1:
            exact = found
        return sorted(exact, key=lambda channel: -channel.start_date.timestamp if channel.start_date else np.inf)

    def describe(self, trace: Trace) -> None:
        """Copy direction, position and depth into the trace's stats."""
        if not (epochs := self._epochs(trace)):
            return
        channel, stats = epochs[0], trace.stats
        if channel.azimuth is not None and channel.dip is not None:
            stats.azimuth, stats.dip = float(channel.azimuth), float(channel.dip)
        # RESP files give no position, and ObsPy fills in zeros and a depth of 123456 m.
        if channel.latitude or channel.longitude:
            stats.latitude, stats.longitude = float(channel.latitude), float(channel.longitude)
            if channel.depth >= BOREHOLE_DEPTH_M:
                stats.sensor = "borehole"

    def remove(self, trace: Trace, lowest_hz: float | None = None) -> None:
        """Turn counts, as floats, into the quantity in which the sensor is flat, in SI. Doubts go to `stats.notes`."""
        stats, epochs = trace.stats, self._epochs(trace)
        if stats.unit in SI_UNITS.values():
            unlisted = "" if epochs else ". The inventory lacks the channel, and so gives it no direction"
            add_note(trace, f"the samples are ground motion already, so no response is removed{unlisted}")
            return
        if stats.unit == "unknown" and np.nanmax(np.abs(trace.data)) < 1:
            raise InputError(f"{stats.channel} is too small to be counts; if it is ground motion already, set `unit`")
        responses = [
            response
            for channel in epochs
            if (response := channel.response) and (response.response_stages or response.instrument_sensitivity)
        ]
        if not responses:
            raise InputError(f"the inventory has no response for {trace.id} on {stats.starttime.date}")
        key = id(responses[0]), stats.delta
        if key not in self._gains:
            self._gains[key] = channel_gain(responses[0], stats.delta, trace.id)
        gain = self._gains[key]
        if gain.frequency is None:
            trace.data -= np.nanmean(trace.data)
            trace.data /= gain.values
        else:
            deconvolve(trace.data, stats.delta, gain.at, lowest_hz)
        stats.update({"quantity": gain.quantity, "unit": SI_UNITS[gain.quantity], "calib": 1.0})
        for note in gain.notes:
            add_note(trace, note)
        levels = [getattr(response.instrument_sensitivity, "value", None) or 0.0 for response in responses]
        if not np.allclose(levels, levels[0], rtol=GAIN_TOLERANCE):
            add_note(trace, "the inventory has responses of different gain for this time; the latest to begin is used")
