"""Make the virtual environment .venv-NAME in the checkout, or bring it up to date.

jazzy, kilted   that ROS 2 from wheels; for the tests, with tf2_msgs and bond built here
sourced         on top of the ROS 2 installation that is sourced
oldest          no ROS; Python 3.10 with Humble's NumPy and SciPy
"""

import argparse
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

TOOLS = Path(__file__).resolve().parent
CHECKOUT = TOOLS.parent
WHEEL_PYTHONS = ('3.12', '3.11', '3.13', '3.10')
INTERFACES = (('tf2_msgs', 'TFMessage', 'geometry_msgs'), ('bond', 'Status', 'std_msgs'))
"""Package, message, and the package that its fields come from."""
NO_SUCH_PYTHON = 3
"""The exit status when no suitable interpreter is installed."""


class SetupError(Exception):
    """A step failed. The text says which, and what it printed."""


def run(*command: object, env: dict[str, str] | None = None) -> str:
    """Prints a dot every two seconds, and what the command said only if it fails."""
    words = [str(word) for word in command]
    process = subprocess.Popen(words, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    while True:
        try:
            output, _ = process.communicate(timeout=2.0)
            break
        except subprocess.TimeoutExpired:
            print('.', end='', flush=True)
    if process.returncode:
        raise SetupError(f'\n{output[-4000:]}\nThis failed: {" ".join(words)}')
    return output


@contextmanager
def progress(title: str) -> Iterator[None]:
    """One line: the title, the dots of `run`, and the time taken."""
    print(title, end=' ', flush=True)
    start = time.monotonic()
    yield
    print(f' {time.monotonic() - start:.0f} s', flush=True)


def find_python(versions: tuple[str, ...]) -> str | None:
    """This interpreter if it suits, else one on the PATH or of pyenv's."""
    if '{}.{}'.format(*sys.version_info) in versions:
        return sys.executable
    pyenv = Path(os.environ.get('PYENV_ROOT', Path.home() / '.pyenv'))
    for version in versions:
        for python in (shutil.which(f'python{version}'), *pyenv.glob(f'versions/{version}.*/bin/python')):
            # A pyenv shim is on the PATH even when its version is not selected, and then fails.
            if python and subprocess.run([python, '-c', ''], capture_output=True).returncode == 0:
                return str(python)
    return None


def step(venv: Path, name: str, inputs: list[Path], action: Callable[[], object]) -> None:
    """Do the action unless it has been done with the same inputs."""
    digest = hashlib.sha256(b''.join([bytes(venv), *(path.read_bytes() for path in inputs)])).hexdigest()
    stamp = venv / f'{name.replace(" ", "_")}.done'
    if not stamp.exists() or stamp.read_text() != digest:
        with progress(f'{venv.name}: installing {name}'):
            action()
        stamp.write_text(digest)


def build_interfaces(venv: Path) -> None:
    """The same fields under the same names give the official type hashes."""
    if not shutil.which('c++'):
        raise SetupError('\nThis needs a compiler: sudo apt install build-essential python3-dev')
    python, cmake = venv / 'bin/python', venv / 'bin/cmake'
    env = {**os.environ, 'AMENT_PREFIX_PATH': str(venv), 'PATH': f'{venv}/bin:{os.environ["PATH"]}'}
    for package, message, uses in INTERFACES:
        with tempfile.TemporaryDirectory() as folder:
            source, build = Path(folder), Path(folder, 'build')
            (source / 'msg').mkdir()
            shutil.copy(TOOLS / f'interfaces/{message}.msg', source / 'msg')
            shutil.copy(TOOLS / 'interfaces/CMakeLists.txt', source)
            manifest = (TOOLS / 'interfaces/package.xml.in').read_text()
            (source / 'package.xml').write_text(manifest.format(package=package, uses=uses))
            settings = {
                'PACKAGE': package,
                'MESSAGE': message,
                'USES': uses,
                'CMAKE_PREFIX_PATH': venv,
                'CMAKE_INSTALL_PREFIX': venv,
                'Python3_EXECUTABLE': python,
                'BUILD_TESTING': 'OFF',
            }
            run(cmake, '-S', source, '-B', build, *(f'-D{k}={v}' for k, v in settings.items()), env=env)
            run(cmake, '--build', build, '--target', 'install', '--parallel', 2, env=env)


def prepare(name: str, python: str, for_tests: bool) -> None:
    """The demo runs without TF and the bond, so only the tests need a compiler."""
    venv, requirements = CHECKOUT / f'.venv-{name}', TOOLS / 'requirements'
    if not (venv / 'bin/pip').exists():
        with progress(f'{venv.name}: making it, which is done only once'):
            run(python, '-m', 'venv', venv, *(['--system-site-packages'] if name == 'sourced' else []))
            (venv / 'COLCON_IGNORE').touch()
    pins = [] if name == 'sourced' else [requirements / f'{name}.txt']
    pinned = [f'--requirement={path}' for path in pins]
    if name == 'sourced':  # ROS's binaries were built against the system's NumPy
        pinned = ['numpy==' + run(python, '-c', 'import numpy, rclpy; print(numpy.__version__)').split()[-1]]
    install = partial(run, venv / 'bin/python', '-m', 'pip', 'install', *pinned)
    package = [CHECKOUT / 'setup.py', CHECKOUT / 'package.xml', *pins]
    step(venv, 'the package and its dependencies', package, lambda: install('--editable', CHECKOUT))
    if not for_tests:
        return
    tools = requirements / 'test.txt'
    step(venv, 'the test tools', [tools, *pins], lambda: install('--requirement', tools))
    if name in ('jazzy', 'kilted'):
        builders = requirements / f'{name}-build.txt'
        step(venv, 'the build tools', [builders, *pins], lambda: install('--requirement', builders))
        sources = [builders, *pins, *sorted((TOOLS / 'interfaces').iterdir())]
        step(venv, 'tf2_msgs and bond', sources, lambda: build_interfaces(venv))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument('name', choices=('jazzy', 'kilted', 'sourced', 'oldest'))
    parser.add_argument('--test', action='store_true', help='with the test tools')
    arguments = parser.parse_args()
    os.environ.pop('_ROS_WHEELS_BOOTSTRAP_COMPLETE', None)  # another environment's library paths
    if arguments.name in ('jazzy', 'kilted') and (sys.platform, platform.machine()) != ('linux', 'x86_64'):
        sys.exit('There are ROS 2 wheels only for Linux on x86_64. Install ROS 2, source it and try again.')
    versions = ('3.10',) if arguments.name == 'oldest' else WHEEL_PYTHONS
    python = sys.executable if arguments.name == 'sourced' else find_python(versions)
    if python is None:
        print(f'"{arguments.name}" needs Python {" or ".join(sorted(versions))}.', file=sys.stderr)
        return NO_SUCH_PYTHON
    try:
        prepare(arguments.name, python, arguments.test)
    except SetupError as error:
        sys.exit(str(error))
    return 0


if __name__ == '__main__':
    sys.exit(main())
