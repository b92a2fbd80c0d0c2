"""The cross-sections of convex solids, and the outline of all of them together."""

from collections.abc import Iterator

import numpy as np

_FLUSH = 0.002
"""Faces that look at each other across less than this many metres touch."""
_SHORTEST = 0.001
"""Shorter remains of an edge come from rounding in the file."""
_SAME = 1e-7
_ON_EDGE = 1e-8
_PARALLEL = 0.9999
_BATCH = 64


def convex_polygon(points: np.ndarray) -> np.ndarray | None:
    """The anticlockwise convex hull (N x 2) of one or more points, unless it has no area."""
    centred = np.ascontiguousarray(points - points[0]).round(10)
    if np.linalg.matrix_rank(centred, tol=_SAME) < 2:
        return None
    polygon = points[_hull(centred.view(complex).ravel())]
    polygon = polygon[np.hypot(*(polygon - _rolled(polygon, 1)).T) > _SAME]
    if len(polygon) < 3:
        return None
    normals = _outward_normals(polygon)
    polygon = polygon[np.hypot(*(normals - _rolled(normals, 1)).T) > 1e-5]
    return polygon if len(polygon) >= 3 else None


def width(polygon: np.ndarray) -> float:
    """The least distance between two parallel lines that hold a convex polygon between them."""
    return float(np.ptp(polygon @ _outward_normals(polygon).T, axis=0).min())


def _hull(points: np.ndarray) -> list[int]:
    """Which of the points x + iy are the corners of their convex hull, anticlockwise (Quickhull)."""

    def corners(start: int, end: int, among: np.ndarray) -> list[int]:
        chord = points[end] - points[start]
        outside = -((points[among] - points[start]) * chord.conjugate()).imag / abs(chord)
        is_outside = outside > _ON_EDGE
        if not is_outside.any():
            return [start]
        furthest, among = among[outside.argmax()], among[is_outside]
        return corners(start, furthest, among) + corners(furthest, end, among)

    first, last, every = int(points.argmin()), int(points.argmax()), np.arange(len(points))
    return corners(first, last, every) + corners(last, first, every)


def _rolled(rows: np.ndarray, shift: int) -> np.ndarray:
    """As `np.roll` along the first axis, which takes several times as long on a few corners."""
    return np.concatenate((rows[-shift:], rows[:-shift]))


def _outward_normals(polygon: np.ndarray) -> np.ndarray:
    dx, dy = (_rolled(polygon, -1) - polygon).T
    return np.column_stack((dy, -dx)) / np.hypot(dx, dy)[:, None]


def union_outline(polygons: list[np.ndarray]) -> np.ndarray:
    """N x 4: the parts of edges that are neither inside another polygon nor flush against one."""
    normals = [_outward_normals(polygon) for polygon in polygons]
    left, bottom = np.array([polygon.min(axis=0) for polygon in polygons]).T - _FLUSH
    right, top = np.array([polygon.max(axis=0) for polygon in polygons]).T + _FLUSH
    segments = []
    for i, polygon in enumerate(polygons):
        near = np.flatnonzero(
            (left <= right[i]) & (right >= left[i]) & (bottom <= top[i]) & (top >= bottom[i])
        )
        near = near[near != i]
        edges = _rolled(polygon, -1) - polygon
        hidden = [np.zeros((len(edges), 0, 2))]
        for batch in (near[first : first + _BATCH] for first in range(0, len(near), _BATCH)):
            others = [(polygons[j], normals[j]) for j in batch]
            hidden.append(_hidden_spans(polygon, normals[i], others, batch < i))
        sides = np.column_stack((polygon, edges, np.hypot(*edges.T))).tolist()
        for (x, y, dx, dy, length), spans in zip(sides, np.hstack(hidden), strict=True):
            for a, b in _gaps(spans):
                if (b - a) * length >= _SHORTEST or b - a == 1:
                    segments.append((x + a * dx, y + a * dy, x + b * dx, y + b * dy))
    return np.array(segments, float).reshape(-1, 4)


def _hidden_spans(
    polygon: np.ndarray,
    normals: np.ndarray,
    others: list[tuple[np.ndarray, np.ndarray]],
    wins_ties: np.ndarray,
) -> np.ndarray:
    """Edges x others x 2: from where to where (0 to 1) each edge is within each other polygon.

    Each edge is clipped by the half-planes of the `others`, given as corners and normals. Of two faces that
    coincide, the other's stays if it `wins_ties`.
    """
    counts = np.array([len(corners) for corners, _ in others])
    points, planes = map(np.vstack, zip(*others, strict=True))
    facing = normals @ planes.T
    tie = np.repeat(np.where(wins_ties, _SAME, -_SAME), counts)
    slack = np.where(facing < -_PARALLEL, _FLUSH, np.where(facing > _PARALLEL, tie, 0.0))
    outside = ((polygon[:, None] - points) * planes).sum(axis=2)
    start, end = outside - slack, _rolled(outside, -1) - slack
    with np.errstate(divide='ignore', invalid='ignore'):
        crossing = start / (start - end)
    enters = np.where(start > 0, np.where(end > 0, 1.0, crossing), 0.0)
    leaves = np.where(end > 0, np.where(start > 0, 0.0, crossing), 1.0)
    first = np.cumsum(counts) - counts
    return np.dstack([np.maximum.reduceat(enters, first, axis=1), np.minimum.reduceat(leaves, first, axis=1)])


def _gaps(spans: np.ndarray) -> Iterator[tuple[float, float]]:
    """What is left of 0 to 1 without the spans."""
    reached = 0.0
    for start, end in sorted(spans[spans[:, 1] - spans[:, 0] > 1e-9].tolist()):
        if start > reached:
            yield reached, start
        reached = max(reached, end)
    if reached < 1:
        yield reached, 1.0
