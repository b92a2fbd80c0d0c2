"""SDF poses, as 4 x 4 matrices, and the named frames that they may be relative to."""

import numpy as np

from kalman_localization import rotations
from kalman_localization.errors import InputError
from kalman_localization.maps.checks import numbers, suggestion
from kalman_localization.maps.xml_tree import Element

_LONGEST_CHAIN = 200
# The largest number in a pose. Saved worlds hold models that have fallen through the floor for hours (m).
_FURTHEST = 1e15


def is_true(text: str | None) -> bool:
    return (text or '').strip().lower() in ('true', '1')


def pose_matrix(pose: Element | None) -> np.ndarray:
    """What a <pose> says, whatever it is relative to."""
    matrix = np.eye(4)
    if pose is None or not pose.text:
        return matrix
    rotation_format = pose.attributes.get('rotation_format', 'euler_rpy')
    if rotation_format == 'quat_xyzw':
        *position, x, y, z, w = numbers(pose.text.split(), 'x, y, z, qx, qy, qz, qw', pose.place, _FURTHEST)
        if not x * x + y * y + z * z + w * w:
            raise InputError(f'{pose.place}: the quaternion is all zero. No rotation is 0 0 0 1.')
        matrix[:3, :3] = rotations.from_quaternion(w, x, y, z)
    elif rotation_format == 'euler_rpy':
        values = numbers(pose.text.split(), 'x, y, z, roll, pitch, yaw', pose.place, _FURTHEST)
        position, angles = values[:3], values[3:]
        if any(angles):
            degrees = is_true(pose.attributes.get('degrees'))
            matrix[:3, :3] = rotations.from_angles(*(np.radians(angles) if degrees else angles))
    else:
        raise InputError(f'{pose.place}: rotation_format is {rotation_format!r}, not euler_rpy or quat_xyzw.')
    matrix[:3, 3] = position
    return matrix


class Scope:
    """A world or a model: its links, joints, frames and models, placed in its own frame."""

    def __init__(self, element: Element) -> None:
        self.element = element
        self.models = {model: Scope(model) for model in element.all('model')}
        self._named = {
            child.name: child for child in reversed(element.all('link', 'model', 'frame', 'joint'))
        }
        self._placed: dict[Element, np.ndarray] = {}
        self._pending: set[Element] = set()

    def place(self, child: Element, default: np.ndarray | None = None) -> np.ndarray:
        """The pose of a child, or of a link's shape if the link's pose is the `default` frame."""
        if child in self._placed:
            return self._placed[child]
        if child in self._pending or len(self._pending) > _LONGEST_CHAIN:
            raise InputError(
                f'{child.place}: the pose of {child.name!r} is relative to itself, or to a chain of over '
                f'{_LONGEST_CHAIN} frames. Check relative_to and attached_to.'
            )
        self._pending.add(child)
        pose = child.first('pose')
        matrix = pose_matrix(pose)
        if base := _relative_to(child, pose):
            matrix = self._frame(base, pose or child) @ matrix
        elif default is not None:
            matrix = default @ matrix
        if child in self.models and (placement := child.attributes.get('placement_frame')):
            matrix = matrix @ np.linalg.inv(self.models[child]._frame(placement, child))
        self._pending.remove(child)
        self._placed[child] = matrix
        return matrix

    def _frame(self, name: str, asker: Element) -> np.ndarray:
        matrix = self._find(name)
        if matrix is None:
            raise InputError(
                f'{asker.place}: there is no frame {name!r} in the {self.element.tag} {self.element.name!r}.'
                f'{suggestion(name, self._named)}'
            )
        return matrix

    def _find(self, name: str) -> np.ndarray | None:
        if name == ('world' if self.element.tag == 'world' else '__model__'):
            return np.eye(4)
        if name in self._named:
            return self.place(self._named[name])
        for model, scope in self.models.items():
            if name.startswith(f'{model.name}::') or is_true(model.attributes.get('merge')):
                inner = scope._find(name.removeprefix(f'{model.name}::'))
                if inner is not None:
                    return self.place(model) @ inner
        return None


def _relative_to(child: Element, pose: Element | None) -> str:
    """The frame that a pose is given in; empty for the parent's. Before SDF 1.7 the attribute was `frame`."""
    stated = pose and (pose.attributes.get('relative_to') or pose.attributes.get('frame'))
    return (
        stated
        or child.attributes.get('attached_to')
        or (child.text_of('child') if child.tag == 'joint' else '')
    )
