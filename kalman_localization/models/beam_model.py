"""The likelihood of a range from many poses at once.

It is the model of `fit_range` with a memory: a flaw of the map spans several readings, so an outlier is
likely to be followed by another of about the same length.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping
from math import inf, isinf, tau
from typing import NamedTuple, TypeVar

import numpy as np

from kalman_localization.maps.index import WallIndex
from kalman_localization.models.range_fit import (
    CLUTTER_SPAN,
    LOOK_PAST,
    NEVER,
    SLANTED,
    SQUARE,
    RangeNoise,
    reach_of,
)
from kalman_localization.models.readings import THIN_CONE, Range

_FLAW_GOES_ON, _FLAW_STEP = 0.7, 0.11
"""The chance that an outlier is followed by another within this much path (m + rad)."""
_SAME_THING, _ELSEWHERE_IN_CONE = 0.07, 0.35
"""How alike the two then are: these metres or the sensor's noise, plus this share of the cone's width. Were
they more alike than a wall's echoes, a wrong pose would gain by calling every echo an outlier."""
_MORE_CLUTTER = 0.06
"""Added to the learnt shares, which are of places where the pose was right."""
_BLUR = 0.01
"""Added to a sensor's own noise (m), and again for each metre, so that enough particles survive a reading."""
_GRAZING = 0.2
"""The least cosine of incidence."""

Moment = TypeVar('Moment', bound=Hashable)


class Sight(NamedTuple):
    """What the map puts before one sensor, for each pose."""

    distances: np.ndarray
    cosines: np.ndarray
    """Of incidence."""


class Outliers(NamedTuple):
    """A sensor's last reading, and for each pose the probabilities that it was too short and too long."""

    reading: Range
    chances: np.ndarray

    def take(self, columns: np.ndarray) -> 'Outliers':
        return Outliers(self.reading, self.chances.take(columns, axis=1))

    def after(self, path: float) -> 'Outliers':
        """The chances that the flaw is still in view. It stays in a cone for as long as that is wide."""
        steps = max(path / (_FLAW_STEP + _width(self.reading)), 1 / 2)
        return Outliers(self.reading, self.chances * _FLAW_GOES_ON**steps)


def sight(
    walls: WallIndex, poses: Mapping[Moment, np.ndarray], heard: Collection[tuple[Moment, Range, RangeNoise]]
) -> Iterator[Sight]:
    """For each reading, from the poses (in columns) of its moment. All rays are cast together."""
    frames = {at: (x + 1j * y, _headings(yaw)) for at, (x, y, yaw, *_) in poses.items()}
    fans = [_rays(*frames[at], reading) for at, reading, _ in heard]
    origins, directions, limits = (np.concatenate(part) for part in zip(*fans, strict=True))
    distances, normals = walls.cast_all(origins.ravel(), directions.ravel(), limits.ravel())
    cosines = np.abs((directions.ravel() * normals.conj()).real).astype(np.float32).reshape(limits.shape)
    distances, row = distances.astype(np.float32).reshape(limits.shape), 0
    for _, rays, _ in fans:
        fan, row = slice(row, row + len(rays)), row + len(rays)
        nearest = distances[fan].min(axis=0)
        yield Sight(nearest, (cosines[fan] * (distances[fan] == nearest)).max(axis=0))


def explain(
    reading: Range, noise: RangeNoise, roughness: float, seen: Sight, last: Outliers | None
) -> tuple[np.ndarray, Outliers]:
    """The reading's density from each pose, summed over: a wall, something in the way, a missed wall."""
    distance, cosines = reading.distance, np.maximum(seen.cosines, _GRAZING)
    tangents = np.sqrt(np.abs(1 - cosines**2)) / cosines
    short, long = noise.clutter(np.minimum(np.maximum((tangents - SQUARE) / (SLANTED - SQUARE), 0.0), 1.0))
    old_short, old_long = last.chances if last else (0.0, 0.0)
    fresh = 1 - old_short - old_long
    new_short, new_long = (
        fresh * (short + _MORE_CLUTTER),
        fresh * (long * (1 - _MORE_CLUTTER) + _MORE_CLUTTER),
    )
    short, long, due = new_short + old_short, new_long + old_long, seen.distances < inf
    if distance == inf:
        parts = (1 - short) * ~due, 0 * long, long * due
    elif distance == -inf:
        parts = (1 - long) * due, short * ~due, 0 * long
    else:
        sigma = noise.sigma + _BLUR * (1 + abs(distance))
        variances = sigma**2 + (roughness / cosines) ** 2
        misses = distance - seen.distances
        density = np.exp(-0.5 * np.minimum(misses**2 / variances, 100.0)) / np.sqrt(tau * variances)
        change = distance - last.reading.distance if last else inf
        alike = max(_SAME_THING, sigma) + _ELSEWHERE_IN_CONE * _width(reading)
        again = alike / (np.pi * (alike**2 + change**2))
        blocked = new_short / (abs(distance) + LOOK_PAST) + old_short * again
        missed = new_long / CLUTTER_SPAN + old_long * again
        parts = np.maximum(1 - short - long, 0.0) * density, (misses < 0) * blocked, (misses >= 0) * missed
    densities = np.array(parts, np.float32)
    total = np.maximum(densities.sum(axis=0), NEVER)
    return total, Outliers(reading, densities[1:] / total)


def _width(reading: Range) -> float:
    """Of the cone, where the echo came from (m)."""
    return reading.field_of_view * min(abs(reading.distance), CLUTTER_SPAN)


def _headings(yaws: np.ndarray) -> np.ndarray:
    """Several times as fast as the complex exponential."""
    yaws = yaws.astype(np.float32)
    return np.cos(yaws) + 1j * np.sin(yaws)


def _rays(positions: np.ndarray, headings: np.ndarray, reading: Range) -> tuple[np.ndarray, ...]:
    """Origins, directions and lengths: a row for each ray of the cone, and a column for each pose."""
    count = round(reading.field_of_view / THIN_CONE) + 1
    angles = reading.mount[2] + reading.field_of_view / max(count - 1, 1) * (
        np.arange(count) - (count - 1) / 2
    )
    directions = np.exp(1j * angles)[:, None] * headings
    origins = (positions + complex(*reading.mount[:2]) * headings)[None].repeat(count, axis=0)
    limit = reach_of(reading) if isinf(reading.distance) else reading.distance + LOOK_PAST
    return origins, directions, np.full(directions.shape, limit)
