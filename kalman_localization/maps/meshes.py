"""Polygon meshes, and the segments in which a level plane cuts them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

# A vertex this near the plane counts as below it, so a solid includes its bottom but not its top (m).
_ON_PLANE = 1e-7
# Segments whose ends round to the same multiple of this are joined (m).
_WELD = 1e-4
# A simplified outline stays within this distance of the exact one (m).
_TOLERANCE = 0.002
# The crossings of one face are sorted along this direction, to which no wall is likely to be square.
_SORTING_AXIS = np.array([np.cos(1.0), np.sin(1.0)])


class Mesh(NamedTuple):
    """Flat faces with any number of corners, convex or not, stored as their edges."""

    vertices: np.ndarray
    """V x 3, in metres."""
    edges: np.ndarray
    """2 x E: the vertex at which each edge starts, and the one at which it ends."""
    faces: np.ndarray
    """E: a number that the edges of one face share."""

    def transformed(self, matrix: np.ndarray) -> 'Mesh':
        """The mesh moved by a 4 x 4 affine matrix."""
        return self._replace(vertices=self.vertices @ matrix[:3, :3].T + matrix[:3, 3])

    def scaled(self, factors: np.ndarray) -> 'Mesh':
        return self._replace(vertices=self.vertices * factors)

    def centred(self) -> 'Mesh':
        """The mesh with the centre of its bounding box at the origin."""
        centre = (self.vertices.min(axis=0) + self.vertices.max(axis=0)) / 2
        return self._replace(vertices=self.vertices - centre)


def polygon_mesh(vertices: np.ndarray, corners: np.ndarray, counts: np.ndarray) -> Mesh:
    """A mesh from the vertex indices of all faces in a row, and the number of corners of each face.

    Vertices that no face uses are dropped.
    """
    used, corners = np.unique(corners, return_inverse=True)
    following = np.arange(1, len(corners) + 1)
    following[np.cumsum(counts) - 1] -= counts
    edges = np.array([corners, corners[following]], np.int32)
    return Mesh(
        vertices[used].astype(float), edges, np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    )


def regular_mesh(vertices: np.ndarray, faces: np.ndarray) -> Mesh:
    """A mesh whose faces all have as many corners, from one row of vertex indices for each face."""
    return polygon_mesh(vertices, faces.ravel(), np.full(len(faces), faces.shape[1]))


def joined(meshes: Sequence[Mesh]) -> Mesh:
    """One mesh with the faces of all."""
    first_vertices = np.cumsum([0] + [len(mesh.vertices) for mesh in meshes]).tolist()
    first_faces = np.cumsum([0] + [len(mesh.faces) for mesh in meshes]).tolist()
    return Mesh(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.hstack([mesh.edges + first for mesh, first in zip(meshes, first_vertices, strict=False)]),
        np.hstack([mesh.faces + first for mesh, first in zip(meshes, first_faces, strict=False)]),
    )


def cross_section(mesh: Mesh, height: float) -> np.ndarray:
    """N x 4: the segments x1, y1, x2, y2 in which the faces meet the level plane at a height."""
    is_above = mesh.vertices[:, 2] > height + _ON_PLANE
    crossing = np.flatnonzero(is_above[mesh.edges[0]] != is_above[mesh.edges[1]])
    start, end = mesh.vertices[mesh.edges[:, crossing]]
    share = (height - start[:, 2:]) / (end[:, 2:] - start[:, 2:])
    points = (start + share.clip(0, 1) * (end - start))[:, :2]
    # Along the cut, a face's edges lead into it and out of it in turn (the even-odd rule).
    return points[np.lexsort((points @ _SORTING_AXIS, mesh.faces[crossing]))].reshape(-1, 4)


def simplified(segments: np.ndarray) -> np.ndarray:
    """The same outline in fewer segments: repeats are dropped, and nearly straight runs become one."""
    ends = np.ascontiguousarray(segments).reshape(-1, 2).view(complex).ravel()
    _, first, numbers = np.unique(np.round(ends / _WELD), return_index=True, return_inverse=True)
    points = ends[first].tolist()
    pieces = [
        piece
        for chain in _chains(numbers.reshape(-1, 2).tolist())
        for piece in _douglas_peucker([points[number] for number in chain])
    ]
    return np.array(pieces, complex).view(float).reshape(-1, 4)


def _chains(links: list[list[int]]) -> Iterator[list[int]]:
    """The paths through linked points that run from one end or junction to the next, and then the loops."""
    neighbours: dict[int, set[int]] = defaultdict(set)
    for one, other in links:
        if one != other:
            neighbours[one].add(other)
            neighbours[other].add(one)
    stops = {point for point, linked in neighbours.items() if len(linked) != 2}
    for start in [*sorted(stops), *neighbours]:
        while neighbours[start]:
            chain = [start]
            while len(chain) == 1 or (chain[-1] != start and chain[-1] not in stops):
                following = neighbours[chain[-1]].pop()
                neighbours[following].remove(chain[-1])
                chain.append(following)
            yield chain


def _douglas_peucker(chain: list[complex]) -> Iterator[tuple[complex, complex]]:
    """Segments that stay within the tolerance of a path of points x + iy. Specks leave nothing."""
    points = np.array(chain)
    spans = [(0, len(chain) - 1)]
    while spans:
        first, last = spans.pop()
        chord = chain[last] - chain[first]
        if last - first > 1:
            offsets = points[first + 1 : last] - chain[first]
            along = (offsets / chord).real.clip(0, 1) if chord else 0
            distances = np.abs(offsets - along * chord)
            furthest = int(distances.argmax())
            if distances[furthest] > _TOLERANCE:
                spans += [(first, first + 1 + furthest), (first + 1 + furthest, last)]
                continue
        if abs(chord) > _TOLERANCE:
            yield chain[first], chain[last]
