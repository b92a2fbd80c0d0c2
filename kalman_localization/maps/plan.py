"""What a map file says, as plain geometry."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kalman_localization.geometry import Pose

Line = tuple[float, float, float]
"""(a, b, c) of the line a x + b y + c = 0, with a^2 + b^2 = 1."""


@dataclass(frozen=True, eq=False)
class Walls:
    """Walls without thickness, from a wall list or the outlines of a Gazebo world's solids."""

    segments: np.ndarray
    """N x 4: x1, y1, x2, y2 in metres."""
    lines: tuple[Line, ...] = ()
    """Endless walls."""
    named: dict[str, Line] = field(default_factory=dict)
    """The line through each wall that has a name."""
    notes: tuple[str, ...] = ()
    """What the reader skipped or assumed, a sentence each."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells. The centre of [row, column] is at ((column, row) + 0.5) * resolution from `origin`."""

    occupied: np.ndarray
    """Rows x columns of bool; row 0 is at the origin, as in nav_msgs/OccupancyGrid."""
    free: np.ndarray
    """Likewise. A cell that is neither occupied nor free is unknown."""
    resolution: float
    origin: Pose
    notes: tuple[str, ...] = ()
    image: Path | None = None
    """The file that the cells came from."""


FloorPlan = Walls | Grid
