"""Listens to the simulated robot and the node, tells what it hears, and records it for the report."""

import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import dist, inf

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from std_msgs.msg import String

from kalman_localization.geometry import Pose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Estimate, Health, Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.messages.fields import Message, planar_pose, seconds_of
from kalman_localization.messages.intake import Intake
from kalman_localization.parameters import Parameters, Sensor
from kalman_localization.report.recorder import Recorder
from kalman_localization.ros.demo.sensor_messages import topic_of, type_of
from kalman_localization.ros.demo.simulator import CARRIED, SCENARIO
from kalman_localization.ros.fields import X_Y_YAW
from kalman_localization.ros.interfaces import latched
from kalman_localization.simulation.sensors import Lidar

_COLOURS = {Level.OK: 32, Level.WARN: 33, Level.ERROR: 31}
"""ANSI's green, yellow and red."""
_LINE_EVERY = 2.0
"""Seconds between printed lines, while there is no news."""
_SETTLED_AFTER, _NEAR = 2.0, 0.2
"""The robot tracks once it has been OK for so many seconds, within so many metres of the truth."""
_HEADING = '  time  error   SNIS/threshold  health'


class Watcher(Node):
    """The poses and the health are the node's. A twin works out the residuals and hypotheses again."""

    def __init__(self, parameters: Parameters) -> None:
        super().__init__('demo')
        self.recorder = Recorder()
        self.health: Health | None = None
        self.tracked = self.alarmed = self.recovered = False
        self._carried = False
        self._start: float | None = None
        self._time, self._told_at, self._last_bad, self._error = 0.0, -inf, 0.0, 0.0
        self._ticks: dict[float, dict[str, Message]] = {}

        parameters = replace(parameters, sensors={s.frame: Sensor(mount=s.mount) for s in SCENARIO.sensors})
        self._twin = Localizer(parameters, WallIndex(SCENARIO.plan))
        self._intake = Intake(self._twin, parameters, lambda _: None)
        self._intake.on_correction = self.recorder.add_correction
        self._intake.on_reading = partial(self.recorder.incident_log.add_reading, parameters=parameters)
        for sensor in SCENARIO.sensors:
            take = self._intake.scan if isinstance(sensor, Lidar) else self._intake.range
            self.create_subscription(type_of(sensor), topic_of(sensor), partial(_feed, take), 50)
        for kind, topic in (
            (Odometry, 'odom'),
            (PoseStamped, 'true_pose'),
            (PoseWithCovarianceStamped, 'pose'),
        ):
            self.create_subscription(kind, topic, partial(self._gather, topic), 50)
        self.create_subscription(DiagnosticArray, '/diagnostics', self._on_diagnostics, 50)
        self.create_subscription(String, 'simulator/events', self._on_event, latched(10))

    def _gather(self, topic: str, message: Message) -> None:
        """Three messages share each stamp, and come in any order."""
        if topic == 'odom':
            _feed(self._intake.odometry, message)
        stamp = seconds_of(message.header.stamp)
        tick = self._ticks.setdefault(stamp, {})
        tick[topic] = message
        if len(tick) == 3 and self.health and (self._start or self.health.level == Level.OK):
            self._ticks = {later: held for later, held in self._ticks.items() if later > stamp}
            body = tick['pose'].pose
            covariance = body.covariance[X_Y_YAW].reshape(3, 3)
            estimate = Estimate(stamp, _pose(body), covariance, _pose(tick['odom'].pose))
            self._record(estimate, _pose(tick['true_pose']), self.health)

    def _record(self, estimate: Estimate, truth: Pose, health: Health) -> None:
        self.recorder.add(estimate.stamp, estimate, health, lambda: self._twin.rivals)
        self.recorder.add_reference(estimate.stamp, truth)
        self.recorder.add_calibration(self._twin.calibration)
        if self._start is None:
            self._start = estimate.stamp
            print(_HEADING)
        self._time, self._error = estimate.stamp - self._start, dist(estimate.pose[:2], truth[:2])
        if health.level != Level.OK or self._error > _NEAR:
            self._last_bad = self._time
        settled = self._time - self._last_bad > _SETTLED_AFTER
        self.tracked |= settled and not self._carried
        self.alarmed |= self._carried and health.level == Level.ERROR
        self.recovered |= settled and self.alarmed
        self._tell(health, news=False)

    def _on_diagnostics(self, message: Message) -> None:
        status = message.status[0]
        values = {pair.key: pair.value for pair in status.values}
        snis, threshold = float(values['snis']), float(values['threshold'])
        health = Health(Level(ord(status.level)), values['cause'], status.message, snis, threshold)
        before, self.health = self.health, health
        if self._start and before and (before.level, before.cause) != (health.level, health.cause):
            self._tell(health, news=True)

    def _on_event(self, message: Message) -> None:
        self._carried |= message.data == CARRIED
        print(f'{self._time:4.0f} s  {_styled(">>> " + message.data, 1)}', flush=True)

    def _tell(self, health: Health, news: bool) -> None:
        if news or self._time - self._told_at >= _LINE_EVERY:
            self._told_at = self._time
            state = _styled(f'{health.level.name} {health.cause}'.strip(), _COLOURS[health.level])
            why = f': {health.message}' if news and health.cause else ''
            ratio = health.snis / health.threshold
            print(f'{self._time:4.0f} s {100 * self._error:4.0f} cm  {ratio:14.2f}  {state}{why}', flush=True)


def _feed(take: Callable[[Message, float], bool], message: Message) -> None:
    take(message, seconds_of(message.header.stamp))


def _pose(holder: Message) -> Pose:
    pose = planar_pose(holder.pose)
    assert pose is not None
    return pose


def _styled(text: str, code: int) -> str:
    return f'\x1b[{code}m{text}\x1b[0m' if sys.stdout.isatty() else text
