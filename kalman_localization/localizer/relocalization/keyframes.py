"""What the sensors have seen, in one form for every kind of sensor: one beam for each patch of wall."""

from cmath import rect
from collections import deque
from math import inf
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams

STRETCH = 0.4
"""A view is taken after this much path (m + rad)."""

_PATCH = 0.25
"""Beams that end within this (m) of each other show one fact about the map."""
_MEMORY = 2.0
"""A patch that is seen again within this many metres of travel is not new evidence."""
_MOST_BEAMS = 80
"""A view has this many at most, and a search needs no more."""
_SIGMA, _SIGMA_SLOPE = 0.06, 0.01
"""How far a beam ends from its wall in a place that is mapped well enough: metres, and for each metre."""
_CONE_ERROR = 1 / 8
"""An echo comes from anywhere in a cone: this share of its width is added."""
_DRIFT = 0.02
"""What odometry adds to that for each metre or radian since."""
_TRAIL = 8.0
"""Beyond this much path (m + rad), odometry cannot join views into one."""
_SONAR_STOPS = 0.22
"""A wall stops a thin beam. Often it only deflects a ping, so a ping through a wall counts as this much."""


class View(NamedTuple):
    """Beams in parallel arrays, in the base frame of one moment."""

    origins: np.ndarray
    ends: np.ndarray
    sigmas: np.ndarray
    stops: np.ndarray
    """How surely a wall would have stopped the beam."""
    new: np.ndarray
    """Whether its patch had not been seen lately."""

    def take(self, which: np.ndarray) -> 'View':
        return View(*(column[which] for column in self))

    def all_new(self) -> 'View':
        return self._replace(new=np.ones(len(self.ends), bool))

    def moved(self, turn: complex, shift: complex) -> 'View':
        return self._replace(origins=self.origins * turn + shift, ends=self.ends * turn + shift)

    def seen_from(self, sample: Sample) -> 'View':
        """Of beams in the odometry's frame."""
        turn = rect(1, -sample.yaw)
        return self.moved(turn, -complex(sample.x, sample.y) * turn)

    @property
    def patches(self) -> np.ndarray:
        return np.rint(self.ends * (1 / _PATCH))

    def thinned(self) -> 'View':
        """The first beam on each patch, and of those an even choice."""
        firsts = sorted(
            dict(zip(self.patches[::-1].tolist(), range(len(self.ends) - 1, -1, -1), strict=True)).values()
        )
        count = min(len(firsts), _MOST_BEAMS)
        return self.take(np.array(firsts)[np.arange(count) * (len(firsts) - 1) // max(count - 1, 1)])


class Trail:
    """Gathers readings into views, and keeps the recent ones. It goes by odometry, never by the map."""

    def __init__(self) -> None:
        self._scans: dict[str, tuple[Sample, Beams]] = {}
        self._ranges: dict[complex, tuple[complex, complex, float, float]] = {}
        self._views: deque[tuple[float, View]] = deque(maxlen=_MOST_BEAMS)
        """Each with the path at which it was taken, in the odometry's frame."""
        self._due: dict[str, float] = {}
        self._seen: dict[complex, float] = {}

    @property
    def has_scan(self) -> bool:
        return bool(self._scans)

    @property
    def is_enough(self) -> bool:
        """Whether the views so far have the beams that a search wants."""
        return sum(int(view.new.sum()) for _, view in self._views) >= _MOST_BEAMS // 2

    def add(self, sample: Sample, reading: Range | Scan, beams: Beams | None) -> None:
        if isinstance(reading, Scan):
            assert beams
            self._scans[reading.frame] = sample, beams
        elif abs(reading.distance) < inf and sample.path >= self._due.get(reading.frame, 0.0):
            self._due[reading.frame] = sample.path + _PATCH / 2
            heading = rect(1, sample.yaw)
            origin = complex(sample.x, sample.y) + heading * complex(*reading.mount[:2])
            end = origin + heading * rect(reading.distance, reading.mount[2])
            sigma = _SIGMA + abs(reading.distance) * (_SIGMA_SLOPE + _CONE_ERROR * reading.field_of_view)
            patch = complex(round(end.real / _PATCH), round(end.imag / _PATCH))
            self._ranges[patch] = origin, end, sigma, _SONAR_STOPS if reading.is_wide else 1.0

    def view(self, now: Sample) -> View | None:
        """What has been added since the last view."""
        parts = [_scan_view(*scan) for scan in self._scans.values()]
        if self._ranges:
            origins, ends, sigmas, stops = map(np.array, zip(*self._ranges.values(), strict=True))
            parts.append(View(origins, ends, sigmas, stops, stops))
        self._scans, self._ranges = {}, {}
        if not parts:
            return None
        view = _joined(parts).thinned()
        patches = view.patches.tolist()
        self._seen = {patch: at for patch, at in self._seen.items() if at > now.travelled - _MEMORY}
        view = view._replace(new=np.array([patch not in self._seen for patch in patches]))
        self._seen = dict.fromkeys(patches, now.travelled) | self._seen
        if view.new.any():
            self._views.appendleft((now.path, view))
        return view.seen_from(now)

    def recent(self, now: Sample, since: float) -> View | None:
        """The latest views from the path `since` on, as one: as few of them as give enough beams."""
        parts: list[View] = []
        wanted = _MOST_BEAMS // 2
        for path, view in self._views:
            if path < max(since, now.path - _TRAIL) or wanted <= 0:
                break
            wanted -= int(view.new.sum()) if parts else len(view.new)
            parts.append(view._replace(sigmas=view.sigmas + _DRIFT * abs(now.path - path)))
        return _joined(parts).thinned().seen_from(now).all_new() if parts else None

    def forget(self) -> None:
        """The robot may be somewhere else now, so whatever it sees is new, and no earlier scan counts."""
        self._seen, self._scans = {}, {}


def _scan_view(sample: Sample, beams: Beams) -> View:
    count = len(beams.ends)
    sigmas = _SIGMA + _SIGMA_SLOPE * np.abs(beams.ends)
    view = View(np.full(count, beams.origin), beams.ends, sigmas, np.ones(count), np.ones(count))
    return view.moved(rect(1, sample.yaw), complex(sample.x, sample.y))


def _joined(views: list[View]) -> View:
    return views[0] if len(views) == 1 else View(*map(np.concatenate, zip(*views, strict=True)))
