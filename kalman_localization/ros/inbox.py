"""Hands on the messages of many topics in the order of their stamps, and sheds what there is no time for.

Left to itself, an executor either takes one message from each topic in turn, so that a slow topic overtakes a
fast one, or works through all that has arrived before it looks at a timer.
"""

import struct
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Any, NamedTuple

from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2, Range

from kalman_localization.messages.fields import Message
from kalman_localization.messages.log import MessageLog
from kalman_localization.ros import serialized
from kalman_localization.ros.interfaces import TFMessage, from_anyone
from kalman_localization.ros.lifecycle import ManagedNode

_DEPTH = 1000
"""Messages that DDS holds for each topic while the node stalls: 5 s at 200 Hz."""
# A point cloud may take megabytes, so DDS holds only so many of those: 2 s at 10 Hz.
_DEPTH_OF_CLOUDS = 20
_TURN = 0.1
"""Seconds of work, after which the timers and the services have their turn."""
_LONGEST_ROUND = 3 * _TURN
"""Any more time from one turn to the next was a stall of the whole process, and no lack of CPU."""
_CATCH_UP, _KEEP_UP = 1.0, 0.2
"""How long a message may wait (s): as a rule, and while overloaded."""
_WHILE_GAINING = 0.2
"""The share of a wait that counts while the backlog shrinks, so that a stall loses nothing."""
_OVERLOAD_LASTS = 3.0
"""Seconds after the last shedding."""
# Range gained a last field, `variance`, after Humble. micro-ROS and old bags still send it without one, so
# these bytes are appended to each message. After a message that has the field, they are ignored.
_MISSING_FIELDS = {Range: bytes(4)} if hasattr(Range, 'variance') else {}


class _Letter(NamedTuple):
    stamp: tuple[int, int]
    arrival: float
    """By `Inbox._waited`."""
    frame: str
    data: bytes


@dataclass
class _Topic:
    kind: type
    deliver: Callable[[Message], None]
    wanted: Callable[[bytes], bool] | None
    subscription: Subscription = None
    waiting: deque[_Letter] = field(default_factory=deque)
    refusal: str = ''
    """Why its latest message could not be read, if it could not."""

    @property
    def header(self) -> int:
        return serialized.FIRST_TRANSFORM if self.kind is TFMessage else serialized.HEADER


