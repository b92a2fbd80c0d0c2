"""The likelihood of a range from many particles at once.

This is the model of `fit_range` with a memory. A flaw of the map spans several readings, so an outlier is
likely to be followed by another of about the same length.
"""

from collections.abc import Iterator, Sequence
from math import inf, isinf, tau
from typing import NamedTuple

import numpy as np

from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import (
    EPSILON,
    LOOK_PAST,
    OUTLIER_SPAN,
    RangeNoise,
    bell,
    limit_of,
    slant_of,
)
from kalman_localization.models.readings import THIN_CONE, Range

# The probability that an outlier is followed by another, for each `_RUN_STEP` of path. Fitted.
_P_RUN = 0.7
# Path length, counting a radian as a metre. Fitted.
_RUN_STEP = 0.11
# Two outliers of one run agree to this distance (m), or to the sensor's noise if that is larger. If they
# agreed better than a wall's echoes do, a wrong pose would gain by calling every echo an outlier.
_RUN_SIGMA = 0.07
# This share of the width of the sensor's cone is added to that.
_RUN_CONE_SHARE = 0.35
# This is added to the learnt outlier shares, which were measured where the pose was right. Fitted.
_EXTRA_OUTLIERS = 0.06
# This is added to the sensor's sigma (m), and again for each metre, so that enough particles survive.
_EXTRA_SIGMA = 0.01
# The least cosine of the angle of incidence.
_MIN_COSINE = 0.2


class OutlierRun(NamedTuple):
    """A sensor's last reading, and for each particle the probabilities that it was too short and too long."""

    reading: Range
    probabilities: np.ndarray

    def take(self, particles: np.ndarray) -> 'OutlierRun':
        return OutlierRun(self.reading, self.probabilities.take(particles, axis=1))

    def after(self, path: float) -> 'OutlierRun':
        """The run after that path length. A flaw stays in a cone for as long as the cone is wide."""
        steps = max(path / (_RUN_STEP + _cone_width(self.reading)), 1 / 2)
        return OutlierRun(self.reading, self.probabilities * _P_RUN**steps)


def cast_rays(
    walls: WallIndex, poses: np.ndarray, readings: Sequence[Range]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each reading, the expected range and the cosine of incidence from the pose in each column."""
    yaws = poses[2].astype(np.float32)  # This is several times as fast as the complex exponential.
    positions, headings = poses[0] + 1j * poses[1], np.cos(yaws) + 1j * np.sin(yaws)
    fans = [_fan(positions, headings, reading) for reading in readings]
    origins, directions, limits = (np.concatenate(part) for part in zip(*fans, strict=True))
    distances, normals = walls.cast_all(origins.ravel(), directions.ravel(), limits.ravel())
    cosines = np.abs((directions.ravel() * normals.conj()).real).astype(np.float32).reshape(limits.shape)
    distances, row = distances.astype(np.float32).reshape(limits.shape), 0
    for _, rays, _ in fans:
        fan, row = slice(row, row + len(rays)), row + len(rays)
        nearest = distances[fan].min(axis=0)
        yield nearest, (cosines[fan] * (distances[fan] == nearest)).max(axis=0)


def beam_likelihood(
    reading: Range,
    noise: RangeNoise,
    roughness: float,
    expected: tuple[np.ndarray, np.ndarray],
    run: OutlierRun | None,
) -> tuple[np.ndarray, OutlierRun]:
    """The reading's density from each particle, summed over a hit, a short reading and a long one."""
    distance, to_wall, cosines = reading.distance, expected[0], np.maximum(expected[1], _MIN_COSINE)
    slants = np.minimum(np.maximum(slant_of(np.sqrt(np.abs(1 - cosines**2)) / cosines), 0.0), 1.0)
    old_short, old_long = run.probabilities if run else (0.0, 0.0)
    fresh = 1 - old_short - old_long
    new_short = fresh * (noise.p_short + _EXTRA_OUTLIERS)
    new_long = fresh * (noise.p_long(slants) * (1 - _EXTRA_OUTLIERS) + _EXTRA_OUTLIERS)
    short, long, has_wall = new_short + old_short, new_long + old_long, to_wall < inf
    if distance == inf:
        parts = (1 - short) * ~has_wall, 0 * long, long * has_wall
    elif distance == -inf:
        parts = (1 - long) * has_wall, short * ~has_wall, 0 * long
    else:
        sigma = noise.sigma + _EXTRA_SIGMA * (1 + abs(distance))
        variances, residuals = sigma**2 + (roughness / cosines) ** 2, distance - to_wall
        hit = bell(residuals**2 / variances) / np.sqrt(tau * variances)
        change = distance - run.reading.distance if run else inf
        width = max(_RUN_SIGMA, sigma) + _RUN_CONE_SHARE * _cone_width(reading)
        repeat = width / (np.pi * (width**2 + change**2))
        parts = (
            np.maximum(1 - short - long, 0.0) * hit,
            (residuals < 0) * (new_short / (abs(distance) + LOOK_PAST) + old_short * repeat),
            (residuals >= 0) * (new_long / OUTLIER_SPAN + old_long * repeat),
        )
    densities = np.array(parts, np.float32)
    total = np.maximum(densities.sum(axis=0), EPSILON)
    return total, OutlierRun(reading, densities[1:] / total)


def _cone_width(reading: Range) -> float:
    """The width of the cone where the echo came from (m)."""
    return reading.field_of_view * min(abs(reading.distance), OUTLIER_SPAN)


def _fan(positions: np.ndarray, headings: np.ndarray, reading: Range) -> tuple[np.ndarray, ...]:
    """Origins, directions and lengths: a row for each ray of the cone, and a column for each particle."""
    count = round(reading.field_of_view / THIN_CONE) + 1
    spacing = reading.field_of_view / max(count - 1, 1)
    directions = np.exp(1j * (reading.mount[2] + spacing * (np.arange(count) - (count - 1) / 2)))
    origins = (positions + complex(*reading.mount[:2]) * headings)[None].repeat(count, axis=0)
    limit = limit_of(reading) if isinf(reading.distance) else reading.distance + LOOK_PAST
    return origins, directions[:, None] * headings, np.full(origins.shape, limit)
