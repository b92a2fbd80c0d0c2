"""``kalman-localization tune``: a parameter file from an ordinary bag."""

from argparse import ArgumentParser, Namespace
from math import cos, radians
from pathlib import Path
from typing import Any

from kalman_localization import console
from kalman_localization.bags.bag import Bag
from kalman_localization.bags.missing_mounts import with_assumed_mount
from kalman_localization.commands import inputs, overwriting
from kalman_localization.errors import InputError
from kalman_localization.maps.index import WallIndex
from kalman_localization.messages.converter import Converter
from kalman_localization.settings import schema
from kalman_localization.settings.files import read_parameter_file
from kalman_localization.text_files import atomic_write
from kalman_localization.tuning.output import parameter_file, tables
from kalman_localization.tuning.thinning import first_drive, thinned
from kalman_localization.tuning.tuner import tune

_LEVEL = cos(radians(1.0))
_OF_ROS = ('use_sim_time', 'qos_overrides.')


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_arguments(parser)
    parser.add_argument(
        '--out',
        metavar='PARAMS.yaml',
        type=inputs.user_path,
        required=True,
        help='the parameter file to write',
    )


def run(arguments: Namespace) -> int:
    given = _load(arguments)
    given.refuse_overwriting('--out', arguments.out)
    overwriting.check_parameter_file(arguments.out)
    # The file is opened first, so that a place that cannot be written to does not waste a run.
    with atomic_write(arguments.out) as file:
        with Bag(arguments.bag, given.wishes._replace(fixes=()), console.warn) as bag:
            parameters = with_assumed_mount(bag, given.parameters, console.warn)
            converter = Converter(parameters, console.warn)
            stream = bag.readings(converter)
            total = sum(count for topic, count in bag.topics.items() if topic.type != 'TFMessage')
            with console.progress(stream, total if bag.wishes.is_whole else None, 'Reading') as bar:
                readings = first_drive(thinned(bar, parameters.odometry.source), console.warn)
        try:
            tuning = tune(readings, parameters, WallIndex(given.plan), console.warn, _tilted(converter))
        except InputError as error:
            raise InputError(f'{arguments.bag} cannot be tuned on: {error}') from None
        file.write(parameter_file(tuning, _kept(arguments, given), f'{arguments.bag} on {parameters.map}'))
    print(*tables(tuning), sep='\n')
    count = f'{sum(finding.is_written for finding in tuning.findings)} of {len(tuning.findings)} values'
    print(f'\nWrote {console.printable(str(arguments.out))}, with {count} set from this bag.')
    return 0


def _load(arguments: Namespace) -> inputs.Inputs:
    """--initial-pose does not count as given: it is where this bag starts, not every drive."""
    loaded = inputs.load(Namespace(**vars(arguments) | {'initial_pose': None}), console.warn)
    start = inputs.initial_pose(arguments)
    places = dict.fromkeys(start, '--initial-pose')
    return loaded._replace(parameters=schema.build(start, loaded.parameters, places))


def _tilted(converter: Converter) -> set[str]:
    """The sensors for which x, y and yaw cannot stand in for TF."""
    mounts = converter.sensor_frames.mounts_on_tf(converter.base_frame)
    return {frame for frame, mount in mounts.items() if mount.rotation[2, 2] < _LEVEL}


def _kept(arguments: Namespace, loaded: inputs.Inputs) -> dict[str, Any]:
    """What --config and --set gave, in the types that the node declares."""
    kept = {name: schema.check(name, value) for name, value in loaded.given.items()}
    if kept.get('map') and not arguments.map:
        kept['map'] = str(Path(loaded.parameters.map).absolute())  # The new file may be in another folder.
    raw = read_parameter_file(arguments.config, arguments.namespace) if arguments.config else {}
    return kept | {name: value for name, value in raw.items() if name.startswith(_OF_ROS)}
