"""Lifecycle transitions while the sensors publish, as Nav2's manager sends them on a running robot."""

import re
import signal
from itertools import cycle
from pathlib import Path
from time import sleep

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import OccupancyGrid
from support.ros import EXECUTORS, FLAT, Robot
from tf2_msgs.msg import TFMessage

from kalman_localization.ros.demo.sensor_messages import as_message, grid_message
from kalman_localization.ros.fields import header, set_pose, transform
from kalman_localization.ros.interfaces import latched
from kalman_localization.simulation.raster import rasterise

CONFIGURE, ACTIVATE = Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE
DEACTIVATE, CLEANUP = Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_CLEANUP
RESET = (DEACTIVATE, CLEANUP, CONFIGURE, ACTIVATE)
SHUTDOWNS = {
    'active': (Transition.TRANSITION_ACTIVE_SHUTDOWN,),
    'inactive': (DEACTIVATE, Transition.TRANSITION_INACTIVE_SHUTDOWN),
    'unconfigured': (DEACTIVATE, CLEANUP, Transition.TRANSITION_UNCONFIGURED_SHUTDOWN),
}
STALL = """
import signal, time
signal.signal(signal.SIGUSR1, lambda *_: (print('stalled', flush=True), time.sleep(0.4)))
"""


class Traffic:
    """Every input of the node, with messages queued behind a request."""

    def __init__(self, network, without):
        create = network.node.create_publisher
        self.network, self.grid = network, grid_message(rasterise(FLAT.plan, FLAT.start[:2]))
        self.maps = create(OccupancyGrid, 'map', latched())
        self.maps.publish(self.grid)
        self.tf = create(TFMessage, '/tf', 100), create(TFMessage, '/tf_static', latched())
        self.initial_poses = create(PoseWithCovarianceStamped, 'initialpose', 10)
        self.robot = Robot(network, {'map': None}, without=without, first=STALL)
        self.client = network.node.create_client(ChangeState, f'{self.robot.path}/change_state')
        assert self.robot.tracks(1.0)
        network.wait(self.client.service_is_ready, 'change_state')

    def change_state(self, transition):
        """The executor is held up meanwhile, so that it finds the messages right behind the request."""
        process = self.robot.process
        stalls = process.log().count('stalled')
        process.send_signal(signal.SIGUSR1)
        self.network.wait(lambda: process.log().count('stalled') > stalls, 'the stall')
        reply = self.client.call_async(ChangeState.Request(transition=Transition(id=transition)))
        sleep(0.05)
        self._publish_odometry_and_scans()
        self._publish_the_rest()
        self.network.wait(reply.done, f'transition {transition}')
        self.robot.state()
        return reply.result().success

    def _publish_odometry_and_scans(self):
        for _ in range(4):
            self.robot.truth, readings = next(self.robot.steps)
            for topic, message in (as_message(reading, FLAT.sensors) for reading in readings):
                self.robot.drivers[topic].publish(message)

    def _publish_the_rest(self):
        self.maps.publish(self.grid)
        for publisher in self.tf:
            publisher.publish(TFMessage(transforms=[transform(0.0, 'base_link', 'arm', (0.1, 0.0, 0.0))]))
        given = PoseWithCovarianceStamped(header=header(0.0, 'map'))
        set_pose(given.pose.pose.position, given.pose.pose.orientation, self.robot.truth)
        self.initial_poses.publish(given)


@EXECUTORS
@pytest.mark.parametrize('state', SHUTDOWNS)
def test_every_transition_is_survived_under_traffic(network, without, state):
    traffic = Traffic(network, without)
    assert all(map(traffic.change_state, RESET))
    network.connect(*traffic.robot.drivers.values())
    assert traffic.robot.tracks(1.0)
    assert all(map(traffic.change_state, SHUTDOWNS[state]))
    assert traffic.robot.state() == 'finalized'


def megabytes(process):
    return int(re.search(r'VmRSS:\s*(\d+)', Path(f'/proc/{process.pid}/status').read_text())[1]) / 1024


def hall(extra_cell):
    """An empty hall of 30 m by 50 m, with one more occupied cell."""
    cells = np.full((600, 1000), 100, np.int8)
    cells[2:-2, 2:-2] = 0
    cells[300, 500 + extra_cell] = 100
    grid = OccupancyGrid(header=header(0.0, 'map'))
    grid.info.resolution, (grid.info.height, grid.info.width) = 0.05, cells.shape
    grid.data.frombytes(cells.tobytes())
    return grid


@pytest.mark.parametrize('resets', [True, False], ids=['resets', 'new maps'])
def test_old_maps_are_freed(network, resets):
    maps = network.node.create_publisher(OccupancyGrid, 'map', latched())
    maps.publish(hall(0))
    robot, used, halls = Robot(network, {'map': None}), [], cycle((hall(1), hall(0)))
    for count in range(1, 15):
        network.wait(lambda count=count: robot.process.log().count('The map is ready') >= count, 'the map')
        network.connect(*robot.drivers.values())
        robot.drive(0.2, answered=False)
        used.append(megabytes(robot.process))
        if resets:
            assert all(map(robot.change_state, RESET))
        else:
            maps.publish(next(halls))
    assert max(used) - max(used[:3]) < 10.0, str(used)