class Inbox:
    """Among equal stamps, the topic that was subscribed to first goes first."""

    def __init__(self, node: ManagedNode, log: MessageLog) -> None:
        self._node, self._log = node, log
        self._topics: list[_Topic] = []
        self._polled: list[_Topic] = []
        self._turn_is_booked = False
        self._waited = 0.0
        """The clock of waiting messages (s). A stall of the whole process hardly counts."""
        self._turn_began, self._backlog = 0.0, 0
        self._shed_at = -inf

    @property
    def overloaded(self) -> bool:
        return monotonic() - self._shed_at < _OVERLOAD_LASTS

    def unreadable(self, *kinds: type) -> str:
        """Names a topic of one of these types whose latest message could not be read, if there is one."""
        return next((topic.refusal for topic in self._topics if topic.refusal and topic.kind in kinds), '')

    def subscribe(self, kind: type, name: str, deliver: Callable[[Message], None]) -> None:
        topic = _Topic(kind, deliver, None)
        self._connect(topic, name, from_anyone(_DEPTH_OF_CLOUDS if kind is PointCloud2 else _DEPTH))
        self._topics.append(topic)

    def subscribe_quietly(
        self, kind: type, name: str, deliver: Callable[[Message], None], wanted: Callable[[bytes], bool]
    ) -> None:
        """For a busy topic: it is read along with the others, or on `poll`, and never wakes the node."""
        topic = _Topic(kind, deliver, wanted)
        topic.subscription = self._node.create_polled_subscription(kind, name, from_anyone(_DEPTH))
        self._topics.append(topic)
        self._polled.append(topic)

    def match_publishers(self) -> None:
        """Subscribe reliably to each topic of clouds whose publishers all offer that.

        Best effort loses a whole message with any one of its fragments, and so most clouds of over 0.5 MB.
        """
        for topic in (topic for topic in self._topics if topic.kind is PointCloud2):
            publishers = self._node.get_publishers_info_by_topic(topic.subscription.topic_name)
            is_offered = all(p.qos_profile.reliability == ReliabilityPolicy.RELIABLE for p in publishers)
            qos = QoSProfile(depth=_DEPTH_OF_CLOUDS) if is_offered else from_anyone(_DEPTH_OF_CLOUDS)
            if publishers and qos.reliability != topic.subscription.qos_profile.reliability:
                self._node.destroy_subscription(topic.subscription)
                self._connect(topic, topic.subscription.topic, qos)

    def poll(self) -> None:
        if not self._turn_is_booked and self._collect(self._polled):
            self._collect(self._topics)
            self._take_turn()

    def close(self) -> None:
        for topic in self._topics:
            self._node.destroy_subscription(topic.subscription)
        self._topics, self._polled = [], []

    def _connect(self, topic: _Topic, name: str, qos: QoSProfile) -> None:
        topic.subscription = self._node.create_subscription(
            topic.kind, name, lambda data: self._on_message(topic, data), qos, raw=True
        )

    def _on_message(self, topic: _Topic, data: bytes) -> None:
        self._keep(topic, data)
        if self._collect([topic]):
            self._book_turn()  # The node is behind, so other topics may hold older messages.
        elif not self._turn_is_booked:
            self._collect(self._polled)
            self._take_turn()

    def _book_turn(self) -> None:
        """Behind all that the executor has to do now."""
        if not self._turn_is_booked:
            self._turn_is_booked = True
            self._node.executor.create_task(self._take_booked_turn)

    def _take_booked_turn(self) -> None:
        self._turn_is_booked = False
        self._collect(self._topics)
        before, self._backlog = self._backlog, sum(len(topic.waiting) for topic in self._topics)
        elapsed = min(monotonic() - self._turn_began, _LONGEST_ROUND) if before else 0.0
        self._waited += elapsed * (_WHILE_GAINING if self._backlog < before else 1.0)
        self._take_turn()

    def _take_turn(self) -> None:
        self._turn_began = monotonic()
        oldest = min((topic.waiting[0].arrival for topic in self._topics if topic.waiting), default=inf)
        end = self._turn_began + _TURN
        if self._waited - oldest > (_KEEP_UP if self.overloaded else _CATCH_UP):
            self._shed()
            end = inf  # Or the newest message would never be reached.
        while waiting := [topic for topic in self._topics if topic.waiting]:
            if monotonic() > end:
                self._book_turn()
                return
            self._deliver(min(waiting, key=lambda topic: topic.waiting[0].stamp))
        self._backlog = 0

    def _collect(self, topics: list[_Topic]) -> int:
        """Take over what DDS holds. Returns how many messages that was."""
        count = 0
        for topic in topics:
            handle: Any = topic.subscription.handle
            with handle:
                for _ in range(_DEPTH):
                    if not (taken := handle.take_message(topic.kind, True)):
                        break
                    count += self._keep(topic, taken[0])
        return count

    def _keep(self, topic: _Topic, data: bytes) -> bool:
        try:
            if topic.wanted and not topic.wanted(data):
                return False
            stamp, frame = serialized.stamp(data, topic.header), serialized.frame_id(data, topic.header)
        except struct.error:
            self._drop_unreadable(topic)
            return False
        topic.waiting.append(_Letter(stamp, self._waited, frame, data))
        return True

    def _deliver(self, topic: _Topic) -> None:
        data = topic.waiting.popleft().data + _MISSING_FIELDS.get(topic.kind, b'')
        try:
            message = deserialize_message(data, topic.kind)
        except RuntimeError:
            self._drop_unreadable(topic)
        else:
            topic.refusal = ''
            topic.deliver(message)

    def _drop_unreadable(self, topic: _Topic) -> None:
        topic.refusal = (
            f'A message on {topic.subscription.topic_name} cannot be read, as it is not a whole '
            f'{topic.kind.__name__}. Check that its publisher has the same ROS distribution.'
        )
        self._log.drop('unreadable', topic.refusal)

    def _shed(self) -> None:
        """Keep only the newest message of each frame. Many sonars may share a topic."""
        count = 0
        for topic in self._topics:
            newest = {letter.frame: letter for letter in topic.waiting}
            count += len(topic.waiting) - len(newest)
            topic.waiting = deque(sorted(newest.values()))
        if count:
            self._shed_at = monotonic()
            self._log.drop('overload', 'The node cannot keep up, and skips to the newest readings', count)
