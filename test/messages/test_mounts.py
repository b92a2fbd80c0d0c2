from math import nan

import pytest
from pytest import approx
from support.bag_writing import transform

from kalman_localization.messages.mounts import MAX_FRAMES, MountTree


def add(tree, *arguments, static=True):
    return tree.add(transform(*arguments).transforms[0], static)


def test_frames_on_different_branches_are_joined():
    tree = MountTree()
    add(tree, 'base_link', 'base_footprint', (0.1, 0.0, -0.05))
    add(tree, 'base_link', 'laser', (0.3, 0.2, 0.15))
    mount = tree.find('base_footprint', 'laser')
    assert (*mount.pose, mount.height) == approx((0.2, 0.2, 0.0, 0.2))


def test_a_mount_is_kept_until_one_of_its_own_links_changes():
    tree = MountTree()
    add(tree, 'base', 'laser', (0.3, 0.0, 0.0))
    add(tree, 'odom', 'base', static=False)
    mount = tree.find('base', 'laser')
    add(tree, 'odom', 'base', (5.0, 0.0, 0.0), static=False)
    add(tree, 'base', 'laser', (0.3, 0.0, 0.0))
    assert tree.find('base', 'laser') is mount
    add(tree, 'base', 'laser', (0.4, 0.0, 0.0), static=False)
    assert tree.find('base', 'laser').pose == approx((0.4, 0.0, 0.0))


def test_a_loop_of_frames_ends():
    tree = MountTree()
    add(tree, 'a', 'b')
    add(tree, 'b', 'a')
    assert tree.find('base', 'a') is None


@pytest.mark.parametrize(
    'arguments',
    [('a', 'b', (nan, 0.0, 0.0)), ('a', 'b', (0.0, 0.0, 0.0), (nan, 0.0, 0.0)), ('', 'b'), ('b', '/b')],
)
def test_a_bad_transform_leaves_the_good_one(arguments):
    tree = MountTree()
    add(tree, 'a', 'b', (1.0, 0.0, 0.0))
    assert not add(tree, *arguments)
    assert tree.find('a', 'b').pose == (1.0, 0.0, 0.0)


@pytest.mark.parametrize('static', [True, False])
def test_old_frames_are_forgotten_but_not_those_in_use(static):
    tree = MountTree()
    add(tree, 'base', 'laser', static=static)
    tree.find('base', 'laser')
    for index in range(MAX_FRAMES + 10):
        add(tree, 'base', f'tag{index}', static=static)
    assert tree.find('base', 'tag0') is None
    assert tree.find('laser', f'tag{MAX_FRAMES}') is not None
