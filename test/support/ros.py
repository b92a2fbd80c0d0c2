"""The real node as a process, and a robot's worth of publishers and subscribers to talk to it over DDS."""

import os
import signal
import subprocess
from dataclasses import replace
from math import dist
from pathlib import Path
from time import monotonic
from typing import NamedTuple

import pytest
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from kalman_localization.messages.fields import planar_pose, seconds_of
from kalman_localization.ros.demo.isolation import private_network
from kalman_localization.ros.demo.sensor_messages import as_message, topic_of, type_of
from kalman_localization.ros.fields import header, set_pose, transform
from kalman_localization.ros.interfaces import TFMessage, latched
from kalman_localization.ros.main import command_line
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.robot import simulate
from kalman_localization.simulation.sensors import Lidar

PATIENCE = 60.0
"""Seconds. Only a failing test waits this long."""
FLAT = scenarios.flat(scenarios.LIDAR)
OK, WARN, ERROR = 0, 1, 2
EXECUTORS = pytest.mark.parametrize('without', [[], ['rclpy.experimental']], ids=['events', 'humble'])
QUICK_DISCOVERY = dict.fromkeys(
    ('FASTRTPS_DEFAULT_PROFILES_FILE', 'FASTDDS_DEFAULT_PROFILES_FILE'),  # Fast DDS 2, and 3
    str(Path(__file__).with_name('quick_discovery.xml')),
)


class Status(NamedTuple):
    level: int
    cause: str
    message: str
    values: dict
    name: str
    arrival: float
    sent: float

    @property
    def notes(self):
        return ' '.join(value for key, value in self.values.items() if key.startswith('note'))


