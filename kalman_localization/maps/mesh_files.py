"""COLLADA, STL and OBJ files as meshes, read as Gazebo reads them."""

import codecs
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from io import BytesIO
from pathlib import Path

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import MAX_COORDINATE
from kalman_localization.maps.collada_files import read_collada
from kalman_localization.maps.meshes import Mesh, polygon_mesh, regular_mesh
from kalman_localization.text_files import read_text

# The largest mesh file (bytes).
MAX_MESH_BYTES = 200_000_000
# The most triangles in one mesh file. A face with more corners counts as a third of a triangle for each.
MAX_MESH_TRIANGLES = 4_000_000

# A binary STL file has a header of this size, which ends with the number of triangles (bytes).
_STL_HEADER = 84
# Each triangle of a binary STL file has this size (bytes).
_STL_TRIANGLE = 50


class UnreadableMesh(Exception):
    """The world can do without this mesh. The text is a short cause, to stand in brackets after its name."""


@np.errstate(all='ignore')  # A vertex that overflows is reported below.
def read_mesh(path: Path) -> list[tuple[str, Mesh]]:
    """The submeshes of a file with their names, in metres. Several may have the same name."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise UnreadableMesh('only COLLADA, STL and OBJ are read')
    submeshes, edges = [], 0
    try:
        if path.stat().st_size > MAX_MESH_BYTES:
            raise ValueError(f'larger than the limit of {MAX_MESH_BYTES / 1e6:g} MB')
        for name, mesh in reader(path):
            edges += len(mesh.faces)
            if edges > 3 * MAX_MESH_TRIANGLES:
                raise ValueError(f'more than the limit of {MAX_MESH_TRIANGLES:,} triangles')
            if not (np.abs(mesh.vertices) <= MAX_COORDINATE).all():
                raise ValueError(f'a vertex is not a finite number within +-{MAX_COORDINATE:g}')
            submeshes.append((name, mesh))
    except ImportError as error:
        raise InputError(
            f'{path}: a library for meshes is missing ({error}). Install python3-collada and '
            'python3-numpy-stl with apt or rosdep, or pycollada and numpy-stl with pip.'
        ) from None
    except Exception as error:  # The libraries raise errors of any type on a damaged file.
        cause = str(error).removeprefix(f'{path}: ').partition('\n')[0].rstrip('.')
        raise UnreadableMesh(cause[:100] or 'damaged') from None
    if not submeshes:
        raise UnreadableMesh('it has no faces')
    return submeshes


def _read_stl(path: Path) -> Iterator[tuple[str, Mesh]]:
    """Each solid of an STL file. The size tells binary from text, since either may begin with 'solid'."""
    import stl

    with open(path, 'rb') as file:
        header = file.read(_STL_HEADER)
    count = int.from_bytes(header[-4:], 'little')
    if path.stat().st_size >= _STL_HEADER + count * _STL_TRIANGLE:
        solids = [stl.Mesh.from_file(str(path), calculate_normals=False, mode=stl.Mode.BINARY)]
    elif header.lstrip(b' \t\r\n' + codecs.BOM_UTF8).lower().startswith(b'solid') and b'\0' not in header:
        # The library stumbles over blank lines, and its reader in C (the speedups) passes over damage.
        lines = read_text(path, MAX_MESH_BYTES, guess=True).split('\n')
        text = BytesIO(''.join(f'{line}\n' for line in lines if line.strip()).encode())
        try:
            solids = list(stl.Mesh.from_multi_file('', False, text, stl.Mode.ASCII, speedups=False))
        except RuntimeError as error:
            raise ValueError(f'damaged STL text: {error.args[-1]}') from None
    else:
        raise ValueError('it is cut short, or is not STL')
    for solid in solids:
        if len(solid.vectors):
            corners = solid.vectors.reshape(-1, 3)
            name = solid.name.decode(errors='replace') if isinstance(solid.name, bytes) else solid.name
            yield name, regular_mesh(corners, np.arange(len(corners)).reshape(-1, 3))


def _read_obj(path: Path) -> Iterator[tuple[str, Mesh]]:
    """A submesh for each material of each object or group in a Wavefront OBJ file."""
    vertices: list[tuple[float, float, float]] = []
    submeshes: dict[tuple[str, str], list[list[int]]] = defaultdict(list)
    name = material = ''
    text = re.sub('#.*', '', read_text(path, MAX_MESH_BYTES, guess=True)).replace('\\\n', ' ')
    for line in text.split('\n'):
        keyword, *values = line.split() or ['']
        try:
            if keyword == 'v':
                x, y, z = map(float, values[:3])
                vertices.append((x, y, z))
            elif keyword == 'f' and len(values) >= 3:
                # Indices count from 1, or back from the latest vertex if they are negative.
                indices = [int(value.partition('/')[0]) for value in values]
                submeshes[name, material].append([i - 1 if i >= 0 else i + len(vertices) for i in indices])
            elif keyword in ('o', 'g'):
                name = ' '.join(values)
            elif keyword == 'usemtl':
                material = ' '.join(values)
        except ValueError:
            raise ValueError(f'cannot read {line.strip()[:60]!r}') from None
    positions = np.array(vertices)
    for (name, _), faces in submeshes.items():
        corners = np.array([index for face in faces for index in face])
        if corners.min() < 0 or corners.max() >= len(vertices):
            raise ValueError('a face refers to a vertex that is not in the file')
        yield name, polygon_mesh(positions, corners, np.array([len(face) for face in faces]))


_READERS: dict[str, Callable[[Path], Iterator[tuple[str, Mesh]]]] = {
    '.dae': read_collada,
    '.obj': _read_obj,
    '.stl': _read_stl,
    '.stla': _read_stl,
    '.stlb': _read_stl,
}
