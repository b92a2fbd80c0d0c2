import pytest
from support.map_files import bounds, box, link, model, refusal, write, write_world

from kalman_localization.maps.load import load_map

HOOK = '<frame name="hook"><pose>1 0 0 0 0 0</pose></frame>'
SHELF = f'<sdf version="1.9">{model(link() + HOOK, "<pose>0 3 0 0 0 0</pose>", "shelf")}</sdf>'


@pytest.fixture(autouse=True)
def own_search_paths(tmp_path, monkeypatch):
    monkeypatch.setenv('HOME', str(tmp_path / 'home'))
    monkeypatch.setenv('GZ_SIM_RESOURCE_PATH', f'{tmp_path / "absent"}:{tmp_path / "resources"}')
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
