"""The node when it is stalled, or has too little of a computer."""

import signal
from dataclasses import replace
from itertools import dropwhile, islice, pairwise
from time import monotonic, sleep, time

from bond.msg import Status as Beat
from rclpy.serialization import serialize_message
from support.ros import ERROR, EXECUTORS, FLAT, OK, WARN, Robot
from support.throttle import cpu_seconds, throttled

from kalman_localization.messages.fields import seconds_of
from kalman_localization.ros.demo.sensor_messages import as_message
from kalman_localization.simulation import scenarios
from kalman_localization.simulation.sensors import Lidar

STALL = """
import signal, time
signal.signal(signal.SIGUSR1, lambda *_: (print('stalled', flush=True), time.sleep(2.5)))
"""
"""Of the executor alone. Fast DDS may discard what was sent to a process that stays stopped."""


def prepared(robot, seconds):
    """The next ticks, each as the true pose and its serialized messages."""
    sensors = robot.scenario.sensors
    return [
        (truth, [(topic, serialize_message(m)) for topic, m in (as_message(r, sensors) for r in readings)])
        for truth, readings in islice(robot.steps, round(seconds * robot.scenario.rate))
    ]


def statuses_since(robot, start):
    """But for the silence while the test prepared its messages."""
    return list(dropwhile(lambda s: s.sent < start or s.cause == 'no_odometry', robot.statuses))


def send_in_real_time(robot, ticks):
    start = monotonic()
    for index, (truth, messages) in enumerate(ticks):
        robot.truth = truth
        for topic, message in messages:
            robot.drivers[topic].publish(message)
        sleep(max(0.0, start + (index + 1) / robot.scenario.rate - monotonic()))


@EXECUTORS
def test_a_stall_drops_nothing_and_raises_no_alarm(network, without):
    robot = Robot(network, scenario=replace(FLAT, rate=100.0), without=without, first=STALL)
    assert robot.tracks(1.0)
    ticks, start = prepared(robot, 2.5), time()
    end = seconds_of(robot.poses[-1].header.stamp) + 2.495
    robot.process.send_signal(signal.SIGUSR1)
    network.wait(lambda: 'stalled' in robot.process.log(), 'the stall')
    send_in_real_time(robot, ticks)
    network.wait(lambda: seconds_of(robot.poses[-1].header.stamp) > end, 'the node to catch up')
    assert robot.status(meanwhile=lambda: robot.drive(0.1)).values['dropped'] == '0', robot.process.log()
    assert {status.level for status in statuses_since(robot, start)} == {OK} and robot.error < 0.05


@EXECUTORS
def test_an_overloaded_node_sheds_says_so_and_keeps_its_bond(network, without):
    beats = network.listen(Beat, 'bond')
    lidars = (Lidar(rate=40.0), Lidar('rear', mount=(-0.1, 0.0, 3.0), rate=40.0))
    scenario = replace(scenarios.flat(lidars + scenarios.SONARS), rate=200.0)
    robot = Robot(network, {'scan_topics': ['scan', 'rear']}, scenario, without=without)
    assert robot.tracks(1.0)
    ticks, first_beat, used = prepared(robot, 6.0), len(beats), cpu_seconds(robot.process.pid)
    send_in_real_time(robot, ticks[:200])
    needed, ticks = cpu_seconds(robot.process.pid) - used, ticks[200:]
    # A backlog spares the node its wake-ups, so it takes far less than it needed to overload it.
    with throttled(robot.process, min(needed / 4, 0.1)):
        start = time()
        send_in_real_time(robot, ticks)
    end = time()  # Diagnostics from before this may still be queued here.
    last = robot.status(
        lambda status: status.level == OK and status.sent > end,
        # To wait for a pose, behind a thousand queued ones, would leave the odometry silent.
        lambda: send_in_real_time(robot, prepared(robot, 0.05)),
    )
    statuses = statuses_since(robot, start)
    robot.drive(0.05)
    assert (WARN, 'overload') in {status[:2] for status in statuses}
    assert not [status for status in statuses if status.level == ERROR or status.cause == 'clock']
    assert int(last.values['dropped: overload']) > 100 and robot.error < 0.1
    assert max(b.sent - a.sent for a, b in pairwise(statuses)) < 2.0
    assert max(b - a for a, b in pairwise(seconds_of(beat.header.stamp) for beat in beats[first_beat:])) < 2.0
