"""Any map file as a floor plan."""

import os
from pathlib import Path

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import MAX_COORDINATE, MAX_SPAN, number, suggestion
from kalman_localization.maps.occupancy import oriented
from kalman_localization.maps.plan import FloorPlan, Walls
from kalman_localization.maps.wall_list import read_wall_list
from kalman_localization.text_files import read_yaml

_KINDS = (
    "a wall list (YAML with 'walls'), a map-server file (YAML with 'image') "
    'or a Gazebo world or model (.sdf, .world, .xacro)'
)
_SDF_SUFFIXES = ('.sdf', '.world', '.model', '.xml', '.urdf', '.xacro')
_IMAGE_SUFFIXES = ('.pgm', '.png', '.bmp', '.jpg', '.jpeg', '.tif', '.tiff', '.gif', '.ppm', '.pbm')


def load_map(path: str | Path, sensor_height: float = 0.2, ignore_yaw: bool = False) -> FloorPlan:
    """Read a wall list, a map-server YAML file, or a Gazebo world or model cut at `sensor_height` metres."""
    path = Path(os.path.expanduser(path))
    if path.suffix.lower() in _SDF_SUFFIXES:
        from kalman_localization.maps.sdf import read_sdf  # Here, as the XML parser is slow to load.

        return _within_span(read_sdf(path, number(sensor_height, 'The sensor height')), path)
    if path.suffix.lower() in _IMAGE_SUFFIXES:
        beside = path.with_suffix('.yaml')
        example = f': {beside}' if os.path.isfile(beside) else ''
        raise InputError(f'{path}: an image has no scale or origin. Give its map-server YAML file{example}.')

    document = read_yaml(path)
    keys = list(document) if isinstance(document, dict) else []
    if 'walls' in keys:
        return _within_span(read_wall_list(document, path), path)
    from kalman_localization.maps import map_server  # Here, as Pillow is slow to load.

    if any(key in map_server.KEYS for key in keys):
        return oriented(map_server.read_map_server(document, path), ignore_yaw)
    cause = 'the file is empty' if document is None else 'this is not a map'
    hint = suggestion(keys[0], ('walls', 'image')) if keys else ''
    raise InputError(f'{path}: {cause}. Give {_KINDS}.{hint}')


def _within_span(walls: Walls, path: Path) -> Walls:
    ends = walls.segments.reshape(-1, 2)
    if len(ends) and (span := np.ptp(ends, axis=0).max()) > MAX_SPAN:
        x, y = ends[np.abs(ends - np.median(ends, axis=0)).max(axis=1).argmax()]
        raise InputError(
            f'{path}: the walls span {span:g} m, over the limit of {MAX_SPAN:g} m; the furthest ends at '
            f'({x:g}, {y:g}). Check that one, and that the unit is metres.'
        )
    if np.abs(ends).max(initial=0) > MAX_COORDINATE:
        raise InputError(
            f'{path}: the walls are further from the origin than the limit of {MAX_COORDINATE:g} m.'
        )
    return walls
