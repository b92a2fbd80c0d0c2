"""The demo's robot: it drives round a flat in real time, and things go wrong with it, over and over."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, groupby, tee

from geometry_msgs.msg import PoseStamped
from nav_msgs import msg as nav_msgs
from rclpy.node import Node
from std_msgs.msg import String

from kalman_localization.geometry import Pose, compose
from kalman_localization.models.readings import Odometry
from kalman_localization.ros.demo.sensor_messages import (
    BASE_FRAME,
    ODOM_FRAME,
    as_message,
    grid_message,
    topic_of,
    type_of,
)
from kalman_localization.ros.fields import header, set_pose, transform
from kalman_localization.ros.interfaces import TFMessage, latched
from kalman_localization.simulation import faults, scenarios
from kalman_localization.simulation.raster import rasterise
from kalman_localization.simulation.robot import Step, readings_of, simulate

SCENARIO = replace(scenarios.flat(scenarios.LIDAR + scenarios.SONARS), wheels=scenarios.WORN_WHEELS)
_SLIP, _BIAS, _ROUND = (8.0, 11.0), (15.0, 23.0), 29.0
"""Seconds into each round."""
CARRIED = 'The robot is picked up and put down elsewhere.'
_EVENTS = {
    _SLIP[0]: 'The wheels begin to slip.',
    _SLIP[1]: 'The wheels grip again.',
    _BIAS[0]: 'The left sonar begins to read 60 cm long.',
    _BIAS[1]: 'The left sonar is mended.',
}


def story(start: float) -> Iterator[tuple[Step, str]]:
    """Each odometry tick from the stamp `start` on, and what happens to the robot at it, if anything."""
    odometry_origin: Pose = (0.0, 0.0, 0.0)
    for lap in count():
        first = start + lap * _ROUND
        scenario = replace(SCENARIO, first_stamp=first, duration=_ROUND - 0.5 / SCENARIO.rate)
        truths, steps = tee(simulate(scenario, seed=lap))
        stream = faults.wrong_odometry(readings_of(steps), first + _SLIP[0], first + _SLIP[1], slip=0.6)
        stream = faults.biased(stream, 'sonar_left', first + _BIAS[0], first + _BIAS[1], bias=0.6)
        ticks = groupby(stream, lambda reading: reading.stamp)
        for tick, (truth, (_, (odometry, *ranges))) in enumerate(zip(truths, ticks, strict=True)):
            assert isinstance(odometry, Odometry)
            odometry = odometry._replace(pose=compose(odometry_origin, odometry.pose))
            event = CARRIED if lap and not tick else _EVENTS.get(tick / SCENARIO.rate, '')
            yield Step(truth.pose, [odometry, *ranges]), event
            last = odometry.pose
        odometry_origin = last


class Simulator(Node):
    """Sets off a second after somebody listens to its odometry."""

    def __init__(self) -> None:
        super().__init__('simulator')
        kinds = {'odom': nav_msgs.Odometry, **{topic_of(s): type_of(s) for s in SCENARIO.sensors}}
        self._drivers = {topic: self.create_publisher(kind, topic, 50) for topic, kind in kinds.items()}
        self._truth = self.create_publisher(PoseStamped, 'true_pose', 50)
        self._events = self.create_publisher(String, '~/events', latched(10))
        grid = rasterise(SCENARIO.plan, inside=SCENARIO.start[:2])
        self.create_publisher(nav_msgs.OccupancyGrid, 'map', latched()).publish(grid_message(grid))
        self._tf = self.create_publisher(TFMessage, '/tf', 100) if TFMessage else None
        if TFMessage:
            mounts = [transform(0.0, BASE_FRAME, sensor.frame, sensor.mount) for sensor in SCENARIO.sensors]
            self.create_publisher(TFMessage, '/tf_static', latched()).publish(TFMessage(transforms=mounts))
        self._story: Iterator[tuple[Step, str]] | None = None
        self._stamp = 0.0
        self.create_timer(1 / SCENARIO.rate, self._catch_up)

    def _catch_up(self) -> None:
        now = self.get_clock().now().nanoseconds / 1e9
        if self._story is None and self._drivers['odom'].get_subscription_count():
            self._stamp = now + 1.0
            self._story = story(self._stamp)
        while self._story and self._stamp + 1 / SCENARIO.rate <= now:
            self._publish(*next(self._story))

    def _publish(self, step: Step, event: str) -> None:
        self._stamp = step.readings[0].stamp
        if event:
            self.get_logger().info(event)
            self._events.publish(String(data=event))
        truth = PoseStamped(header=header(self._stamp, 'map'))
        set_pose(truth.pose.position, truth.pose.orientation, step.pose)
        self._truth.publish(truth)
        for reading in step.readings:
            topic, message = as_message(reading, SCENARIO.sensors)
            self._drivers[topic].publish(message)
            if self._tf and isinstance(reading, Odometry):
                moved = transform(reading.stamp, ODOM_FRAME, BASE_FRAME, reading.pose)
                self._tf.publish(TFMessage(transforms=[moved]))
