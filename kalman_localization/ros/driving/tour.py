"""A round of goals on a map: Dijkstra's algorithm finds the way to each, and the robot heads along it.

It knows only the map, so it does not avoid obstacles. Points are complex numbers, x + iy.
"""

from cmath import phase
from collections.abc import Sequence
from math import cos

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from kalman_localization.geometry import Pose, wrap
from kalman_localization.maps.index import WallIndex

# The spacing of the planning grid (m), or the nearest multiple of the map's own cells.
GRID_SPACING = 0.1
# Paths keep this far from the walls where they can (m).
PREFERRED_CLEARANCE = 0.6
# Nearer than this, the robot may touch a wall (m). Goals are chosen only where it can get without doing so.
LEAST_CLEARANCE = 0.3
# A step at the least clearance costs this many steps in the open.
WALL_COST = 20.0
# How many goals are chosen if none are given.
GOAL_COUNT = 4
# A goal is reached from this near (m).
GOAL_TOLERANCE = 0.25
# The robot heads for the point this many grid steps along its path.
LOOKAHEAD_STEPS = 4
# Full speed (m/s).
SPEED = 0.5
# Full turn rate (rad/s).
TURN_RATE = 1.2
# Turn rate for each radian of heading error (1/s).
STEERING_GAIN = 2.5
# With a greater heading error, the robot turns on the spot (rad).
TURN_ON_THE_SPOT = 0.6


class Tour:
    """Visits the goals in turn, for ever. With none given, it chooses some that lie far apart."""

    def __init__(self, index: WallIndex, goals: Sequence[complex] = ()) -> None:
        stride = max(1, round(GRID_SPACING / index.cell))
        rows, columns = (np.arange(0, size, stride) + 0.5 for size in index.clearance.shape)
        self._shape = len(rows), len(columns)
        self._corner, self._step = index.corner + (0.5 + 0.5j) * index.axis, stride * index.axis
        self._points = (index.corner + (columns + 1j * rows[:, None]) * index.axis).ravel()
        self._clearance = index.nearest(self._points, self._points)[0] * index.may_be_free(self._points)
        self._graph = self._connect_neighbours()
        self.goals = list(goals)
        self.reached = 0
        """How many goals have been reached so far."""
        self._next_cell: np.ndarray | None = None
        """For each cell, the next on the way to the present goal; negative where there is none."""

    def command(self, pose: Pose) -> tuple[float, float] | None:
        """The speed and the turn rate at this pose, or None if no way leads from there to the goal."""
        position = complex(*pose[:2])
        cell = self._cell_at(position)
        self.goals = self.goals or self._choose_goals(cell)
        if not self.goals:
            return None
        if abs(self.goal - position) < GOAL_TOLERANCE:
            self.reached, self._next_cell = self.reached + 1, None
            return 0.0, 0.0
        if self._next_cell is None:
            goal_cell = self._cell_at(self.goal)
            _, self._next_cell = dijkstra(self._graph, False, goal_cell, return_predecessors=True)
        if self._next_cell[cell] < 0:
            return None
        for _ in range(LOOKAHEAD_STEPS):
            if self._next_cell[cell] >= 0:
                cell = self._next_cell[cell]
        error = wrap(phase(self._points[cell] - position) - pose[2])
        speed = SPEED * cos(error) if abs(error) < TURN_ON_THE_SPOT else 0.0
        return speed, max(-TURN_RATE, min(TURN_RATE, STEERING_GAIN * error))

    @property
    def goal(self) -> complex:
        return self.goals[self.reached % len(self.goals)]

    def _cell_at(self, point: complex) -> int:
        place = (point - self._corner) / self._step
        return int(np.ravel_multi_index((round(place.imag), round(place.real)), self._shape, mode='clip'))

    def _connect_neighbours(self) -> sparse.csr_matrix:
        """Join each cell to its eight neighbours, unless a wall could lie between them."""
        cells = np.arange(len(self._points)).reshape(self._shape)
        pairs = (
            (cells[:, :-1], cells[:, 1:]),
            (cells[:-1], cells[1:]),
            (cells[:-1, :-1], cells[1:, 1:]),
            (cells[:-1, 1:], cells[1:, :-1]),
        )
        starts, ends = (np.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
        lengths = np.abs(self._points[ends] - self._points[starts])
        clearances = np.minimum(self._clearance[starts], self._clearance[ends])
        nearness = np.maximum(PREFERRED_CLEARANCE - clearances, 0.0) / (PREFERRED_CLEARANCE - LEAST_CLEARANCE)
        costs = lengths * (1.0 + (WALL_COST - 1.0) * nearness**4)
        free = clearances > 0.6 * lengths
        return sparse.csr_matrix((costs[free], (starts[free], ends[free])), (cells.size, cells.size))

    def _choose_goals(self, cell: int) -> list[complex]:
        """Farthest-point sampling of the open floor that the robot can reach from this cell."""
        wide_enough = self._clearance > LEAST_CLEARANCE
        costs = np.where(wide_enough, dijkstra(self._graph, False, cell), np.inf)
        if np.isinf(costs.min()):
            return []
        regions = ndimage.label(wide_enough.reshape(self._shape))[0].ravel()
        floor = self._points[(regions == regions[costs.argmin()]) & (self._clearance > PREFERRED_CLEARANCE)]
        if not len(floor):
            return []
        chosen = [self._points[cell]]
        for _ in range(GOAL_COUNT):
            chosen.append(floor[np.abs(floor[:, None] - chosen).min(axis=1).argmax()])
        return [complex(goal) for goal in chosen[1:]]
