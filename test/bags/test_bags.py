import shutil
import sqlite3
import struct
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore
from support.bag_writing import drive, odometry, ranger, scan, transform, write_bag
from support.recordings import recording

from kalman_localization.bags.bag import BATCH, Bag, read_readings
from kalman_localization.bags.storage.files import BagFile
from kalman_localization.bags.topics import Wishes
from kalman_localization.errors import InputError
from kalman_localization.messages.converter import Converter
from kalman_localization.parameters import Parameters

KINDS = [
    *(('mcap', compression) for compression in (None, 'STORAGE', 'FILE', 'MESSAGE')),
    *(('sqlite3', compression) for compression in (None, 'FILE', 'MESSAGE')),
    *(('ros1', compression) for compression in (None, 'LZ4', 'BZ2')),
]


def read(path):
    """Every reading as plain values, and the warnings."""
    warnings = []
    with Bag(path, warn=warnings.append) as bag:
        readings = bag.readings(Converter(Parameters(), warnings.append))
        return [[np.asarray(field).tolist() for field in reading] for reading in readings], warnings


def storage_file(bag):
    return bag if bag.is_file() else next(file for file in bag.iterdir() if file.name != 'metadata.yaml')


def cut(file, share):
    data = file.read_bytes()
    file.write_bytes(data[: int(len(data) * share)])


def long_scans(count=200):
    """Too long for one sqlite page, and too noisy to compress."""
    yield '/tf_static', transform('base_link', 'laser')
    for tick, ranges in enumerate(np.random.default_rng(0).uniform(1.0, 5.0, (count, 1500))):
        yield '/odom', odometry(1.0 + tick)
        yield '/scan', scan(ranges, 1.0 + tick, step=0.004)


@pytest.mark.parametrize(('storage', 'compression'), KINDS)
def test_every_kind_of_bag_gives_the_same_readings(tmp_path, storage, compression):
    messages = [*drive(1.0), ('/tf', transform('base_link', 'sonar')), ('/sonar', ranger(1.5))]
    expected, _ = read(write_bag(tmp_path / 'plain', messages))
    assert len(expected) == 21
    bag = write_bag(tmp_path / 'a.bag', messages, storage, compression).rename(tmp_path / 'été #1 100%.bag')
    assert read(bag) == read(storage_file(bag)) == (expected, [])


