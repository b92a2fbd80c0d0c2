"""Run a command with Gazebo Harmonic at hand, and off the network. `make test-gazebo` runs pytest this way.

Gazebo is the one in the conda prefix $GAZEBO_PREFIX, or else the one on the PATH. With neither, micromamba
installs it in .venv-gazebo. The command finds the tests' relay in $GAZEBO_RELAY.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from environment import CHECKOUT, SetupError, progress, run, step

CONDA_PACKAGES = ('gz-sim8', 'gz-tools2')
# Without a graphics card, Mesa renders the lidars. Gazebo crashes if there is no EGL driver at all.
MESA_PACKAGES = ('libegl-mesa0', 'libgl1-mesa-dri')
EGL_DRIVERS = Path('/usr/share/glvnd/egl_vendor.d')
RELAY_SOURCE = CHECKOUT / 'test/support/gazebo'
# Runs the command that follows it in a network namespace that has only the loopback interface.
ONLY_LOOPBACK = ('unshare', '--map-root-user', '--net', 'sh', '-c', 'ip link set lo up && exec "$@"', 'sh')


class NotInstalled(SetupError):
    """Something is missing that only the user can install."""


def succeeds(*command: str) -> bool:
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


def harmonic_is_on_the_path() -> bool:
    if not shutil.which('gz'):
        return False
    versions = subprocess.run(['gz', 'sim', '--versions'], capture_output=True, text=True).stdout
    return any(version.startswith('8.') for version in versions.split())


def conda_prefix() -> Path | None:
    """The prefix to run Gazebo from, after installing it if need be. None means the Gazebo on the PATH."""
    if given := os.environ.get('GAZEBO_PREFIX'):
        if not Path(given, 'bin/gz').exists():
            raise SetupError(f'GAZEBO_PREFIX is {given}, but there is no bin/gz in it.')
        return Path(given).resolve()
    if harmonic_is_on_the_path():
        return None
    prefix = CHECKOUT / '.venv-gazebo'
    finished = prefix / 'COLCON_IGNORE'
    if not finished.exists():
        if not shutil.which('micromamba'):
            raise NotInstalled(
                'These tests need Gazebo Harmonic. Install ros-jazzy-ros-gz and source ROS, or install '
                'micromamba, with which this command fetches Gazebo from conda-forge (3 GB).'
            )
        shutil.rmtree(prefix, ignore_errors=True)  # what an interrupted installation has left
        with progress(f'{prefix.name}: installing Gazebo Harmonic, which is done only once'):
            channel = '--override-channels', '--channel', 'conda-forge'
            run('micromamba', 'create', '--yes', '--prefix', prefix, *channel, *CONDA_PACKAGES)
        finished.touch()
    return prefix


def install_egl_driver() -> None:
    if any(EGL_DRIVERS.glob('*.json')):
        return
    if os.geteuid() != 0 or not shutil.which('apt-get'):
        raise NotInstalled(f"Gazebo's sensors need an EGL driver: sudo apt install {' '.join(MESA_PACKAGES)}")
    with progress("installing Mesa's EGL driver"):
        run('apt-get', 'update')
        run('apt-get', 'install', '--yes', *MESA_PACKAGES)


def build_relay(prefix: Path | None) -> Path:
    """The program through which the tests step Gazebo. It is kept in this interpreter's environment."""
    venv = Path(sys.prefix)
    cmake = shutil.which('cmake', path=f'{venv}/bin{os.pathsep}{os.environ["PATH"]}')
    if not (cmake and shutil.which('c++')):
        raise NotInstalled('These tests need a compiler and CMake: sudo apt install build-essential cmake')
    relay, launcher = venv / 'bin/gazebo_relay', prefix / 'bin/gz' if prefix else Path(shutil.which('gz'))

    def compile_it() -> None:
        with tempfile.TemporaryDirectory() as build:
            run(cmake, '-S', RELAY_SOURCE, '-B', build, f'-DCMAKE_PREFIX_PATH={launcher.parents[1]}')
            run(cmake, '--build', build)
            shutil.copy(Path(build, 'relay'), relay)

    # The launcher names the folder of its installation, so another Gazebo gets a relay of its own.
    sources = [RELAY_SOURCE / 'CMakeLists.txt', RELAY_SOURCE / 'relay.cpp', launcher]
    step(venv, 'the relay to Gazebo', sources, compile_it)
    return relay


def activate(prefix: Path) -> None:
    """Set what `micromamba run` would set for Gazebo. The prefix comes last, since it has a Python too."""
    os.environ['CONDA_PREFIX'] = str(prefix)
    os.environ['OGRE2_RESOURCE_PATH'] = str(prefix / 'lib/OGRE-Next')
    os.environ['PATH'] += f'{os.pathsep}{prefix}/bin'


def main() -> int:
    try:
        prefix = conda_prefix()
        install_egl_driver()
        os.environ['GAZEBO_RELAY'] = str(build_relay(prefix))
    except NotInstalled as error:
        print(f'{error}\nThe tests in Gazebo were not run.', file=sys.stderr)
        return 1 if os.environ.get('CI') else 0
    except SetupError as error:
        sys.exit(str(error))
    if prefix:
        activate(prefix)
    command = [*(ONLY_LOOPBACK if succeeds(*ONLY_LOOPBACK, 'true') else ()), *sys.argv[1:]]
    os.execvp(command[0], command)


if __name__ == '__main__':
    sys.exit(main())
