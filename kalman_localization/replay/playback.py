"""A bag's messages, fed to a run."""

from collections import Counter
from collections.abc import Callable, Iterable
from math import inf

from kalman_localization.bags.bag import Bag
from kalman_localization.bags.storage.records import Topic
from kalman_localization.bags.topics import FIX_TYPE, is_static
from kalman_localization.messages.fields import Message
from kalman_localization.replay.run import Row, Run


def play(
    bag: Bag, messages: Iterable[tuple[Topic, Message, float]], run: Run, on_row: Callable[[Row], None]
) -> None:
    """Feed the run with `messages`, which are the bag's, and hand each row to `on_row`."""
    intake = run.intake
    intake.odometry_on_tf = bag.odometry_on_tf
    sensors: dict[str, Callable[[Message, float, str], bool]] = {
        'Range': intake.range,
        'LaserScan': intake.scan,
        'PointCloud2': intake.cloud,
        FIX_TYPE: intake.fix,
    }
    run.begin(on_row)
    for topic, message, now in messages:
        if topic.type == 'TFMessage':
            accepted = intake.transforms(message, is_static(topic), now)
        elif topic.type == 'Odometry':
            accepted = intake.odometry(message, now)
        else:
            accepted = sensors[topic.type](message, now, topic.name)
        if accepted:
            run.step()
    run.finish()


def describe_part(bag: Bag) -> str:
    end = 'the end' if bag.wishes.end == inf else f'{bag.wishes.end:g} s'
    return f'from {bag.wishes.start:g} s to {end}'


def describe_drops(dropped: Counter[str]) -> str:
    return ', '.join(f'{count} ({reason})' for reason, count in dropped.most_common())


def why_no_rows(bag: Bag, dropped: Counter[str]) -> str:
    if not bag.wishes.is_whole and not dropped:
        return f'{bag.path} has no odometry {describe_part(bag)}. Choose another --start or --end.'
    if bag.odometry_on_tf:
        return (
            f'{bag.path} has no odometry in use but TF, and no transform from an odom frame to the base. '
            'Record the odometry too, or set odom_frame_id and base_frame_id.'
        )
    return f'{bag.path}: none of its messages could be used. Dropped: {describe_drops(dropped) or "none"}.'
