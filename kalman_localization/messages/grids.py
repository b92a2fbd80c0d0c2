"""The `map` topic."""

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.occupancy import grid_from_cells, oriented
from kalman_localization.maps.plan import Grid
from kalman_localization.messages.fields import Message, describe_pose, planar_pose


def grid_from_message(message: Message, ignore_yaw: bool = False) -> Grid:
    """A nav_msgs/OccupancyGrid as a floor plan."""
    info = message.info
    cells = np.asarray(message.data, dtype=np.int8)
    if cells.size != info.width * info.height:
        raise InputError(
            f'The map message is {info.width} x {info.height} but holds {cells.size} cells: '
            'check its publisher.'
        )
    position, q = info.origin.position, info.origin.orientation
    unset = q.x == q.y == q.z == q.w == 0.0 and np.isfinite([position.x, position.y]).all()
    origin = (position.x, position.y, 0.0) if unset else planar_pose(info.origin)
    if origin is None:
        raise InputError(
            f'The origin of the map message, {describe_pose(info.origin)}, is not a pose: '
            'check its publisher.'
        )
    grid = grid_from_cells(cells.reshape(info.height, info.width), info.resolution, origin)
    return oriented(grid, ignore_yaw)
