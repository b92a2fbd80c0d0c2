"""Gazebo, the bridge, the node and the driver in a closed loop, scored against the true pose.

The loop runs in lockstep. Gazebo makes a step only when the sensors, the node and the driver have all
answered the one before, so a busy computer makes a run slower and leaves its course much the same.
"""

import sys
from functools import partial
from math import dist
from time import monotonic

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
from lifecycle_msgs.srv import GetState
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from support.gazebo.bridge import CONVERTERS, SENSORS, TOPICS, start_bridge
from support.gazebo.scoring import STEP, Sample, Stretch
from support.gazebo.simulator import WORLD
from support.ros import initial_pose

from kalman_localization.messages.fields import planar_pose, seconds_of
from kalman_localization.ros.interfaces import latched
from kalman_localization.ros.main import command_line

START = (1.5, 1.5, 0.0)
RANGE_TOPICS = ['range_front', 'range_left', 'range_back', 'range_right']
# Seconds between two messages, on each topic that a step waits for.
PERIODS = {
    'odom': 0.02,
    'ground_truth': 0.1,
    **{sensor.findtext('topic'): 1 / float(sensor.findtext('update_rate')) for sensor in SENSORS},
}
# A goal counts as visited once the robot has truly been this near to it (m).
GOAL_DISTANCE = 0.4
# The node subscribes with best effort. After this long, a message is taken to be lost (s of real time).
LOST_AFTER = 10.0
# A run fails if more messages than this are lost.
MOST_LOST = 5
# The node holds the robot for a moment after a pause. One wait forgives this much of that (simulated s).
LONGEST_AFTER_PAUSES = 30.0


