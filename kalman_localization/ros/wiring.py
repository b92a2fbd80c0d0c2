"""Says which topics have never been heard, and what the network has in their place."""

from difflib import get_close_matches

from rclpy.node import Node

from kalman_localization.localizer.outputs import Health, Level
from kalman_localization.parameters import Parameters

_ODOMETRY, _SCAN, _RANGE = 'nav_msgs/msg/Odometry', 'sensor_msgs/msg/LaserScan', 'sensor_msgs/msg/Range'
_CLOUD, _FIX = 'sensor_msgs/msg/PointCloud2', 'geometry_msgs/msg/PoseWithCovarianceStamped'
_SENSORS = {_SCAN: 'scan_topics', _RANGE: 'range_topics', _CLOUD: 'cloud_topics'}
_ARGUMENTS = {_ODOMETRY: 'odom_topic', **_SENSORS}
"""Of the launch files. All but the first are parameters too."""
_MOST_NAMED = 16
"""Topics in one sentence: enough for a ring of sonars."""


class Wiring:
    def __init__(self, node: Node, parameters: Parameters) -> None:
        self._node = node
        self._inputs = dict.fromkeys(parameters.range_topics, _RANGE)
        self._inputs |= dict.fromkeys(parameters.scan_topics, _SCAN)
        self._inputs |= dict.fromkeys(parameters.cloud_topics, _CLOUD)
        self._inputs |= dict.fromkeys(parameters.pose_topics, _FIX)
        self._inputs['odom'] = _ODOMETRY
        self._nor_tf = ', and TF has no odom to base' * (parameters.odometry.source == 'auto')
        self._unheard = set(self._inputs)
        self._optional = {'odom', *parameters.pose_topics}
        """Odometry may be on TF, a tag may be out of sight, and other sensors may stand in for `scan`."""
        if (
            parameters.range_topics or parameters.cloud_topics
        ) and parameters.scan_topics == Parameters().scan_topics:
            self._optional.update(parameters.scan_topics)
        self._others: dict[str, list[str]] = {}
        """By type, the topics that have a publisher and are not among the inputs."""
        self._published: set[str] = set()
        self._unpublished_fixes: list[str] = []
        self._resolved = {topic: node.resolve_topic_name(topic) for topic in self._inputs}

    def hear(self, topic: str) -> None:
        self._unheard.discard(topic)

    def review(self, health: Health) -> None:
        """Look at the network again, if there is anything to explain."""
        fixes = [topic for topic in sorted(self._unheard) if self._inputs[topic] == _FIX]
        self._unpublished_fixes = [t for t in fixes if not self._node.count_publishers(self._resolved[t])]
        if self._unheard - self._optional or health.level != Level.OK:
            topics = self._node.get_topic_names_and_types()
            known = [(name, kind) for name, kinds in topics for kind in kinds if kind in _ARGUMENTS]
            known = sorted((name, kind) for name, kind in known if self._node.count_publishers(name))
            ours = {(self._resolved[topic], kind) for topic, kind in self._inputs.items()}
            self._published = {name for name, kind in known if (name, kind) in ours}
            self._others = {
                wanted: [name for name, kind in known if kind == wanted and (name, kind) not in ours]
                for wanted in _ARGUMENTS
            }

    def no_odometry(self) -> str:
        """Empty if a message has come."""
        if 'odom' not in self._unheard:
            return ''
        others = self._others.get(_ODOMETRY, [])
        if others:
            advice = (
                f'Odometry is published on {", ".join(others[:_MOST_NAMED])}: give '
                f'odom_topic:={self._nearest("odom")} to the launch file, or remap odom.'
            )
        else:
            advice = 'No other topic has odometry: check the base driver.'
        return f'Nothing has ever come on {self._describe("odom")}{self._nor_tf}. {advice}'

    def no_sensor(self) -> str:
        """Empty if a range or a scan has come."""
        listed = [topic for topic, kind in self._inputs.items() if kind in _SENSORS]
        if not self._unheard.issuperset(listed):
            return ''
        names = ', '.join(map(self._describe, listed[:_MOST_NAMED]))
        offers = [
            f'{_ARGUMENTS[kind]}:={",".join(others[:_MOST_NAMED])}'
            for kind in _SENSORS
            if (others := self._others.get(kind))
        ]
        seen = f'Nothing has ever come on {names}.' if listed else 'No sensor is listed.'
        if offers:
            return f'{seen} To use the sensors that are running, give {" or ".join(offers)}.'
        return f'{seen} No other topic has ranges or scans: check the drivers.'

    def missing_sensor(self) -> str:
        """Empty if every sensor that was asked for has been heard."""
        missing = sorted(self._unheard - self._optional)
        if not missing:
            return ''
        topic = missing[0]
        nearest = self._nearest(topic)
        advice = (
            f'The nearest topic that exists is {nearest}.' if nearest else 'Check its name and its driver.'
        )
        more = f' Nor has anything on {", ".join(missing[1:_MOST_NAMED])}.' * (len(missing) > 1)
        where = _ARGUMENTS[self._inputs[topic]]
        return f'Nothing has ever come on {self._describe(topic)}, of {where}. {advice}{more}'

    def missing_fixes(self) -> str:
        """Empty if every topic of fixes has been heard or has a publisher."""
        names = ', '.join(self._resolved[topic] for topic in self._unpublished_fixes[:_MOST_NAMED])
        return names and f'Nothing publishes {names}, of pose_topics. Check the name and the driver.'

    def _nearest(self, topic: str) -> str:
        name, kind = self._resolved[topic], self._inputs[topic]
        in_use = [
            self._resolved[t] for t, its in self._inputs.items() if its == kind and t not in self._unheard
        ]
        return ''.join(get_close_matches(name, self._others.get(kind) or in_use, 1, cutoff=0.0))

    def _describe(self, topic: str) -> str:
        name = self._resolved[topic]
        return f'{name} (which has a publisher)' if name in self._published else name
