"""The shapes in an SDF <geometry>, as meshes in the shape's own frame."""

from collections.abc import Callable
from math import acos, ceil, pi
from pathlib import Path

import numpy as np

from kalman_localization import rotations
from kalman_localization.errors import InputError
from kalman_localization.maps.checks import numbers
from kalman_localization.maps.mesh_files import UnreadableMesh, read_mesh
from kalman_localization.maps.meshes import Mesh, joined, regular_mesh
from kalman_localization.maps.sdf_frames import is_true
from kalman_localization.maps.sdf_paths import find_file
from kalman_localization.maps.xml_tree import Element

# The most pixels on each side of a heightmap.
MAX_HEIGHTMAP_SIDE = 2049
# The flat faces that stand for a round shape stay within this distance of it (m).
_ROUNDNESS = 0.001

_UNIT_BOX = regular_mesh(
    np.array(list(np.ndindex(2, 2, 2))) - 0.5,
    np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]),
)


def sizes(parent: Element, tag: str, names: str, default: float = 1.0, signed: bool = False) -> np.ndarray:
    """The numbers in a child element, one for each of the comma-separated `names`."""
    element = parent.first(tag)
    if element is None or not element.text:
        return np.full(names.count(',') + 1, default)
    values = np.array(numbers(element.text.split(), names, element.place))
    if values.min() < 0 and not signed:
        raise InputError(f'{element.place}: {values.min():g} is negative. Sizes are positive, in metres.')
    return values


def _size(parent: Element, tag: str, default: float = 1.0) -> float:
    return float(sizes(parent, tag, tag, default)[0])


def box(size: np.ndarray) -> Mesh:
    return _UNIT_BOX.scaled(size)


def cylinder(radius: float, length: float, top_radius: float | None = None) -> Mesh:
    """A cylinder about the z axis, or with another radius at its top, a cone."""
    top_radius = radius if top_radius is None else top_radius
    return _revolved(np.array([0, radius, top_radius, 0]), np.array([-1, -1, 1, 1]) * length / 2)


def capsule(radius: float, length: float) -> Mesh:
    """Two half spheres, whose centres are `length` apart on the z axis, and the cylinder between them."""
    latitudes = np.linspace(0, pi / 2, _quarter_steps(radius) + 1)
    radii, heights = radius * np.cos(latitudes), radius * np.sin(latitudes) + length / 2
    return _revolved(np.r_[radii[::-1], radii], np.r_[-heights[::-1], heights])


def _ellipsoid(radii: np.ndarray) -> Mesh:
    largest = max(radii.max(), _ROUNDNESS)
    return capsule(largest, 0).scaled(radii / largest)


def _quarter_steps(radius: float) -> int:
    """The number of chords that a quarter circle needs."""
    return min(64, max(3, ceil(pi / 4 / acos(1 - _ROUNDNESS / max(radius, _ROUNDNESS)))))


def _revolved(radii: np.ndarray, heights: np.ndarray) -> Mesh:
    """The surface that a profile sweeps about the z axis."""
    angles = np.linspace(0, 2 * pi, 4 * _quarter_steps(radii.max()) + 1)
    return _sheet(np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)), heights[:, None])


def _sheet(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> Mesh:
    """The quadrilaterals between the points of a grid. The coordinates broadcast to rows x columns."""
    points = np.dstack(np.broadcast_arrays(x, y, z))
    index = np.arange(points[..., 0].size).reshape(points.shape[:2])
    corners = np.dstack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]])
    return regular_mesh(points.reshape(-1, 3), corners.reshape(-1, 4))


def _plane(plane: Element) -> Mesh:
    """A rectangle, turned by the shortest way from facing z to facing its normal."""
    normal = sizes(plane, 'normal', 'x, y, z', default=0.0, signed=True)
    width, depth = sizes(plane, 'size', 'x, y') / 2
    matrix = np.eye(4)
    if normal[:2].any():
        x, y, z = normal / np.linalg.norm(normal)
        matrix[:3, :3] = rotations.from_quaternion(1 + z, -y, x, 0)
    return _sheet(np.array([-width, width]), np.array([[-depth], [depth]]), np.zeros(1)).transformed(matrix)


