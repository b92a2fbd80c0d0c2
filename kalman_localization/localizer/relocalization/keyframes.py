"""What the sensors have seen, in one form for every kind of sensor: one beam for each voxel of wall."""

from cmath import rect
from collections import deque
from math import inf
from typing import NamedTuple

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import Sample
from kalman_localization.models.range_fit import MAP_ERROR
from kalman_localization.models.readings import Range, Scan
from kalman_localization.models.scan_match import Beams

# A keyframe is taken after this path length.
KEYFRAME_PATH = 0.4
# Beams that end in one voxel of this size (m) show one fact about the map.
_VOXEL = 0.25
# A voxel that is seen again within this distance of travel (m) is not new evidence.
_VOXEL_MEMORY = 2.0
# A keyframe has at most this many beams, and a search needs only half as many.
_MAX_BEAMS = 80
# A beam's sigma is the map's error, plus this share of its length...
_SIGMA_SLOPE = 0.01
# ...plus this share of the half width of a sonar's cone...
_SIGMA_CONE = 0.15
# ...plus this share of the path length since it was measured.
_SIGMA_DRIFT = 0.02
# Beyond this path length, odometry cannot join keyframes into one submap.
_MAX_SUBMAP_PATH = 8.0
# A wall stops a thin beam, but often only deflects a ping. It stops at least this share. Fitted.
_SONAR_OPACITY = 0.22


class Keyframe(NamedTuple):
    """Beams in parallel arrays, in the base frame of one moment. Points are complex numbers, x + iy."""

    origins: np.ndarray
    ends: np.ndarray
    sigmas: np.ndarray
    half_widths: np.ndarray
    """Of a sonar's cone at the beam's end (m)."""
    opacities: np.ndarray
    """How surely a wall would have stopped the beam."""
    is_new: np.ndarray
    """Whether its voxel had not been seen lately."""

    def take(self, which: np.ndarray) -> 'Keyframe':
        return Keyframe(*(column[which] for column in self))

    def all_new(self) -> 'Keyframe':
        return self._replace(is_new=np.ones(len(self.ends), bool))

    def seen_from(self, sample: Sample) -> 'Keyframe':
        """Beams that are in the odometry's frame, moved into the base frame at `sample`."""
        turn, shift = rect(1, -sample.yaw), complex(sample.x, sample.y)
        return self._replace(origins=(self.origins - shift) * turn, ends=(self.ends - shift) * turn)

    @property
    def voxels(self) -> list[complex]:
        return np.rint(self.ends * (1 / _VOXEL)).tolist()


class KeyframeBuffer:
    """Gathers readings into keyframes, and keeps the recent ones. It goes by odometry, never by the map."""

    def __init__(self) -> None:
        self._gathered: dict[str, Keyframe] = {}
        self._echoes: list[tuple[complex, complex, float, float, float]] = []
        self._keyframes: deque[tuple[float, Keyframe]] = deque(maxlen=_MAX_BEAMS)
        self._due: dict[str, float] = {}
        self._seen: dict[complex, float] = {}

    @property
    def is_enough(self) -> bool:
        """Whether the keyframes so far have the beams that a search needs."""
        return sum(int(keyframe.is_new.sum()) for _, keyframe in self._keyframes) >= _MAX_BEAMS // 2

    def add(
        self, sample: Sample, reading: Range | Scan, beams: Beams | None, p_specular: float = 1.0
    ) -> None:
        """`p_specular` is the share of slanted walls that a sonar has been found to miss."""
        position, heading = complex(sample.x, sample.y), rect(1, sample.yaw)
        if beams:
            ones, sigmas = np.ones(len(beams.ends)), MAP_ERROR + _SIGMA_SLOPE * np.abs(beams.ends)
            origins, ends = ones * (position + heading * beams.origin), position + heading * beams.ends
            self._gathered[reading.frame] = Keyframe(origins, ends, sigmas, 0 * ones, ones, ones)
        elif (
            isinstance(reading, Range)
            and abs(reading.distance) < inf
            and sample.path >= self._due.get(reading.frame, 0.0)
        ):
            self._due[reading.frame] = sample.path + _VOXEL / 2
            origin = position + heading * complex(*reading.mount[:2])
            half_width = abs(reading.distance) * reading.field_of_view / 2
            sigma = MAP_ERROR + _SIGMA_SLOPE * abs(reading.distance) + _SIGMA_CONE * half_width
            opacity = max((1 - p_specular) ** 2, _SONAR_OPACITY) if reading.is_wide else 1.0
            end = origin + heading * rect(reading.distance, reading.mount[2])
            self._echoes.append((origin, end, sigma, half_width, opacity))

    def take_keyframe(self, now: Sample) -> Keyframe | None:
        """Each lidar's latest scan and all echoes since the last keyframe, if there are any."""
        parts = list(self._gathered.values())
        if self._echoes:
            columns = [np.array(column) for column in zip(*reversed(self._echoes), strict=True)]
            parts.append(Keyframe._make([*columns, columns[-1]]))
        self._gathered, self._echoes = {}, []
        if not parts:
            return None
        keyframe = _downsampled(parts)
        self._seen = {voxel: at for voxel, at in self._seen.items() if at > now.travelled - _VOXEL_MEMORY}
        keyframe = keyframe._replace(is_new=np.array([voxel not in self._seen for voxel in keyframe.voxels]))
        self._seen = dict.fromkeys(keyframe.voxels, now.travelled) | self._seen
        self._keyframes.appendleft((now.path, keyframe))
        return keyframe.seen_from(now)

    def submap(self, now: Sample) -> Keyframe | None:
        """The latest keyframes as one: as few of them as give a search the beams that it needs."""
        parts: list[Keyframe] = []
        wanted = _MAX_BEAMS // 2
        for path, keyframe in self._keyframes:
            if path < now.path - _MAX_SUBMAP_PATH or wanted <= 0:
                break
            wanted -= int(keyframe.is_new.sum()) if parts else len(keyframe.ends)
            parts.append(keyframe._replace(sigmas=keyframe.sigmas + _SIGMA_DRIFT * abs(now.path - path)))
        return _downsampled(parts).seen_from(now).all_new() if parts else None


def _downsampled(parts: list[Keyframe]) -> Keyframe:
    """The parts as one keyframe: the first beam in each voxel, and of those an even choice."""
    joined = Keyframe(*map(np.concatenate, zip(*parts, strict=True)))
    firsts = sorted(dict(zip(joined.voxels[::-1], range(len(joined.ends) - 1, -1, -1), strict=True)).values())
    count = min(len(firsts), _MAX_BEAMS)
    return joined.take(np.array(firsts)[np.arange(count) * (len(firsts) - 1) // max(count - 1, 1)])
