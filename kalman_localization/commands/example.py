"""``kalman-localization example NAME``."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from kalman_localization.errors import InputError
from kalman_localization.examples import compare, tracking, two_walls
from kalman_localization.examples.trial import run_trial
from kalman_localization.filters import KalmanFilter
from kalman_localization.text_files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[[], 'Figure']
_FORMATS = ('.png', '.svg', '.pdf')


def add_arguments(parser: ArgumentParser) -> None:
    examples = parser.add_subparsers(dest='example', required=True, metavar='NAME', title='examples')
    for name, summary in (
        ('two-walls', 'a robot converges on its position from its distances to two walls'),
        ('wrong-model', 'the same with a wrong motion model, which only SNIS shows'),
    ):
        example = _add_example(examples, name, summary, _two_walls, steps=two_walls.TwoWalls.steps)
        defaults = two_walls.TwoWalls()
        _add_noises(example, defaults.measurement_sigma, defaults.process_sigma, 'm a step')
        example.add_argument(
            '--walls',
            nargs=4,
            type=_within(float, -1e6, 1e6),
            metavar=('A1', 'B1', 'A2', 'B2'),
            help='the lines A x + B y = 0 (default: both 1 0 0 1 and 1 -6 1 2)',
        )
    summary = 'position and velocity in the plane, from noisy positions'
    example = _add_example(examples, 'tracking', summary, _tracking, steps=200)
    _add_noises(example, tracking.MEASUREMENT_SIGMA, tracking.PROCESS_SIGMA, 'm/s after one second')
    summary = 'KF, EKF, UKF and particles on a linear and a non-linear problem'
    example = _add_example(examples, 'compare', summary, _compare, steps=50)
    example.add_argument('--runs', type=_within(int, 1, 1000), default=30, help='default: %(default)s')


def run(arguments: Namespace) -> int:
    path = arguments.out or Path(f'{arguments.example}.png')
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f'{path}: --out names the picture, so it must end in one of {", ".join(_FORMATS)}.')
    text, draw = arguments.compute(arguments)
    print(text)
    if not arguments.no_plot:
        figure = draw()
        with atomic_write(path) as file:
            figure.savefig(file.buffer, format=path.suffix[1:].lower())
        print(f'\nPlotted in {path}')
    return 0


def _two_walls(arguments: Namespace) -> tuple[str, Drawing]:
    layouts = [two_walls.SQUARE_WALLS, two_walls.SLANTED_WALLS]
    if arguments.walls:
        a1, b1, a2, b2 = arguments.walls
        layouts = [((a1, b1), (a2, b2))]
        if (0, 0) in layouts[0]:
            raise InputError(
                '--walls: 0 x + 0 y = 0 is not a line. Give each wall an A or B that is not zero.'
            )
    scenarios = [
        two_walls.TwoWalls(
            walls,
            arguments.example == 'wrong-model',
            arguments.measurement_sigma,
            arguments.process_sigma,
            arguments.steps,
            arguments.seed,
        )
        for walls in layouts
    ]
    trials = {scenario: scenario.solve() for scenario in scenarios}
    text = '\n\n'.join(two_walls.describe(*each) for each in trials.items())
    return text, lambda: _plots().two_walls_figure(trials)


def _tracking(arguments: Namespace) -> tuple[str, Drawing]:
    problem = tracking.tracking_problem(
        arguments.steps, arguments.seed, arguments.measurement_sigma, arguments.process_sigma
    )
    trial = run_trial(KalmanFilter(problem.mean, problem.covariance), problem)
    return tracking.describe(trial), lambda: _plots().tracking_figure(trial)


def _compare(arguments: Namespace) -> tuple[str, Drawing]:
    comparison = compare.compare(arguments.steps, arguments.seed, arguments.runs)
    return compare.describe(comparison), lambda: _plots().comparison_figure(comparison)


def _plots() -> ModuleType:
    try:
        from kalman_localization.examples import plots
    except ImportError as error:
        raise InputError(
            f'The plot needs matplotlib ({error}). Run `pip install matplotlib`, or add --no-plot.'
        ) from None
    return plots


def _add_example(examples: Any, name: str, summary: str, compute: Callable, steps: int) -> ArgumentParser:
    parser = examples.add_parser(name, help=summary, description=summary)
    parser.set_defaults(compute=compute)
    parser.add_argument('--out', type=Path, metavar='PICTURE', help=f'PNG, SVG or PDF (default: {name}.png)')
    parser.add_argument('--no-plot', action='store_true', help='only print')
    parser.add_argument('--steps', type=_within(int, 2, 100_000), default=steps, help='default: %(default)s')
    parser.add_argument('--seed', type=_within(int, 0, 2**32), default=1, help='default: %(default)s')
    return parser


def _add_noises(parser: ArgumentParser, measurement: float, process: float, process_unit: str) -> None:
    for option, default, least, unit in (
        ('--measurement-sigma', measurement, 1e-6, 'm'),
        ('--process-sigma', process, 0, process_unit),
    ):
        parser.add_argument(
            option,
            type=_within(float, least, 1e3),
            default=default,
            metavar='SIGMA',
            help=f'in {unit} (default: %(default)s)',
        )


def _within(kind: type, least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        value = kind(text)
        if not least <= value <= most:
            raise ArgumentTypeError(f'must be from {least} to {most}, not {text}')
        return value

    number.__name__ = kind.__name__  # argparse names the type by this in its message.
    return number
