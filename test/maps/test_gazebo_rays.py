"""Every kind of shape against the ranges that Gazebo Harmonic's GPU lidar measured of it."""

import numpy as np
import pytest
from support import shape_world
from support.gazebo_rays import TOLERANCE, errors, map_ranges

from kalman_localization.maps.load import load_map


@pytest.fixture(scope='module')
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp('world')
    ranges = map_ranges(load_map(shape_world.write_exhibits(folder)), shape_world.viewpoints())
    (terrain,) = map_ranges(load_map(shape_world.write_terrain(folder)), [shape_world.VIEWPOINT])
    return {**dict(zip(shape_world.EXHIBITS, ranges, strict=True)), 'heightmap': terrain}


@pytest.mark.parametrize('name', [*shape_world.EXHIBITS, 'heightmap'])
def test_the_map_is_what_the_lidar_sees(expected, name):
    with np.load(shape_world.MEASURED) as measured:
        differences = errors(measured[name], expected[name])
    assert len(differences) >= 8
    assert np.mean(differences <= TOLERANCE) >= 0.95
    assert np.median(differences) < 0.01
