"""Which of several constants a drive really shows to be wrong: backward elimination.

Mounts, scales and biases can stand in for each other, so that each is uncertain while all are free. Holding
the least significant one at its value in use conditions the Gaussian of the rest, which sharpens them.
"""

import numpy as np

PLAIN = 4.0
"""A value that is this many standard errors from the one in use is no accident."""
_SIGNIFICANT = 3.0
"""Less will do to keep a constant free, since holding one that is wrong also spoils the others."""


def significant_changes(changes: np.ndarray, covariance: np.ndarray, negligible: np.ndarray) -> np.ndarray:
    """Which changes stay. Each must be significant, and larger than is `negligible`; NaN there exempts it."""
    kept, open_ = np.ones(len(changes), bool), ~np.isnan(negligible)
    while open_.any():
        variances = np.maximum(covariance.diagonal(), 1e-18)
        merits = np.where(
            open_, np.abs(changes) / np.fmax(_SIGNIFICANT * np.sqrt(variances), negligible), np.inf
        )
        weakest = int(merits.argmin())
        if merits[weakest] >= 1.0:
            break
        gain = covariance[weakest] / variances[weakest]
        changes, covariance = (
            changes - gain * changes[weakest],
            covariance - np.outer(gain, covariance[weakest]),
        )
        kept[weakest] = open_[weakest] = False
    return kept
