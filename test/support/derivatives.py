"""Finite differences, to check Jacobians against."""

import numpy as np


def central_differences(function, point, step=1e-6):
    """The derivative of a function's values (rows) by each coordinate of the point (columns)."""
    point = np.asarray(point, float)
    columns = [
        np.subtract(function(point + shift), function(point - shift)) / (2 * step)
        for shift in step * np.eye(len(point))
    ]
    return np.stack(columns, axis=-1)
