"""Every kind of map as one kind of thing: short straight faces that a beam can hit.

Points and directions in the plane are complex numbers here and in the sensor models: x + iy turns by a
multiplication, and ``(p - point) / normal`` has the distance across a face as its real part and the distance
along it as its imaginary part.
"""

from typing import NamedTuple

import numpy as np

from kalman_localization.maps.plan import Grid

_RADIUS = 4
"""A grid's face is fitted to the wall's outline within this many cells."""
_BAND = 1.0
"""Cells further than about this from the fitted line are the wall's other side, or another wall."""
_CHUNK = 2000
"""Cells at a time, so that their neighbourhoods stay in the processor's cache."""


class Faces(NamedTuple):
    """Parallel arrays. A face can be seen from both sides."""

    point: np.ndarray
    """The middle."""
    normal: np.ndarray
    half_length: np.ndarray


def grid_faces(grid: Grid) -> tuple[Faces, np.ndarray, np.ndarray]:
    """A face for each cell on the outline of a wall, with those cells' rows and columns.

    The faces follow the wall rather than its staircase of cells. A staircase would seem to measure the
    position along a bare corridor.
    """
    padded = np.pad(grid.occupied, _RADIUS)
    inside = padded[:-2, 1:-1] & padded[2:, 1:-1]
    inside &= padded[1:-1, :-2]
    inside &= padded[1:-1, 2:]
    padded[1:-1, 1:-1][inside] = False
    cells = np.flatnonzero(padded)
    rows, columns = (index - _RADIUS for index in np.divmod(cells, padded.shape[1]))

    dy, dx = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1]
    disc = np.hypot(dx, dy) <= _RADIUS + 0.5
    offsets, steps = (dx + 1j * dy)[disc], (dy * padded.shape[1] + dx)[disc]
    fits = [
        _fit_lines(padded.take(cells[start : start + _CHUNK, None] + steps), offsets)
        for start in range(0, len(cells), _CHUNK)
    ]
    normal, shift = (np.concatenate(parts) for parts in zip(*fits, strict=True))

    turn = np.exp(1j * grid.origin[2])
    centre = columns + 0.5 + 1j * (rows + 0.5) + shift * normal
    point = complex(*grid.origin[:2]) + centre * grid.resolution * turn
    return Faces(point, normal * turn, np.full(len(cells), grid.resolution)), rows, columns


def _fit_lines(present: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of neighbours, the normal of the line through them and its distance from the cell."""
    powers = np.c_[np.ones(len(offsets)), offsets.real, offsets.imag, (offsets**2).real, (offsets**2).imag]
    powers = powers.astype(np.float32)

    def fit(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = (weights @ powers).astype(float)
        mean = (sums[:, 1] + 1j * sums[:, 2]) / sums[:, 0]
        # The mean square of complex offsets points along twice the angle of their principal axis.
        normal = 1j * np.exp(0.5j * np.angle((sums[:, 3] + 1j * sums[:, 4]) / sums[:, 0] - mean**2))
        return normal, (mean * normal.conj()).real

    normal, _ = fit(present.astype(np.float32))
    across = np.c_[normal.real, normal.imag].astype(np.float32) @ powers[:, 1:3].T
    return fit(present * np.exp(np.float32(-0.5 / _BAND**2) * across * across))


def segment_faces(segments: np.ndarray) -> Faces:
    """A face for each segment."""
    start, end = segments[:, 0] + 1j * segments[:, 1], segments[:, 2] + 1j * segments[:, 3]
    length = np.abs(end - start)
    return Faces((start + end) / 2, 1j * (end - start) / length, length / 2)


def cut(faces: Faces, longest: float) -> tuple[Faces, np.ndarray]:
    """The faces in equal pieces no longer than `longest`, and the face that each piece came from."""
    counts = np.ceil(2 * faces.half_length / longest).astype(int)
    whole = np.repeat(np.arange(len(counts)), counts)
    place = 2 * (np.arange(len(whole)) - (np.cumsum(counts) - counts)[whole]) + 1 - counts[whole]
    normal, half_length = faces.normal[whole], (faces.half_length / counts)[whole]
    return Faces(faces.point[whole] + 1j * normal * half_length * place, normal, half_length), whole