@pytest.mark.parametrize('frame', ['s', 'so', 'son', 'sona'])
@pytest.mark.parametrize('release', [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_a_range_is_read_with_or_without_its_variance(tmp_path, release, frame):
    messages = [
        ('/tf', transform('base_link', frame)),
        ('/odom', odometry()),
        ('/r', ranger(1.5, frame=frame)),
    ]
    bag = write_bag(tmp_path / 'bag', messages, 'sqlite3', store=get_typestore(release))
    assert list(read_readings(bag, Parameters()))[1].distance == 1.5


@pytest.mark.parametrize(('storage', 'compression'), KINDS)
def test_a_bag_that_was_cut_off_gives_its_beginning(tmp_path, storage, compression):
    bag = write_bag(tmp_path / 'run.bag', long_scans(), storage, compression)
    whole, _ = read(bag)
    cut(storage_file(bag), 0.9)
    part, warnings = read(bag)
    assert 0.6 * len(whole) < len(part) < len(whole)
    assert part == whole[: len(part)]
    assert len(warnings) == 1 and 'cut off' in warnings[0]


@pytest.mark.parametrize('name', ['turtlebot4', 'csail'])
def test_half_of_a_real_bag_without_its_metadata(tmp_path, name):
    source = recording(name).bag
    cut(shutil.copyfile(storage_file(source), tmp_path / storage_file(source).name), 0.5)
    (whole, _), (part, warnings) = read(source), read(tmp_path)
    assert len(part) > 0.4 * len(whole)
    assert part[:-10] == whole[: len(part) - 10]  # At the cut, a short message may outlive a long one.
    assert 'metadata.yaml is missing' in warnings[0] and 'cut off' in warnings[1]


def mcap_record(kind, body):
    return struct.pack('<BQ', kind, len(body)) + body


def mcap_text(text):
    return struct.pack('<I', len(text)) + text


def rewrite_mcap(file, change):
    """Replace each record by change(kind, body), and point the footer at the summary again."""
    data, records, position = file.read_bytes(), [], 8
    while data[position] != 2:
        kind, size = struct.unpack_from('<BQ', data, position)
        records.append((kind, change(kind, data[position + 9 : position + 9 + size])))
        position += 9 + size
    data_end = [kind for kind, _ in records].index(15) + 1
    summary = 8 + sum(len(record) for _, record in records[:data_end])
    footer = mcap_record(2, struct.pack('<QQI', summary, 0, 0))
    file.write_bytes(data[:8] + b''.join(record for _, record in records) + footer + data[:8])


def without_message_indexes(kind, body):
    if kind == 8:
        body = body[:32] + bytes(12) + body[44 + int.from_bytes(body[32:36], 'little') :]
    return b'' if kind == 7 else mcap_record(kind, body)


def with_a_protobuf_schema(kind, body):
    schema = b'\x63\0' + b''.join(map(mcap_text, (b'foxglove.CompressedVideo', b'protobuf', b'\xff\xfe')))
    return mcap_record(kind, body) + mcap_record(3, schema) * (kind == 15)


@pytest.mark.parametrize('change', [without_message_indexes, with_a_protobuf_schema])
def test_a_sound_mcap_that_rosbags_cannot_read_is_read_with_no_warning(tmp_path, change):
    bag = write_bag(tmp_path / 'bag', drive(1.0))
    expected, _ = read(bag)
    rewrite_mcap(storage_file(bag), change)
    assert read(bag) == (expected, [])


def test_damage_in_the_middle_loses_only_its_own_chunk(tmp_path):
    bag = write_bag(tmp_path / 'bag', long_scans(600), 'mcap', 'STORAGE')
    whole, _ = read(bag)
    with storage_file(bag).open('r+b') as file:
        file.seek(storage_file(bag).stat().st_size * 2 // 5)
        file.write(bytes(200_000))
    part, warnings = read(bag)
    assert 0.6 * len(whole) < len(part) < len(whole)
    assert (part[0], part[-1]) == (whole[0], whole[-1])
    assert any('damaged' in warning for warning in warnings)


def test_messages_left_in_a_write_ahead_log_are_read_and_the_bag_is_untouched(tmp_path):
    file = storage_file(write_bag(tmp_path / 'bag', drive(1.0), 'sqlite3'))
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute('PRAGMA journal_mode = WAL')
        database.execute(
            'INSERT INTO messages SELECT id + 99, topic_id, timestamp + 9000000000, data FROM messages'
        )
        killed = shutil.copytree(file.parent, tmp_path / 'killed')
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert len(read(killed)[0]) == 40
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_split_files_are_read_in_order_and_an_empty_last_one_is_skipped(tmp_path):
    for index in (2, 10):
        storage_file(write_bag(tmp_path / f'{index}', drive(0.1, start=index))).rename(
            tmp_path / f'run_{index}.mcap'
        )
    (tmp_path / 'run_11.mcap').touch()
    readings, warnings = read(tmp_path)
    assert [reading[0] for reading in readings] == [2, 2, 10, 10]
    assert 'run_11.mcap is empty' in warnings[1]


@pytest.mark.parametrize('data', ['substr(data, 1, 30)', 'NULL', "'text'"])
def test_a_garbled_message_is_counted_and_the_rest_are_read(tmp_path, data):
    bag = write_bag(tmp_path / 'bag', drive(1.0), 'sqlite3')
    with closing(sqlite3.connect(storage_file(bag), isolation_level=None)) as database:
        database.executescript(
            'ALTER TABLE messages RENAME TO strict;'
            'CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);'
            'INSERT INTO messages SELECT * FROM strict; DROP TABLE strict;'
            f'UPDATE messages SET data = {data} WHERE id IN (6, 7)'
        )
    readings, warnings = read(bag)
    assert len(readings) == 18
    assert "'/odom' is not a whole Odometry" in warnings[0]


@pytest.mark.parametrize('count', [BATCH - 1, BATCH, BATCH + 1])
def test_a_failing_disk_loses_no_message_that_was_read_before(tmp_path, monkeypatch, count):
    records = BagFile.records

    def failing(file, topics):
        yield from islice(records(file, topics), count)
        raise OSError('Input/output error')

    monkeypatch.setattr(BagFile, 'records', failing)
    taken = 0
    with Bag(write_bag(tmp_path / 'bag', long_scans(BATCH))) as bag, pytest.raises(OSError):
        for _ in bag.messages():
            taken += 1
    assert taken == count


def test_a_simulated_clock_that_starts_at_zero_stays_there(tmp_path):
    stamps = [reading[0] for reading in read(write_bag(tmp_path / 'bag', drive(0.3, start=0.0)))[0]]
    assert stamps == pytest.approx([0.0, 0.05, 0.1, 0.1, 0.2, 0.2], abs=1e-6)


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        (b'', 'is empty'),
        (b'PK\x03\x04 and so on', 'not an MCAP'),
        (b'version https://git-lfs', 'Git LFS'),
        (b'\x89MCAP0\r\n\x01\xff', 'no message'),
        (b'SQLite format 3\0' + bytes(99), 'no message'),
        (b'#ROSBAG V2.0\n\xff\xff\xff\xff', 'no message'),
    ],
)
def test_what_is_no_bag_is_refused_by_name(tmp_path, content, cause):
    (tmp_path / 'run.mcap').write_bytes(content)
    with pytest.raises(InputError, match=f'run.mcap .*{cause}'):
        read(tmp_path / 'run.mcap')


def test_the_folder_above_a_bag_gets_a_hint(tmp_path):
    write_bag(tmp_path / 'monday', drive(0.1))
    with pytest.raises(InputError, match=r'Did you mean .*monday'):
        read(tmp_path)


def chosen(tmp_path, names, **wishes):
    messages = {'odom': odometry(), 'scan': scan([1.0]), 'sonar': ranger(1.0)}
    pairs = [(name, next(m for word, m in messages.items() if word in name)) for name in names.split()]
    with Bag(write_bag(tmp_path / 'bag', pairs), Wishes(**wishes)) as bag:
        return ' '.join(topic.name for topic in bag.topics)


@pytest.mark.parametrize(
    ('names', 'wishes', 'expected'),
    [
        ('/wheel/odometry /base_scan /sonar', {}, '/wheel/odometry /sonar /base_scan'),
        ('/odom /odometry/filtered /scan', {}, '/odom /scan'),
        ('/odom /odometry/filtered /scan', {'odometry': 'odometry/filtered'}, '/odometry/filtered /scan'),
        ('/a/odom /a/scan /b/odom /b/scan', {'namespace': 'b'}, '/b/odom /b/scan'),
        ('/odom /scan /scan_raw /sonar', {'scans': ('scan',), 'ranges': ()}, '/odom /scan'),
        ('/truth/odom /wheel/odom /scan', {'reference': '/truth/odom'}, '/wheel/odom /scan'),
        ('/odom /wheel/odom /scan', {'reference': 'odom'}, '/odom /scan'),
        ('/sim/odom /scan', {'reference': 'odom'}, '/sim/odom /scan'),
        ('/odom /sonar', {'scans': ('scan',), 'ranges': ()}, '/odom /sonar'),
    ],
)
def test_topics_are_found_by_type_or_as_wished(tmp_path, names, wishes, expected):
    assert chosen(tmp_path, names, **wishes) == expected


@pytest.mark.parametrize(
    ('names', 'wishes', 'cause'),
    [
        (
            '/a/odom /b/odom /scan',
            {},
            'several odometry topics: /a/odom, /b/odom. Choose one with --odom-topic',
        ),
        ('/odom /scan', {'odometry': '/wheels'}, '/wheels is not one of'),
        ('/odom /scan', {'reference': '/mocap'}, '/mocap is neither a file nor .*: /odom'),
        ('/odom /a/x/odom /b/x/odom /scan', {'reference': 'x/odom'}, 'fits several'),
        ('/scan', {}, 'no nav_msgs/Odometry messages, only /scan'),
        ('/odom', {}, 'no sensor_msgs/LaserScan'),
    ],
)
def test_missing_or_ambiguous_topics_are_refused(tmp_path, names, wishes, cause):
    with pytest.raises(InputError, match=cause):
        chosen(tmp_path, names, **wishes)
