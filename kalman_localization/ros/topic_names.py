"""ROS's rule for the name of a topic, as a refusal that says where the name was given."""

from collections.abc import Iterable

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from kalman_localization.errors import InputError


def check_topics(setting: str, topics: Iterable[str]) -> None:
    for topic in topics:
        try:
            validate_topic_name(topic)
        except InvalidTopicNameException:
            raise InputError(
                f'{setting} holds {topic!r}, but a topic name has only letters, digits, _ and /, '
                'and no part of it begins with a digit.'
            ) from None
