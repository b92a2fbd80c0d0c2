"""``kalman-localization``. A command's modules are loaded only when it is called, so each starts quickly."""

import atexit
import gc
import os
import re
import shlex
import signal
import sys
import sysconfig
from argparse import ArgumentParser
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module
from io import TextIOWrapper
from typing import NamedTuple

from kalman_localization import __version__
from kalman_localization.errors import InputError

UNUSABLE_INPUT = 2
INTERRUPTED = 130


class _Command(NamedTuple):
    summary: str
    arguments: str
    """The module that has ``add_arguments(parser)``."""
    runner: str = ''
    """The module that has ``run(arguments)``, if it is another."""


_COMMANDS = {
    'replay': _Command('Run the localizer over a bag, and report how it went.', 'commands.replay'),
    'tune': _Command('Estimate noise and calibration from a bag.', 'commands.tune'),
    'map': _Command('Say what a map file holds, and draw it.', 'commands.map'),
    'example': _Command('Compute, print and plot a worked example.', 'commands.example'),
    'demo': _Command(
        'Run a simulated robot and the real node, with a fault.', 'ros.demo.arguments', 'ros.demo.command'
    ),
}

_PIP_NAMES = {'PIL': 'pillow', 'yaml': 'PyYAML', 'lz4': 'rosbags', 'backports': '--upgrade rosbags'}
_VENV = '~/.venvs/kalman_localization'


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:
        _collect_garbage_seldom()
    os.environ.setdefault('OPENBLAS_NUM_THREADS', '1')  # The matrices are tiny; more threads only spin.
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors='backslashreplace')  # A name may have letters that the locale lacks.
    try:
        with _endings_as_interrupts():
            return _dispatch(words)
    except InputError as error:
        return _refuse(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        name = error.filename2 or error.filename
        return _refuse(f'{name}: {error.strerror}.' if name else str(error))
    except ModuleNotFoundError as error:
        return _refuse(_missing(error, words))
    except KeyboardInterrupt:
        with suppress(OSError):  # After a hang-up there is no terminal.
            print('Interrupted.', file=sys.stderr)
        return INTERRUPTED
    except MemoryError:
        return _refuse('There is not enough memory. Of a bag, give a shorter part with --start and --end.')


@contextmanager
def _endings_as_interrupts() -> Iterator[None]:
    """SIGTERM and SIGHUP act as Ctrl-C, so that clean-up runs. One that is ignored, as by nohup, stays so."""
    endings = (getattr(signal, name) for name in ('SIGTERM', 'SIGHUP') if hasattr(signal, name))
    earlier = {number: signal.getsignal(number) for number in endings}

    def interrupt(*_: object) -> None:
        for number in earlier:  # A closed terminal hangs up twice, and clean-up must not be cut short.
            signal.signal(number, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number, handler in earlier.items():
        if handler != signal.SIG_IGN:
            signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _collect_garbage_seldom() -> None:
    """A command makes few cycles. Looking for them while modules load, and at exit, takes 0.1 s."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _dispatch(words: list[str]) -> int:
    parser = ArgumentParser(prog='kalman-localization', description='Localize a robot on a map of its walls.')
    parser.add_argument('--version', action='version', version=f'%(prog)s {__version__}')
    parsers = parser.add_subparsers(dest='command', metavar='COMMAND', required=True)
    for name, command in _COMMANDS.items():
        own = parsers.add_parser(name, help=command.summary, description=command.summary)
        if words[:1] == [name]:
            own._negative_number_matcher = re.compile(r'-\.?\d')  # Or -1e-3 is taken for an option.
            import_module(f'kalman_localization.{command.arguments}').add_arguments(own)
    arguments = parser.parse_args(words or ['--help'])
    command = _COMMANDS[words[0]]
    return import_module(f'kalman_localization.{command.runner or command.arguments}').run(arguments)


def _missing(error: ModuleNotFoundError, words: list[str]) -> str:
    command, package = words[0], (error.name or '').partition('.')[0]
    if package in ('', 'kalman_localization'):
        raise error
    if package == 'rclpy' or package.endswith(('_msgs', '_srvs', '_interfaces')):
        return f'`{command}` needs ROS 2, but {package} is missing. Source ROS, or run `make demo`.'
    wanted = _PIP_NAMES.get(package, package)
    if not _pip_is_refused():
        return f'`{command}` needs {package}. Install it with `pip install {wanted}`.'
    return (
        f'`{command}` needs {package}, and pip may not add to this Python. Install it beside it:\n'
        '    sudo apt install python3-venv\n'
        f'    {sys.executable} -m venv --system-site-packages {_VENV}\n'
        f'    {_VENV}/bin/pip install {wanted}\n'
        'Then, with your workspace sourced, run:\n'
        f'    {_VENV}/bin/python -m kalman_localization {shlex.join(words)}'
    )


def _pip_is_refused() -> bool:
    """Whether this is a system's Python that is marked as in PEP 668, as Ubuntu 24.04's is."""
    marker = os.path.join(sysconfig.get_path('stdlib'), 'EXTERNALLY-MANAGED')
    return sys.prefix == sys.base_prefix and os.path.isfile(marker)


def _refuse(message: str) -> int:
    shown = re.sub(r'[\x00-\x09\x0b-\x1f\x7f-\x9f]', lambda found: repr(found[0])[1:-1], message)
    print(f'error: {shown}', file=sys.stderr)
    return UNUSABLE_INPUT
