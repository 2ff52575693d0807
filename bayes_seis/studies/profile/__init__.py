"""The kind `profile`: a Vs profile from dispersion curves, SPAC coefficients and H/V.

`data/`, `dataset.py` and `unlabelled/` hold the curves, their noise, and picks without labels. `layering.py`, `fixed/`
and `free/` hold the priors, and each one's compiled walk. `likelihood.py`, `emulation.py` and `block_move.py` hold the
terms that are tempered, their emulator, and the move that joins them. `baseline.py`, `inversion.py` and `analysis.py`
give least squares, the posterior and the result.

The walks inline `emulation.py` and `free/prior.py`. numba does not notice an edit there, so delete the `__pycache__`
folders after one.
"""
