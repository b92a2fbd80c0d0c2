"""Maps and bags, as handles that a `Localizer` takes."""

import logging
import os
from math import inf
from pathlib import Path

from kalman_localization.api.arguments import number
from kalman_localization.errors import InputError
from kalman_localization.maps import load
from kalman_localization.maps.index import WallIndex

logger = logging.getLogger('kalman_localization')


class Map:
    """A map that is ready for use. It has no public attributes, and any number of localizers may share it."""

    def __init__(self, path: str, sensor_height: float, ignore_map_yaw: bool) -> None:
        plan = load.load_map(path, sensor_height, ignore_map_yaw)
        for note in plan.notes:
            logger.warning('%s: %s', path, note)
        self._path, self._walls = path, WallIndex(plan)
        self._options = {'sensor_height': sensor_height, 'ignore_map_yaw': ignore_map_yaw}

    def __repr__(self) -> str:
        return f'<map {self._path}>'


class Recording:
    """A bag, or a part of one. It has no public attributes, holds no open file, and may be run many times."""

    def __init__(self, path: Path, odom_topic: str, namespace: str, start: float, end: float) -> None:
        self._path, self._odom_topic, self._namespace = path, odom_topic, namespace
        self._start, self._end = start, end

    def __repr__(self) -> str:
        return f'<bag {self._path}>'


def load_map(
    path: str | os.PathLike[str], *, sensor_height: float = 0.2, ignore_map_yaw: bool = False
) -> Map:
    """Read a map for a `Localizer`.

    Args:
        path: A wall list, a map-server YAML file, or a Gazebo world or model.
        sensor_height: The height at which a Gazebo world is cut (m).
        ignore_map_yaw: Take the yaw of a grid's origin as zero, as Nav2's costmaps do.

    Raises:
        ValueError: The file is missing or cannot be used. The text says why.
    """
    return Map(os.fspath(path), number(sensor_height, 'sensor_height'), bool(ignore_map_yaw))


def read_bag(
    path: str | os.PathLike[str],
    *,
    start: float = 0.0,
    end: float = inf,
    odom_topic: str = '',
    namespace: str = '',
) -> Recording:
    """Find a bag for `Localizer.run`, which streams its messages and chooses its topics as ``replay`` does.

    Args:
        path: A ROS 2 bag's folder, an ``.mcap`` or ``.db3`` file, or a ROS 1 ``.bag``.
        start: Begin so many seconds after the bag's first message.
        end: Stop so many seconds after the bag's first message.
        odom_topic: Which odometry to use, if the bag has several.
        namespace: Which robot to follow, if the bag has several.

    Raises:
        ValueError: There is no bag at that path, or `start` and `end` leave nothing of it.
    """
    # This is imported here, as a localizer that reads no bag does not need rosbags to be installed.
    from kalman_localization.bags.storage.files import find_files

    start, end = number(start, 'start'), number(end, 'end')
    if not 0.0 <= start < end:
        raise InputError(
            f'start={start:g} and end={end:g} leave nothing of the bag. Both are seconds since its first '
            'message, and the start comes first.'
        )
    bag = Path(path).expanduser().absolute()
    find_files(bag, lambda _: None)
    return Recording(bag, odom_topic, namespace, start, end)
