"""Where each frame sits on the robot, from the newest transforms on /tf and /tf_static."""

from math import atan2
from typing import NamedTuple

import numpy as np

from kalman_localization import rotations
from kalman_localization.geometry import Pose
from kalman_localization.messages.fields import MAX_COORDINATE, Message, frame_name, is_rotation

MAX_FRAMES = 2048
"""Of each kind, static and moving. Beyond that, the longest known frame that no mount needs is forgotten."""

MAX_MOUNTS = 256


class Mount:
    """One frame in another, in three dimensions."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.rotation = matrix[:3, :3]
        self.height = float(matrix[2, 3])
        self.pose: Pose = float(matrix[0, 3]), float(matrix[1, 3]), atan2(matrix[1, 0], matrix[0, 0])
        self.climb = float(matrix[2, 0])
        """The sine of the angle by which the x axis points above the horizon."""

    @classmethod
    def level(cls, pose: Pose) -> 'Mount':
        matrix = np.eye(4)
        matrix[:3, :3] = rotations.from_angles(0.0, 0.0, pose[2])
        matrix[:2, 3] = pose[:2]
        return cls(matrix)


class _Link(NamedTuple):
    parent: str
    translation: tuple[float, float, float]
    quaternion: tuple[float, float, float, float]
    """w, x, y, z."""

    def matrix(self) -> np.ndarray:
        matrix = np.eye(4)
        matrix[:3, :3] = rotations.from_quaternion(*self.quaternion)
        matrix[:3, 3] = self.translation
        return matrix


class MountTree:
    """Look-ups are kept until a link that they used changes, so a busy /tf costs them nothing."""

    def __init__(self) -> None:
        self._static: dict[str, _Link] = {}
        self._moving: dict[str, _Link] = {}
        self._mounts: dict[tuple[str, str], Mount] = {}
        self._needed: set[str] = set()
        self._watched: set[str] = set()
        self.shape = 0
        """Changes whenever a frame is new, or has a new parent."""

    def add(self, stamped: Message, static: bool) -> bool:
        """Take a geometry_msgs/TransformStamped. False if it is not a transform."""
        parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
        t, q = stamped.transform.translation, stamped.transform.rotation
        link = _Link(parent, (t.x, t.y, t.z), (q.w, q.x, q.y, q.z))
        links, others = (self._static, self._moving) if static else (self._moving, self._static)
        before = links.get(child)
        if before == link:
            return True
        near = abs(t.x) + abs(t.y) + abs(t.z) <= 3 * MAX_COORDINATE
        if not (parent and child and parent != child and near and is_rotation(*link.quaternion)):
            return False
        others.pop(child, None)
        links[child] = link
        self.shape += not before or before.parent != parent
        if child in self._needed:
            self._forget_mounts()
        if len(links) > MAX_FRAMES:
            del links[next((frame for frame in links if frame not in self._needed), child)]
        return True

    def find(self, base: str, frame: str) -> Mount | None:
        """`frame` in `base`, or None if no chain of transforms joins them."""
        return self._mounts.get((base, frame)) or self._join(base, frame)

    def moving_links_above(self, frame: str) -> list[tuple[str, str]]:
        """Each as its parent and its child, the nearest first."""
        return [(link.parent, c) for c, link in self._ancestors(frame).items() if link and c in self._moving]

    def matters(self, child: str) -> bool:
        """Whether a transform to this frame is news, or may move a mount that has been looked up."""
        return child in self._watched or child not in self._moving

    def child_of(self, parent: str) -> str | None:
        return next((child for child, link in self._moving.items() if link.parent == parent), None)

    def _join(self, base: str, frame: str) -> Mount | None:
        above_base, above_frame = self._ancestors(base), self._ancestors(frame)
        common = next((name for name in above_frame if name in above_base), None)
        if common is None:
            return None
        if len(self._mounts) >= MAX_MOUNTS:
            self._forget_mounts()
        matrix = np.linalg.solve(self._chain(above_base, common), self._chain(above_frame, common))
        mount = self._mounts[base, frame] = Mount(matrix)
        return mount

    def _ancestors(self, frame: str) -> dict[str, _Link | None]:
        """The frame and those above it, nearest first, each with its link. A loop ends where it closes."""
        chain: dict[str, _Link | None] = {}
        while frame not in chain:
            link = chain[frame] = self._static.get(frame) or self._moving.get(frame)
            if link:
                frame = link.parent
        return chain

    def _chain(self, ancestors: dict[str, _Link | None], top: str) -> np.ndarray:
        matrix = np.eye(4)
        for frame, link in ancestors.items():
            if frame == top or link is None:
                break
            matrix = link.matrix() @ matrix
            self._needed.add(frame)
            if len(self._watched) < MAX_FRAMES:
                self._watched.add(frame)
        return matrix

    def _forget_mounts(self) -> None:
        self._mounts.clear()
        self._needed.clear()
