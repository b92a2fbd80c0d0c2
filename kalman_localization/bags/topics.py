"""Which of a bag's topics are used."""

from collections.abc import Callable, Container, Iterable
from difflib import get_close_matches
from math import inf
from typing import NamedTuple

from kalman_localization.bags.storage.records import Topic
from kalman_localization.errors import InputError
from kalman_localization.parameters import Parameters

SENSOR_TYPES = ('Range', 'LaserScan', 'PointCloud2')
FIX_TYPE = 'PoseWithCovarianceStamped'

_POSE_TYPES = ('PoseStamped', 'PoseWithCovarianceStamped', 'Odometry')


class Wishes(NamedTuple):
    """What the user said about a bag. Where nothing was said, topics are found by type."""

    odometry: str = ''
    ranges: tuple[str, ...] | None = None
    scans: tuple[str, ...] | None = None
    namespace: str = ''
    odometry_source: str = 'auto'
    reference: str = ''
    """The topic of the true poses."""
    start: float = 0.0
    end: float = inf
    """The part to use, in seconds since the first message was logged."""
    clouds: tuple[str, ...] | None = None
    fixes: tuple[str, ...] = ()

    def with_parameters(self, parameters: Parameters, given: Container[str]) -> 'Wishes':
        """Add what the parameters say. `given` has the names of those that the user set."""
        return self._replace(
            ranges=parameters.range_topics if 'range_topics' in given else None,
            scans=parameters.scan_topics if 'scan_topics' in given else None,
            clouds=parameters.cloud_topics if 'cloud_topics' in given else None,
            fixes=parameters.pose_topics,
            odometry_source=parameters.odometry.source,
        )

    @property
    def is_whole(self) -> bool:
        return not self.start and self.end == inf


def choose(topics: Iterable[Topic], wishes: Wishes, warn: Callable[[str], None]) -> list[Topic]:
    """The odometry first, unless it is on TF; then the sensors and the fixes, then TF."""
    every = sorted(topics)
    home = _home(wishes)
    ours = [t for t in every if t.name.startswith(home) or t.name in ('/tf', '/tf_static')]
    transforms = _of_type(ours, 'TFMessage')
    fixes = _asked_for(ours, FIX_TYPE, wishes.fixes, warn)
    has_tf = not all(map(is_static, transforms))
    if wishes.reference and not wishes.odometry:
        # The truth must not pass for the odometry, unless it is the robot's own or there is no other.
        truth = reference_topic(every, wishes)
        others = [topic for topic in ours if topic != truth]
        if truth.name != f'{home}odom' and (has_tf or _of_type(others, 'Odometry')):
            ours = others
    on_tf = wishes.odometry_source == 'tf'
    if on_tf and not has_tf:
        raise InputError(f'odometry.source is tf, but it has no /tf{_inventory(ours, home)}. Record /tf too.')
    if wishes.odometry_source == 'auto' and not wishes.odometry:
        on_tf = has_tf and not _of_type(ours, 'Odometry')
    odometry = [] if on_tf else [_odometry(ours, wishes.odometry, home, warn)]
    sensors = _sensors(ours, wishes, warn)
    if not sensors and not fixes:
        raise InputError(
            'it has no sensor_msgs/LaserScan, sensor_msgs/Range or sensor_msgs/PointCloud2 messages'
            f"{_inventory(every, home)}. Record the robot's lidar or range topics too."
        )
    return [*odometry, *sensors, *fixes, *transforms]


def reference_topic(topics: Iterable[Topic], wishes: Wishes) -> Topic:
    """The topic of poses that --reference names."""
    wish, candidates = wishes.reference, sorted(topic for topic in topics if topic.type in _POSE_TYPES)
    exact = [topic for topic in candidates if topic.name in (wish, _home(wishes) + wish)]
    matches = exact or [topic for topic in candidates if _answers_to(topic, wish)]
    if len(matches) != 1:
        cause = (
            'fits several of its topics' if matches else 'is neither a file nor one of its topics of poses'
        )
        raise InputError(
            f'--reference {wish} {cause}{_inventory(matches or candidates, "/", ": ")}. Give a TUM file, or '
            'a topic of PoseStamped, PoseWithCovarianceStamped or Odometry.'
        )
    return matches[0]