class Loop:
    def __init__(self, network, gazebo):
        self.network, self.gazebo = network, gazebo
        self.samples, self._steps, self._lost = Stretch(), 0, []
        self.recording = []
        """The time, the topic and the message, of all that Gazebo has sent since the node was started."""
        self._time_before_reset = 0.0
        self.node = self.driver = None
        self._goals, self._visited = [], 0
        gazebo.connect()
        start_bridge(network, gazebo.relay)
        kinds = {entry['ros_topic_name']: entry['ros_type_name'] for entry in TOPICS}
        self.heard = {
            topic: network.listen(CONVERTERS[kinds[topic]][0], topic, convert=partial(self._record, topic))
            for topic in PERIODS
        }
        self._poses = network.listen(PoseWithCovarianceStamped, 'pose', latched(100))
        self._stops = network.listen(Bool, 'kalman_localization/stop', latched(100))
        self._healths = network.listen(DiagnosticArray, '/diagnostics', convert=_level_and_cause)
        self._commands = network.listen(Twist, 'cmd_vel')
        self._by_hand = network.node.create_publisher(Twist, 'cmd_vel', 10)
        self._warm_up()

    @property
    def time(self):
        return self._steps * STEP

    def start_node(self, start=START, lidar=True):
        """The parameters are those that gazebo.launch.py gives. A `start` of None has the map searched."""
        parameters = {'map': str(WORLD), 'range_topics': RANGE_TOPICS, 'use_sim_time': True}
        parameters |= (initial_pose(start) if start else {}) | ({} if lidar else {'scan_topics': '[]'})
        self.node = self.network.run(command_line('node', parameters))
        for topic in ('odom', *RANGE_TOPICS, *['scan'] * lidar):
            self._wait_for_subscriber(topic, 'kalman_localization')
        self.network.wait(lambda: self._stops and self._healths, "the node's health")
        self.recording.clear()

    def start_driver(self, goals):
        self._goals, self._visited = goals, 0
        numbers = [float(number) for goal in goals for number in goal]
        program = sys.executable, '-m', 'kalman_localization.ros.driving'
        before = len(self._commands)
        self.driver = self.network.run(
            [*program, '--ros-args', '-p', f'map:={WORLD}', '-p', f'goals:={numbers}']
        )
        self.network.wait(lambda: self._commands[before:], "the driver's first command")

    def drive_by_hand(self, speed, seconds):
        """Straight on, whatever the node says, and then brake."""
        command = Twist()
        command.linear.x = speed
        stretch = self.run(seconds, each_step=lambda: self._by_hand.publish(command))
        return Stretch(stretch + self.run(0.5, each_step=lambda: self._by_hand.publish(Twist())))

    def run(self, seconds, each_step=lambda: None):
        """Returns the samples of that much simulated time."""
        first = len(self.samples)
        for _ in range(round(seconds / STEP)):
            each_step()
            self._step()
        return Stretch(self.samples[first:])

    def run_until(self, condition, within):
        """Returns the samples up to the first that meets the condition, and fails if that takes too long."""
        stretch = self.run(STEP)
        while not condition(stretch[-1]):
            # What a pause has cost is not counted, within reason.
            seconds = stretch.seconds - min(stretch.seconds_after_pauses, LONGEST_AFTER_PAUSES)
            assert seconds < within, f'Not within {within} s: {stretch[-1]}\n{self.node.log()}'
            stretch += self.run(STEP)
        return stretch

    def finish_tour(self, within):
        return self.run_until(lambda _: self._visited == len(self._goals), within)

    def pause_until_stopped(self):
        """Leave Gazebo paused until the node has noticed the silence."""
        self.network.wait(lambda: self._stops[-1].data and self._healths[-1][1] == 'no_odometry', 'the stop')

    def teleport(self, pose):
        """Takes a step, of which there is no sample."""
        self.gazebo.teleport(pose)
        self._step_gazebo()
        self._wait_for_sensors()
        assert dist(self._truth[:2], pose[:2]) < 0.2

    def reset(self):
        clock = self.network.listen(Clock, '/clock', 1, lambda message: seconds_of(message.clock))
        self.gazebo.reset()
        self.network.wait(lambda: clock and clock[-1] == 0.0, 'the clock to go back')
        self._time_before_reset += self.time
        self._steps = self._visited = 0
        for messages in (*self.heard.values(), self._poses):
            messages.clear()

    def _record(self, topic, message):
        self.recording.append((self._time_before_reset + seconds_of(message.header.stamp), topic, message))
        return message

    def _warm_up(self):
        """Step until every topic has come through. The renderer takes some seconds to start."""
        self.network.wait(lambda: all(self.heard.values()), "Gazebo's sensors", meanwhile=self._step_gazebo)
        self._wait_for_sensors()

    def _wait_for_subscriber(self, topic, name):
        subscribers = self.network.node.get_subscriptions_info_by_topic
        self.network.wait(
            lambda: name in [s.node_name for s in subscribers(f'/{topic}')], f'{name} on {topic}'
        )

    def _wait_for_sensors(self):
        for topic, period in PERIODS.items():
            self._wait_for(self.heard[topic], topic, period)

    def _wait_for(self, messages, topic, period):
        """Wait for the last message that is due by now."""
        deadline = monotonic() + LOST_AFTER

        def has_come():
            return messages and seconds_of(messages[-1].header.stamp) > self.time - period + 1e-6

        self.network.wait(lambda: has_come() or monotonic() > deadline, topic)
        if not has_come():
            self._lost.append(f'{topic} at {self.time:.1f} s')
            assert len(self._lost) <= MOST_LOST, f'Waited in vain for {self._lost}.'

    @property
    def _truth(self):
        return planar_pose(self.heard['ground_truth'][-1].pose.pose)

    def _step_gazebo(self):
        self.gazebo.step(STEP)
        self._steps += 1

    def _step(self):
        commands = len(self._commands)
        self._step_gazebo()
        self._wait_for_sensors()
        if self._poses:
            self._wait_for(self._poses, 'pose', PERIODS['odom'])
        self.network.call(GetState, 'kalman_localization/get_state')  # The node replies when it is idle.
        if self.driver:
            self.network.wait(lambda: len(self._commands) > commands, "the driver's command")
        truth = self._truth
        pose = planar_pose(self._poses[-1].pose.pose) if self._poses else None
        self.samples.append(Sample(self.time, truth, pose, *self._healths[-1]))
        if any(dist(truth[:2], goal) < GOAL_DISTANCE for goal in self._goals[self._visited :][:1]):
            self._visited += 1


def _level_and_cause(diagnostics):
    (status,) = diagnostics.status
    return ord(status.level), next(pair.value for pair in status.values if pair.key == 'cause')
