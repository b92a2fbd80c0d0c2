"""Many Gaussian poses at once: a light Kalman filter for each, and how well a keyframe fits from each."""

from math import e, sqrt
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.relocalization.keyframes import Keyframe
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import Step
from kalman_localization.models.range_fit import EPSILON, bell
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, KERNEL

# Poses within this distance (m) and angle (rad) of each other are the same place.
SAME_PLACE = 0.5
# A flaw of the map spans a few voxels, so each beam counts as this share of an independent one. Fitted.
_BEAM_WEIGHT = 0.6
# The log-likelihood of a beam that ends on a wall, against one that ends short of it. Fitted.
_HIT = 2.0
# The same for one that passes through a wall: anything may stand in the way, but walls seldom go. Fitted.
_THROUGH = -1.5
# At most this share of a keyframe's hits come by registration alone, wherever the pose is.
_MAX_FREE_HITS = 0.5
# A wrong place fits this share of the other beams by chance. Fitted.
_CHANCE_FIT = 0.21
# The variance that x, y and yaw gain for each metre of path, with odometry that has not been calibrated.
_MOTION_VARIANCE = 0.07**2
# The true face of a blurred wall may lie this deep in its occupied cells (m).
_WALL_DEPTH = 0.3
# A wall seldom returns a ping unless the cosine of the angle of incidence is larger than this.
_SQUARE_COSINE = 0.8
_ITERATIONS = 4
_IDENTITY = np.eye(3)


class KeyframeFit(NamedTuple):
    """How well the new beams of a keyframe fit from each pose."""

    log_likelihoods: np.ndarray
    perfect: float
    """The log-likelihood if every beam were on a wall."""
    chance: float
    """The log-likelihood from a wrong place that fits by chance."""
    opacity: float
    """The mean over the beams. Sonars miss many walls, so a misfit of theirs means less."""

    @property
    def misfits(self) -> np.ndarray:
        """From 0 where the keyframe fits as well as its sensors can, to 1 where it does not fit at all."""
        return np.minimum(1 - self.log_likelihoods / self.perfect, 1.0) * self.opacity


class PoseSet(NamedTuple):
    """Gaussian poses, a row for each."""

    poses: np.ndarray
    covariances: np.ndarray

    @classmethod
    def at(cls, poses: Pose | list[Pose], covariance: np.ndarray) -> 'PoseSet':
        rows = np.array(poses, float).reshape(-1, 3)
        return cls(rows, covariance[None].repeat(len(rows), axis=0))

    def pose(self, row: int) -> Pose:
        x, y, yaw = self.poses[row].tolist()
        return x, y, yaw

    def take(self, which: np.ndarray) -> 'PoseSet':
        return PoseSet(self.poses[which], self.covariances[which])

    def joined(self, others: 'PoseSet') -> 'PoseSet':
        return PoseSet(*map(np.concatenate, zip(self, others, strict=True)))

    def offsets(self, poses: np.ndarray | Pose) -> np.ndarray:
        """From each row to that pose, or to the same row of those poses."""
        offsets = poses - self.poses
        offsets[..., 2] = (offsets[..., 2] + np.pi) % (2 * np.pi) - np.pi
        return offsets

    def are_at(self, poses: np.ndarray | Pose) -> np.ndarray:
        """For each row, whether it is at the same place as that pose."""
        offsets = self.offsets(poses)
        gaps = np.maximum(np.hypot(offsets[..., 0], offsets[..., 1]), np.abs(offsets[..., 2]))
        return gaps < SAME_PLACE

    def distinct(self) -> np.ndarray:
        """For each row, whether no earlier one is at the same place."""
        return np.tril(self.are_at(self.poses[:, None]), -1).sum(axis=1) == 0

    def predicted(self, step: Step) -> 'PoseSet':
        shifts = complex(step.forward, step.left) * np.exp(1j * self.poses[:, 2])
        jacobians = _IDENTITY[None].repeat(len(shifts), axis=0)
        jacobians[:, 0, 2], jacobians[:, 1, 2] = -shifts.imag, shifts.real
        noise = _IDENTITY * _MOTION_VARIANCE * (step.travelled + step.turned)
        return PoseSet(
            self.poses + np.array([shifts.real, shifts.imag, np.full(len(shifts), step.turn)]).T,
            jacobians @ self.covariances @ jacobians.transpose(0, 2, 1) + noise,
        )

    def registered(self, walls: WallIndex, keyframe: Keyframe) -> tuple['PoseSet', np.ndarray]:
        """Each pose after the robust update of `match_scan`, and d' P^-1 d / 2 for its correction d."""
        poses, variances = self.poses, self.covariances.diagonal(axis1=1, axis2=2)
        slack = variances[:, :2].max(axis=1)[:, None] + variances[:, 2:] * np.abs(keyframe.ends) ** 2
        scale = _beam_weight(keyframe) / keyframe.sigmas**2
        for _ in range(_ITERATIONS):
            _, ends, residuals, normals = _on_map(walls, poses, keyframe)
            arms = ends - (poses[:, :1] + 1j * poses[:, 1:2])
            rows = np.array([normals.real, normals.imag, (normals * arms.conj()).imag]).transpose(1, 0, 2)
            width = KERNEL * (slack + keyframe.sigmas**2 / 2)
            weighted = rows * (scale * (width / (width + residuals * residuals)) ** 2)[:, None]
            information = weighted @ rows.transpose(0, 2, 1)
            vector = information @ (poses - self.poses)[..., None] - weighted @ residuals[..., None]
            covariances = np.linalg.solve(_IDENTITY + self.covariances @ information, self.covariances)
            poses, slack = self.poses + (covariances @ vector)[..., 0], slack / _ITERATIONS
        moves = poses - self.poses
        squares = moves * np.linalg.solve(self.covariances, moves[..., None])[..., 0]
        return PoseSet(poses, covariances), squares.sum(axis=1) / 2


