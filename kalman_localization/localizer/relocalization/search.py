"""Global localization by correlative scan matching, which scores a submap at every cell and heading."""

from collections.abc import Generator
from math import ceil, sqrt, tau

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.relocalization.keyframes import Keyframe
from kalman_localization.localizer.relocalization.registration import (
    SAME_PLACE,
    KeyframeFit,
    PoseSet,
    fit_keyframe,
)
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import pose_variances

# How far a candidate may be from the place that it stands for (m, m, rad).
CANDIDATE_COVARIANCE = np.diag(pose_variances(0.2, 0.06))

# The step between the positions that are tried (m). Registration pulls a pose in from half of it.
_CELL = 0.15
_HEADINGS = 90
# A larger map gets larger cells, so that a search stays under a second of work.
_MAX_CELLS = 1.5e6
# Beams that are longer than this (m) are blurred by the steps in heading, so they serve only in a hall.
_NEAR = 12.0
# Beams that are longer than this (m) are never used.
_REACH = 40.0
# This many ends of beams are scored, for up to 4 points each. Half as many points of free space are scored,
# for 2 points each, so that the sum fits in a byte.
_ENDS = 50
# The score of an end, at so many cells from a wall.
_END_SCORES = (0.8, 3.5), (4, 0)
# The shares of their lengths at which beams are tested for free space, in turn.
_FREE_AT = (0.75, 0.45)
# For each heading, at most this many cells are kept...
_PEAKS = 150
# ...of those that have this share of its best score.
_PEAK_SHARE = 0.85
# How many distinct places a search returns.
_CANDIDATES = 96
# The coarse map is drawn this many cells at a time.
_CHUNK = 20_000
# What the budget is charged to shift an image or to register one beam from one place (s, on a desktop).
_SECONDS_A_STEP = 2e-6
# What it is charged to add one cell of an image (s).
_SECONDS_A_CELL = 6e-11
# What it is charged to look up the wall nearest to one point (s).
_SECONDS_A_LOOK_UP = 2e-7


class MapSearch:
    """The map at a coarse scale. Generators yield the seconds that each piece of work should have taken."""

    def __init__(self, walls: WallIndex) -> None:
        self.walls = walls
        height, width = walls.clearance.shape
        self._cell = max(_CELL, walls.cell * sqrt(height * width / _MAX_CELLS))
        self._axis, self._columns = (
            walls.axis * self._cell / walls.cell,
            ceil(width * walls.cell / self._cell),
        )
        # Rows are laid end to end with a gap between them, so that any shift of the image is one slice.
        self._stride = self._columns + ceil(_NEAR / self._cell)
        self._size = ceil(height * walls.cell / self._cell) * self._stride
        self._first = (ceil(_REACH / self._cell) + 1) * (self._stride + 1)
        self._images: np.ndarray | None = None

    def find(
        self, submap: Keyframe, known: list[Pose]
    ) -> Generator[float, None, tuple[PoseSet, KeyframeFit] | None]:
        """The `known` poses and then the best places on the whole map, each registered to the submap."""
        if not (poses := known + (yield from self._candidates(submap))):
            return None
        places, _ = PoseSet.at(poses, CANDIDATE_COVARIANCE).registered(self.walls, submap)
        yield len(poses) * len(submap.ends) * _SECONDS_A_STEP
        return places, fit_keyframe(self.walls, places.poses, submap)

    def _candidates(self, submap: Keyframe) -> Generator[float, None, list[Pose]]:
        if self._images is None:
            self._images = yield from self._draw()
        (near_wall, free), size, peaks = self._images, self._size, []
        ends, free_points = _probes(submap)
        for heading in range(_HEADINGS):
            turn, score = np.exp(1j * tau * heading / _HEADINGS) / self._axis, np.zeros(size, np.uint8)
            for image, points in ((near_wall, ends * turn), (free, free_points * turn)):
                starts = self._first + np.rint(points.imag) * self._stride + np.rint(points.real)
                for start in starts.astype(int).tolist():
                    score += image[start : start + size]
                yield len(points) * (_SECONDS_A_STEP + size * _SECONDS_A_CELL)
            score *= free[self._first : self._first + size] // 2  # The robot stands on free floor.
            cells = np.flatnonzero(score >= max(_PEAK_SHARE * int(score.max()), 1))
            cells = cells[np.argsort(~score[cells], kind='stable')[:_PEAKS]]
            peaks.append(np.column_stack([score[cells], cells, np.full(len(cells), heading)]))
        return (yield from self._distinct(np.concatenate(peaks)))

    def _draw(self) -> Generator[float, None, np.ndarray]:
        """Two images: the score of a beam's end in each cell, and that of a point of free space."""
        images = np.zeros((2, self._size + 2 * self._first), np.uint8)
        for start in range(0, self._size, _CHUNK):
            cells = np.arange(start, min(start + _CHUNK, self._size))
            cells = cells[cells % self._stride < self._columns]
            centres = self._centres(cells)
            distances = self.walls.nearest(centres, centres)[0]
            images[0, self._first + cells] = np.interp(distances / self._cell, *_END_SCORES)
            images[1, self._first + cells] = 2 * ((distances > _CELL / 2) & self.walls.may_be_free(centres))
            yield _CHUNK * _SECONDS_A_LOOK_UP
        return images

    def _centres(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, self._stride)
        return self.walls.corner + (columns + 0.5 + 1j * (rows + 0.5)) * self._axis

    def _distinct(self, peaks: np.ndarray) -> Generator[float, None, list[Pose]]:
        """Non-maximum suppression over rows of score, cell and heading."""
        peaks = peaks[np.argsort(-peaks[:, 0], kind='stable')]
        positions, yaws = self._centres(peaks[:, 1]), peaks[:, 2] * tau / _HEADINGS
        poses: list[Pose] = []
        while len(yaws) and len(poses) < _CANDIDATES:
            poses.append((float(positions[0].real), float(positions[0].imag), float(yaws[0])))
            is_apart = (np.abs(positions - positions[0]) > SAME_PLACE + _CELL / 2) | (
                np.cos(yaws - yaws[0]) < np.cos(2 * _CELL)
            )
            positions, yaws = positions[is_apart], yaws[is_apart]
            yield len(is_apart) * _SECONDS_A_LOOK_UP / 2
        return poses


def _probes(submap: Keyframe) -> tuple[np.ndarray, np.ndarray]:
    """Ends spread evenly along the walls that were seen, and points in the free space before them."""
    distances = np.maximum(np.abs(submap.ends), np.abs(submap.origins))
    near = np.flatnonzero(distances <= min(max(_NEAR, np.median(distances)), _REACH))
    origins, ends, *_ = submap.take(near[np.linspace(0, len(near) - 1, min(len(near), _ENDS)).astype(int)])
    longest = np.argsort(-np.abs(ends - origins), kind='stable')[: _ENDS // 2]
    return ends, (origins + np.resize(_FREE_AT, len(ends)) * (ends - origins))[longest]
