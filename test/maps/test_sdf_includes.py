import pytest
from support.map_files import bounds, box, length, link, model, refusal, write, write_world
from support.mesh_writing import mesh, obj

from kalman_localization.maps.load import load_map

HOOK = '<frame name="hook"><pose>1 0 0 0 0 0</pose></frame>'
SHELF = f'<sdf version="1.9">{model(link() + HOOK, "<pose>0 3 0 0 0 0</pose>", "shelf")}</sdf>'


@pytest.fixture(autouse=True)
def own_search_paths(tmp_path, monkeypatch):
    monkeypatch.setenv('HOME', str(tmp_path / 'home'))
    monkeypatch.setenv('GZ_SIM_RESOURCE_PATH', f'{tmp_path / "absent"}:{tmp_path / "resources"}')
    for variable in ('GZ_FUEL_CACHE_PATH', 'IGN_FUEL_CACHE_PATH'):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv('AMENT_PREFIX_PATH', str(tmp_path / 'install'))


def include(uri='model://shelf', extra='', attributes=''):
    return f'<include {attributes}><uri>{uri}</uri>{extra}</include>'


@pytest.mark.parametrize(
    ('uri', 'folder'),
    [
        ('model://shelf', 'resources/shelf'),
        ('model://shelf', 'models/shelf'),
        ('model://shelf', 'home/.gazebo/models/shelf'),
        ('package://shop/shelf', 'install/share/shop/shelf'),
        ('parts/shelf/model.sdf', 'worlds/parts/shelf'),
        ('file://{root}/my shelf', 'my shelf'),
        (
            'https://fuel.invalid/1.0/Owner/models/Tall Shelf',
            'home/.gz/fuel/fuel.invalid/owner/models/tall shelf/2',
        ),
    ],
)
def test_where_includes_are_found(tmp_path, uri, folder):
    write(tmp_path / folder / 'model.sdf', SHELF)
    walls = load_map(write_world(tmp_path / 'worlds', include(uri.format(root=tmp_path))))
    assert (bounds(walls), walls.notes) == (pytest.approx([-0.5, 2.5, 0.5, 3.5]), ())


def test_model_config_names_the_newest_file(tmp_path):
    config = '<model><sdf version="1.9">old.sdf</sdf><sdf version="1.10">new.sdf</sdf></model>'
    write(tmp_path / 'shelf/model.config', config)
    write(tmp_path / 'shelf/old.sdf', SHELF)
    write(tmp_path / 'shelf/new.sdf', SHELF.replace(box(), box('4 1 1')))
    assert bounds(load_map(write_world(tmp_path, include())))[0] == pytest.approx(-2)


@pytest.mark.parametrize(
    ('contents', 'expected'),
    [
        (include(extra='<pose>5 0 0 0 0 0</pose>'), [4.5, -0.5, 5.5, 0.5]),
        (
            include(extra='<placement_frame>hook</placement_frame><pose degrees="true">5 0 0 0 0 90</pose>'),
            [4.5, -1.5, 5.5, -0.5],
        ),
        (
            include(extra='<name>a</name>') + include(extra='<pose relative_to="a::hook">5 0 0 0 0 0</pose>'),
            [-0.5, 2.5, 6.5, 3.5],
        ),
        (
            model(include(attributes='merge="true"') + link(None, '<pose relative_to="hook"/>', 'top')),
            [-0.5, 2.5, 1.5, 3.5],
        ),
    ],
)
def test_an_include_names_and_places_its_model(tmp_path, contents, expected):
    write(tmp_path / 'shelf/model.sdf', SHELF)
    assert bounds(load_map(write_world(tmp_path, contents))) == pytest.approx(expected)


def test_a_missing_include_can_still_be_referred_to(tmp_path):
    missing = include(extra='<pose>5 0 0 0 0 0</pose>')
    walls = load_map(write_world(tmp_path, missing + model(None, '<pose relative_to="shelf"/>')))
    assert bounds(walls) == pytest.approx([4.5, -0.5, 5.5, 0.5])
    assert 'model://shelf' in walls.notes[0]


def test_a_fault_is_placed_in_the_included_file(tmp_path):
    included = write(tmp_path / 'shelf/model.sdf', SHELF.replace('1 1 1', '1 1'))
    assert refusal(write_world(tmp_path, include())).startswith(f'{included}, line 1: <size>')


