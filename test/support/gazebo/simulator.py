"""The real Gazebo, headless and paused, which moves only when it is stepped."""

import json
import os
import shutil
import signal
import subprocess
from math import cos, sin
from pathlib import Path
from queue import SimpleQueue
from threading import Lock, Thread
from uuid import uuid4
from xml.etree import ElementTree

FOLDER = Path(__file__).parents[3] / 'gazebo'
WORLD = FOLDER / 'rooms.sdf'
# Seconds of simulated time in one step of the physics.
PHYSICS_STEP = float(ElementTree.parse(WORLD).findtext('world/physics/max_step_size'))
# Steps of the physics in a second of real time, at most. A paused Gazebo loops at this rate too.
UPDATE_RATE = 1500
# Seconds of real time. Only a failing test waits this long for Gazebo.
PATIENCE = 120
# Put before a command, this ends it even if the tests themselves are killed.
DIE_WITH_PARENT = ['setpriv', '--pdeathsig', 'KILL'] if shutil.which('setpriv') else []


class Relay:
    """Talks to Gazebo through relay.cpp. A message is a dict, in protobuf's mapping to JSON."""

    def __init__(self):
        pipes = {'stdin': subprocess.PIPE, 'stdout': subprocess.PIPE}
        self._process = subprocess.Popen([os.environ['GAZEBO_RELAY']], text=True, bufsize=1, **pipes)
        self._callbacks, self._replies, self._writing = {}, SimpleQueue(), Lock()
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def subscribe(self, topic, callback, most_per_second=0):
        """The callback runs in another thread."""
        self._callbacks[topic] = callback
        self._write('subscribe', topic, most_per_second)

    def advertise(self, topic, kind):
        """Returns the function that publishes a message."""
        self._write('advertise', topic, kind)
        return lambda message: self._write('publish', topic, kind, json.dumps(message))

    def request(self, service, kind, fields, timeout):
        """Returns whether Gazebo has agreed within `timeout` seconds."""
        self._write('request', service, kind, round(timeout * 1000), json.dumps(fields))
        return self._replies.get()

    def close(self):
        self._process.kill()
        self._process.wait()
        self._reader.join()

    def _write(self, *words):
        with self._writing:
            print(*words, file=self._process.stdin)

    def _read(self):
        try:
            for line in self._process.stdout:
                if line.endswith('\n'):  # The last line may be cut off.
                    name, text = line.split(' ', 1)
                    self._callbacks.get(name, self._replies.put)(json.loads(text))
        finally:
            self._replies.put(False)


class Gazebo:
    """Sets the environment variables that keep it on this computer, and apart from any other Gazebo."""

    def __init__(self, folder):
        os.environ.update(GZ_IP='127.0.0.1', GZ_PARTITION=uuid4().hex, GZ_SIM_RESOURCE_PATH=str(FOLDER))
        command = ['gz', 'sim', '-s', '--headless-rendering', '--seed', '1', '-z', str(UPDATE_RATE), WORLD]
        self.log = folder / 'gazebo.log'
        with self.log.open('w') as log:
            self.process = subprocess.Popen(
                [*DIE_WITH_PARENT, *command],
                env={**os.environ, 'HOME': str(folder)},  # for its logs and caches
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        self.relay = Relay()

    def connect(self):
        """A first request may be lost while the sockets connect, so this one is harmless and is repeated."""
        for _ in range(PATIENCE):
            assert self.process.poll() is None, self.log.read_text()
            if self.relay.request('/world/rooms/control', 'gz.msgs.WorldControl', {'pause': True}, 1.0):
                return
        raise AssertionError(f'Gazebo does not answer.\n{self.log.read_text()}')

    def step(self, seconds):
        """Returns at once. Gazebo pauses again when that time has passed."""
        self._control(multi_step=round(seconds / PHYSICS_STEP))

    def reset(self):
        """As the button in its window does: the robot is back at its start, and the time at zero."""
        self._control(reset={'all': True})

    def teleport(self, pose):
        x, y, yaw = pose
        place = {'position': {'x': x, 'y': y}, 'orientation': {'z': sin(yaw / 2), 'w': cos(yaw / 2)}}
        self._request('set_pose', 'Pose', name='kalman_robot', **place)

    def close(self):
        self.relay.close()
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGKILL)  # It may survive Ctrl-C.
        self.process.wait()

    def _control(self, **fields):
        self._request('control', 'WorldControl', pause=True, **fields)

    def _request(self, service, kind, **fields):
        agreed = self.relay.request(f'/world/rooms/{service}', f'gz.msgs.{kind}', fields, PATIENCE)
        assert agreed, f'Gazebo did not carry out {fields}.\n{self.log.read_text()}'
