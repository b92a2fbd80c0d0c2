"""``kalman-localization replay``: the node's localizer, run over a bag."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from kalman_localization import console
from kalman_localization.bags.bag import Bag
from kalman_localization.bags.missing_mounts import with_assumed_mount
from kalman_localization.bags.reference import read_reference
from kalman_localization.commands import inputs, overwriting
from kalman_localization.commands.summary import print_summary
from kalman_localization.errors import InputError
from kalman_localization.evaluation.history import History
from kalman_localization.evaluation.scoring import Score, Scorer, read_tum
from kalman_localization.localizer.outputs import Level
from kalman_localization.maps.index import WallIndex
from kalman_localization.replay.playback import describe_drops, describe_part, play, why_no_rows
from kalman_localization.replay.run import Row, Run
from kalman_localization.replay.tables import Tables
from kalman_localization.text_files import atomic_write

if TYPE_CHECKING:
    from kalman_localization.map_update.changes import MapChanges
    from kalman_localization.report.recorder import Recorder

MAX_NOTES = 50

_NOTES_EVERY = 50
"""Rows. A note may be withdrawn before the run ends, but lasts longer than this."""
_OUTPUTS = ('estimates.restart*.csv', 'trajectory.restart*.tum', 'report.html')


def add_arguments(parser: ArgumentParser) -> None:
    inputs.add_arguments(parser)
    path = inputs.user_path
    parser.add_argument(
        '--out', metavar='DIR', type=path, required=True, help='where the results are written'
    )
    parser.add_argument(
        '--reference',
        metavar='FILE.tum|TOPIC',
        type=path,
        help='true poses to measure errors by: a TUM file, or a topic of the bag',
    )
    parser.add_argument('--no-report', action='store_true', help='do not write report.html')
    parser.add_argument('--picture', metavar='FILE.png', type=path, help="also save the report's map picture")
    parser.add_argument(
        '--updated-map', metavar='FILE.yaml', type=path, help='also write the map as this bag shows it'
    )


def run(arguments: Namespace) -> int:
    notes: list[str] = []

    def warn(sentence: str) -> None:
        console.warn(sentence)
        if len(notes) < MAX_NOTES:
            notes.append(sentence)

    draws = arguments.picture or not arguments.no_report
    records = draws or arguments.updated_map
    # Matplotlib and SciPy are slow to load, so only when needed; and now, lest their absence waste a run.
    if draws:
        from kalman_localization.report import map_picture, page, style
    if records:
        from kalman_localization.map_update.hindsight import Hindsight
        from kalman_localization.map_update.map_file import image_of
        from kalman_localization.report.recorder import Recorder
    given = inputs.load(arguments, warn)
    _check_outputs(arguments, given)
    reference = arguments.reference
    is_topic = reference and not reference.suffix and (reference.is_dir() or not reference.exists())
    scorer = Scorer(read_tum(reference)) if reference and not is_topic else None
    history = History(arguments.start, pose_given=given.parameters.initial_pose.pose is not None)
    recorder = Recorder(given.plan, history) if records else None
    # Every output is opened before the run, so that a place that cannot be written to does not waste it.
    with (
        _map_output(arguments, given) as write_map,
        atomic_write(arguments.picture) if arguments.picture else nullcontext() as picture,
        Bag(arguments.bag, given.wishes._replace(reference=str(reference) if is_topic else ''), warn) as bag,
        _all_or_nothing(arguments.out) as staging,
    ):
        parameters = with_assumed_mount(bag, given.parameters, warn)
        if is_topic:
            scorer = Scorer(read_reference(bag, parameters.global_frame_id, warn))
        walls, evidence = WallIndex(given.plan), recorder and recorder.evidence
        hindsight = Hindsight(parameters, walls, evidence) if evidence else None
        localization = Run(parameters, walls, warn, recorder, hindsight)
        _replay(bag, localization, staging, history, recorder, scorer)
        dropped = localization.intake.dropped + bag.log.dropped
        if not history.rows:
            raise InputError(why_no_rows(bag, dropped))
        _tell_of_restarts(history, warn)
        score = _score(scorer, reference, bag.wishes.is_whole, warn) if scorer else None
        facts = _facts(bag) | {'Dropped': describe_drops(dropped)}
        changes = recorder.map_changes if recorder else None
        if write_map and changes:
            write_map(changes)
        if recorder and not arguments.no_report:
            about = [f'Map: {given.parameters.map}', *(f'{k}: {v}' for k, v in facts.items() if v), *notes]
            page.write_report(staging / 'report.html', recorder, given.plan, str(arguments.bag), about, score)
        if recorder and picture:
            picture.buffer.write(style.png(map_picture.map_figure(recorder, given.plan)))
        written = sorted(file.name for file in staging.iterdir())
    stale = [file.name for name in _OUTPUTS for file in arguments.out.glob(name) if file.name not in written]
    if stale:
        warn(f'Left in {arguments.out} from an earlier replay: {", ".join(sorted(stale))}.')
    facts['Wrote'] = f'{arguments.out}: {", ".join(written[:8])}{", ..." * (len(written) > 8)}'
    if write_map:
        facts['Wrote'] += f'; {arguments.updated_map} and {image_of(arguments.updated_map).name}'
    print_summary(history, score, changes, facts)
    return 0


def _replay(
    bag: Bag, run: Run, folder: Path, history: History, recorder: Recorder | None, scorer: Scorer | None
) -> None:
    intake = run.intake

    def take(row: Row) -> None:
        tables.add(row)
        if not recorder:
            history.add(row.stamp, row.health)
        if history.rows % _NOTES_EVERY == 0:
            history.add_notes(intake.notes)
        is_usable = row.health.level != Level.ERROR
        for (stamp, x, y, yaw), error in scorer.add(row.estimate, is_usable) if scorer else ():
            if recorder:
                recorder.add_reference(stamp, (x, y, yaw), error)

    with Tables(folder) as tables, console.progress(bag.messages(), bag.message_count) as messages:
        play(bag, messages, run, take)
    history.add_notes(intake.notes)


def _tell_of_restarts(history: History, warn: Callable[[str], None]) -> None:
    if history.restarts:
        warn(
            f'The stamps go back {history.restarts} time(s). What follows each is in '
            'estimates.restart1.csv, trajectory.restart1.tum and so on.'
        )


def _facts(bag: Bag) -> dict[str, str]:
    if bag.wishes.is_whole:
        return {'Topics': ', '.join(f'{topic.name} ({count})' for topic, count in bag.topics.items())}
    return {'Topics': ', '.join(t.name for t in bag.topics), 'Part': describe_part(bag)}


def _check_outputs(arguments: Namespace, given: inputs.Inputs) -> None:
    if arguments.reference and arguments.reference.resolve() == (arguments.out / 'trajectory.tum').resolve():
        raise InputError(f'{arguments.reference} would be overwritten by this replay. Choose another --out.')
    if arguments.picture and arguments.picture.suffix.lower() != '.png':
        raise InputError(f'--picture {arguments.picture}: the picture is a PNG, so end its name in .png.')
    if arguments.picture:
        given.refuse_overwriting('--picture', arguments.picture)
        overwriting.check_picture(arguments.picture)
    overwriting.check_results(arguments.out)


def _map_output(
    arguments: Namespace, given: inputs.Inputs
) -> AbstractContextManager[Callable[[MapChanges], None] | None]:
    path = arguments.updated_map
    if path is None:
        return nullcontext()
    from kalman_localization.map_update.map_file import image_of, map_writer

    if path.suffix.lower() not in ('.yaml', '.yml'):
        raise InputError(f'--updated-map {path}: it is a map-server file, so end its name in .yaml.')
    for written in (path, image_of(path)):
        given.refuse_overwriting('--updated-map', written, arguments.reference, arguments.picture)
    overwriting.check_updated_map(path, image_of(path))
    return map_writer(path, Path(given.parameters.map).expanduser())


@contextmanager
def _all_or_nothing(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` only if the block ends normally."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = TemporaryDirectory(prefix='.partial-', dir=folder)
    except OSError as error:
        raise InputError(f'{folder} cannot be written to ({error.strerror}). Give --out a folder.') from None
    with scratch as staging:
        try:
            yield Path(staging)
        except OSError as error:
            if isinstance(error.filename, str) and Path(error.filename).parent == Path(staging):
                error.filename = str(folder / Path(error.filename).name)  # The name that the user knows.
            raise
        for file in sorted(Path(staging).iterdir()):
            file.replace(folder / file.name)


def _score(scorer: Scorer, path: Path, is_whole: bool, warn: Callable[[str], None]) -> Score | None:
    score, stamps = scorer.score(), scorer.reference[:, 0]
    if score is None:
        warn(
            f'{path} runs from {stamps[0]:.3f} to {stamps[-1]:.3f} s, when there is no estimate, so no '
            "errors are given. Its stamps must be in seconds, on the clock of the messages' headers."
        )
    elif is_whole and score.count < 0.99 * len(stamps):
        warn(f'Only {score.count} of the {len(stamps)} poses in {path} are at a time that has an estimate.')
    return score
