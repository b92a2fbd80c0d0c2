"""Small mesh files, written without the libraries that read them."""

import struct

import numpy as np

# A box of 2 x 1 x 4 with a corner at (0, 0, -1). Each face is anticlockwise from outside.
CORNERS = np.array(list(np.ndindex(2, 2, 2))) * [2, 1, 4] - [0, 0, 1]
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
TRIANGLES = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]])
BLOCK = '<instance_geometry url="#block"/>'


def words(values):
    return ' '.join(map(str, np.ravel(values)))


def mesh(uri, extra=''):
    return f'<mesh><uri>{uri}</uri>{extra}</mesh>'


def submesh(name, center=False):
    return f'<submesh><name>{name}</name><center>{center}</center></submesh>'.lower()


def geometry(name='block', corners=CORNERS, kind='triangles'):
    """A COLLADA box. Each corner has the index of a normal, and then that of its position."""
    faces = TRIANGLES if kind == 'triangles' else QUADS
    rows = np.dstack([np.zeros_like(faces), faces])
    counts = f'<vcount>{words([4] * 6)}</vcount>' if kind == 'polylist' else ''
    indices = ''.join(f'<p>{words(row)}</p>' for row in (rows if kind == 'polygons' else [rows]))
    axes = ''.join(f'<param name="{axis}" type="float"/>' for axis in 'XYZ')
    sources = ''.join(
        f'<source id="{name}-{role}"><float_array id="{name}-{role}-a" count="{np.size(values)}">'
        f'{words(values)}</float_array><technique_common>'
        f'<accessor source="#{name}-{role}-a" count="{len(values)}" stride="3">{axes}'
        '</accessor></technique_common></source>'
        for role, values in (('p', corners), ('n', [[0, 0, 1]]))
    )
    return (
        f'<geometry id="{name}"><mesh>{sources}'
        f'<vertices id="{name}-v"><input semantic="POSITION" source="#{name}-p"/></vertices>'
        f'<{kind} count="{len(faces)}"><input semantic="NORMAL" source="#{name}-n" offset="0"/>'
        f'<input semantic="VERTEX" source="#{name}-v" offset="1"/>{counts}{indices}</{kind}>'
        '</mesh></geometry>'
    )


def node(contents=BLOCK, name='block'):
    return f'<node id="{name}-node" name="{name}">{contents}</node>'


def collada(nodes=None, geometries=None, asset='', libraries=''):
    return (
        '<?xml version="1.0"?>'
        '<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1">'
        f'<asset>{asset}</asset><library_geometries>{geometries or geometry()}</library_geometries>'
        f'{libraries}<library_visual_scenes><visual_scene id="scene">{nodes or node()}</visual_scene>'
        '</library_visual_scenes><scene><instance_visual_scene url="#scene"/></scene></COLLADA>'
    )


def binary_stl(corners=CORNERS, header=b''):
    facets = (struct.pack('<12fH', 0, 0, 1, *corners[triangle].ravel(), 0) for triangle in TRIANGLES)
    return struct.pack('<80sI', header, len(TRIANGLES)) + b''.join(facets)


def text_stl(corners=CORNERS, name='block'):
    loops = (''.join(f'vertex {words(corner)}\n' for corner in corners[triangle]) for triangle in TRIANGLES)
    facets = ''.join(f'facet normal 0 0 1\nouter loop\n{loop}endloop\nendfacet\n' for loop in loops)
    return f'solid {name}\n{facets}endsolid {name}\n'


def obj(corners=CORNERS, faces=QUADS, heading='o block'):
    """An object whose indices count back from its last vertex, so that several can follow each other."""
    lines = [heading, *(f'v {words(corner)}' for corner in corners), 'vn 0 0 1']
    lines += ['f ' + ' '.join(f'{index - len(corners)}//-1' for index in face) for face in faces]
    return '\n'.join(lines) + '\n'