def is_static(topic: Topic) -> bool:
    return topic.name.endswith('_static')


def _home(wishes: Wishes) -> str:
    """The robot's namespace, between slashes."""
    return f'/{wishes.namespace.strip("/")}/' if wishes.namespace.strip('/') else '/'


def _odometry(topics: list[Topic], wish: str, home: str, warn: Callable[[str], None]) -> Topic:
    candidates = _of_type(topics, 'Odometry')
    if not candidates:
        raise InputError(
            f'it has no nav_msgs/Odometry messages{_inventory(topics, home)}. Record the odometry too.'
        )
    if len(candidates) == 1 and not wish:
        return candidates[0]
    names = ', '.join(topic.name for topic in candidates)
    exact = [topic for topic in candidates if topic.name in (wish, home + (wish or 'odom'))]
    matches = exact or [topic for topic in candidates if wish and _answers_to(topic, wish)]
    if len(matches) != 1:
        cause = f'{wish} is not one of its odometry topics' if wish else 'it has several odometry topics'
        raise InputError(
            f'{cause}: {names}. Choose one with --odom-topic, or one robot of several with --namespace.'
        )
    if not wish:
        warn(f'Of the odometry topics {names}, {matches[0].name} is used. Choose another with --odom-topic.')
    return matches[0]


def _sensors(topics: list[Topic], wishes: Wishes, warn: Callable[[str], None]) -> list[Topic]:
    """A scan is often made from a cloud, so clouds are used only if named, or if there is nothing else."""
    ranges, scans, clouds = (_of_type(topics, kind) for kind in SENSOR_TYPES)
    named = _named(ranges, wishes.ranges, warn) + _named(scans, wishes.scans, warn)
    named += _asked_for(topics, 'PointCloud2', wishes.clouds or (), warn)
    if named:
        return named
    if ranges or scans:
        warn('range_topics and scan_topics name nothing in this bag, so all its ranges and scans are used.')
    elif clouds and wishes.clouds is not None:
        warn('cloud_topics names nothing in this bag, which has no other sensor, so all its clouds are used.')
    return ranges + scans or clouds


def _named(topics: list[Topic], wishes: tuple[str, ...] | None, warn: Callable[[str], None]) -> list[Topic]:
    if wishes is None:
        return topics
    chosen = _matching(topics, wishes, warn)
    if left_out := [topic.name for topic in topics if topic not in chosen]:
        warn(f'Not named in range_topics or scan_topics: {", ".join(left_out)}.')
    return chosen


def _asked_for(
    topics: list[Topic], kind: str, wishes: tuple[str, ...], warn: Callable[[str], None]
) -> list[Topic]:
    """Return the named topics of a type that is not used unless it is asked for."""
    candidates = _of_type(topics, kind)
    if wishes and not candidates:
        warn(f'The bag has no topic of {kind}, so nothing is taken from {", ".join(wishes)}.')
    return _matching(candidates, wishes, warn)


def _matching(topics: list[Topic], wishes: tuple[str, ...], warn: Callable[[str], None]) -> list[Topic]:
    chosen = []
    for wish in wishes:
        matches = [topic for topic in topics if _answers_to(topic, wish)]
        if topics and not matches:
            (nearest,) = get_close_matches(wish, [topic.name for topic in topics], 1, cutoff=0.0)
            warn(f'The bag has no topic {wish}. The nearest is {nearest}.')
        chosen += [topic for topic in matches if topic.name == '/' + wish.lstrip('/')] or matches
    return list(dict.fromkeys(chosen))


def _answers_to(topic: Topic, name: str) -> bool:
    """A relative name matches in any namespace."""
    return topic.name == name or topic.name.endswith(f'/{name}')


def _of_type(topics: list[Topic], kind: str) -> list[Topic]:
    return [topic for topic in topics if topic.type == kind]


def _inventory(topics: list[Topic], home: str, lead: str = ', only ') -> str:
    where = '' if home == '/' else f' under {home}'
    listed = ', '.join(f'{topic.name} ({topic.type})' for topic in topics[:20])
    return f'{where}{lead}{listed}{" and more" * (len(topics) > 20)}' if topics else where
