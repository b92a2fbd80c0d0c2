"""Markers for RViz: the walls, the ellipse, rival hypotheses, and each beam, accepted or rejected."""

from collections.abc import Iterable
from math import inf, sqrt
from time import monotonic

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from kalman_localization.filters import chi_square_threshold, uncertainty_ellipse
from kalman_localization.geometry import Pose
from kalman_localization.localizer.localizer import Localizer
from kalman_localization.localizer.outputs import Correction, Level
from kalman_localization.maps.outline import outline
from kalman_localization.maps.plan import FloorPlan
from kalman_localization.ros.background import Background

_GREEN, _AMBER, _RED = (0.1, 0.7, 0.3), (1.0, 0.65, 0.0), (0.9, 0.15, 0.15)
_BLUE, _VIOLET = (0.2, 0.45, 0.9), (0.65, 0.3, 0.85)
_OF_LEVEL = {Level.OK: _GREEN, Level.WARN: _AMBER, Level.ERROR: _RED}
_CIRCLE = np.exp(1j * np.linspace(0.0, 2 * np.pi, 33)).repeat(2)[1:-1]
_MOST_WALLS, _MOST_RIVALS, _MOST_BEAMS = 8000, 12, 360
"""Each point is a Python object, so these bound the cost of a message."""
_WALLS_EVERY = 5.0
"""Seconds. RViz forgets its markers when it is reset."""
_BEAMS_LAST = 2.0
"""Seconds for which a sensor's last correction is shown."""


class Markers:
    """Nothing is built while nobody subscribes."""

    def __init__(self, node: Node) -> None:
        self._publisher = node.create_publisher(MarkerArray, '~/markers', 5)
        self._watchers = 0
        self._latest: dict[str, tuple[float, Correction]] = {}
        self._outlines: Background[Marker] = Background()
        self._plan: FloorPlan | None = None
        self._walls: Marker | None = None
        self._walls_sent = -inf

    def add_correction(self, correction: Correction) -> None:
        if self._watchers:
            self._latest[correction.frame] = monotonic(), correction

    def publish(self, localizer: Localizer, level: Level, plan: FloorPlan | None, frame: str) -> None:
        before, self._watchers = self._watchers, self._publisher.get_subscription_count()
        if not self._watchers:
            return
        markers = [*self._walls_if_due(plan, newcomer=self._watchers > before), *self._beams()]
        estimate = localizer.estimate
        ellipse = _ellipse(estimate.pose, estimate.covariance) if estimate else np.empty(0)
        markers.append(_lines('ellipse', ellipse, _OF_LEVEL[level], 0.02))
        rivals = [_ellipse(rival.pose, rival.covariance) for rival in localizer.rivals[1 : 1 + _MOST_RIVALS]]
        markers.append(_lines('rivals', np.ravel(rivals), _VIOLET, 0.015))
        for marker in markers:
            marker.header.frame_id = frame
        self._publisher.publish(MarkerArray(markers=markers))

    def _walls_if_due(self, plan: FloorPlan | None, newcomer: bool) -> list[Marker]:
        if plan is not None and plan is not self._plan:
            self._plan = plan
            self._outlines.submit(lambda: _walls(plan))
        if walls := self._outlines.poll():
            self._walls, self._walls_sent = walls, -inf
        if self._walls and (newcomer or monotonic() - self._walls_sent > _WALLS_EVERY):
            self._walls_sent = monotonic()
            return [self._walls]
        return []

    def _beams(self) -> list[Marker]:
        self._latest = {
            frame: seen for frame, seen in self._latest.items() if monotonic() - seen[0] < _BEAMS_LAST
        }
        accepted: list[complex] = []
        rejected: list[complex] = []
        for _, correction in self._latest.values():
            stride = len(correction.ends) // (_MOST_BEAMS + 1) + 1
            for end, taken in zip(correction.ends[::stride], correction.accepted[::stride], strict=True):
                if np.isfinite(end):
                    (accepted if taken and correction.used else rejected).extend((correction.origin, end))
        return [_lines('accepted', accepted, _GREEN, 0.005, 0.4), _lines('rejected', rejected, _RED, 0.01)]


def _walls(plan: FloorPlan) -> Marker:
    corners = outline(plan, _MOST_WALLS).reshape(-1, 2)
    return _lines('walls', corners[:, 0] + 1j * corners[:, 1], _BLUE, 0.03)


def _ellipse(pose: Pose, covariance: np.ndarray) -> np.ndarray:
    """The 95% ellipse and a stroke for the heading, as the ends of segments."""
    major, minor, direction = uncertainty_ellipse(covariance[:2, :2])
    rim = sqrt(chi_square_threshold(2, 0.95)) * (major * _CIRCLE.real + 1j * minor * _CIRCLE.imag)
    return complex(*pose[:2]) + np.r_[rim * np.exp(1j * direction), 0.0, 0.3 * np.exp(1j * pose[2])]


def _lines(
    name: str, ends: Iterable[complex], colour: tuple[float, float, float], width: float, opacity: float = 1.0
) -> Marker:
    """Segments between each two points, given as x + iy. With none, the marker is taken away."""
    marker = Marker(ns=name, type=Marker.LINE_LIST)
    marker.points = [Point(x=float(end.real), y=float(end.imag)) for end in ends]
    marker.action = Marker.ADD if marker.points else Marker.DELETE
    marker.color = ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=opacity)
    marker.scale.x = width
    return marker
