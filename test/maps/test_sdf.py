import numpy as np
import pytest
from support.map_files import bounds, box, length, link, model, refusal, write, write_world

from kalman_localization.maps import sdf, xml_tree
from kalman_localization.maps.load import load_map

QUARTER = np.pi / 2
PLANK = link(box('2 1 1'))


def pose(values, attributes=''):
    return f'<pose {attributes}>{values}</pose>'


@pytest.mark.parametrize(
    ('contents', 'expected'),
    [
        pytest.param(
            model(
                model(link(box('2 1 1'), pose('1 0 0 0 0 0')), pose('2 0 0 0 0 0')),
                pose(f'10 0 0 0 0 {QUARTER}'),
            ),
            [9.5, 2, 10.5, 4],
            id='nested',
        ),
        pytest.param(model(PLANK, pose('0 0 0 0 0 90', 'degrees="true"')), [-0.5, -1, 0.5, 1], id='degrees'),
        pytest.param(
            model(PLANK, pose('0 0 0 0 0 1 1', 'rotation_format="quat_xyzw"')),
            [-0.5, -1, 0.5, 1],
            id='quaternion',
        ),
        pytest.param(
            model(link(box('1 2 3')), pose(f'0 0 0 {QUARTER} 0 {QUARTER}')),
            [-1.5, -0.5, 1.5, 0.5],
            id='roll, then yaw',
        ),
        pytest.param(
            model(None, pose('1 0 0 0 0 0', 'relative_to="b"'))
            + f'<frame name="b" attached_to="a">{pose("2 0 0 0 0 0")}</frame>'
            + f'<frame name="a">{pose(f"0 1 0 0 0 {QUARTER}")}</frame>',
            [-0.5, 3.5, 0.5, 4.5],
            id='frames',
        ),
        pytest.param(
            model(
                model(f'<link name="hook">{pose("1 0 0 0 0 0")}</link>', pose('2 0 0 0 0 0'), 'inner')
                + f'<joint name="j"><child>inner::hook</child>{pose("0 4 0 0 0 0")}</joint>'
                + link(None, pose('', 'relative_to="j"'))
            ),
            [2.5, 3.5, 3.5, 4.5],
            id='joint and scoped name',
        ),
        pytest.param(
            model(link(None, pose('5 0 0 0 0 0'))).replace(
                '"shape">', '"shape"><pose relative_to="__model__"/>'
            ),
            [-0.5, -0.5, 0.5, 0.5],
            id='visual relative to its model',
        ),
        pytest.param(
            model(link('<cylinder><radius>2</radius><length>1</length></cylinder>')),
            [-2, -2, 2, 2],
            id='cylinder',
        ),
    ],
)
def test_poses(tmp_path, contents, expected):
    walls = load_map(write_world(tmp_path, contents))
    assert bounds(walls) == pytest.approx(expected)
    assert walls.notes == ()


def test_a_model_file_is_placed_at_its_own_pose(tmp_path):
    path = write(tmp_path / 'model.sdf', f'<sdf version="1.6">{model(None, pose("3 0 0 0 0 0"))}</sdf>')
    assert bounds(load_map(path)) == pytest.approx([2.5, -0.5, 3.5, 0.5])


def test_only_what_cuts_the_height_is_a_wall(tmp_path):
    floor = model(link('<plane><normal>0 0 1</normal></plane>'), name='floor')
    ceiling = model(link(box('9 9 0.2')), pose('0 0 2 0 0 0'), 'ceiling')
    path = write_world(tmp_path, floor + ceiling + model())
    assert (length(load_map(path).segments), load_map(path).notes) == (4, ())
    assert length(load_map(path, sensor_height=2.0).segments) == 36
    assert 'sensor height of 1 m; they reach from -0.5 to 2.1 m' in refusal(path, sensor_height=1.0)
    assert 'not a finite number' in refusal(path, sensor_height=np.nan)


@pytest.mark.parametrize(
    ('saved', 'expected'),
    [
        (pose('5 0 0 0 0 0'), [5.5, -0.5, 6.5, 0.5]),
        (pose('5 0 0 0 0 0') + f'<link name="link">{pose("0 7 0 0 0 0")}</link>', [-0.5, 6.5, 0.5, 7.5]),
        (pose('5 0 0 0 0 0') + '<scale>4 2 1</scale>', [4, -1, 8, 1]),
    ],
)
def test_in_a_classic_world_the_saved_state_overrides_the_declared_poses(tmp_path, saved, expected):
    declared = model(link(None, pose('1 0 0 0 0 0')), pose('-9 0 0 0 0 0'))
    walls = load_map(write_world(tmp_path, f'{declared}<state world_name="w">{model(saved)}</state>', '1.7'))
    assert bounds(walls) == pytest.approx(expected)
    assert 'as in Gazebo Classic' in walls.notes[0]


@pytest.mark.parametrize(
    ('version', 'plugin'),
    [
        ('1.8', 'a'),
        ('1.10', 'a'),
        ('1.6', 'gz-sim-physics-system'),
        ('1.6', 'libignition-gazebo-physics-system.so'),
    ],
)
def test_a_world_for_the_newer_gazebo_stays_as_it_is_declared(tmp_path, version, plugin):
    state = f'<state world_name="w">{model(pose("5 0 0 0 0 0"))}</state>'
    walls = load_map(write_world(tmp_path, f'<plugin filename="{plugin}"/>{model()}{state}', version))
    assert bounds(walls) == pytest.approx([-0.5, -0.5, 0.5, 0.5])
    assert 'Ignored the saved <state>' in walls.notes[0]


