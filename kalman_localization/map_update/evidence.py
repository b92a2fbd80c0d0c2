"""What a localized robot saw in each cell of its map.

Each view casts one vote in a cell: for, if an echo came from near it, and otherwise against, if a beam passed
through it. The tally is clamped, as the log-odds of an occupancy grid are, so it follows a building that
changes, while the few votes of someone walking past leave it where it was.

An alarm may come long after the pose went wrong. So a view waits until the pose has since been certain, and a
loss discards all the views that are waiting.
"""

from cmath import rect
from collections import defaultdict, deque
from math import ceil, dist, inf
from typing import NamedTuple

import numpy as np

from kalman_localization.evaluation.jumps import has_jumped
from kalman_localization.localizer.outputs import Correction, Estimate, Health, Level
from kalman_localization.map_update.raster import CELL, as_grid, disc
from kalman_localization.map_update.silence import Silence
from kalman_localization.maps.plan import FloorPlan

TOLERANCE = 0.1
"""An echo speaks for the cells this near it, as neither the pose nor a map is any more exact (m)."""
_MOST_VOTES = 12
"""The clamp: a passer-by cannot outvote it, and a lasting change does within some seconds in view."""
_VIEW_SECONDS, _VIEW_METRES = 0.4, 0.08
"""Views are both this far apart. A parked robot sees the same bystander, with the same error, all day."""
# A pose was certain if the health has since been OK, without a break, for both this long (s)...
_CERTAIN_SECONDS = 3.0
# ...and this far (m).
_CERTAIN_METRES = 3.0
# A bound on memory: at least 400 s of driving. If more views wait, the oldest counts.
_MOST_WAITING = 1000
# With these causes an input is missing, which says nothing against the pose until then.
_SILENCES = ('no_odometry', 'no_ranges')
_MOST_SIGMA = 0.3
"""A pose may be trusted and yet, as along a bare corridor, be too vague to draw by (m)."""
_OWN_BODY = 0.35
"""Nearer echoes may be of the robot itself (m)."""
_REACH = 8.0
"""Further off, a degree of error in the heading is more than the tolerance (m)."""
_MOST_BEAMS = 500
"""Of one scan. At the reach, that many are two cells apart."""


class _View(NamedTuple):
    time: float
    travelled: float
    heading: float
    corrections: list[Correction]
    """Each sensor's latest."""


