"""Where each frame sits on the robot, from the transforms on /tf and /tf_static."""

from bisect import bisect_left
from collections import deque
from math import atan2, inf
from typing import NamedTuple

import numpy as np

from kalman_localization import rotations
from kalman_localization.geometry import Pose
from kalman_localization.messages.fields import MAX_COORDINATE, Message, frame_name, is_rotation, seconds_of

MAX_FRAMES = 2048
"""Of each kind, static and moving. Beyond that, the longest known frame that no mount needs is forgotten."""

MAX_MOUNTS = 256

# So many of a joint's transforms are kept: two seconds at 250 Hz.
_KEPT_TRANSFORMS = 500
# A reading that is this much older than all of them is taken to be on another clock (s).
_OTHER_CLOCK = 2.0
# A reading may come before its transform. The joint is taken to move on for one period, but at most this (s).
_LONGEST_EXTRAPOLATION = 0.2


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

    def towards(self, other: '_Link', share: float) -> '_Link':
        """That share of the way to the other. Over a short turn, quaternions may be blended linearly."""
        ours, theirs = (np.divide(q, np.linalg.norm(q)) for q in (self.quaternion, other.quaternion))
        w, qx, qy, qz = (1.0 - share) * ours + share * np.copysign(1.0, ours @ theirs) * theirs
        x, y, z = (a + share * (b - a) for a, b in zip(self.translation, other.translation, strict=True))
        return _Link(self.parent, (x, y, z), (w, qx, qy, qz))


class _Joint:
    """The recent transforms of a link on /tf that a mount depends on."""

    def __init__(self) -> None:
        self._stamps: deque[float] = deque(maxlen=_KEPT_TRANSFORMS)
        self._links: deque[_Link] = deque(maxlen=_KEPT_TRANSFORMS)

    def add(self, stamp: float, link: _Link) -> None:
        while self._stamps and (self._stamps[-1] >= stamp or self._links[-1].parent != link.parent):
            self._stamps.pop()
            self._links.pop()
        self._stamps.append(stamp)
        self._links.append(link)

    def at(self, stamp: float) -> _Link:
        """Interpolated. For a stamp that the transforms do not reach, it is the nearest one."""
        stamps, links = self._stamps, self._links
        if len(stamps) == 1 or stamp < stamps[0] - _OTHER_CLOCK:
            return links[-1]
        if stamp > stamps[-1] + min(stamps[-1] - stamps[-2], _LONGEST_EXTRAPOLATION):
            return links[-1]
        index = min(max(bisect_left(stamps, stamp), 1), len(stamps) - 1)
        share = max(stamp - stamps[index - 1], 0.0) / (stamps[index] - stamps[index - 1])
        return links[index - 1].towards(links[index], share)


class MountTree:
    """Look-ups are kept until a link that they used changes, so a busy /tf costs them nothing."""

    def __init__(self) -> None:
        self._static: dict[str, _Link] = {}
        self._moving: dict[str, _Link] = {}
        self._mounts: dict[tuple[str, str], Mount] = {}
        self._needed: set[str] = set()
        self._watched: set[str] = set()
        self._joints: dict[str, _Joint] = {}
        self._still_since = -inf
        """For a stamp after this, the newest transforms hold."""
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
            self._record(child, stamped, link, static)
            return True
        near = abs(t.x) + abs(t.y) + abs(t.z) <= 3 * MAX_COORDINATE
        if not (parent and child and parent != child and near and is_rotation(*link.quaternion)):
            return False
        others.pop(child, None)
        links[child] = link
        self.shape += not before or before.parent != parent
        self._record(child, stamped, link, static)
        if child in self._joints:
            self._still_since = seconds_of(stamped.header.stamp) + _LONGEST_EXTRAPOLATION
        if child in self._needed:
            self._forget_mounts()
        if len(links) > MAX_FRAMES:
            del links[next((frame for frame in links if frame not in self._needed), child)]
        return True

    def find(self, base: str, frame: str, stamp: float = inf) -> Mount | None:
        """`frame` in `base` at that stamp, by default the newest. None if no transforms join them."""
        if stamp < self._still_since and self._has_joint(base, frame):
            return self._join(base, frame, stamp)
        if mount := self._mounts.get((base, frame)):
            return mount
        if len(self._mounts) >= MAX_MOUNTS:
            self._forget_mounts()
        if mount := self._join(base, frame, inf):
            self._mounts[base, frame] = mount
        return mount

    def moving_links_above(self, frame: str) -> list[tuple[str, str]]:
        """Each as its parent and its child, the nearest first."""
        return [(link.parent, c) for c, link in self._ancestors(frame).items() if link and c in self._moving]

    def matters(self, child: str) -> bool:
        """Whether a transform to this frame is news, or may move a mount that has been looked up."""
        return child in self._watched or child not in self._moving

    def child_of(self, parent: str) -> str | None:
        return next((child for child, link in self._moving.items() if link.parent == parent), None)

    def _record(self, child: str, stamped: Message, link: _Link, static: bool) -> None:
        if static:
            self._joints.pop(child, None)
        elif child in self._watched:
            self._joints.setdefault(child, _Joint()).add(seconds_of(stamped.header.stamp), link)

    def _has_joint(self, base: str, frame: str) -> bool:
        between = self._ancestors(base).keys() ^ self._ancestors(frame).keys()
        return not between.isdisjoint(self._joints)

    def _join(self, base: str, frame: str, stamp: float) -> Mount | None:
        above_base, above_frame = self._ancestors(base), self._ancestors(frame)
        common = next((name for name in above_frame if name in above_base), None)
        if common is None:
            return None
        return Mount(np.linalg.solve(*(self._chain(up, common, stamp) for up in (above_base, above_frame))))

    def _ancestors(self, frame: str) -> dict[str, _Link | None]:
        """The frame and those above it, nearest first, each with its link. A loop ends where it closes."""
        chain: dict[str, _Link | None] = {}
        while frame not in chain:
            link = chain[frame] = self._static.get(frame) or self._moving.get(frame)
            if link:
                frame = link.parent
        return chain

    def _chain(self, ancestors: dict[str, _Link | None], top: str, stamp: float) -> np.ndarray:
        matrix = np.eye(4)
        for frame, link in ancestors.items():
            if frame == top or link is None:
                break
            joint = self._joints.get(frame)
            matrix = (joint.at(stamp) if joint else link).matrix() @ matrix
            self._needed.add(frame)
            if len(self._watched) < MAX_FRAMES:
                self._watched.add(frame)
        return matrix

    def _forget_mounts(self) -> None:
        self._mounts.clear()
        self._needed.clear()