class Network:
    """A private ROS domain, with the test's own node in it."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        os.environ.update(private_network() | QUICK_DISCOVERY)
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node('test', context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._clients = {}

    def run(self, command):
        log = self.folder / f'process_{len(self.processes)}.log'
        with log.open('w') as file:
            process = subprocess.Popen(command, stdout=file, stderr=subprocess.STDOUT)
        process.log = log.read_text
        self.processes.append(process)
        return process

    def kill(self, process):
        self.processes.remove(process)
        process.kill()
        process.wait()

    def listen(self, kind, topic, qos=1000, convert=lambda message: message):
        """A list that the messages are added to."""
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(convert(message)), qos)
        return heard

    def wait(self, condition, what, meanwhile=None):
        """Spin until the condition holds, and return its value. `meanwhile` is called five times a second."""
        deadline, next_call = monotonic() + PATIENCE, 0.0
        while not (value := condition()):
            if monotonic() > deadline or any(process.poll() for process in self.processes):
                pytest.fail('\n'.join([f'Waited in vain for {what}.', *(p.log() for p in self.processes)]))
            if meanwhile and monotonic() > next_call:
                meanwhile()
                next_call = monotonic() + 0.2
            self._executor.spin_once(timeout_sec=0.05)
        return value

    def connect(self, *publishers):
        for publisher in publishers:
            self.wait(publisher.get_subscription_count, f'a subscriber to {publisher.topic_name}')

    def call(self, kind, service, **fields):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
            self.wait(self._clients[service].service_is_ready, service)
        client, request = self._clients[service], kind.Request(**fields)
        replies, sent = [client.call_async(request)], monotonic()

        def ask_again():
            """Fast DDS drops the reply to a client that the server has not yet discovered."""
            if kind is GetState and monotonic() > sent + 2.0 * len(replies):
                replies.append(client.call_async(request))

        done = self.wait(lambda: [r for r in replies if r.done()], f'a reply from {service}', ask_again)
        return done[0].result()

    def close(self):
        """Every node must have stayed up, and must leave quietly on Ctrl-C."""
        for process in self.processes:
            process.send_signal(signal.SIGINT)
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        try:
            for process in self.processes:
                assert process.wait(PATIENCE) == 0, process.log()
                assert 'Traceback' not in process.log(), process.log()
        finally:
            for process in self.processes:
                process.kill()


class Robot:
    """A simulated robot with the node on board. A parameter of None is left unset."""

    def __init__(
        self,
        network,
        parameters=(),
        scenario=FLAT,
        *,
        qos=100,
        name='kalman_localization',
        namespace='',
        mounts='parameters',
        arguments=(),
        without=(),
        first='',
    ):
        """The `mounts` are given as 'parameters', on 'static' TF, or not at all.

        The node cannot import the modules in `without`, and its interpreter runs the code in `first`.
        """
        self.network, self.scenario = network, replace(scenario, duration=3600.0)
        self.prefix = namespace + '/'
        self.path = self.prefix + name
        self.steps, self.truth = simulate(self.scenario, seed=1), scenario.start
        self.alter = lambda message: None
        """Changes each message before it is sent."""

        kinds = {'odom': Odometry, **{topic_of(sensor): type_of(sensor) for sensor in scenario.sensors}}
        create = network.node.create_publisher
        self.lossy = False
        """Whether to send odometry again if there is no answer."""
        self.drivers = {topic: create(kind, self.prefix + topic, qos) for topic, kind in kinds.items()}
        self._initial_poses = create(PoseWithCovarianceStamped, self.prefix + 'initialpose', 10)
        self.poses = network.listen(PoseWithCovarianceStamped, self.prefix + 'pose', latched(1000))
        self._statuses = network.listen(DiagnosticArray, '/diagnostics', convert=_status)
        self._connected = False

        values = self._usual_parameters(mounts) | dict(parameters)
        command = command_line('node', {key: value for key, value in values.items() if value is not None})
        if without or first:
            hide = f'import runpy, sys; sys.modules.update(dict.fromkeys({without}))'
            run = f'runpy.run_module({command[2]!r}, run_name="__main__")'
            command[1:3] = '-c', '\n'.join((hide, first, run))
        remaps = '-r', f'__node:={name}', '-r', f'__ns:={namespace or "/"}'
        self.process = network.run([*command, *remaps, *arguments])

    def _usual_parameters(self, mounts):
        sensors, walls = self.scenario.sensors, self.network.folder / 'walls.yaml'
        walls.write_text(yaml.dump({'walls': [{'segment': s} for s in self.scenario.plan.segments.tolist()]}))
        values = {'map': str(walls), **initial_pose(self.scenario.start)}
        values['range_topics'] = [
            topic_of(sensor) for sensor in sensors if not isinstance(sensor, Lidar)
        ] or None
        if mounts == 'parameters':
            values |= {f'sensors.{sensor.frame}.mount': list(sensor.mount) for sensor in sensors}
        elif mounts == 'static':
            fixed = [transform(0.0, 'base_link', sensor.frame, sensor.mount) for sensor in sensors]
            self.network.node.create_publisher(TFMessage, '/tf_static', latched()).publish(
                TFMessage(transforms=fixed)
            )
        return values

    @property
    def statuses(self):
        return [status for status in self._statuses if status.name == f'{self.path[1:]}: localization']

    @property
    def pose(self):
        return planar_pose(self.poses[-1].pose.pose)

    @property
    def error(self):
        return dist(self.pose[:2], self.truth[:2])

    def status(self, condition=lambda status: True, meanwhile=None):
        """The first diagnostic from now on that meets the condition."""
        self.state()  # so that the node has dealt with all that was sent
        since = len(self.statuses)
        return self.network.wait(
            lambda: next(filter(condition, self.statuses[since:]), None), 'a diagnostic', meanwhile
        )

    def drive(self, seconds, answered=True):
        """Send the next seconds of the scenario, as fast as the node replies."""
        for _ in range(round(seconds * self.scenario.rate)):
            self.truth, readings = next(self.steps)
            for reading in readings:
                topic, message = as_message(reading, self.scenario.sensors)
                self.alter(message)
                self.send(topic, message, answered)

    def drive_until(self, condition, seconds=30.0, answered=True):
        """The latest diagnostic, once it meets the condition."""
        for _ in range(round(seconds / 0.2)):
            self.drive(0.2, answered)
            if self.statuses and condition(self.statuses[-1]):
                return self.statuses[-1]
        return self.status(condition)

    def tracks(self, seconds=5.0, within=0.1):
        """Whether, after some driving, the health is OK and the pose right."""
        self.drive(seconds)
        self.drive_until(lambda status: status.level == OK)
        return self.error < within

    def send(self, topic, message, answered=True):
        """After odometry, waits for the pose of the same stamp."""
        if not self._connected:
            self.network.connect(*self.drivers.values())
            self.state()
            self._connected = True
        since, sent = len(self.poses), monotonic()
        self.drivers[topic].publish(message)
        if topic == 'odom' and answered:
            stamp = message.header.stamp
            self.network.wait(
                lambda: any(p.header.stamp == stamp for p in self.poses[since:]),
                f'a pose at {stamp}',
                lambda: self.lossy and monotonic() > sent + 1.0 and self.drivers[topic].publish(message),
            )
        elif topic == 'odom':
            self.state()

    def send_initial_pose(self, pose, frame='map'):
        """With zero covariance and no stamp, as Nav2's BasicNavigator sends it."""
        message = PoseWithCovarianceStamped(header=header(0.0, frame))
        set_pose(message.pose.pose.position, message.pose.pose.orientation, pose)
        self.network.connect(self._initial_poses)
        self._initial_poses.publish(message)
        self.state()

    def state(self):
        return self.network.call(GetState, f'{self.path}/get_state').current_state.label

    def change_state(self, transition_id):
        request = ChangeState.Request()
        request.transition.id = transition_id
        return self.network.call(
            ChangeState, f'{self.path}/change_state', transition=request.transition
        ).success

    def set(self, name, value):
        change = Parameter(name, value=value).to_parameter_msg()
        return self.network.call(SetParameters, f'{self.path}/set_parameters', parameters=[change]).results[0]


def initial_pose(pose=(None, None, None)):
    return {f'initial_pose.{name}': value for name, value in zip(('x', 'y', 'yaw'), pose, strict=True)}


def _status(array):
    (status,) = array.status
    values = {pair.key: pair.value for pair in status.values}
    times = monotonic(), seconds_of(array.header.stamp)
    return Status(ord(status.level), values['cause'], status.message, values, status.name, *times)
