"""A converter with one mounted sensor, for the tests of messages."""

from math import inf

import numpy as np
from support.bag_writing import odometry, ranger, transform

from kalman_localization.messages.converter import Converter
from kalman_localization.settings.schema import build


def robot(values=None, xyz=(0.0, 0.0, 0.0), rpy=(0.0, 0.0, 0.0)):
    """A converter that has heard odometry and has mounts for `laser` and `sonar`."""
    warnings = []
    converter = Converter(build(values or {}), warnings.append)
    converter.warnings = warnings
    converter.read_odometry(odometry(), 1.0)
    for frame in ('laser', 'sonar'):
        converter.read_transforms(transform('base_link', frame, xyz, rpy), static=True)
    return converter


NOTHING = (inf, 0.0, 0.0)


def echo(converter, distance, **fields):
    reading = converter.read_range(ranger(distance, **fields), 1.0)
    return reading.distance, reading.min_range, reading.max_range


def ends(reading):
    """Of the beams in the base frame, as x + iy."""
    x, y, yaw = reading.mount
    return complex(x, y) + reading.ranges * np.exp(1j * (yaw + reading.angles))
