"""A world with one exhibit for each kind of shape, and what Gazebo's lidar measures of it.

cd test && python -m support.shape_world    # measures again; `gz sim` must be on the PATH
"""

import tempfile
from pathlib import Path

import numpy as np
from PIL import Image
from support.gazebo_rays import gazebo_ranges
from support.map_files import box, link, model, write, write_world
from support.mesh_writing import (
    BLOCK,
    CORNERS,
    binary_stl,
    collada,
    geometry,
    mesh,
    node,
    obj,
    submesh,
    text_stl,
)

MEASURED = Path(__file__).parents[1] / 'maps/fixtures/gazebo_rays.npz'
HEIGHT = 0.2
# The distance between exhibits, at which no lidar sees two (m).
SPACING = 40
# The lidar of each exhibit, relative to it (m).
VIEWPOINT = 0.9 - 3.5j

_OTHER = '<instance_geometry url="#other"/>'
_TWO = geometry() + geometry('other')
_GATE = [(-2, -1), (-1, -1), (-1, 1), (1, 1), (1, -1), (2, -1), (2, 2), (-2, 2)]
_FILES = {
    'inches.dae': collada(None, geometry(corners=CORNERS * 30), '<unit meter="0.0254"/>'),
    'y_up.dae': collada(asset='<up_axis>Y_UP</up_axis>'),
    'polylist.dae': collada(None, geometry(kind='polylist')),
    'polygons.dae': collada(
        node() + node(f'<translate>-3 0 0</translate>{_OTHER}', 'b'),
        geometry() + geometry('other', kind='polygons'),
    ),
    'nested.dae': collada(
        node(
            '<matrix>0 -1 0 1 1 0 0 0 0 0 1 0 0 0 0 1</matrix>'
            + node(
                f'<translate>0 1 0</translate><rotate>0 0 1 20</rotate><scale>0.5 2 1</scale>{BLOCK}', 'inner'
            )
        )
    ),
    'order.dae': collada(
        node(
            f'<scale>1 2 1</scale><rotate>0 0 1 40</rotate>'
            f'<translate>-1 0 0</translate><translate>-1 0 0</translate>{BLOCK}'
        )
    ),
    'two.dae': collada(node() + node(f'<translate>-3 1 0</translate>{_OTHER}', 'left'), _TWO),
    'inner.dae': collada(node(BLOCK + node(f'<translate>-3 1 0</translate>{BLOCK}', 'left'))),
    'twice.dae': collada(node() + node(f'<translate>-3 1 0</translate>{BLOCK}', 'left')),
    'library.dae': collada(
        node('<translate>-3 1 0</translate><instance_node url="#part-node"/>', 'a')
        + node('<instance_node url="#part-node"/>', 'b'),
        libraries=f'<library_nodes>{node(name="part")}</library_nodes>',
    ),
    'text.stl': text_stl(),
    'two.obj': obj() + obj(CORNERS - [3, 0, 0], heading='g left'),
    'gate.obj': obj([(x, 0, z) for x, z in _GATE], [range(8)]),
}


def _shape(geometry, pose='0 0 0 0 0 0', extra=''):
    return link(geometry, f'<pose>{pose}</pose>').replace('</visual>', f'{extra}</visual>')


def _polyline(*points):
    return f'<polyline>{"".join(f"<point>{x} {y}</point>" for x, y in points)}<height>1</height></polyline>'


