"""Where on the whole map could these beams have been seen from? A correlation at every cell and heading."""

from collections.abc import Generator
from math import ceil, sqrt, tau

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.integrity.states import NEARBY
from kalman_localization.localizer.relocalization.keyframes import View
from kalman_localization.maps.index import WallIndex

_CELL, _HEADINGS = 0.15, 90
"""From within half of these steps (m, and parts of a turn) a place settles into a view."""
_MOST_CELLS = 1.5e6
"""A larger map gets larger cells, so that a search stays under a second of work."""
_NEAR, _REACH = 12.0, 40.0
"""Ends beyond the first distance (m) are blurred by the heading's steps, so they serve only in a hall."""
_ENDS, _PASSES = 50, 25
"""How many beam ends are scored, up to 4 each, and points that beams passed, 2 each. It sums to a byte."""
_END_SCORES = (0.8, 3.5), (4, 0)
"""An end's score at so many cells from a wall."""
_PASSED_AT, _OPEN = (0.75, 0.45), 0.08
"""The shares of its length at which a beam is tested, in turn, for being this far (m) from any wall."""
_PEAKS_EACH_HEADING, _PEAK = 150, 0.85
"""How many cells are kept for a heading, of those with this share of its best score."""
_NEARBY_SHARE = 8
"""One candidate in this many is added from around the tracked pose."""
_CHUNK = 20_000
_SECONDS_A_SHIFT, _SECONDS_A_CELL, _SECONDS_A_LOOK_UP = 2e-6, 6e-11, 2e-7
"""What the budget is charged: a desktop's times."""
_AROUND = (NEARBY, 0.8)
"""A pose that has gone astray is first looked for within this (m, rad)."""
_APART = (0.6, 0.3)
"""Poses closer than this (m, rad) are one candidate."""


class CoarseSearch:
    """The map at a coarse scale. Its methods yield the seconds that each piece of work should have taken."""

    def __init__(self, walls: WallIndex) -> None:
        self.walls = walls
        height, width = walls.clearance.shape
        self._cell = max(_CELL, walls.cell * sqrt(height * width / _MOST_CELLS))
        self._axis = walls.axis * self._cell / walls.cell
        self._rows = ceil(height * walls.cell / self._cell)
        self._columns = ceil(width * walls.cell / self._cell)
        # Rows are laid end to end with a gap between them, so that any shift of the image is one slice.
        self._stride = self._columns + ceil(_NEAR / self._cell)
        self._first = (ceil(_REACH / self._cell) + 1) * (self._stride + 1)
        self._images: np.ndarray | None = None

    def candidates(self, view: View, count: int, near: Pose | None) -> Generator[float, None, list[Pose]]:
        """Up to `count` distinct poses from the whole map, after a few from around the pose `near`."""
        if self._images is None:
            self._images = yield from self._draw()
        near_wall, open_space = self._images
        ends, passes = _thin(view)
        if not len(ends):
            return []
        size = self._rows * self._stride
        standing_room = open_space[self._first : self._first + size] // 2
        around = self._around(near) if near else None
        peaks, nearby = [], []
        for heading in range(_HEADINGS):
            turn = np.exp(1j * tau * heading / _HEADINGS) / self._axis
            score = np.zeros(size, np.uint8)
            for image, points in ((near_wall, ends * turn), (open_space, passes * turn)):
                for start in (
                    (self._first + np.rint(points.imag) * self._stride + np.rint(points.real))
                    .astype(int)
                    .tolist()
                ):
                    score += image[start : start + size]
                yield len(points) * (_SECONDS_A_SHIFT + size * _SECONDS_A_CELL)
            score *= standing_room
            peaks.append(_peaks(score, np.flatnonzero(score >= max(_PEAK * int(score.max()), 1)), heading))
            if (
                near
                and around is not None
                and np.cos(tau * heading / _HEADINGS - near[2]) > np.cos(_AROUND[1])
            ):
                nearby.append(_peaks(score, around[score[around] > 0], heading))
        poses = (yield from self._distinct(np.concatenate(nearby), count // _NEARBY_SHARE)) if nearby else []
        return poses + (yield from self._distinct(np.concatenate(peaks), count))

    def _around(self, pose: Pose) -> np.ndarray:
        """The cells near a pose."""
        centre, reach = (complex(*pose[:2]) - self.walls.corner) / self._axis, ceil(_AROUND[0] / self._cell)
        steps = np.arange(-reach, reach + 1)
        rows, columns = (
            np.clip(steps + centre.imag, 0, self._rows - 1),
            np.clip(steps + centre.real, 0, self._columns - 1),
        )
        return (rows.astype(int)[:, None] * self._stride + columns.astype(int)).ravel()

    def _draw(self) -> Generator[float, None, np.ndarray]:
        images = np.zeros((2, self._rows * self._stride + 2 * self._first), np.uint8)
        for start in range(0, self._rows * self._stride, _CHUNK):
            cells = np.arange(start, min(start + _CHUNK, self._rows * self._stride))
            cells = cells[cells % self._stride < self._columns]
            centres = self._centres(cells)
            distances = self.walls.nearest(centres, centres)[0]
            images[0, self._first + cells] = np.interp(distances / self._cell, *_END_SCORES)
            images[1, self._first + cells] = 2 * ((distances > _OPEN) & self.walls.may_be_free(centres))
            yield _CHUNK * _SECONDS_A_LOOK_UP
        return images

    def _centres(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.divmod(cells, self._stride)
        return self.walls.corner + (columns + 0.5 + 1j * (rows + 0.5)) * self._axis

    def _distinct(self, peaks: np.ndarray, count: int) -> Generator[float, None, list[Pose]]:
        peaks = peaks[np.argsort(-peaks[:, 0], kind='stable')]
        positions, yaws = self._centres(peaks[:, 1]), peaks[:, 2] * tau / _HEADINGS
        poses: list[Pose] = []
        while len(yaws) and len(poses) < count:
            poses.append((float(positions[0].real), float(positions[0].imag), float(yaws[0])))
            apart = (np.abs(positions - positions[0]) > _APART[0]) | (
                np.cos(yaws - yaws[0]) < np.cos(_APART[1])
            )
            positions, yaws = positions[apart], yaws[apart]
            yield len(apart) * _SECONDS_A_LOOK_UP / 2
        return poses


def _peaks(score: np.ndarray, cells: np.ndarray, heading: int) -> np.ndarray:
    """The best of those cells, as rows of score, cell and heading."""
    cells = cells[np.argsort(~score[cells], kind='stable')[:_PEAKS_EACH_HEADING]]
    return np.column_stack([score[cells], cells, np.full(len(cells), heading)])


def _thin(view: View) -> tuple[np.ndarray, np.ndarray]:
    """Ends spread evenly along the walls that were seen, and points in the free space before them."""
    distances = np.maximum(np.abs(view.ends), np.abs(view.origins))
    near = np.flatnonzero(distances <= min(max(_NEAR, np.median(distances)), _REACH))
    origins, ends, *_ = view.take(near[np.linspace(0, len(near) - 1, min(len(near), _ENDS)).astype(int)])
    shares = np.resize(_PASSED_AT, len(ends))
    longest = np.argsort(-np.abs(ends - origins), kind='stable')[:_PASSES]
    return ends, (origins + shares * (ends - origins))[longest]