def fit_keyframe(walls: WallIndex, poses: np.ndarray, whole: Keyframe) -> KeyframeFit:
    """Score the new beams from each pose, as hits, as short of a wall, or as through one."""
    weight, keyframe = _beam_weight(whole), whole.take(whole.is_new)
    origins, ends, residuals, normals = _on_map(walls, poses, keyframe)
    crossings, rays = walls.crosses(origins.ravel(), ends.ravel()).reshape(ends.shape), ends - origins
    closeness = bell(residuals**2 / (keyframe.sigmas**2 + walls.roughness**2))
    is_square = np.abs((rays * normals.conj()).real) > _SQUARE_COSINE * np.abs(rays)
    on_wall = np.log1p((e**_HIT - 1) * closeness) / _HIT * np.where(is_square, 1.0, keyframe.opacities)
    # Many beams through one small piece of wall, close to the robot, show only one flaw of the map.
    crossed = np.minimum(2 * crossings, 1.0) * keyframe.opacities
    # A thin beam that ends on one wall, through another, keeps most of its hit: a door may be open.
    hits = on_wall * (1 - crossed / 3) * ((crossings == 0) | (keyframe.opacities > 0.5))
    log_likelihoods = weight * (_HIT * hits + _THROUGH * (1 - on_wall) * crossed).sum(axis=1)
    # Registration puts about two thin beams of any keyframe on walls.
    free_hits = np.count_nonzero(keyframe.opacities > 0.5) * min(2 / len(whole.ends), _MAX_FREE_HITS)
    perfect, free, opacity = (
        weight * _HIT * len(keyframe.ends),
        weight * _HIT * free_hits,
        float(keyframe.opacities.mean()),
    )
    return KeyframeFit(
        log_likelihoods, perfect, free + _CHANCE_FIT * sqrt(opacity) * (perfect - free), opacity
    )


def _on_map(walls: WallIndex, poses: np.ndarray, keyframe: Keyframe) -> tuple[np.ndarray, ...]:
    """A row for each pose: where the beams start and end, how far from a wall, and that wall's normal."""
    positions, headings = poses[:, :1] + 1j * poses[:, 1:2], np.exp(1j * poses[:, 2:])
    origins, ends = positions + headings * keyframe.origins, positions + headings * keyframe.ends
    distances, normals = (part.reshape(ends.shape) for part in walls.nearest(ends.ravel(), origins.ravel()))
    residuals = np.maximum(distances - _WALL_DEPTH * walls.is_solid(ends.ravel()).reshape(ends.shape), 0.0)
    # The echo comes from the side of the cone that is nearest to the wall, so the cone's axis ends short.
    incidence = (ends - origins) * normals.conj() / (np.abs(ends - origins) + EPSILON)
    residuals += np.sign(incidence.real) * keyframe.half_widths * np.abs(incidence.imag)
    return origins, ends, residuals, normals


def _beam_weight(keyframe: Keyframe) -> float:
    return min(_BEAM_WEIGHT, INDEPENDENT_BEAMS / len(keyframe.ends))