def _polyline(polyline: Element, height: float) -> Mesh:
    """The sides of a closed outline, drawn up from z = 0."""
    points = [numbers(point.text.split(), 'x, y', point.place) for point in polyline.all('point')]
    if len(points) < 2:
        raise InputError(f'{polyline.place}: needs at least two of <point>.')
    x, y = np.array([*points, points[0]]).T
    return _sheet(x, y, np.array([[0], [height]]))


# The shapes that are convex solids. Their defaults are SDF's.
SOLIDS: dict[str, Callable[[Element], Mesh]] = {
    'box': lambda shape: box(sizes(shape, 'size', 'x, y, z')),
    'capsule': lambda shape: capsule(_size(shape, 'radius', 0.5), _size(shape, 'length')),
    'cone': lambda shape: cylinder(_size(shape, 'radius'), _size(shape, 'length'), top_radius=0),
    'cylinder': lambda shape: cylinder(_size(shape, 'radius'), _size(shape, 'length')),
    'ellipsoid': lambda shape: _ellipsoid(sizes(shape, 'radii', 'x, y, z')),
    'sphere': lambda shape: capsule(_size(shape, 'radius'), 0),
}


class Shapes:
    """Makes the mesh of each shape, and reads each mesh file once."""

    def __init__(self) -> None:
        self._files: dict[Path, list[tuple[str, Mesh]] | str] = {}
        """The submeshes of each file, or why it cannot be read."""

    def mesh(self, shape: Element, geometry: Element) -> Mesh:
        """The mesh of the first child of a <geometry>. Raises `UnreadableMesh` if it has to be skipped."""
        if shape.tag in SOLIDS:
            return SOLIDS[shape.tag](shape)
        if shape.tag == 'plane':
            return _plane(shape)
        if (
            shape.tag == 'polyline'
        ):  # Further polylines are holes or islands, and have the first one's height.
            return joined([_polyline(line, _size(shape, 'height')) for line in geometry.all('polyline')])
        if shape.tag == 'heightmap':
            return _heightmap(shape)
        if shape.tag == 'mesh':
            return self._from_file(shape).scaled(sizes(shape, 'scale', 'x, y, z', signed=True))
        raise UnreadableMesh(f'Gazebo does not draw <{shape.tag}>')

    def _from_file(self, shape: Element) -> Mesh:
        file = _file(shape)
        if file not in self._files:
            try:
                self._files[file] = read_mesh(file)
            except UnreadableMesh as error:
                self._files[file] = str(error)
        submeshes = self._files[file]
        if isinstance(submeshes, str):
            raise UnreadableMesh(submeshes)
        choice = shape.first('submesh')
        wanted = choice.text_of('name') if choice else ''
        meshes = [mesh for name, mesh in submeshes if wanted in ('', name)]
        if not meshes:
            raise UnreadableMesh(f'it has no submesh {wanted!r}')
        if choice and is_true(choice.text_of('center')):
            meshes = [mesh.centred() for mesh in meshes]
        return joined(meshes)


def _file(shape: Element) -> Path:
    uri = shape.first('uri')
    if uri is None or not uri.text:
        raise UnreadableMesh('it has no <uri>')
    file = find_file(uri.text, uri.path)
    if file is None:
        raise UnreadableMesh('not found')
    return file


def _heightmap(shape: Element) -> Mesh:
    """Terrain from an image. Its top row has the greatest y, and its brightest pixel has the full height."""
    from PIL import Image  # Here, as Pillow is slow to load.

    file = _file(shape)
    if file.suffix.lower() not in ('.png', '.jpg', '.jpeg'):
        raise UnreadableMesh('only PNG and JPEG heightmaps are read')
    try:
        with Image.open(file) as image:
            if not 2 <= min(image.size) <= max(image.size) <= MAX_HEIGHTMAP_SIDE:
                raise UnreadableMesh(f'a heightmap has 2 to {MAX_HEIGHTMAP_SIDE} pixels on each side')
            pixels = np.array(image if image.mode.startswith('I') else image.convert('RGB').getchannel('R'))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise UnreadableMesh('cannot be read as an image') from None
    rows, columns = pixels.shape
    x, y = np.linspace(-0.5, 0.5, columns), np.linspace(0.5, -0.5, rows)[:, None]
    terrain = _sheet(x, y, pixels / max(pixels.max(), 1)).scaled(sizes(shape, 'size', 'x, y, z'))
    return terrain._replace(vertices=terrain.vertices + sizes(shape, 'pos', 'x, y, z', 0.0, signed=True))
