import numpy as np
import pytest
from PIL import Image
from support.map_files import refusal, write, write_grid

from kalman_localization.maps.load import load_map
from kalman_localization.maps.outline import outline


def cells(path):
    """The grid from its bottom row up: '#' occupied, '.' free, '?' unknown."""
    grid = load_map(path)
    assert not (grid.occupied & grid.free).any()
    return [''.join(row) for row in np.where(grid.occupied, '#', np.where(grid.free, '.', '?'))]


@pytest.mark.parametrize('file', ['map.pgm', 'map.png', 'map.bmp', 'map.tif', 'map.gif', 'plan étage 1.png'])
def test_the_bottom_of_the_picture_is_row_0(tmp_path, file):
    assert cells(write_grid(tmp_path, [[0, 205, 254], [254, 254, 0]], file)) == ['..#', '#?.']


def test_an_image_of_many_strips(tmp_path):
    pixels = np.random.default_rng(0).choice([0, 205, 254], (700, 801))
    grid = load_map(write_grid(tmp_path, pixels, 'map.pgm'))
    assert np.array_equal(grid.occupied, pixels[::-1] == 0)
    assert np.array_equal(grid.free, pixels[::-1] == 254)


def test_a_turned_origin_turns_the_map_about_its_corner(tmp_path):
    ends = outline(load_map(write_grid(tmp_path, [[254, 254, 0]], origin=[10, 20, np.pi / 2]))).reshape(-1, 2)
    np.testing.assert_allclose([ends.min(axis=0), ends.max(axis=0)], [[9.5, 21], [10, 21.5]])


def test_the_yaw_can_be_ignored_as_nav2s_costmaps_do(tmp_path):
    grid = load_map(write_grid(tmp_path, origin=[10, 20, 0.1]), ignore_yaw=True)
    (note,) = grid.notes
    assert grid.origin == (10, 20, 0) and 'yaw of 0.1 rad is ignored' in note
    assert not load_map(write_grid(tmp_path), ignore_yaw=True).notes


@pytest.mark.parametrize(
    ('keys', 'pixels', 'expected'),
    [
        ({}, [89, 90, 205, 206], '#??.'),
        ({'occupied_thresh': 0.6, 'free_thresh': 0.2}, [102, 103, 203, 204], '#??.'),
        ({'negate': 1}, [255, 128, 0], '#?.'),
        ({'negate': 'true'}, [255, 128, 0], '#?.'),
        ({'mode': 'Scale'}, [0, 89, 100, 170, 180, 255], '##??..'),
        ({'mode': 'scale', 'occupied_thresh': 1.0, 'free_thresh': 0.0}, [0, 10, 127, 254], '#??.'),
        ({'mode': 'raw', 'negate': 1}, [100, 65, 50, 0, 101, 255], '##?.??'),
        ({}, [(0, 0, 0), (255, 0, 0), (0, 255, 0), (255, 255, 0), (255, 255, 200)], '###?.'),
        ({}, [(0, 255), (0, 254), (255, 0), (255, 255)], '#??.'),
        ({'mode': 'scale'}, [(0, 0, 0, 255), (0, 0, 0, 128), (255, 255, 255, 0)], '#??'),
        ({'mode': 'raw'}, [(100, 0), (0, 0)], '#.'),
    ],
)
def test_pixels_are_read_as_nav2_documents(tmp_path, keys, pixels, expected):
    assert cells(write_grid(tmp_path, [pixels], **keys)) == [expected]


def test_palette_one_bit_and_sixteen_bit_pngs(tmp_path):
    palette = Image.frombytes('P', (3, 1), bytes([1, 2, 0]))
    palette.putpalette([255, 255, 255, 0, 0, 0, 9, 9, 9])
    palette.info['transparency'] = 2
    assert cells(write_grid(tmp_path, palette)) == ['#?.']
    assert cells(write_grid(tmp_path, Image.fromarray(np.array([[False, True]])))) == ['#.']
    assert cells(write_grid(tmp_path, Image.fromarray(np.array([[300, 40000, 65000]], np.uint16)))) == ['#?.']


@pytest.mark.parametrize(
    'content',
    [
        b'P5\n# saved\n3 1\n255\n\x00\xcd\xfe',
        b'P5 3 1 65535\n\x01\x2c\x9c\x40\xfd\xe8',
        b'P2\n# Created by GIMP\n3 1\n255\n0\n205\n254\n',
        b'\xef\xbb\xbfP2\r\n3 # wide\r\n1\r\n255\r\n\t0 205 # unknown\r\n254',
        b'P3 3 1 255\n0 0 0  255 255 0  255 255 255\n',
        b'P6 3 1 15\n\x00\x00\x00\x0f\x0f\x00\x0f\x0f\x0f',
    ],
)
def test_pgm_variants(tmp_path, content):
    path = write_grid(tmp_path, file='map.pgm')
    (tmp_path / 'map.pgm').write_bytes(content)
    assert cells(path) == ['#?.']


@pytest.mark.parametrize('white', [15, 100, 256, 1023, 65535])
@pytest.mark.parametrize('kind', ['P2', 'P5'])
def test_a_pgm_is_scaled_by_its_own_maximum(tmp_path, kind, white):
    path = write_grid(tmp_path, file='map.pgm')
    pixels = np.rint(white * np.array([0.0, 0.3, 0.5, 0.7, 0.9, 1.0])).astype('>u2' if white > 255 else 'u1')
    data = pixels.tobytes() if kind == 'P5' else ' '.join(map(str, pixels)).encode()
    (tmp_path / 'map.pgm').write_bytes(f'{kind} 3 2 {white}\n'.encode() + data)
    assert cells(path) == ['?..', '##?']


