"""Few enough readings to bound the tuner's time and memory, however fast the sensors and long the bag."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from math import ceil, dist, inf
from statistics import median

from kalman_localization.models.readings import Odometry, Reading, Scan
from kalman_localization.parameters import Parameters

_ODOMETRY_RATE, _RANGE_RATE, _SCAN_RATE = 50.0, 10.0, 5.0
_TOTAL_RATE, _LEAST_RATE = 20.0, 0.5
"""The sensors share the first (Hz), but none falls under the second, at which it would seem to be silent."""
_MOST_BEAMS = 400
"""Of a scan: enough for one to each degree."""

# The longest drive that is used (s). A minute of it takes about 17 MB.
MAX_SECONDS = 900.0
# The most readings that are used, for a bag whose stamps stand still or whose speeds come very fast.
MAX_READINGS = 200_000
# A longer step from one odometry stamp to the next is a gap in the bag, and counts as this long (s).
_LONGEST_STEP = 1.0
# The robot has set off once its odometry has moved this far (m or rad), or reports this speed (m/s or rad/s).
_SET_OFF = 0.05
# So many readings are kept from before that.
_LEAD_IN = 1000


def first_drive(readings: Iterable[Reading], warn: Callable[[str], None]) -> list[Reading]:
    """The readings from just before the robot first moves, until there are as many as may be held."""
    stream, lead_in = iter(readings), deque[Reading](maxlen=_LEAD_IN)
    first, stamp = None, 0.0
    for reading in stream:
        lead_in.append(reading)
        if isinstance(reading, Odometry):
            first, stamp = first or reading, reading.stamp
            if max(dist(reading.pose, first.pose), *map(abs, reading.twist)) > _SET_OFF:
                break
    drive, seconds = list(lead_in), 0.0
    for reading in stream:
        if isinstance(reading, Odometry):
            seconds, stamp = seconds + min(max(reading.stamp - stamp, 0.0), _LONGEST_STEP), reading.stamp
        if seconds > MAX_SECONDS or len(drive) >= MAX_READINGS:
            warn(
                f'Only the first {seconds:.0f} s after the robot sets off are used, which bounds the memory. '
                'Choose another part with --start and --end.'
            )
            break
        drive.append(reading)
    return drive


def thinned(readings: Iterable[Reading], source: str) -> Iterator[Reading]:
    """Odometry is thinned only if it carries a pose, as speeds that are skipped cannot be added up."""
    due: dict[str, float] = {}
    odometry_due, first_position, has_pose = -inf, None, source in ('pose', 'tf')
    for reading in readings:
        if isinstance(reading, Odometry):
            first_position = first_position or reading.pose[:2]
            has_pose = has_pose or (source == 'auto' and reading.pose[:2] != first_position)
            later = _next_due(reading.stamp, odometry_due, _ODOMETRY_RATE if has_pose else inf)
            if later is not None:
                odometry_due = later
                yield reading
            continue
        share = max(_TOTAL_RATE / max(len(due), 1), _LEAST_RATE)
        rate = min(_SCAN_RATE if isinstance(reading, Scan) else _RANGE_RATE, share)
        later = _next_due(reading.stamp, due.get(reading.frame, -inf), rate)
        if later is not None:
            due[reading.frame] = later
            yield fewer_beams(reading, _MOST_BEAMS) if isinstance(reading, Scan) else reading


def _next_due(stamp: float, due: float, rate: float) -> float | None:
    """When the next reading is wanted, if this one is. A stamp far from the last is always passed on."""
    period = 1 / rate
    if due - 3 * period < stamp < due - period / 2:
        return None
    return (due if abs(stamp - due) < period else stamp) + period


def fewer_beams(scan: Scan, most: int) -> Scan:
    """The scan with at most that many beams, evenly chosen."""
    stride = ceil(len(scan.ranges) / most)
    if stride <= 1:
        return scan
    delays = None if scan.delays is None else scan.delays[::stride].copy()
    return scan._replace(
        angles=scan.angles[::stride].copy(), ranges=scan.ranges[::stride].copy(), delays=delays
    )


def clock_offsets(readings: Iterable[Reading], parameters: Parameters) -> dict[str, float]:
    """From the order of the log, a first `time_offset` for each sensor that is too far off to be used."""
    lags, now = defaultdict(list), None
    for reading in readings:
        if isinstance(reading, Odometry):
            now = reading.stamp
        elif now is not None:
            lags[reading.frame].append(now - reading.stamp - reading.duration)
    offsets = {frame: median(values) for frame, values in lags.items()}
    return {
        frame: offset
        for frame, offset in offsets.items()
        if abs(offset - parameters.sensor(frame).time_offset) > parameters.history
    }
