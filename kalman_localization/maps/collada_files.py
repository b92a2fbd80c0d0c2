"""COLLADA files as meshes.

The map has to match what Gazebo draws, so this follows Gazebo where it departs from the standard:

- It applies <unit> and ignores <up_axis>. The walls of turtlebot3_world say Y_UP, and stand along z.
- It draws <triangles> and <polylist>, and no other kind of face.
- It applies a node's transforms in a fixed order.
- It draws every instance of a geometry at the place of the first.
"""

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from kalman_localization.maps.meshes import Mesh, regular_mesh
from kalman_localization.maps.xml_tree import well_formed
from kalman_localization.text_files import read_text

# The most nodes in a scene, with each instance counted.
MAX_NODES = 200_000

_NAMESPACE = 'http://www.collada.org/2005/11/COLLADASchema'
# The children that bear on the shape, for each element that has others too.
_KEPT = {
    'COLLADA': ('library_geometries', 'library_nodes', 'library_visual_scenes', 'scene'),
    'geometry': ('mesh',),
    'mesh': ('source', 'vertices', 'triangles', 'polylist'),
    'visual_scene': ('node',),
    'node': ('matrix', 'translate', 'rotate', 'scale', 'node', 'instance_node', 'instance_geometry'),
    'instance_geometry': (),
}


def read_collada(path: Path) -> Iterator[tuple[str, Mesh]]:
    """Each set of faces in the scene, in metres, with the name of its node."""
    import collada

    try:
        root = fromstring(well_formed(read_text(path, path.stat().st_size, guess=True)))
    except DefusedXmlException:
        raise ValueError('XML entities are not allowed') from None
    except ElementTree.ParseError as error:
        raise ValueError(f'cannot be read as XML: {error}') from None
    unit = root.find('{*}asset/{*}unit[@meter]')
    metres = 1.0 if unit is None else float(unit.attrib['meter'])
    _keep_shapes(root)
    scene = collada.Collada(BytesIO(ElementTree.tostring(root))).scene
    if scene is None:
        raise ValueError('it has no scene')

    yield from _scene_meshes(scene.nodes, np.diag([metres, metres, metres, 1.0]))


def _scene_meshes(nodes: list[Any], to_metres: np.ndarray) -> Iterator[tuple[str, Mesh]]:
    """Walk the scene depth first, and take a node's own geometry after that of the nodes within it."""
    from collada.scene import GeometryNode, NodeNode

    placed: dict[str, list[Mesh]] = {}
    pending = [(node, to_metres, '') for node in reversed(nodes)]
    for _ in range(MAX_NODES):
        if not pending:
            return
        node, matrix, name = pending.pop()
        if isinstance(node, GeometryNode):
            if node.geometry.id not in placed:
                placed[node.geometry.id] = [mesh.transformed(matrix) for mesh in _meshes(node.geometry)]
            yield from ((name, mesh) for mesh in placed[node.geometry.id])
            continue
        node = node.node if isinstance(node, NodeNode) else node
        matrix, name = matrix @ _matrix(node), node.xmlnode.get('name', name)
        children = sorted(node.children, key=lambda child: isinstance(child, GeometryNode))
        pending += [(child, matrix, name) for child in reversed(children)]
    raise ValueError(f'more than the limit of {MAX_NODES:,} nodes')


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition('}')[2]


def _keep_shapes(root: ElementTree.Element) -> None:
    """Remove all but positions and faces, as the library refuses a file for a fault in any other part."""
    for element in root.iter():
        tag = _tag(element)
        element.tag = f'{{{_NAMESPACE}}}{tag}'
        if tag in _KEPT:
            element[:] = [child for child in element if _tag(child) in _KEPT[tag]]
        if tag == 'mesh':
            _keep_positions(element)


def _keep_positions(mesh: ElementTree.Element) -> None:
    """Leave the source of the positions, and of each corner's indices only that of its position."""
    positions = mesh.findall('{*}vertices/{*}input[@semantic="POSITION"]')
    for child in list(mesh):
        if _tag(child) == 'vertices':
            child[:] = positions
        elif _tag(child) == 'source':
            if f'#{child.get("id")}' not in [position.get('source') for position in positions]:
                mesh.remove(child)
        elif (indices := child.find('{*}p')) is None or not (indices.text or '').strip():
            mesh.remove(child)
        else:
            stride = 1 + max(int(entry.get('offset', 0)) for entry in child.findall('{*}input'))
            vertex = child.findall('{*}input[@semantic="VERTEX"]')[0]
            indices.text = ' '.join((indices.text or '').split()[int(vertex.get('offset', 0)) :: stride])
            vertex.set('offset', '0')
            child[:] = [vertex, *child.findall('{*}vcount'), indices]


def _matrix(node: Any) -> np.ndarray:
    """A node's first matrix, or else its first translation, its rotations and its first scale."""

    def listed(tag: str) -> list[np.ndarray]:
        return [transform.matrix for transform in node.transforms if _tag(transform.xmlnode) == tag]

    matrix = np.eye(4)
    for step in listed('matrix')[:1] or [*listed('translate')[:1], *listed('rotate'), *listed('scale')[:1]]:
        matrix = matrix @ step
    return matrix


def _meshes(geometry: Any) -> Iterator[Mesh]:
    for primitive in geometry.primitives:
        triangles = primitive.triangleset() if hasattr(primitive, 'triangleset') else primitive
        if len(triangles):
            yield regular_mesh(triangles.vertex, triangles.vertex_index)
