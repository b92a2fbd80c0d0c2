"""The file in which a pose outlives the node."""

from hashlib import sha256
from math import hypot
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from kalman_localization.errors import InputError
from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.outputs import Calibration
from kalman_localization.maps.plan import FloorPlan, Grid
from kalman_localization.messages.fields import MAX_COORDINATE
from kalman_localization.settings import schema
from kalman_localization.text_files import atomic_write, read_yaml, where

FORMAT = 1

_DIGITS = 16
_PER_METRE = 1e4
"""A fingerprint has so many hexadecimal digits, and is of coordinates that are rounded this finely."""


class SavedPose(NamedTuple):
    pose: Pose
    covariance: np.ndarray
    odometry_pose: Pose
    """What the odometry said at that moment."""
    next_step: Pose
    """The motion that was expected before the next save."""
    calibration: Calibration
    map: str
    """Its `fingerprint`."""

    def resumed(self, first: Pose, now: Pose) -> tuple[Pose, np.ndarray]:
        """The pose and its covariance, given the odometry's first and latest pose in the new run.

        Odometry that has run on tells how far the robot went after the last save. If it is nearer to zero
        than to where it was, it has restarted, and the robot stopped somewhere on its next step.
        """
        pose, since, unknown = self.pose, self.odometry_pose, 0.0
        if hypot(*first[:2]) <= hypot(*between(since, first)[:2]):
            forward, left, turn = (part / 2 for part in self.next_step)
            pose, since = compose(pose, (forward, left, turn)), first
            unknown = hypot(forward, left, turn) ** 2  # in m and rad alike: it may have begun or ended a turn
        step = between(since, now)
        distance = hypot(*step[:2])
        position = unknown + self.calibration.distance_noise**2 * distance
        heading = unknown + self.calibration.turn_noise**2 * (distance + abs(step[2]))
        position += (heading + self.covariance[2, 2]) * distance**2 / 3
        return compose(pose, step), self.covariance + np.diag([position, position, heading])


def fingerprint(plan: FloorPlan) -> str:
    """The same for a grid from its file and from the `map` topic, where its numbers have fewer digits."""
    if isinstance(plan, Grid):
        cells, numbers = (
            np.packbits(plan.occupied).tobytes(),
            [*plan.occupied.shape, plan.resolution, *plan.origin],
        )
    else:
        cells, numbers = b'', [*plan.segments.ravel(), *np.ravel(plan.lines)]
    rounded = np.rint(np.array(numbers) * _PER_METRE).astype('<i8')
    return f'sha256-{sha256(cells + rounded.tobytes()).hexdigest()[:_DIGITS]}'


def write(path: str | Path, saved: SavedPose) -> None:
    lists = ('pose', 'covariance', 'odometry_pose', 'next_step')
    fields = {
        'format': FORMAT,
        **{name: np.ravel(getattr(saved, name)).tolist() for name in lists},
        'calibration': {name: float(value) for name, value in saved.calibration._asdict().items()},
        'map': saved.map,  # last, so that a file that is cut off shows it
    }
    with atomic_write(path) as file:
        yaml.safe_dump(fields, file, sort_keys=False, default_flow_style=None)


def read(path: str | Path, plan: FloorPlan) -> SavedPose:
    """Raises InputError unless the file is whole, and was saved on this map."""
    fields, expected = read_yaml(path), fingerprint(plan)
    if not isinstance(fields, dict) or 'format' not in fields:
        raise InputError(f'{path}: this is not a pose that this node saved, as it gives no format.')
    if str(fields['format']) != str(FORMAT):
        raise InputError(f'{path}: its format is {fields["format"]!r:.20}, but this release reads {FORMAT}.')
    if not isinstance(fields.get('map'), str) or len(fields['map']) != len(expected):
        raise InputError(f'{path}: it is cut off, or its last line, `map`, is damaged.')
    if fields['map'] != expected:
        raise InputError(f'{path}: it was saved on another map.')

    def pose(name: str) -> Pose:
        x, y, yaw = _numbers(path, fields, name, 3)
        return x, y, yaw

    covariance = np.reshape(_numbers(path, fields, 'covariance', 9), (3, 3))
    calibration = _calibration(path, fields)
    return SavedPose(
        pose('pose'), covariance, pose('odometry_pose'), pose('next_step'), calibration, expected
    )


def _numbers(path: str | Path, fields: dict[str, Any], name: str, count: int) -> list[float]:
    values = fields.get(name)
    if isinstance(values, list) and len(values) == count and all(map(_is_number, values)):
        return [float(value) for value in values]
    raise InputError(f'{where(path, fields, name)}: {name} must be a list of {count} numbers.')


def _calibration(path: str | Path, fields: dict[str, Any]) -> Calibration:
    given = fields.get('calibration')
    values = given if isinstance(given, dict) else {}
    try:
        return Calibration(
            *(schema.check(f'odometry.{name}', values.get(name)) for name in Calibration._fields)
        )
    except InputError as error:
        raise InputError(f'{where(path, fields, "calibration")}: {error}') from None


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= MAX_COORDINATE