def test_a_file_that_includes_itself_is_refused(tmp_path):
    write(tmp_path / 'shelf/model.sdf', f'<sdf>{model(include())}</sdf>')
    assert 'include itself' in refusal(write_world(tmp_path, include()))


def test_includes_that_multiply_are_refused(tmp_path):
    for level in range(20):
        write(tmp_path / f'{level}.sdf', f'<sdf>{model(2 * include(f"{level + 1}.sdf"))}</sdf>')
    assert 'limit of 20,000 models' in refusal(tmp_path / '0.sdf')


@pytest.mark.parametrize('variable', ['GZ_FUEL_CACHE_PATH', 'IGN_FUEL_CACHE_PATH'])
def test_the_fuel_cache_may_be_elsewhere(tmp_path, monkeypatch, variable):
    monkeypatch.setenv(variable, str(tmp_path / 'cache'))
    write(tmp_path / 'home/.gz/fuel/fuel.invalid/owner/models/shelf/9/model.sdf', SHELF.replace('0 3', '0 7'))
    write(tmp_path / 'cache/fuel.invalid/owner/models/shelf/1/model.sdf', SHELF)
    walls = load_map(write_world(tmp_path, include('https://fuel.invalid/1.0/Owner/models/Shelf')))
    assert bounds(walls) == pytest.approx([-0.5, 2.5, 0.5, 3.5])


@pytest.mark.parametrize(
    ('uri', 'file'),
    [
        ('meshes/a.obj', 'shop/models/shelf/meshes/a.obj'),
        ('meshes\\a.obj', 'shop/models/shelf/meshes/a.obj'),
        ('model://shelf/meshes/a.obj', 'shop/models/shelf/meshes/a.obj'),
        ('file://models/shelf/meshes/a.obj', 'shop/models/shelf/meshes/a.obj'),
        ('package://shop/meshes/a.obj', 'shop/meshes/a.obj'),
        ('model://parts/a.obj', 'resources/parts/a.obj'),
        (
            'https://fuel.invalid/1.0/O/models/M/2/files/Meshes/A.obj',
            'home/.gz/fuel/fuel.invalid/o/models/m/2/Meshes/A.obj',
        ),
        (
            'https://fuel.invalid/1.0/O/models/M N/tip/files/a.obj',
            'home/.gz/fuel/fuel.invalid/o/models/m%20n/3/a.obj',
        ),
    ],
)
def test_where_the_mesh_of_an_included_model_is_found(tmp_path, uri, file):
    write(tmp_path / 'shop/models/shelf/model.sdf', f'<sdf>{model(link(mesh(uri)))}</sdf>')
    write(tmp_path / file, obj())
    walls = load_map(write_world(tmp_path / 'shop/worlds/small', include()))
    assert (length(walls.segments), walls.notes) == (6, ())


def test_a_model_config_may_have_a_bare_ampersand(tmp_path):
    write(tmp_path / 'shelf/model.config', '<model><name>Nuts & bolts</name><sdf>a&amp;b.sdf</sdf></model>')
    write(tmp_path / 'shelf/a&b.sdf', SHELF)
    walls = load_map(write_world(tmp_path, include()))
    assert (length(walls.segments), walls.notes) == (4, ())


def test_a_model_config_that_cannot_be_read_is_named(tmp_path):
    config = write(tmp_path / 'shelf/model.config', '<model><author>A <a@example.org></author></model>')
    write(tmp_path / 'shelf/model.sdf', SHELF)
    walls = load_map(write_world(tmp_path, include()))
    assert length(walls.segments) == 4 and str(config) in walls.notes[0]


@pytest.mark.parametrize(
    ('own', 'merged'),
    [
        ('<plugin name="drive"/>', '<joint name="j"/>'),
        ('<joint name="j"/>', '<link name="l"><sensor/></link>'),
    ],
)
def test_a_robot_with_merged_parts_is_no_wall(tmp_path, own, merged):
    write(tmp_path / 'shelf/model.sdf', SHELF.replace(HOOK, merged))
    robot = model(include(attributes='merge="true"') + own, name='rover')
    walls = load_map(write_world(tmp_path, model() + robot))
    assert length(walls.segments) == 4
    assert 'robots' in walls.notes[0] and 'rover' in walls.notes[0]