class Evidence:
    """Give it every correction and every estimate, in order. Its memory is a few bytes for each cell."""

    def __init__(self, plan: FloorPlan) -> None:
        self.plan = plan
        self.grid = grid = as_grid(plan)
        self.stride = max(round(CELL / grid.resolution), 1)
        """The tallies' cells are this many of the grid's wide, so that beams can cover a fine grid."""
        self.cell = self.stride * grid.resolution
        shape = [ceil(count / self.stride) for count in grid.occupied.shape]
        self.votes = np.zeros(shape, np.int8)
        self.echoes = np.zeros(shape, np.uint8)
        """How many views had an echo in the very cell, less those that have since seen through it."""
        self.visited = np.zeros(shape, bool)
        """Where a sensor has been."""
        self.views = 0
        self.axis = rect(self.cell, grid.origin[2])
        """One step along a row of the tallies, on the map."""
        self.footprint = disc(max(TOLERANCE / self.cell, 1))
        """The cells that an echo in the middle one speaks for."""
        rows, columns = np.array(np.nonzero(self.footprint)) - len(self.footprint) // 2
        self._around = (columns + 1j * rows) * self.axis
        self._latest: dict[str, Correction] = {}
        self._viewed_at, self._viewed_from = -inf, (inf, inf)
        self._waiting: deque[_View] = deque()
        self._estimate: Estimate | None = None
        self._travelled = 0.0
        """From view to view (m)."""
        self._last_doubt = 0.0, 0.0
        """The time and the travel at which the health was last not OK, or the pose vague."""
        self._silences: defaultdict[str, Silence] = defaultdict(Silence)

    def add_correction(self, correction: Correction) -> None:
        if correction.used and len(correction.ends):
            stride = ceil(len(correction.ends) / _MOST_BEAMS)
            self._latest[correction.frame] = correction._replace(ends=correction.ends[::stride].copy())

    def add(self, time: float, estimate: Estimate | None, health: Health) -> None:
        """`time` is in seconds, and never goes back."""
        before, self._estimate = self._estimate, estimate
        is_lost = not health.trusted and health.cause not in _SILENCES
        if is_lost or not (before and estimate) or has_jumped(before, estimate):
            self._waiting.clear()
            self._last_doubt = time, self._travelled
        if not (estimate and health.trusted and estimate.covariance[:2, :2].trace() < _MOST_SIGMA**2):
            self._latest.clear()
            self._last_doubt = time, self._travelled
            return
        if health.level != Level.OK:
            self._last_doubt = time, self._travelled
        self._count_the_certain(time)
        self._latest.pop(health.cause.removeprefix('sensor:'), None)
        position = estimate.pose[:2]
        step = dist(position, self._viewed_from)
        if self._latest and time - self._viewed_at >= _VIEW_SECONDS and step >= _VIEW_METRES:
            self._travelled += step if self._waiting else 0.0
            self._waiting.append(_View(time, self._travelled, estimate.pose[2], list(self._latest.values())))
            self._latest, self._viewed_at, self._viewed_from = {}, time, position

    def finish(self, is_loss: bool = False) -> None:
        """Count the views that are still waiting, unless a loss follows. After this, time may start anew."""
        self._viewed_at, self._latest, self._estimate = -inf, {}, None
        if is_loss:
            self._waiting.clear()
        while self._waiting:
            self._count(self._waiting.popleft())

    def _count_the_certain(self, now: float) -> None:
        def is_long_ago(time: float, travelled: float) -> bool:
            return now - time >= _CERTAIN_SECONDS and self._travelled - travelled >= _CERTAIN_METRES

        is_certain, waiting = is_long_ago(*self._last_doubt), self._waiting
        while len(waiting) >= _MOST_WAITING or (is_certain and waiting and is_long_ago(*waiting[0][:2])):
            self._count(waiting.popleft())

    def _count(self, view: _View) -> None:
        """A cell that is listed twice gets the same value twice, and so one vote."""
        cells = (self._cells(correction, view.heading) for correction in view.corrections)
        visited, silent, crossed, near, drawn = map(np.concatenate, zip(*cells, strict=True))
        votes, echoes = self.votes.ravel(), self.echoes.ravel()
        votes_crossed, votes_near, echoes_near = votes[crossed], votes[near], echoes[near]
        # Silence takes back what an echo has said, but clears no wall: that may be dark, or shiny.
        votes[silent] -= votes[silent] > 0
        votes[crossed] = np.maximum(votes_crossed - 1, -_MOST_VOTES)
        votes[near] = np.minimum(votes_near + 1, _MOST_VOTES)
        echoes[crossed] -= echoes[crossed] > 0
        echoes[near] = echoes_near
        echoes[drawn] += echoes[drawn] < np.iinfo(echoes.dtype).max
        self.visited.ravel()[visited] = True
        self.views += 1

    def _cells(self, correction: Correction, heading: float) -> list[np.ndarray]:
        """The cells of the sensor, of its silences, of its beams, near its echoes, and of those to draw."""
        origin, is_scan = correction.origin, len(correction.ends) > 1
        beams = correction.ends - origin
        silent = self._silences[correction.frame].beams(beams, heading) if is_scan else beams[:0]
        beams = beams[np.abs(beams) > _OWN_BODY]
        ends = beams[np.abs(beams) < _REACH + TOLERANCE]
        near = (ends[:, None] + self._around).ravel()
        # A sonar's echo is put on its axis, though the wall that it came from may be anywhere in the cone.
        drawn = ends if is_scan or not correction.accepted[0] else ends[:0]
        crossed = np.r_[self._around, self._along(beams)]  # Where the robot is, there is no wall.
        offsets = np.zeros(1), self._along(silent), crossed, near, drawn
        return [self._indices(origin + offset) for offset in offsets]

    def _along(self, beams: np.ndarray) -> np.ndarray:
        """Points a cell apart."""
        lengths = np.abs(beams)
        steps = np.arange(0.0, min(lengths.max(initial=0.0), _REACH), self.cell)
        return np.outer(beams / lengths, steps)[steps < lengths[:, None]]

    def _indices(self, points: np.ndarray) -> np.ndarray:
        """Into the flattened tallies, of the points that are on the map."""
        cells = (points - complex(*self.grid.origin[:2])) * (1 / self.axis)
        (height, width), x, y = self.votes.shape, cells.real, cells.imag
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        return y[inside].astype(np.intp) * width + x[inside].astype(np.intp)
