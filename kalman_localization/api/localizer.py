"""The public `Localizer`: the node's own checks and estimator, fed from Python."""

from collections.abc import Mapping
from math import inf
from typing import Any

from numpy.typing import ArrayLike

from kalman_localization.api import arguments, as_messages
from kalman_localization.api.files import Map, Recording, logger
from kalman_localization.api.track import Track, TrackBuilder
from kalman_localization.errors import InputError
from kalman_localization.localizer.outputs import Estimate, Health
from kalman_localization.messages.fields import Message, frame_name
from kalman_localization.replay.run import Run
from kalman_localization.settings import amcl, schema

# A larger stamp is not in seconds. This is the Unix time of the year 2286 (s).
_MAX_STAMP = 1e10


class Localizer:
    """Tracks a wheeled robot on a map, and says when the pose must not be trusted.

    Lengths are in metres, angles in radians counter-clockwise, and stamps in seconds on any one clock. A pose
    is (x, y, yaw). Measurements may come out of order by up to the parameter ``history``.

    Each ``add_`` method returns whether the measurement passed the checks on input. One that does not, such
    as odometry with NaN, changes no estimate: it is counted in `dropped`, and a warning goes to the logger
    ``kalman_localization``. An argument of the wrong kind or shape raises a ValueError.

    It has no clock and no thread: time is what the stamps say, and calls must not overlap.

    Args:
        map: What `load_map` returned.
        initial_pose: Where the robot starts. Without it or the parameters of that name, the map is searched.
        parameters: The node's parameters, in a flat or nested dict such as ``{'snis.window': 30}``.

    Raises:
        ValueError: A parameter is unknown or out of range, or another argument cannot be used.
    """

    def __init__(
        self, map: Map, initial_pose: ArrayLike | None = None, parameters: Mapping[str, Any] | None = None
    ) -> None:
        if not isinstance(map, Map):
            raise InputError(f'map is {map!r:.80}, but must be what load_map returns.')
        given, ignored = amcl.translate(dict(arguments.dotted({} if parameters is None else parameters)))
        if initial_pose is not None:
            start = arguments.three_numbers(initial_pose, 'initial_pose')
            given.update(zip(schema.INITIAL_POSE, start, strict=True))
        self._given, self._parameters = frozenset(given), schema.build(given)
        for name, value in map._options.items():
            if name in given and getattr(self._parameters, name) != value:
                raise InputError(f'The map was read with {name}={value}. Give {name} to load_map.')
        if ignored:
            logger.warning("These parameters of AMCL's are ignored: %s.", ', '.join(ignored))
        self._run = Run(self._parameters, map._walls, logger.warning)
        self._intake = self._run.intake

    def add_odometry(
        self,
        stamp: float,
        pose: ArrayLike | None = None,
        *,
        speed: float | None = None,
        heading: float | None = None,
        turn_rate: float | None = None,
    ) -> bool:
        """Take in odometry, which moves the estimate and its time on. Give the same arguments each time.

        Args:
            stamp: When it was measured.
            pose: The robot's pose by dead reckoning, from any origin.
            speed: In place of a pose, the forward speed (m/s). It needs a `heading` or a `turn_rate`.
            heading: The yaw from any origin, as from a gyroscope or a compass.
            turn_rate: The rate of turn (rad/s).
        """
        message = as_messages.odometry(pose, speed, heading, turn_rate)
        self._intake.odometry_on_tf = False
        return self._stamped(message, stamp) and self._intake.odometry(message, float(stamp))

    def add_range(
        self,
        stamp: float,
        distance: float,
        *,
        frame: str = 'range',
        mount: ArrayLike | None = None,
        min_range: float = 0.0,
        max_range: float = inf,
        field_of_view: float = 0.0,
    ) -> bool:
        """Take in one reading of a sonar, or of a time-of-flight or infrared sensor.

        Args:
            stamp: When it was measured.
            distance: The range. At `max_range` or above it means no echo, and NaN says nothing.
            frame: The sensor's name, as in the parameters ``sensors.<frame>`` and the health's cause.
            mount: The sensor's pose on the robot. By default it is the last one given for this frame, or else
                the robot's origin. The parameter ``sensors.<frame>.mount`` overrides it.
            min_range: The shortest range that the sensor can measure.
            max_range: The longest.
            field_of_view: The whole width of its cone. Give it for a sonar; zero is a thin beam.
        """
        message = as_messages.ranger(distance, min_range, max_range, field_of_view)
        return self._placed(message, stamp, frame, mount) and self._intake.range(message, float(stamp))

    def add_scan(
        self,
        stamp: float,
        ranges: ArrayLike,
        angles: ArrayLike,
        *,
        frame: str = 'laser',
        mount: ArrayLike | None = None,
        min_range: float = 0.0,
        max_range: float = inf,
        time_increment: float = 0.0,
    ) -> bool:
        """Take in one sweep of a planar lidar.

        Args:
            stamp: When its first beam was measured.
            ranges: One for each beam. Those that are NaN, or at or beyond the limits, are not used.
            angles: The direction of each beam from the lidar's x axis. They need not be evenly spaced.
            frame: The lidar's name, as for `add_range`.
            mount: The lidar's pose on the robot, as for `add_range`.
            min_range: The shortest range that the lidar can measure.
            max_range: The longest.
            time_increment: Seconds from each beam to the next, to correct for the motion during the sweep.
        """
        message, directions = as_messages.scan(ranges, angles, min_range, max_range, time_increment)
        is_placed = self._placed(message, stamp, frame, mount)
        return is_placed and self._intake.scan(message, float(stamp), angles=directions)

    def add_fix(self, stamp: float, pose: ArrayLike, covariance: ArrayLike, *, source: str = 'fix') -> bool:
        """Take in a measurement of the robot's pose on the map, as from a tag, a dock or UWB.

        It is weighed like any other measurement, and never resets the filter. A wild one is rejected.

        Args:
            stamp: When it was measured.
            pose: (x, y, yaw), or (x, y) if there is no heading.
            covariance: That pose's 3 x 3 or 2 x 2 matrix, or only the variances on its diagonal.
            source: A name, which the health's cause has if this source keeps disagreeing.
        """
        message, name = as_messages.fix(pose, covariance), arguments.sensor_name(source, 'source')
        return self._stamped(message, stamp) and self._intake.fix(message, float(stamp), name)

    def run(self, bag: Recording) -> Track:
        """Take in a whole bag, and return the estimate and the health at each stamp.

        A new localizer gives what ``replay`` does with the same parameters. One that has been used goes on
        from where it is. Afterwards `estimate` and `health` are those at the end of the bag.

        Args:
            bag: What `read_bag` returned.

        Returns:
            The arrays ``stamps``, ``poses``, ``covariances``, ``levels``, ``causes``, ``snis`` and
            ``thresholds``, with one entry for each stamp.

        Raises:
            ValueError: The bag cannot be read, or lacks odometry, sensors or their mounts.
        """
        if not isinstance(bag, Recording):
            raise InputError(f'bag is {bag!r:.80}, but must be what read_bag returns.')
        # These are imported here, as a localizer that reads no bag does not need rosbags to be installed.
        from kalman_localization.bags.bag import Bag
        from kalman_localization.bags.missing_mounts import with_assumed_mount
        from kalman_localization.bags.topics import Wishes
        from kalman_localization.replay.playback import play, why_no_rows

        wishes = Wishes(bag._odom_topic, namespace=bag._namespace, start=bag._start, end=bag._end)
        builder = TrackBuilder()
        with Bag(bag._path, wishes.with_parameters(self._parameters, self._given), logger.warning) as opened:
            self._intake.sensor_frames.set_parameters(
                with_assumed_mount(opened, self._parameters, logger.warning)
            )
            try:
                play(opened, opened.messages(), self._run, builder.add)
            finally:
                self._intake.log.dropped.update(opened.log.dropped)
            track = builder.track()
            if not len(track.stamps):
                raise InputError(why_no_rows(opened, self._intake.dropped))
        return track

    @property
    def estimate(self) -> Estimate | None:
        """The newest estimate, or None until there are odometry and a pose. Check `health` before using it.

        It has a ``stamp``, a ``pose`` on the map, and that pose's 3 x 3 ``covariance``, which is a copy.
        """
        estimate = self._run.localizer.estimate
        return estimate._replace(covariance=estimate.covariance.copy()) if estimate else None

    @property
    def health(self) -> Health:
        """Whether the estimate can be trusted, and if not, why.

        Its ``level`` is an IntEnum: 0 for OK, 1 for WARN, and 2 for ERROR, at which the pose must not be
        steered by. ``cause`` is a fixed word, which is empty at OK, and ``message`` says what to check.
        ``snis`` is the statistic of the consistency test, and ``threshold`` is its limit.
        """
        return self._intake.health

    @property
    def dropped(self) -> dict[str, int]:
        """How many measurements could not be used, for each reason. It is a copy."""
        return dict(self._intake.dropped)

    def _stamped(self, message: Message, stamp: Any, frame: str = '') -> bool:
        """Give the message its header. Returns False if it has been dropped for its stamp."""
        seconds = arguments.number(stamp, 'stamp')
        if not abs(seconds) <= _MAX_STAMP:
            self._intake.log.drop('bad stamp', f'The stamp {seconds:g} is not a time in seconds')
            return False
        message.header = as_messages.header(seconds, frame)
        return True

    def _placed(self, message: Message, stamp: Any, frame: Any, mount: Any) -> bool:
        """Likewise for a sensor's message, whose mount is noted."""
        name = frame_name(arguments.sensor_name(frame, 'frame'))
        pose = None if mount is None else arguments.mount_pose(mount)
        if not self._stamped(message, stamp, name):
            return False
        self._intake.sensor_frames.place(name, pose)
        return True
