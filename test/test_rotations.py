"""Rotation matrices against SciPy's."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from kalman_localization import rotations


def test_angles():
    for angles in np.random.default_rng(0).uniform(-7, 7, (20, 3)):
        expected = Rotation.from_euler('xyz', angles).as_matrix()
        assert_allclose(rotations.from_angles(*angles), expected, atol=1e-14)


def test_quaternions_of_any_length():
    for x, y, z, w in np.random.default_rng(0).uniform(-3, 3, (20, 4)):
        expected = Rotation.from_quat([x, y, z, w]).as_matrix()
        assert_allclose(rotations.from_quaternion(w, x, y, z), expected, atol=1e-14)