@pytest.mark.parametrize('image', ['/home/other/maps/é.png', r'C:\maps\é.png', 'old/é.png', 'e\u0301.png'])
def test_the_image_beside_the_file_is_tried(tmp_path, image):
    grid = load_map(write_grid(tmp_path, file='é.png', image=image))
    assert grid.occupied.tolist() == [[True, False]]
    assert f'read {tmp_path / "é.png"} instead' in grid.notes[0]


def test_the_stated_image_comes_before_the_one_beside(tmp_path):
    (tmp_path / 'sub').mkdir()
    write_grid(tmp_path / 'sub', [[254, 0]])
    assert cells(write_grid(tmp_path, [[0, 254]], image=tmp_path / 'sub' / 'map.png')) == ['.#']


@pytest.mark.parametrize(
    ('keys', 'pixels', 'note'),
    [
        ({'negate': None}, [0, 254], 'Took negate as 0'),
        ({'building': 'A'}, [0, 254], "Ignored the key 'building'"),
        ({'negate': 1}, [0, 254, 254], 'Check negate'),
        ({'free_thresh': 0.25}, [0, 205], 'With 0.196 it stays unknown'),
        ({'origin': [0, 0, 0.1]}, [0, 254], 'With Nav2, set ignore_map_yaw'),
        ({'mode': 'scale'}, [0, 128], 'taken as unknown'),
    ],
)
def test_assumptions_are_noted(tmp_path, keys, pixels, note):
    (only,) = load_map(write_grid(tmp_path, [pixels], **keys)).notes
    assert note in only


def test_no_occupied_cell_names_the_thresholds(tmp_path):
    message = refusal(write_grid(tmp_path, [[102, 255]]))
    assert 'occupied_thresh is 0.65, free_thresh 0.196 and negate 0' in message
    assert 'from 0.000 to 0.600' in message
    assert 'transparent' in refusal(write_grid(tmp_path, [[(0, 0)]]))
    assert 'from 65 to 100' in refusal(write_grid(tmp_path, mode='raw'))


@pytest.mark.parametrize(
    ('keys', 'cause'),
    [
        ({'image': 'other.pgm'}, 'line 1: there is no image at'),
        ({'image': ''}, 'line 1: image: needs the name'),
        ({'resolution': 0}, 'line 2: resolution: 0 is not between'),
        ({'resolution': '0,05'}, "line 2: resolution: '0,05' is not a number. Write decimals with a point"),
        ({'resolution': None}, "needs 'resolution'"),
        ({'origin': [0, 0]}, 'line 3: origin: needs [x, y, yaw]'),
        ({'origin': '[0, 0, -nan]'}, 'line 3: origin: nan is not a finite number'),
        ({'negate': 'maybe'}, 'line 4: negate'),
        ({'occupied_thresh': 65}, 'line 5: occupied_thresh: 65 is not between 0 and 1'),
        ({'mode': 'binary'}, "line 7: mode: 'binary' is not one of trinary, scale, raw"),
        ({'negate': None, 'negat': 1}, "line 6: unknown key 'negat'. Did you mean 'negate'?"),
    ],
)
def test_a_bad_key_gets_file_line_and_cause(tmp_path, keys, cause):
    message = refusal(write_grid(tmp_path, **keys))
    assert message.startswith(str(tmp_path / 'map.yaml'))
    assert cause in message


@pytest.mark.parametrize(
    ('content', 'cause'),
    [
        (b'P5 8001 8000 255\n', '8001 x 8000 cells are over the limit of 64 million'),
        (b'P5 10000 10000 255\n', 'over the limit of 64 million'),
        (b'P5 100000 100000 255\n', 'over the limit of 64 million'),
        (b'P5 8000 8000 255\n\0\0', 'cut off or damaged'),
        (b'P2 100000 100000 15\n', 'over the limit of 64 million'),
        (b'P2 2 2 15\n0 15 0', 'it has 3 of its 4 values'),
        (b'P2 2 2 15\n \n', 'it has 0 of its 4 values'),
        (b'P5 2 1 1023\n\0\0\0', 'it has 1 of its 2 values'),
        (b'P2 2 1 15\n0 16', 'a pixel of 16 is over its maximum of 15'),
        (b'P2 2 1 15\n0 -1', "'-1' is among its whole numbers"),
        (b'P2 2 1 0\n0 0', 'its maximum is 0'),
        (b'version https://git-lfs.github.com/spec/v1\n', 'git lfs pull'),
        (b'<html>', 'not a PGM'),
        (b'', 'not a PGM'),
    ],
)
def test_a_bad_image_is_refused_and_a_large_one_from_its_header(tmp_path, content, cause):
    path = write_grid(tmp_path, file='map.pgm')
    (tmp_path / 'map.pgm').write_bytes(content)
    assert cause in refusal(path)


def test_an_image_given_as_the_map_points_to_its_yaml(tmp_path):
    path = write_grid(tmp_path)
    assert str(path) in refusal(tmp_path / 'map.png')


def test_another_yaml_file_is_no_map(tmp_path):
    assert 'this is not a map' in refusal(write(tmp_path / 'p.yaml', 'amcl: {ros__parameters: {}}'))