_POST = link(box('0.5 0.5 1'), '<pose>-3 0 0 0 0 0</pose>', 'post')
EXHIBITS = {
    'box': _shape(box('2 1 3'), '0 0 0 0.3 0.4 0.5'),
    'box with no thickness': _shape(box('3 0 1')),
    'cylinder': _shape('<cylinder><radius>1</radius><length>3</length></cylinder>', '0 0 0 0.6 0 0'),
    'sphere': _shape('<sphere><radius>1.5</radius></sphere>', '0 0 1 0 0 0'),
    'ellipsoid': _shape('<ellipsoid><radii>2 0.7 1</radii></ellipsoid>', '0 0 0.5 0 0.2 0.4'),
    'capsule': _shape('<capsule><radius>0.8</radius><length>2</length></capsule>', '0 0 0 0 1.3 0'),
    'cone': _shape('<cone><radius>2</radius><length>2</length></cone>', '0 0 0.6 0 0 0'),
    'upright plane': _shape('<plane><normal>0.5 -1 0</normal><size>4 2</size></plane>'),
    'plane that faces x': _shape('<plane><normal>1 0 0</normal><size>2 4</size></plane>', '-1 0 0 0 0 0'),
    'polyline': _shape(_polyline((-2, 0), (-1, 0), (-1, 1), (1, 1), (1, 0), (2, 0), (2, 2), (-2, 2))),
    'transparent': _shape(box('2 1 1'), extra='<transparency>1</transparency>'),
    'hidden by its flags': _POST + _shape(box('2 1 1'), extra='<visibility_flags>0</visibility_flags>'),
    'collision only': _POST + link(box('2 1 1'), kind='collision'),
    'COLLADA in inches': _shape(mesh('inches.dae')),
    'COLLADA with y up': _shape(mesh('y_up.dae')),
    'COLLADA polylist': _shape(mesh('polylist.dae')),
    'COLLADA polygons': _shape(mesh('polygons.dae')),
    'COLLADA nested nodes': _shape(mesh('nested.dae')),
    'COLLADA transforms out of order': _shape(mesh('order.dae')),
    'COLLADA geometry used twice': _shape(mesh('twice.dae')),
    'COLLADA geometry used again within': _shape(mesh('inner.dae')),
    'COLLADA node used twice': _shape(mesh('library.dae')),
    'COLLADA submesh': _shape(mesh('two.dae', submesh('left'))),
    'COLLADA centred submesh': _shape(mesh('two.dae', submesh('left', True) + '<scale>2 1 1</scale>')),
    'STL as text': _shape(mesh('text.stl'), '0 0 0 0 0.3 0.3'),
    'STL in millimetres': _shape(mesh('binary.STL', '<scale>0.001 0.002 0.001</scale>')),
    'inside a sky dome': _POST + _shape('<sphere><radius>16.5</radius></sphere>'),
    'OBJ': _shape(mesh('two.obj')),
    'OBJ submesh': _shape(mesh('two.obj', submesh('left'))),
    'OBJ face with a doorway': _shape(mesh('gate.obj')),
}
# The terrain has a world of its own, since its pose does not move it.
TERRAIN = _shape(
    '<heightmap><uri>hill.png</uri><size>12 10 2</size><pos>1 2 -0.5</pos>'
    '<texture><diffuse>hill.png</diffuse><normal>hill.png</normal><size>1</size></texture></heightmap>',
    '1 1 0 0 0 0.5',
)


def viewpoints():
    return [SPACING * number + VIEWPOINT for number in range(len(EXHIBITS))]


def write_exhibits(folder):
    for name, text in _FILES.items():
        write(folder / name, text)
    (folder / 'binary.STL').write_bytes(binary_stl(CORNERS * 1000))
    models = [
        model(f'<static>true</static>{links}', f'<pose>{SPACING * number} 0 0 0 0 0</pose>', f'm{number}')
        for number, links in enumerate(EXHIBITS.values())
    ]
    return write_world(folder, ''.join(models))


def write_terrain(folder):
    rows, columns = np.mgrid[:257, :257]
    hill = np.clip(200 - 0.04 * (rows - 100) ** 2 - 0.02 * (columns - 100) ** 2, 0, None)
    Image.fromarray(hill.astype(np.uint8)).save(folder / 'hill.png')
    return write_world(folder, model(f'<static>true</static>{TERRAIN}'))


if __name__ == '__main__':
    with tempfile.TemporaryDirectory() as name:
        ranges = dict(
            zip(EXHIBITS, gazebo_ranges(write_exhibits(Path(name)), viewpoints(), HEIGHT), strict=True)
        )
        (ranges['heightmap'],) = gazebo_ranges(write_terrain(Path(name)), [VIEWPOINT], HEIGHT)
    np.savez_compressed(MEASURED, **{name: values.astype(np.float32) for name, values in ranges.items()})
