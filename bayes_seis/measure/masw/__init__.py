"""Dispersion curves from shots on a line of geophones (MASW).

1. Screening. A blow with no pulse is left out, and so is a channel 30 times weaker than those around it or unlike both
neighbours. Reversed channels are turned over. Warnings name them all. A source within the line gives a shot to each
side.

2. Stacking. Blows of one position are aligned, since triggers jitter. Each is weighted by one over its power within 4
Hz, which turns down passing traffic.

3. The image gives less weight to geophones within a wavelength of the source.

4. Ridges. Up to three waves are found at a frequency, each subtracted before the next, so side lobes make no ridges.
They are linked over frequency, and smoothed over a band of three times their relative error, at most 12 %.

5. The pick is the wave with the most power over all positions, if at least two and half of them have it. A ridge of
under 0.6 octave needs 70 % of them, or at a single position 70 % of the power. Where the strongest wave is cut, no
weaker one takes its place.

6. Its error is the scatter between positions. That cannot show what they share, so the error is at least that of the
fit, 1 %, 5 % x (λ / distance to the line's middle)², and 15 % x (λ / length of the line)², for the wavelength λ. The
last two were set on finite-element shots.
"""
