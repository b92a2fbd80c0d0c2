"""The localizer's front door. The node and the replay both feed it through here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from kalman_localization.localizer.ordering.odometry_track import KEPT_SECONDS
from kalman_localization.messages.converter import Converter
from kalman_localization.messages.fields import Message, describe_pose, frame_name, planar_pose, seconds_of
from kalman_localization.messages.fixes import planar_block
from kalman_localization.models.readings import Odometry

if TYPE_CHECKING:
    from kalman_localization.localizer.localizer import Localizer
    from kalman_localization.localizer.outputs import Correction, Health
    from kalman_localization.models.readings import Reading
    from kalman_localization.parameters import Parameters

MAX_VARIANCE = 1e6
_MISSED = {'no_odometry': 'odometry', 'no_ranges': 'range or scan'}
_MISFITS = ('starting', 'lost', 'ambiguous')
_SILENT_TF = 'Odom to base on TF is silent. Check its publisher, odom_frame_id and base_frame_id.'


class Intake(Converter):
    """Each method that takes a message returns whether the message was accepted."""

    def __init__(self, localizer: Localizer, parameters: Parameters, warn: Callable[[str], None]) -> None:
        super().__init__(parameters, warn)
        self.on_correction: Callable[[Correction], None] | None = None
        self.on_reading: Callable[[Reading], None] | None = None
        self.first_odometry: Odometry | None = None
        self.last_odometry: Odometry | None = None
        self._localizer = localizer
        self._refusals = {'odometry': '', 'range or scan': ''}
        """Why the latest message of each kind was not used, if it was not."""
        self._unmounted_told: frozenset[str] = frozenset()
        self._drops_told: dict[str, int] = {}

    @property
    def health(self) -> Health:
        """The localizer's; with the reason for a silence or a misfit, where that is known here."""
        health = self._localizer.health
        waiting = health.cause == 'starting' and self._localizer.stamp is None
        kind = 'odometry' if waiting else _MISSED.get(health.cause)
        if kind and (why := self._refusals[kind]):
            return health._replace(message=f'No {kind} can be used. {why}.')
        if health.cause == 'no_odometry' and self.odometry_on_tf:
            return health._replace(message=_SILENT_TF)
        if health.cause in _MISFITS and self.sensor_frames.implausible and not health.trusted:
            mount = next(iter(self.sensor_frames.implausible.values()))
            return health._replace(message=f'The pose cannot be trusted. {mount}.')
        return health

    @property
    def dropped(self) -> Counter[str]:
        """How many messages were dropped, here or by the localizer, for each reason."""
        return self.log.dropped + self._localizer.dropped

    @property
    def notes(self) -> list[str]:
        return super().notes + self._localizer.notes

    def set_parameters(self, parameters: Parameters) -> None:
        """Change the live parameters, the localizer's too."""
        self._localizer.set_parameters(parameters)
        super().set_parameters(parameters)

    def odometry(self, message: Message, now: float) -> bool:
        return not self.odometry_on_tf and self._feed('odometry', self.read_odometry(message, now))

    def transforms(self, message: Message, static: bool, now: float = 0.0) -> bool:
        """True if it held odometry."""
        readings = self.read_transforms(message, static, now)
        for reading in readings:
            self._feed('odometry', reading)
        return bool(readings)

    def range(self, message: Message, now: float, topic: str = '') -> bool:
        return self._feed('range or scan', self.read_range(message, now, topic))

    def scan(self, message: Message, now: float, topic: str = '', angles: np.ndarray | None = None) -> bool:
        return self._feed('range or scan', self.read_scan(message, now, topic, angles))

    def cloud(self, message: Message, now: float, topic: str = '') -> bool:
        return self._feed('range or scan', self.read_cloud(message, now, topic))

    def fix(self, message: Message, now: float, topic: str) -> bool:
        """Take a geometry_msgs/PoseWithCovarianceStamped that measures the pose on the map."""
        fix, self.log.latest = self.read_fix(message, now, topic), ''
        if fix:
            self._report(self._localizer.add_fix(fix))
        return fix is not None

    def initial_pose(self, message: Message) -> bool:
        """Take a geometry_msgs/PoseWithCovarianceStamped. The motion since a recent stamp is added."""
        frame, expected = frame_name(message.header.frame_id), self._map_frame
        if frame and frame != expected:
            self.log.drop(
                'initial pose in the wrong frame',
                f'An initial pose in frame {frame!r} was refused: give it in {expected!r} (in RViz, make '
                'that the fixed frame)',
            )
            return False
        pose = planar_pose(message.pose.pose)
        if pose is None:
            self.log.drop(
                'bad initial pose', f'An initial pose with {describe_pose(message.pose.pose)} is not a pose'
            )
            return False
        stamp, now = seconds_of(message.header.stamp), self._localizer.stamp
        recent = stamp and now is not None and 0.0 < now - stamp <= KEPT_SECONDS
        self._localizer.set_pose(pose, _planar_covariance(message.pose.covariance), stamp if recent else None)
        return True

    def _feed(self, kind: str, reading: Reading | None) -> bool:
        if self.unmounted != self._unmounted_told:
            self._unmounted_told = self.unmounted
            self._localizer.set_unmounted(self.unmounted)
        self._refusals[kind], self.log.latest = '' if reading else self.log.latest, ''
        if reading is None:
            return False
        if isinstance(reading, Odometry):
            self.first_odometry, self.last_odometry = self.first_odometry or reading, reading
        if self.on_reading:
            self.on_reading(reading)
        self._report(self._localizer.add(reading))
        return True

    def _report(self, corrections: list[Correction]) -> None:
        if self.on_correction:
            for correction in corrections:
                self.on_correction(correction)
        if self._drops_told.items() != self._localizer.dropped.items():
            self._tell_of_drops()

    def _tell_of_drops(self) -> None:
        for reason, count in self._localizer.dropped.items():
            if count != self._drops_told.get(reason):
                self.log.tell(reason, f'A reading was dropped: {reason} ({count} dropped so far)')
        self._drops_told = dict(self._localizer.dropped)


def _planar_covariance(values: Message) -> np.ndarray | None:
    """The nearest valid covariance of x, y and yaw, or None if the numbers mean nothing."""
    block = planar_block(values)
    if not np.all(np.abs(block) <= MAX_VARIANCE) or np.any(block.diagonal() < 0.0):
        return None
    variances, axes = np.linalg.eigh((block + block.T) / 2.0)
    return (axes * np.maximum(variances, 0.0)) @ axes.T
