"""Maps and worlds as their owners saved them."""

import numpy as np
import pytest
from PIL import Image
from scipy.spatial import cKDTree
from support.map_files import bounds, public_map

from kalman_localization.maps.load import load_map
from kalman_localization.simulation.rays import RayCaster


@pytest.mark.parametrize(
    ('name', 'is_wall'),
    [
        ('ipa_apartment/map.yaml', lambda grey: grey < 89.25),
        ('ipa_production_plant/map.yaml', lambda grey: grey < 89.25),
        ('nav2_depot/depot.yaml', lambda grey: grey < 89.25),
        ('nav2_depot_speed_scale/depot_speed.yaml', lambda grey: grey == 0),
        ('ros1_testmap2_negate_yaw/testmap2.yaml', lambda grey: grey > 127.5),
        ('stata_basement_yaw/basement_fixed.map.yaml', lambda grey: grey < 89.25),
        ('uji_floorplan_large/TD_n1.yaml', lambda grey: grey < 89.25),
    ],
)
def test_the_walls_are_the_pixels_beyond_the_threshold(name, is_wall):
    grid = load_map(public_map(f'maps/{name}'))
    with Image.open(grid.image) as image:
        assert grid.occupied.shape == (image.height, image.width)
        colours = image.getcolors(1 << 20)
    assert grid.occupied.sum() == sum(count for count, colour in colours if is_wall(np.mean(colour)))
    assert grid.free.any()


def test_the_maze_world_lies_on_the_map_that_a_robot_made_of_it():
    walls, grid = (load_map(public_map(f'worlds/tb4_maze/maze.{kind}')) for kind in ('sdf', 'yaml'))
    cells = (np.argwhere(grid.occupied)[:, ::-1] + 0.5) * grid.resolution + grid.origin[:2]
    points = np.linspace(walls.segments[:, :2], walls.segments[:, 2:], 1000).reshape(-1, 2)
    assert cKDTree(points).query(cells)[0].max() < 3 * grid.resolution


def test_the_house_has_its_walls_and_names_its_meshes():
    walls = load_map(public_map('worlds/tb3_house/model.sdf'))
    assert bounds(walls) == pytest.approx([-7.58, -5.35, 7.58, 5.35], abs=0.02)
    (note,) = walls.notes
    assert all(name in note for name in ('<mesh>', 'mailbox.dae (not found)', 'table_lightmap.dae'))


def test_turtlebot3_world_has_its_outer_walls():
    walls = load_map(public_map('recordings/gz_tb3_world/turtlebot3_world/model.sdf'))
    # The inner faces of the hexagon are 400 inches from its centre, at a scale of 0.25.
    assert RayCaster(walls).cast(0.5, np.array([np.pi / 2, -np.pi / 2])) == pytest.approx(2.54, abs=0.002)
    assert walls.notes == ()
