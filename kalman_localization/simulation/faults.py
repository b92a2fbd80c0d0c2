"""Faults, as lazy transformers of a stream of readings: they nest, and take simulated or recorded data alike.

A fault acts on the stamps from `start` up to `end`, and then heals.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf, pi, tau

import numpy as np

from kalman_localization.geometry import Pose, between, compose, invert, wrap
from kalman_localization.models.readings import Odometry, Range, Reading, Scan

Readings = Iterable[Reading]

_SAME_DIRECTION = 0.01
"""Just over half the gap between the beams of a lidar that has one to each degree (rad)."""


def splice(before: Readings, after: Readings, shift: float) -> Iterator[Reading]:
    """The robot is carried elsewhere, unseen by odometry: `after` follows, `shift` added to its stamps."""
    last: Pose = (0.0, 0.0, 0.0)
    for reading in before:
        if isinstance(reading, Odometry):
            last = reading.pose
        yield reading
    offset = None
    for reading in after:
        if isinstance(reading, Odometry):
            offset = offset or compose(last, invert(reading.pose))
            reading = reading._replace(pose=compose(offset, reading.pose))
        yield reading._replace(stamp=reading.stamp + shift)


def wrong_odometry(
    readings: Readings,
    start: float,
    end: float = inf,
    *,
    scale: float = 1.0,
    turn_scale: float = 1.0,
    slip: float = 0.0,
    spin: float = 0.0,
) -> Iterator[Reading]:
    """Odometry misreports the motion, and keeps the error that it has gathered.

    Distances are multiplied by `scale` and turns by `turn_scale`; -1 is the wrong sign. Slipping wheels add
    `slip` m/s that the robot does not drive, and a drifting heading adds `spin` rad/s that it does not turn.
    """
    previous: Odometry | None = None
    pose: Pose | None = None
    for reading in readings:
        if isinstance(reading, Odometry):
            sound, previous = previous, reading
            if sound is not None and reading.stamp >= start:
                x, y, turn = between(sound.pose, reading.pose)
                forward, left, rate = reading.twist
                if reading.stamp < end:
                    seconds = reading.stamp - sound.stamp
                    x, y, turn = scale * x + slip * seconds, scale * y, turn_scale * turn + spin * seconds
                    forward, left, rate = scale * forward + slip, scale * left, turn_scale * rate + spin
                pose = compose(pose or sound.pose, (x, y, turn))
                reading = Odometry(reading.stamp, pose, (forward, left, rate))
        yield reading


def frozen(readings: Readings, frame: str, start: float, end: float = inf) -> Iterator[Reading]:
    """The sensor repeats its first echo of the period under new stamps."""
    held: Range | Scan | None = None

    def repeat(reading: Range | Scan) -> Range | Scan:
        nonlocal held
        if held is None or (isinstance(held, Range) and held.distance == inf):
            held = reading
        return held._replace(stamp=reading.stamp)

    return _alter(readings, frame, start, end, repeat)


def biased(
    readings: Readings, frame: str, start: float, end: float = inf, *, bias: float = 0.4
) -> Iterator[Reading]:
    """The sensor reads `bias` metres long."""

    def lengthen(reading: Range | Scan) -> Range | Scan:
        if isinstance(reading, Range):
            return reading._replace(distance=reading.distance + bias)
        return reading._replace(ranges=reading.ranges + bias)

    return _alter(readings, frame, start, end, lengthen)


def askew(
    readings: Readings, frame: str, start: float, end: float = inf, *, angle: float = 0.35
) -> Iterator[Reading]:
    """The sensor looks `angle` radians to the right of where it is said to.

    A recording cannot be measured again, so it is the claimed direction that turns, not the true one.
    """

    def turn(reading: Range | Scan) -> Range | Scan:
        if isinstance(reading, Range):
            return reading._replace(mount=compose(reading.mount, (0.0, 0.0, angle)))
        return reading._replace(angles=reading.angles + angle)

    return _alter(readings, frame, start, end, turn)


def occluded(
    readings: Readings, start: float, end: float = inf, *, share: float = 0.4, seed: int = 0
) -> Iterator[Reading]:
    """Three people walk round the robot, in front of the walls, and block `share` of each scan's beams."""
    random = np.random.default_rng(seed)
    phase, distances = random.random(), random.uniform(0.5, 1.2, 3)

    def block(reading: Range | Scan) -> Range | Scan:
        if isinstance(reading, Range):
            return reading
        place = np.linspace(0.0, 1.0, len(reading.ranges), endpoint=False)
        person, across = np.divmod(3 * (place + phase + 0.03 * (reading.stamp - start)), 1.0)
        body = distances[person.astype(int) % 3] - 0.15 * np.sin(pi * across / share)
        ranges = np.where(across < share, np.minimum(body, 0.6 * reading.ranges), reading.ranges)
        return reading._replace(ranges=ranges)

    return _alter(readings, None, start, end, block)


def silent_odometry(readings: Readings, start: float, end: float = inf) -> Iterator[Reading]:
    """No odometry arrives."""
    return (r for r in readings if not (isinstance(r, Odometry) and start <= r.stamp < end))


def silent_ranges(readings: Readings, start: float, end: float = inf) -> Iterator[Reading]:
    """No range or scan arrives."""
    return (r for r in readings if isinstance(r, Odometry) or not start <= r.stamp < end)


def thinned(readings: Readings, angles: Mapping[str, float], max_range: float = 12.0) -> Iterator[Reading]:
    """Each scan becomes thin `Range` sensors, one for each frame name and direction from the lidar's yaw."""
    for reading in readings:
        if not isinstance(reading, Scan):
            yield reading
            continue
        reach = min(max_range, reading.max_range)
        for frame, angle in angles.items():
            distance = inf
            offsets = abs((reading.angles - angle + pi) % tau - pi)
            if offsets.min(initial=inf) < _SAME_DIRECTION:
                beam = offsets.argmin()
                distance = float(reading.ranges[beam]) if reading.ranges[beam] < reach else inf
            mount = (reading.mount[0], reading.mount[1], wrap(reading.mount[2] + angle))
            yield Range(reading.stamp, frame, mount, distance, 0.0, reach)


def split(readings: Readings, parts: int, field_of_view: float = tau) -> Iterator[Reading]:
    """Each lidar becomes `parts` lidars, ``<frame>_0`` and on, with equal sectors of its field of view."""
    for reading in readings:
        if not isinstance(reading, Scan):
            yield reading
            continue
        bearings = (reading.angles + pi) % tau - pi
        sectors = np.clip((bearings / field_of_view + 0.5) * parts, 0, parts - 1).astype(int)
        for part in range(parts):
            own = sectors == part
            yield reading._replace(
                frame=f'{reading.frame}_{part}',
                angles=reading.angles[own],
                ranges=reading.ranges[own],
                delays=None if reading.delays is None else reading.delays[own],
            )


def _alter(
    readings: Readings,
    frame: str | None,
    start: float,
    end: float,
    change: Callable[[Range | Scan], Range | Scan],
) -> Iterator[Reading]:
    """Apply `change` during the period, to the sensor in `frame` or, given None, to all."""
    for reading in readings:
        if (
            not isinstance(reading, Odometry)
            and frame in (None, reading.frame)
            and start <= reading.stamp < end
        ):
            reading = change(reading)
        yield reading
