"""Publishes the health: `~/stop`, /diagnostics and `~/snis_ratio`."""

from collections.abc import Iterator, Sequence
from math import degrees, inf, sqrt
from time import monotonic

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.duration import Duration
from rclpy.node import Node
from std_msgs.msg import Bool, Float64

from kalman_localization.filters import uncertainty_ellipse
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.messages.intake import Intake
from kalman_localization.ros.interfaces import latched

Details = Sequence[tuple[str, object]]

_REPEAT_STOP = 0.1
"""Seconds. `~/stop` is repeated no sooner than this, unless the node's timer asks for it."""
_LAST_WORD = Duration(seconds=1)


class HealthPublisher:
    def __init__(self, node: Node) -> None:
        self._node = node
        self._diagnostics = node.create_publisher(DiagnosticArray, '/diagnostics', 10)
        self._stops = node.create_publisher(Bool, '~/stop', latched())
        self._ratios = node.create_publisher(Float64, '~/snis_ratio', 10)
        self._name = f'{node.get_namespace()}/{node.get_name()}'.lstrip('/')
        self._told: Health | None = None
        self._namesakes = 0
        self._ratio = Float64()
        self._stop, self._stop_told_at = Bool(data=True), -inf

    @property
    def is_stopped(self) -> bool:
        return bool(self._stop.data)

    def is_news(self, health: Health) -> bool:
        return self._told is None or health.level != self._told.level or health.cause != self._told.cause

    def publish(self, health: Health, details: Details, notes: Sequence[str]) -> None:
        if self.is_news(health):
            self._log(health)
        self._told = health
        values = [('snis', health.snis), ('threshold', health.threshold), ('cause', health.cause), *details]
        values += [(f'note {number}', note) for number, note in enumerate([*self._name_clash(), *notes], 1)]
        status = DiagnosticStatus(
            level=bytes([health.level]),
            name=f'{self._name}: localization',
            hardware_id=self._name,
            message=health.message,
            values=[KeyValue(key=key, value=_text(value)) for key, value in values],
        )
        array = DiagnosticArray(status=[status])
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(array)
        self.publish_ratio(health, even_if_same=True)

    def publish_stop(self, health: Health, even_if_same: bool = False) -> None:
        stop, now = health.level == Level.ERROR, monotonic()
        if even_if_same or stop != self._stop.data or now - self._stop_told_at >= _REPEAT_STOP:
            self._stop.data, self._stop_told_at = stop, now
            self._stops.publish(self._stop)

    def flush(self) -> None:
        """Wait until the subscribers have the last word."""
        for publisher in (self._stops, self._diagnostics):
            publisher.wait_for_all_acked(_LAST_WORD)

    def publish_ratio(self, health: Health, even_if_same: bool = False) -> None:
        ratio = float(health.snis / health.threshold)
        if even_if_same or ratio != self._ratio.data:
            self._ratio.data = ratio
            self._ratios.publish(self._ratio)

    def _name_clash(self) -> list[str]:
        """A note if another node publishes this one's `~/stop`, which then flips between their answers."""
        topic = self._stops.topic_name
        before, self._namesakes = self._namesakes, self._node.count_publishers(topic) - 1
        if self._namesakes < 1:
            return []
        note = (
            f'{self._namesakes + 1} nodes publish {topic}, and may contradict each other. Is /{self._name} '
            'running twice? Stop one, or give it another name. A node that was killed counts for about 20 s.'
        )
        if self._namesakes > before:
            self._node.get_logger().warning(note)
        return [note]

    def _log(self, health: Health) -> None:
        logger, state = self._node.get_logger(), f'{health.level.name} {health.cause}'.strip()
        if health.level == Level.OK:  # rclpy allows one severity for each line of code
            logger.info(f'{state}: {health.message}')
        elif health.level == Level.WARN:
            logger.warning(f'{state}: {health.message}')
        else:
            logger.error(f'{state}: {health.message}')


def describe(localizer: Localizer, intake: Intake) -> Iterator[tuple[str, object]]:
    """The diagnostic's keys, beyond the health itself."""
    if estimate := localizer.estimate:
        ellipse = uncertainty_ellipse(estimate.covariance[:2, :2])
        yield 'ellipse major (m)', ellipse.major
        yield 'ellipse minor (m)', ellipse.minor
        yield 'ellipse direction (deg)', degrees(ellipse.direction)
        yield 'yaw sigma (deg)', degrees(sqrt(estimate.covariance[2, 2]))
    yield 'hypotheses', len(localizer.rivals)
    for name, value in localizer.calibration._asdict().items():
        yield f'odometry {name}', value
    for frame, sensor in localizer.sensors.items():
        for name, value in sensor._asdict().items():
            yield f'sensor {frame} {name}', value
    yield 'restarts', localizer.restarts
    dropped = intake.dropped
    yield 'dropped', dropped.total()
    for reason, count in dropped.items():
        yield f'dropped: {reason}', count


def _text(value: object) -> str:
    return f'{value:.6g}' if isinstance(value, float) else str(value)
