"""A Gazebo world or model as the walls that a level sensor sees."""

from pathlib import Path

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import number, numbers
from kalman_localization.maps.plan import Walls
from kalman_localization.maps.sdf_frames import Scope
from kalman_localization.maps.solids import box_corners, cut, cylinder_corners, union_outline
from kalman_localization.maps.xml_tree import Element, read_xml


def read_sdf(path: Path, height: float) -> Walls:
    """The outline of the boxes and cylinders at a height."""
    root = read_xml(path)
    polygons, notes = [], []

    def visit(scope: Scope, pose: np.ndarray) -> None:
        for link in scope.element.all('link'):
            for shape in link.all('collision'):
                matrix = pose @ scope.place(shape, scope.place(link))
                geometry: Element = shape.all('geometry')[0].children[0]
                if geometry.tag == 'box':
                    corners = box_corners(
                        np.array(numbers(geometry.text_of('size').split(), 'x, y, z', geometry.place))
                    )
                elif geometry.tag == 'cylinder':
                    corners = cylinder_corners(
                        *(number(geometry.text_of(t), geometry.place) for t in ('radius', 'length'))
                    )
                else:
                    notes.append(f'Skipped the {geometry.tag} of {link.name}.')
                    continue
                if (polygon := cut(corners @ matrix[:3, :3].T + matrix[:3, 3], height)) is not None:
                    polygons.append(polygon)
        for model, inner in scope.models.items():
            visit(inner, pose @ scope.place(model))

    visit(Scope(root.first('world') or root), np.eye(4))
    if not polygons:
        raise InputError(f'{path}: no box or cylinder cuts the height of {height:g} m.')
    return Walls(union_outline(polygons), notes=tuple(notes))