@pytest.mark.parametrize(
    ('other', 'cause'),
    [
        (model(link('<mesh><uri>thing.dae</uri></mesh>')), 'not found'),
        (model(link('<mesh/>'), name='thing'), 'no <uri>'),
        (model(link('<image/>'), name='thing'), '<image>'),
        (model(link(box('9 9 1'), kind='collision'), name='thing'), 'no visual'),
        (model(PLANK + '<joint name="j"/><plugin name="drive"/>', name='thing'), 'robots'),
        ('<actor name="thing"/>', '<actor>'),
        ('<population name="thing"/>', '<population>'),
        ('<include><uri>model://thing</uri></include>', 'includes'),
        ('</world><world name="thing">', 'worlds after the first'),
    ],
)
def test_whatever_is_skipped_is_named(tmp_path, other, cause):
    walls = load_map(write_world(tmp_path, model() + other))
    assert length(walls.segments) == 4
    (note,) = walls.notes
    assert cause in note and 'thing' in note


def test_a_long_list_in_a_message_is_cut(tmp_path):
    statues = ''.join(model(link(f'<mesh><uri>{i}.dae</uri></mesh>'), name=f'm{i}') for i in range(300))
    message = refusal(write_world(tmp_path, statues))
    assert 'no shape to make a wall of' in message
    assert message.endswith('3.dae (not found), 4.dae (not found) and 295 more.')


def with_collision(visuals, size):
    collision = f'<collision name="c"><geometry>{box(size)}</geometry></collision>'
    return visuals.replace('</link>', f'{collision}</link>')


def test_the_map_is_made_of_the_visuals(tmp_path):
    walls = load_map(write_world(tmp_path, model(with_collision(link(), '2 2 2'))))
    assert (length(walls.segments), walls.notes) == (4, ())


def test_a_collision_does_not_stand_in_for_a_mesh_that_is_missing(tmp_path):
    table = model(with_collision(link('<mesh><uri>table.dae</uri></mesh>'), '2 2 2'), name='table')
    walls = load_map(write_world(tmp_path, model() + table))
    assert length(walls.segments) == 4
    assert 'table.dae (not found)' in walls.notes[0]


def test_a_world_without_visuals_is_made_of_its_collisions(tmp_path):
    walls = load_map(write_world(tmp_path, model(link(kind='collision'))))
    assert length(walls.segments) == 4
    (note,) = walls.notes
    assert 'Used the collisions' in note


def test_a_model_may_have_fallen_out_of_the_world(tmp_path):
    fallen = model(PLANK, pose('9 0 -7.6e+08 0 0 0'), 'fallen')
    assert length(load_map(write_world(tmp_path, model() + fallen)).segments) == 4
    assert 'further from the origin' in refusal(write_world(tmp_path, model(None, pose('2e7 0 0 0 0 0'))))


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16', 'cp1252'])
def test_what_gazebo_tolerates_is_read(tmp_path, encoding):
    body = model(link(box('\t2e0\r\n 1 1 ')) + '<gz:extra gz:a="b"/>', name='entrée & hall&nbsp;')
    text = f'\r\n<!-- a -- b -->\r\n<?xml version="1.0" encoding="{encoding}"?>\r\n<sdf>{body}</sdf>'
    path = tmp_path / 'mon étage.world'
    path.write_bytes(text.encode(encoding))
    assert length(load_map(path).segments) == 6


@pytest.mark.parametrize(
    ('contents', 'cause'),
    [
        (model(None, pose('1 2 3')), 'needs [x, y, z, roll, pitch, yaw]'),
        (model(None, pose('1,5 0 0 0 0 0')), 'Write decimals with a point'),
        (model(None, pose('nan 0 0 0 0 0')), 'not a finite number'),
        (model(None, pose('0 0 0 0 0 0 0', 'rotation_format="quat_xyzw"')), 'all zero'),
        (model(None, pose('0 0 0 0 0 0', 'rotation_format="axis"')), 'rotation_format'),
        (
            model(None, pose('', 'relative_to="modle"')),
            "no frame 'modle' in the world 'w'. Did you mean 'model'?",
        ),
        (model(None, pose('', 'relative_to="model"')), 'relative to itself'),
        (model(link(box('1 -1 1'))), 'negative'),
        (model(link(box('${width} 1 1'))), "'${width}' is not a number"),
        ('<model></link>', 'mismatched tag'),
        ('<include/>', 'needs a <uri>'),
        (model(link('<polyline/>')), 'at least two'),
        pytest.param('<a>' * 100, 'limit of 64 levels', id='deep'),
    ],
)
def test_a_bad_world_gets_file_line_and_cause(tmp_path, contents, cause):
    path = write_world(tmp_path, f'<!-- two\nlines -->{contents}')
    message = refusal(path)
    assert message.startswith(f'{path}, line 3: ')
    assert cause in message


@pytest.mark.parametrize('entity', ['"1 1 1"', 'SYSTEM "size.txt"'])
def test_entities_are_refused(tmp_path, entity):
    write(tmp_path / 'size.txt', '1 1 1')
    text = f'<!DOCTYPE sdf [<!ENTITY size {entity}>]><sdf>{model(link(box("&size;")))}</sdf>'
    assert 'entities are not allowed' in refusal(write(tmp_path / 'model.sdf', text))


def test_urdf_is_refused(tmp_path):
    assert 'Convert URDF' in refusal(write(tmp_path / 'robot.urdf', '<robot name="r"/>'))


@pytest.mark.parametrize(
    ('module', 'limit'),
    [(sdf, 'MAX_SHAPES'), (sdf, 'MAX_TRIANGLES'), (sdf, 'MAX_CUT_FACES'), (xml_tree, 'MAX_XML_ELEMENTS')],
)
def test_limits_on_the_size_of_a_world(tmp_path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 10)
    path = write_world(tmp_path, ''.join(model(name=f'm{i}') for i in range(11)))
    assert 'more than the limit of 10 ' in refusal(path)
