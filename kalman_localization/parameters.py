"""Every parameter, declared once: name, type, default, range and meaning.

A nested class is a dotted prefix: ``Parameters.snis.window`` is ``snis.window``. A parameter marked `live`
can be changed while the node runs.
"""

from dataclasses import dataclass, field
from math import inf
from typing import Any

from kalman_localization.geometry import Pose


def _declare(
    default: Any,
    meaning: str,
    *,
    within: tuple[float, float] | None = None,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> Any:
    """`within` includes both ends. A default of None means that the parameter is not set."""
    return field(
        default=default, metadata={'meaning': meaning, 'within': within, 'choices': choices, 'live': live}
    )


_ANYWHERE = (-1e7, 1e7)


@dataclass(frozen=True)
class InitialPose:
    """Set any of x, y and yaw and the others are zero; set none and the map is searched."""

    x: float | None = _declare(None, 'Start position on the map (m).', within=_ANYWHERE)
    y: float | None = _declare(None, 'Start position on the map (m).', within=_ANYWHERE)
    yaw: float | None = _declare(None, 'Start heading (rad).', within=(-100.0, 100.0))
    sigma: float = _declare(0.15, 'Uncertainty of the start position (m).', within=(1e-3, 100.0))
    yaw_sigma: float = _declare(0.1, 'Uncertainty of the start heading (rad).', within=(1e-4, 3.2))

    @property
    def pose(self) -> Pose | None:
        """None if the map is to be searched."""
        if (self.x, self.y, self.yaw) == (None, None, None):
            return None
        return self.x or 0.0, self.y or 0.0, self.yaw or 0.0


@dataclass(frozen=True)
class OdometryParameters:
    source: str = _declare(
        'auto',
        'Which fields of `odom` give the motion, or `tf` for odom to base on TF. `auto` takes the fields '
        'that the messages really carry, and TF if no message comes.',
        choices=('auto', 'pose', 'speed_heading', 'twist', 'tf'),
    )
    distance_noise: float = _declare(
        0.06, 'Position error after one metre of travel (m).', within=(1e-5, 10.0), live=True
    )
    turn_noise: float = _declare(
        0.07,
        'Heading error after one radian of turn or one metre of travel (rad).',
        within=(1e-5, 10.0),
        live=True,
    )
    distance_scale: float = _declare(1.0, 'True over reported distance, at the start.', within=(0.2, 5.0))
    turn_scale: float = _declare(1.0, 'True over reported turn, at the start.', within=(0.2, 5.0))
    veer: float = _declare(0.0, 'Unreported turn for each metre, at the start (rad/m).', within=(-1.0, 1.0))
    calibrate: bool = _declare(True, 'Estimate the scales and the veer while running.')
    adapt_noise: bool = _declare(True, 'Scale the noises to what the ranges show.', live=True)


@dataclass(frozen=True)
class Sensor:
    """Under ``sensors.<frame>``, for the sensor whose messages carry that frame id."""

    mount: tuple[float, float, float] | None = _declare(
        None, '`[x, y, yaw]` in the base frame, in place of TF.'
    )
    sigma: float | None = _declare(
        None,
        'Noise of one range, map error included (m). Learnt when not set.',
        within=(1e-4, 10.0),
        live=True,
    )
    clutter: float | None = _declare(
        None, 'Share of ranges that are not walls. Learnt when not set.', within=(1e-6, 0.9), live=True
    )
    min_range: float | None = _declare(
        None,
        'Shorter ranges are not used, such as those of the robot itself (m).',
        within=(0.0, 1e6),
        live=True,
    )
    max_range: float | None = _declare(
        None, 'Longer ranges count as no echo (m).', within=(1e-3, 1e6), live=True
    )
    bias: float = _declare(0.0, 'Subtracted from each range (m).', within=(-10.0, 10.0), live=True)
    scale: float = _declare(
        1.0, 'True over reported range, after `bias` is subtracted.', within=(1e-4, 1e4), live=True
    )
    time_offset: float = _declare(0.0, 'Added to each stamp (s).', within=(-1e10, 1e10), live=True)
    wall: str = _declare('', 'The sensor reports its perpendicular distance to the wall of this name.')


@dataclass(frozen=True)
class Snis:
    window: int = _declare(
        20, 'How many readings are summed. A scan counts as seven.', within=(1, 10_000), live=True
    )
    confidence: float = _declare(
        0.999, 'The chi-square quantile that is the threshold.', within=(0.5, 0.999999999), live=True
    )


@dataclass(frozen=True)
class Alarm:
    hold: float = _declare(
        1.0, 'How long an alarm stays up after its cause (s).', within=(0.0, 600.0), live=True
    )
    timeout: float = _declare(
        4.0,
        'The longest silence of odometry or a sensor (s). Fast ones are missed after ten periods, or 1 s.',
        within=(0.1, 3600.0),
        live=True,
    )
    max_sigma: float = _declare(
        0.5,
        'Position uncertainty along one direction that raises `unobservable` (m).',
        within=(1e-3, 1e3),
        live=True,
    )


@dataclass(frozen=True)
class Parameters:
    map: str = _declare('', 'A wall list, map-server YAML or SDF file. Empty: the `map` topic.')
    map_topic: str = _declare('map', 'The topic of nav_msgs/OccupancyGrid, when `map` is empty.')
    ignore_map_yaw: bool = _declare(
        False, "Take the yaw of a grid's origin as zero, as Nav2's costmaps do. `nav2.launch.py` sets it."
    )
    sensor_height: float = _declare(0.2, 'The height at which an SDF world is cut (m).', within=(-1e3, 1e3))
    range_topics: tuple[str, ...] = _declare((), 'Topics of sensor_msgs/Range.')
    scan_topics: tuple[str, ...] = _declare(('scan',), 'Topics of sensor_msgs/LaserScan.')
    cloud_topics: tuple[str, ...] = _declare((), 'Topics of sensor_msgs/PointCloud2.')
    pose_topics: tuple[str, ...] = _declare(
        (), 'Topics of geometry_msgs/PoseWithCovarianceStamped on the map: fixes from tags, a dock or UWB.'
    )
    cloud_min_height: float = _declare(
        0.15,
        'Points of a cloud that are lower than this in the base frame are not used (m).',
        within=(-1e3, 1e3),
        live=True,
    )
    cloud_max_height: float = _declare(
        1.5,
        'Points of a cloud that are higher than this in the base frame are not used (m).',
        within=(-1e3, 1e3),
        live=True,
    )
    laser_min_range: float = _declare(
        -1.0,
        '`sensors.<frame>.min_range` for each lidar that has none, if above 0.',
        within=_ANYWHERE,
        live=True,
    )
    laser_max_range: float = _declare(
        -1.0,
        '`sensors.<frame>.max_range` for each lidar that has none, if above 0.',
        within=_ANYWHERE,
        live=True,
    )
    global_frame_id: str = _declare('map', "The map's frame.")
    odom_frame_id: str = _declare('', 'Empty: the odom frame on TF, or else that of the odometry message.')
    base_frame_id: str = _declare('', 'Empty: the child frame of the odometry.')
    tf_broadcast: bool = _declare(True, 'Publish map to odom.', live=True)
    transform_tolerance: float = _declare(
        1.0, 'Map to odom is valid this far ahead (s).', within=(0.0, 60.0), live=True
    )
    autostart: bool = _declare(True, 'Configure and activate at once. False: wait for a lifecycle manager.')
    filter: str = _declare('ekf', 'The estimator.', choices=('ekf', 'ukf', 'particle'))
    history: float = _declare(1.5, 'How late or early a reading may be (s).', within=(0.01, 60.0))
    shared_error: float = _declare(
        1.0,
        "Scales the error that averaging cannot remove, such as the map's, in the published covariance.",
        within=(0.0, 100.0),
        live=True,
    )
    recover: bool = _declare(True, 'When lost, move the pose to the place that the search finds.', live=True)
    saved_pose_filepath: str = _declare('', 'Where the trusted pose is saved. Empty: it is not.')
    save_pose_rate: float = _declare(
        0.5, 'How often it is saved (Hz), up to 5. Zero or less: never.', within=(-1e3, 1e3)
    )
    initialize_at_saved_pose: bool = _declare(False, 'Start at the saved pose, unless `initial_pose` is set.')
    initial_pose: InitialPose = InitialPose()
    odometry: OdometryParameters = OdometryParameters()
    snis: Snis = Snis()
    alarm: Alarm = Alarm()
    sensors: dict[str, Sensor] = field(default_factory=dict)

    def sensor(self, frame: str) -> Sensor:
        """The settings of the sensor in that frame."""
        return self.sensors.get(frame, _UNLISTED_SENSOR)

    def lidar_limits(self, frame: str) -> tuple[float, float]:
        """The shortest and the longest range that are used from the lidar in that frame."""
        sensor = self.sensor(frame)
        low = max(self.laser_min_range, 0.0) if sensor.min_range is None else sensor.min_range
        return low, sensor.max_range or max(self.laser_max_range, 0.0) or inf


_UNLISTED_SENSOR = Sensor()
