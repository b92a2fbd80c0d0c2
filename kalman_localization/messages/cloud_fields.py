"""The fields of a sensor_msgs/PointCloud2 as arrays, whatever their order, types and padding."""

import numpy as np

from kalman_localization.messages.fields import Message

# NumPy's names for the datatypes of sensor_msgs/PointField.
_TYPES = {1: 'i1', 2: 'u1', 3: 'i2', 4: 'u2', 5: 'i4', 6: 'u4', 7: 'f4', 8: 'f8'}
# The names that lidar drivers give to the time at which each point was measured.
_TIME_FIELDS = ('time', 't', 'timestamp', 'offset_time')
# A message names at most so many of a cloud's fields.
_MOST_NAMED = 8


class UnreadableCloudError(ValueError):
    """The text says what is wrong, as the end of a sentence that begins with the cloud."""


def coordinates(cloud: Message) -> list[np.ndarray]:
    """Return x, y and z, with one entry for each point. They may be views of the message's data."""
    fields = {field.name: field for field in cloud.fields}
    if missing := [name for name in 'xyz' if name not in fields]:
        names = ', '.join(f'{name:.32}' for name in list(fields)[:_MOST_NAMED]) or 'none'
        raise UnreadableCloudError(f'has no field {missing[0]} (its fields are: {names})')
    return [_column(cloud, fields[name]) for name in 'xyz']


def times(cloud: Message) -> np.ndarray | None:
    """Return each point's time in the driver's own unit, or None if no field that can be read holds it."""
    field = next((field for field in cloud.fields if field.name in _TIME_FIELDS), None)
    try:
        return _column(cloud, field) if field else None
    except UnreadableCloudError:
        return None


def _column(cloud: Message, field: Message) -> np.ndarray:
    if field.datatype not in _TYPES:
        raise UnreadableCloudError(f'gives its field {field.name} the unknown datatype {field.datatype}')
    kind = np.dtype(('>' if cloud.is_bigendian else '<') + _TYPES[field.datatype])
    height, width, point_step = cloud.height, cloud.width, cloud.point_step
    if field.offset + kind.itemsize > point_step:
        raise UnreadableCloudError(
            f'has its field {field.name} at byte {field.offset}, beyond its point_step of {point_step}'
        )
    # Some drivers leave row_step at zero, or give that of a whole organized cloud that they have flattened.
    row_step = max(cloud.row_step, width * point_step) if height > 1 else width * point_step
    needed = (height - 1) * row_step + width * point_step
    if len(cloud.data) < needed:
        raise UnreadableCloudError(
            f'has {len(cloud.data)} bytes of data, but its {height} x {width} points need {needed}'
        )
    return np.ndarray((height, width), kind, cloud.data, field.offset, (row_step, point_step)).reshape(-1)
