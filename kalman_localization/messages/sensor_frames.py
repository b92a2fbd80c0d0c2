"""Which sensors have been heard, and where each is mounted."""

from difflib import get_close_matches
from math import hypot, inf

from kalman_localization.geometry import Pose
from kalman_localization.messages.clouds import CloudMount
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.mounts import Mount, MountTree
from kalman_localization.parameters import Parameters

MAX_SENSORS = 128
MAX_UNMOUNTED = 16
ROLL_CALL_SECONDS = 10.0
"""How long after the first sensor every frame that has parameters should have been heard."""
# A sensor that is further than this from the base is more likely a typo than on a very large robot (m).
FARTHEST_MOUNT = 5.0
NOT_YET = Mount.level((0.0, 0.0, 0.0))
"""Stands in until odometry names the base frame. Such a reading says only that its sensor is alive."""


class SensorFrames:
    """A mount in the parameters goes before one on TF."""

    def __init__(self, parameters: Parameters, tree: MountTree, log: MessageLog) -> None:
        self.mounted: set[str] = set()
        self.unmounted: frozenset[str] = frozenset()
        """The frames whose messages are being dropped for want of a mount."""
        self.implausible: dict[str, str] = {}
        """A sentence for each frame whose mount is too far from the base to be believed."""
        self._tree, self._log = tree, log
        self._placed: dict[str, Mount] = {}
        """The mounts that a caller has given in place of TF."""
        self._waiting: dict[str, float] = {}
        self._roll_call_at: float | None = None
        self.set_parameters(parameters)

    def set_parameters(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._given = {frame: Mount.level(s.mount) for frame, s in parameters.sensors.items() if s.mount}

    def place(self, frame: str, pose: Pose | None) -> None:
        """Take a mount from a caller that has no TF. None keeps the last one, or else means the origin."""
        known = self._placed.get(frame)
        if known is None and len(self._placed) <= MAX_SENSORS:
            self._placed[frame] = Mount.level(pose or (0.0, 0.0, 0.0))
        elif known and pose and pose != known.pose:
            self._placed[frame] = Mount.level(pose)

    def mount(self, frame: str, base: str, now: float, stamp: float = inf) -> Mount | None:
        """Of a sensor that has just been heard, at that stamp. None if its message must be dropped."""
        if not frame:
            self._log.drop('no frame id', 'A range or scan has an empty frame_id: set one in its driver')
            return None
        mount = self._given.get(frame) or (NOT_YET if not base else self._placed.get(frame))
        mount = mount or self._tree.find(base, frame, stamp)
        if mount is None:
            self._wait_for(frame, base, now)
            return None
        if frame in self._waiting:
            del self._waiting[frame]
            self.unmounted = frozenset(self._waiting)
        if frame not in self.mounted:
            if len(self.mounted) >= MAX_SENSORS:
                self._log.drop(
                    'too many sensors', f'{frame!r} is beyond the limit of {MAX_SENSORS} sensor frames'
                )
                return None
            self.mounted.add(frame)
        self._check_distance(frame, mount)
        return mount

    def cloud_mount(self, frame: str, mount: Mount, base: str, stamp: float) -> CloudMount | None:
        """Complete what `mount` returned with the height and the tilt. None until the base frame is known."""
        if not base:
            return None
        return CloudMount.of(
            frame, mount, self._tree.find(base, frame, stamp) if frame in self._given else mount
        )

    def mounts_on_tf(self, base: str) -> dict[str, Mount]:
        """Of the sensors that the parameters give none for."""
        frames = self.mounted - self._given.keys()
        return {frame: mount for frame in frames if (mount := self._tree.find(base, frame))}

    def keep_time(self, stamp: float, now: float) -> None:
        """Call it with each odometry's stamp and time of arrival."""
        if self._waiting:
            self._forget_silent_frames(now)
        if self._roll_call_at is None and (self.mounted or self._waiting):
            self._roll_call_at = stamp + ROLL_CALL_SECONDS
        elif self._roll_call_at is not None and stamp > self._roll_call_at:
            self._roll_call_at = inf
            self._name_unheard_frames()

    def _check_distance(self, frame: str, mount: Mount) -> None:
        x, y, _ = mount.pose
        if hypot(x, y) <= FARTHEST_MOUNT:
            self.implausible.pop(frame, None)
            return
        source = f'sensors.{frame}.mount' if frame in self._given else 'its transform on TF'
        self.implausible[frame] = (
            f'The mount of {frame!r} is {hypot(x, y):.1f} m from the base, at ({x:.4g}, {y:.4g}). Check '
            f'{source}, which is in metres'
        )

    def _wait_for(self, frame: str, base: str, now: float) -> None:
        self._log.drop(
            'no mount',
            f'No transform joins {base!r} to {frame!r}: publish one on /tf_static, or set '
            f'sensors.{frame}.mount to [x, y, yaw]',
        )
        if frame in self._waiting or len(self._waiting) < MAX_UNMOUNTED:
            self._waiting[frame] = now
            self.unmounted = frozenset(self._waiting)

    def _forget_silent_frames(self, now: float) -> None:
        """One stray message must not keep the alarm up for ever."""
        timeout = self._parameters.alarm.timeout
        self._waiting = {frame: seen for frame, seen in self._waiting.items() if abs(now - seen) <= timeout}
        self.unmounted = frozenset(self._waiting)

    def _name_unheard_frames(self) -> None:
        """Any frame id is a valid parameter name, so only the messages can show that one is misspelt."""
        heard = self.mounted | self.unmounted
        for frame in sorted(self._parameters.sensors.keys() - heard):
            for nearest in get_close_matches(frame, heard, 1, cutoff=0.0):
                self._log.note(
                    f'Parameters are set under sensors.{frame}, but no sensor had that frame id in the first '
                    f'{ROLL_CALL_SECONDS:g} s. The nearest is {nearest!r}'
                )
