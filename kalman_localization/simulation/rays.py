"""Exact distances to walls. Shares nothing with the localizer's look-ups, so that each checks the other.

Points and directions are complex numbers, x + iy.
"""

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.maps.plan import Walls

_ENDLESS = 1e5
"""How far an endless wall is followed each way (m)."""


class RayCaster:
    """Compares every ray with every wall, which suits plans of up to a few hundred walls."""

    def __init__(self, plan: Walls) -> None:
        self.plan = plan
        ends = [(complex(x1, y1), complex(x2, y2)) for x1, y1, x2, y2 in plan.segments]
        for a, b, c in plan.lines:
            normal = complex(a, b)
            ends.append((normal * (-c - 1j * _ENDLESS), normal * (-c + 1j * _ENDLESS)))
        self._starts, stops = np.array(ends).T
        self._spans = stops - self._starts

    def cast(self, origins: np.ndarray | complex, headings: np.ndarray) -> np.ndarray:
        """The distance along each ray to the first wall; infinite where there is none."""
        into_ray_frame = np.exp(-1j * headings)[:, None]
        starts = (self._starts - np.reshape(origins, (-1, 1))) * into_ray_frame
        spans = self._spans * into_ray_frame
        with np.errstate(divide='ignore', invalid='ignore'):
            crossing = -starts.imag / spans.imag
            distance = starts.real + crossing * spans.real
        # The margin keeps a ray from slipping through the corner between two walls.
        hit = (abs(crossing - 0.5) <= 0.5 + 1e-12) & (distance >= 0.0)
        return np.where(hit, distance, np.inf).min(axis=1)

    def nearest_in_cone(self, pose: Pose, field_of_view: float) -> float:
        """The distance to the nearest point of any wall within the cone.

        That point is either a wall's nearest point of all, or lies on an edge of the cone.
        """
        origin, half = complex(pose[0], pose[1]), field_of_view / 2
        on_edge = self.cast(origin, np.array([pose[2] - half, pose[2] + half])).min()
        starts = self._starts - origin
        closest = starts + np.clip((-starts / self._spans).real, 0.0, 1.0) * self._spans
        inside = abs(np.angle(closest * np.exp(-1j * pose[2]))) <= half
        return float(abs(closest[inside]).min(initial=on_edge))
