"""Sensors whose mounts a bag never gives, as when /tf_static was not recorded."""

import shlex
from collections import Counter
from collections.abc import Callable

from kalman_localization.bags.bag import Bag
from kalman_localization.bags.topics import SENSOR_TYPES, is_static
from kalman_localization.errors import InputError
from kalman_localization.messages.converter import Converter
from kalman_localization.messages.fields import frame_name
from kalman_localization.messages.log import MessageLog
from kalman_localization.messages.sensor_frames import MAX_SENSORS
from kalman_localization.parameters import Parameters
from kalman_localization.settings import schema

# Several sensors may share a topic. So many of its messages are taken to show them all.
_MESSAGES_FOR_ALL_FRAMES = 32


def with_assumed_mount(bag: Bag, parameters: Parameters, warn: Callable[[str], None]) -> Parameters:
    """The parameters, with a lone sensor that has no mount put at the base's origin.

    Nothing is assumed of several sensors. The user is told what to set, by an InputError if none has a mount.
    """
    base, frames, missing = _find_missing(bag, parameters)
    if not missing:
        return parameters
    cause = f'{bag.path} has no transform from {base!r} to {", ".join(map(repr, missing))}'
    options = ' '.join(f'--set {shlex.quote(f"sensors.{frame}.mount=[X, Y, YAW]")}' for frame in missing)
    advice = f'fill in these, in metres and radians: {options}'
    if len(frames) == 1:
        warn(
            f"{cause}, so the sensor is assumed to be at the base's origin, upright and facing forward. "
            f'If it is not, {advice}'
        )
        return schema.build({f'sensors.{missing[0]}.mount': (0.0, 0.0, 0.0)}, parameters)
    if len(missing) == len(frames):
        raise InputError(f'{cause}. Record /tf_static too, or {advice}')
    warn(f'{cause}, so only the other sensors are used. Record /tf_static too, or {advice}')
    return parameters


def _find_missing(bag: Bag, parameters: Parameters) -> tuple[str, set[str], list[str]]:
    """The base frame, the sensors' frames, and those with no mount. It reads only until all have one."""
    converter, quiet = Converter(parameters, lambda _: None), MessageLog(lambda _: None)
    converter.odometry_on_tf = bag.odometry_on_tf
    sensor_topics = {topic: n for topic, n in bag.topics.items() if topic.type in SENSOR_TYPES}
    awaited = Counter({topic: min(n, _MESSAGES_FOR_ALL_FRAMES) for topic, n in sensor_topics.items()})
    frames: set[str] = set()

    def missing(now: float) -> list[str]:
        find = converter.sensor_frames.mount
        return [frame for frame in sorted(frames) if not find(frame, converter.base_frame, now)]

    now = 0.0
    for topic, message, now in bag.messages(log=quiet):
        if topic.type == 'TFMessage':
            converter.read_transforms(message, is_static(topic), now)
        elif topic.type == 'Odometry':
            converter.read_odometry(message, now)
        elif topic in awaited:
            awaited[topic] -= 1
            frame = frame_name(message.header.frame_id)
            if frame and not converter.is_fixed_frame(frame) and len(frames) < MAX_SENSORS:
                frames.add(frame)
                converter.sensor_frames.mount(frame, converter.base_frame, now)  # It shows the base on TF.
            if max(awaited.values()) <= 0 and converter.base_frame and not missing(now):
                break
    return converter.base_frame, frames, missing(now)
