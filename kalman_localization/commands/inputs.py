"""The arguments that `replay` and `tune` share: a bag, a map and parameters."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

from kalman_localization.bags.topics import Wishes
from kalman_localization.errors import InputError
from kalman_localization.maps.load import load_map
from kalman_localization.maps.plan import FloorPlan, Grid
from kalman_localization.parameters import Parameters
from kalman_localization.settings import amcl, schema
from kalman_localization.settings.files import Entry, read_entries
from kalman_localization.text_files import is_same_file


class Inputs(NamedTuple):
    parameters: Parameters
    given: dict[str, Any]
    """The parameters that the user set, by dotted name, as they were given."""
    plan: FloorPlan
    wishes: Wishes
    """For ``Bag(arguments.bag, wishes, warn)``."""
    files: list[Path]
    """The map, its image, the parameter file and the bag's metadata."""

    def refuse_overwriting(self, option: str, output: Path, *others: Path | None) -> None:
        """Raises InputError if that option's `output` is one of the `files`, or of the `others`."""
        for file in filter(None, (*self.files, *others)):
            if is_same_file(output, file):
                raise InputError(f'{file} would be overwritten. Choose another {option}.')


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        'bag', metavar='BAG', type=user_path, help="a bag's folder, or an .mcap, .db3 or ROS 1 .bag file"
    )
    parser.add_argument(
        '--map',
        type=user_path,
        help='a wall list, map-server YAML or SDF file (default: the parameter `map`)',
    )
    parser.add_argument(
        '--initial-pose',
        nargs=3,
        metavar=('X', 'Y', 'YAW'),
        help='where the robot starts, in metres and radians (default: search the map)',
    )
    parser.add_argument(
        '--config', metavar='PARAMS.yaml', type=user_path, help="the node's parameter file, or AMCL's"
    )
    parser.add_argument(
        '--set', metavar='NAME=VALUE', action='append', default=[], help='set a parameter; may be repeated'
    )
    parser.add_argument(
        '--start', metavar='SECONDS', type=float, default=0.0, help='begin so many seconds into the bag'
    )
    parser.add_argument(
        '--end', metavar='SECONDS', type=float, default=inf, help='stop so many seconds into the bag'
    )
    parser.add_argument('--odom-topic', default='', metavar='TOPIC', help='if the bag has several')
    parser.add_argument('--namespace', default='', help='if the bag or the parameter file has several robots')


def user_path(text: str) -> Path:
    if not text:
        raise ValueError('an empty path')
    return Path(text).expanduser() if text.startswith('~/') else Path(text)


def load(arguments: Namespace, warn: Callable[[str], None]) -> Inputs:
    if not 0.0 <= arguments.start < arguments.end:
        raise InputError(
            f'--start {arguments.start:g} and --end {arguments.end:g} leave nothing of the bag. Both are '
            'seconds since its first message, and the start comes first.'
        )
    given, places, ignored = {}, {}, []
    for layer in _layers(arguments):
        values, names = amcl.translate({name: entry.value for name, entry in layer.items()})
        given.update(values)
        places.update({amcl.RENAMED.get(name, name): entry.place for name, entry in layer.items()})
        ignored += names
    parameters = schema.build(given, places=places)
    if ignored:
        warn(f"These parameters of AMCL's are ignored: {', '.join(ignored)}.")
    parameters = replace(parameters, map=str(_map_path(arguments, parameters)))
    plan = load_map(parameters.map, parameters.sensor_height, parameters.ignore_map_yaw)
    for note in plan.notes:
        warn(f'{parameters.map}: {note}')
    wishes = Wishes(
        arguments.odom_topic, namespace=arguments.namespace, start=arguments.start, end=arguments.end
    ).with_parameters(parameters, given)
    image = plan.image if isinstance(plan, Grid) else None
    bag_folder = arguments.bag if arguments.bag.is_dir() else arguments.bag.parent
    files = Path(parameters.map), image, arguments.config, bag_folder / 'metadata.yaml'
    return Inputs(parameters, given, plan, wishes, [file for file in files if file])


def initial_pose(arguments: Namespace) -> dict[str, str]:
    """The words of --initial-pose, by the names of their parameters."""
    words = (word.rstrip(',') for word in arguments.initial_pose or ())
    return dict(zip(schema.INITIAL_POSE, words, strict=False))


def _layers(arguments: Namespace) -> list[dict[str, Entry]]:
    """The sources of parameters; each overrides those before it."""
    from_file = read_entries(arguments.config, arguments.namespace) if arguments.config else {}
    assigned = {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition('=')
        if not equals:
            raise InputError(f'--set {assignment}: write it as NAME=VALUE, such as snis.window=30.')
        assigned[name.strip().removesuffix(':')] = Entry(value.strip(), '--set')
    if 'set_initial_pose' in assigned:  # It is about the file's pose too, so the two must be in one layer.
        from_file.pop('set_initial_pose', None)
        assigned = {name: from_file.pop(name) for name in schema.INITIAL_POSE if name in from_file} | assigned
    start = {name: Entry(word, '--initial-pose') for name, word in initial_pose(arguments).items()}
    return [from_file, assigned, start]


def _map_path(arguments: Namespace, parameters: Parameters) -> Path:
    if arguments.map:
        return arguments.map
    if not parameters.map:
        raise InputError('No map is given. Add --map with a wall list, a map-server YAML or an SDF file.')
    path = user_path(parameters.map)
    beside = arguments.config.parent / path if arguments.config else path
    return beside if beside.exists() and not path.exists() else path
