import math
import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from kalman_localization import yaml_loader
from kalman_localization.errors import InputError
from kalman_localization.text_files import atomic_write, line_of, read_text, read_yaml, where

TEXT = 'salle:\n  name: entrée\n  size: [1, 2]\n'
DATA = {'salle': {'name': 'entrée', 'size': [1, 2]}}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / 'mes données.yaml'
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize('newline', ['\n', '\r\n', '\r'])
@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-le', 'utf-16-be', 'utf-32'])
def test_encodings_and_newlines_give_the_clean_text(saved, encoding, newline):
    assert read_text(saved(TEXT.replace('\n', newline).encode(encoding))) == TEXT


def test_an_old_code_page_is_harmless_in_a_comment(saved):
    assert read_yaml(saved('# entrée\na: 1  # 90°\n'.encode('cp1252'))) == {'a': 1}


def test_an_old_code_page_is_not_guessed_in_a_value(saved):
    with pytest.raises(InputError, match=r'données.yaml, line 2: .*entrée.* Save the file as UTF-8'):
        read_text(saved(TEXT.encode('cp1252')))


@pytest.mark.parametrize('content', [b'\x89PNG\r\n\x1a\n\0\0\0\r', TEXT.encode('utf-16')[:-1]])
def test_binary_and_cut_off_files_are_refused(saved, content):
    with pytest.raises(InputError, match='not a text file, or it is damaged'):
        read_text(saved(content))


def test_unreadable_paths_are_refused(tmp_path, saved):
    with pytest.raises(InputError, match=r'absent.*No such file'):
        read_text(tmp_path / 'absent')
    with pytest.raises(InputError, match='Is a directory'):
        read_text(tmp_path)
    with pytest.raises(InputError, match='larger than the limit of 8 MB'):
        read_yaml(saved(b'#' * 8_000_001))


@pytest.mark.parametrize('space', ['\t', '\xa0\xa0'])
def test_tabs_and_pasted_spaces_indent(saved, space):
    assert read_yaml(saved(TEXT.replace('  ', space).replace(': ', f':{space}'))) == DATA


@pytest.mark.parametrize(
    ('text', 'value'),
    [
        ('1e-3', 0.001),
        ('-2.5E3', -2500.0),
        ('.5', 0.5),
        ('5.', 5.0),
        ('+3', 3),
        ('010', 10),
        ('0x10', 16),
        ('-.inf', -math.inf),
        ('1:30', '1:30'),
        ('2024-01-02', '2024-01-02'),
        ("'1e-3'", '1e-3'),
        ('True', True),
        ('off', False),
        ('', None),
    ],
)
def test_scalars(saved, text, value):
    read = read_yaml(saved(f'key: {text}'))['key']
    assert (read, type(read)) == (value, type(value))


def test_pyyaml_itself_is_left_alone():
    assert yaml.safe_load('[1e-3, 010]') == ['1e-3', 8]


def test_works_without_libyaml(saved, monkeypatch):
    monkeypatch.delattr(yaml, 'CBaseLoader', raising=False)
    assert read_yaml(saved(TEXT)) == DATA


def test_entries_know_their_lines(saved):
    document = read_yaml(saved('# note\na:\n  - 1\n\n  - b: 2\n'))
    assert [line_of(document, 'a'), line_of(document['a'], 1), line_of(document, 'c')] == [2, 5, None]
    assert [where('f', document['a'][1], 'b'), where('f', {}, 'b')] == ['f, line 5', 'f']


def test_aliases_and_merges(saved):
    document = read_yaml(saved('a: &base {x: 1, y: 2}\nb: {<<: *base, y: 3}\nc: *base\n'))
    assert document == {'a': {'x': 1, 'y': 2}, 'b': {'x': 1, 'y': 3}, 'c': {'x': 1, 'y': 2}}


def test_repeats_can_be_merged_as_ros_does(saved):
    path = saved('node:\n  p: {a: 1, b: 2}\nnode:\n  p: {b: 3, c: 4}\n')
    assert read_yaml(path, merge_repeats=True) == {'node': {'p': {'a': 1, 'b': 3, 'c': 4}}}


@pytest.mark.parametrize(
    ('text', 'line', 'cause'),
    [
        ('a: 1\nb: [1, 2\nc: 3\n', 3, 'from line 2'),
        ('```yaml\na: 1\n', 1, "cannot read '```yaml' as YAML"),
        ('a: 1\nb: 2\na: 3\n', 3, "'a' is already given on line 1"),
        ('a:\n  b: 1\n\tc: 2\n', 3, 'tab'),
        ('a: é\nb: \x07\n', 2, 'control character'),
        ('a: 1\n---\na: 2\n', 2, 'another document'),
        ('a: 1\nb: !!python/name:math.pi\n', 2, 'not a plain value'),
        ('a: !!int x\n', 1, 'not a plain value'),
        ('[1, 2]: 3\n', 1, 'plain name'),
        ('a: &loop [*loop]\n', 1, 'no finished entry'),
        pytest.param('[' * 40 + ']' * 40, 1, 'limit of 32 levels', id='deep'),
    ],
)
def test_bad_yaml_gets_file_line_and_cause(saved, text, line, cause):
    with pytest.raises(InputError, match=f'données.yaml, line {line}: .*{re.escape(cause)}'):
        read_yaml(saved(text))


def test_aliases_count_towards_the_limits(saved):
    wide = ['a0: &a0 [1, 1]', *(f'a{i}: &a{i} [*a{i - 1}, *a{i - 1}]' for i in range(1, 30))]
    with pytest.raises(InputError, match=f'limit of {yaml_loader.MAX_YAML_VALUES:,} values'):
        read_yaml(saved('\n'.join(wide)))
    deep = ['a0: &a0 [1]', *(f'a{i}: &a{i} [*a{i - 1}]' for i in range(1, 600))]
    with pytest.raises(InputError, match='limit of 32 levels'):
        read_yaml(saved('\n'.join(deep)))


PIECES = [
    *'ab1-:[]{},#"\'?|>\t\n é',
    ': ',
    '- ',
    '\n  ',
    '&x ',
    '*x',
    '<<',
    '!!map ',
    '!!float ',
    '1e9',
    '"\\U',
]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.binary(max_size=20) | st.lists(st.sampled_from(PIECES)).map(lambda parts: ''.join(parts).encode()))
def test_any_bytes_give_plain_data_or_name_the_file(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / 'any.yaml'
    path.write_bytes(content)
    try:
        assert isinstance(read_yaml(path), dict | list | str | int | float | None)
    except InputError as error:
        assert str(error).startswith(str(path))


def test_an_interrupted_write_keeps_the_good_file(saved, tmp_path):
    path = saved('good')
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write('half')
        file.flush()
        raise KeyboardInterrupt
    assert path.read_text() == 'good'
    assert list(tmp_path.iterdir()) == [path]


def test_a_finished_write_keeps_links_and_permissions(saved, tmp_path):
    path = saved('old')
    path.chmod(0o600)
    (tmp_path / 'link').symlink_to(path)
    with atomic_write(tmp_path / 'link') as file:
        file.write('né\n')
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == ('né\n'.encode(), 0o600)


def test_unwritable_places_are_refused(saved, tmp_path):
    for path in (tmp_path, saved('a file') / 'below'):
        with pytest.raises(InputError, match='cannot be written'), atomic_write(path):
            pass
