"""Many places at once: a light Kalman filter for the pose of each, and what a view says about each."""

from math import e
from typing import NamedTuple

import numpy as np

from kalman_localization.geometry import Pose
from kalman_localization.localizer.relocalization.keyframes import View
from kalman_localization.localizer.tracking.bank import SAME_PLACE
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import Step
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, KERNEL

_PATCH_WEIGHT = 0.6
"""Flaws of a map span a few patches, so each counts as this share of an independent reading."""
_ON_WALL, _THROUGH_WALL = 2.0, -1.5
"""The log-likelihoods of a beam that ends on a wall and of one that passes through, against one that ends
short: anything may stand in the way, but walls seldom go."""
_HIT_SUPPORT, _SHORT_SUPPORT, _THROUGH_SUPPORT = 0.6, -0.2, -2.0
"""The log-likelihood ratios of each kind of beam, from the right pose against a chance match."""
_MOST_FREE = 0.6
"""Even along a bare corridor, the rest of the hits show that the wall goes on."""
_MOTION_VARIANCE = 0.07**2
"""What x, y and yaw gain for each metre or radian, with odometry that has not been calibrated."""
_BLUR = 0.3
"""A blurred wall's true face may lie this deep (m) in its occupied cells."""
_HIDDEN = 1 / 3
"""A beam that ends on one wall, through another, loses this share of its hit: a door may be open."""
_SQUARE = 0.8
"""The cosine of incidence beyond which a wall seldom returns a ping."""
_ITERATIONS = 4
_IDENTITY = np.eye(3)


class Fit(NamedTuple):
    """What a view says about each place."""

    likelihood: np.ndarray
    """Logarithmic. It compares one place with another."""
    support: np.ndarray
    """The log-likelihood ratio that the place is right, and not one that fits by chance."""
    perfect: float
    """The likelihood if every beam were on a wall."""
    shortfalls: np.ndarray
    """From 0 if the view fits a place as well as its sensors can, to 1 if it does not fit at all."""

    def take(self, rows: np.ndarray) -> 'Fit':
        return Fit(self.likelihood[rows], self.support[rows], self.perfect, self.shortfalls[rows])


class Places(NamedTuple):
    """Parallel arrays."""

    poses: np.ndarray
    covariances: np.ndarray

    @classmethod
    def at(cls, poses: Pose | list[Pose], covariance: np.ndarray) -> 'Places':
        rows = np.array(poses, float).reshape(-1, 3)
        return cls(rows, covariance[None].repeat(len(rows), axis=0))

    def pose(self, row: int) -> Pose:
        x, y, yaw = self.poses[row].tolist()
        return x, y, yaw

    def take(self, which: np.ndarray | slice) -> 'Places':
        return Places(self.poses[which], self.covariances[which])

    def joined(self, others: 'Places') -> 'Places':
        return Places(*map(np.concatenate, zip(self, others, strict=True)))

    def distinct(self) -> np.ndarray:
        """For each, whether no earlier one is at the same place."""
        x, y, yaw = self.poses.T
        near = np.hypot(x - x[:, None], y - y[:, None]) < SAME_PLACE[0]
        return ~np.tril(near & (np.cos(yaw - yaw[:, None]) > np.cos(SAME_PLACE[1])), -1).any(axis=1)

    def offsets(self, poses: np.ndarray) -> np.ndarray:
        """From each place to that pose."""
        offsets = poses - self.poses
        offsets[:, 2] = (offsets[:, 2] + np.pi) % (2 * np.pi) - np.pi
        return offsets

    def settled(self, walls: WallIndex, view: View, most: float) -> tuple['Places', Fit, np.ndarray]:
        """Corrected by a view; its fit then; and the strain: the log-odds against each move, to `most`."""
        places = self.corrected(walls, view)
        moves = self.offsets(places.poses)
        surprises = (moves * np.linalg.solve(self.covariances, moves[..., None])[..., 0]).sum(axis=1)
        return places, fit_view(walls, places.poses, view), np.minimum(surprises / 2, most)

    def predicted(self, step: Step) -> 'Places':
        shifts = complex(step.forward, step.left) * np.exp(1j * self.poses[:, 2])
        jacobians = _IDENTITY[None].repeat(len(shifts), axis=0)
        jacobians[:, 0, 2], jacobians[:, 1, 2] = -shifts.imag, shifts.real
        noise = _IDENTITY * _MOTION_VARIANCE * (step.travelled + step.turned)
        return Places(
            self.poses + np.array([shifts.real, shifts.imag, np.full(len(shifts), step.turn)]).T,
            jacobians @ self.covariances @ jacobians.transpose(0, 2, 1) + noise,
        )

    def corrected(self, walls: WallIndex, view: View) -> 'Places':
        """The robust iterated update of `match_scan`, for all places together."""
        poses, variances = self.poses, self.covariances.diagonal(axis1=1, axis2=2)
        slack = variances[:, :2].max(axis=1)[:, None] + variances[:, 2:] * np.abs(view.ends) ** 2
        scale = _beam_weight(view) / view.sigmas**2
        for _ in range(_ITERATIONS):
            origins, ends = _on_map(poses, view)
            misses, normals = (
                part.reshape(ends.shape) for part in _misses(walls, origins.ravel(), ends.ravel())
            )
            arms = ends - (poses[:, :1] + 1j * poses[:, 1:2])
            rows = np.array([normals.real, normals.imag, (normals * arms.conj()).imag]).transpose(1, 0, 2)
            width = KERNEL * (slack + view.sigmas**2 / 2)
            weighted = rows * (scale * (width / (width + misses * misses)) ** 2)[:, None]
            information = weighted @ rows.transpose(0, 2, 1)
            vector = information @ (poses - self.poses)[..., None] - weighted @ misses[..., None]
            covariances = np.linalg.solve(_IDENTITY + self.covariances @ information, self.covariances)
            poses, slack = self.poses + (covariances @ vector)[..., 0], slack / _ITERATIONS
        return Places(poses, covariances)


def fit_view(walls: WallIndex, poses: np.ndarray, view: View) -> Fit:
    """Only the view's new beams are evidence. Those that end where the map has no floor are none."""
    # A pose that may settle into a view puts about two of its thin beams on walls, wherever it is.
    free_hits = np.count_nonzero(view.new & (view.stops == 1)) * min(2 / len(view.new), _MOST_FREE)
    weight, view = _beam_weight(view), view.take(view.new)
    hits, short, through = (kind.sum(axis=1) for kind in _classified(walls, poses, view))
    likelihood, perfect = (
        weight * (_ON_WALL * hits + _THROUGH_WALL * through),
        weight * _ON_WALL * len(view.ends),
    )
    return Fit(
        likelihood,
        weight * (_HIT_SUPPORT * (hits - free_hits) + _SHORT_SUPPORT * short + _THROUGH_SUPPORT * through),
        perfect,
        np.minimum(1 - likelihood / perfect, 1.0) * (view.stops.sum() / len(view.stops)),
    )


def _classified(walls: WallIndex, poses: np.ndarray, view: View) -> tuple[np.ndarray, ...]:
    """For each pose and beam, how far it counts as on a wall, as short of one, and as through one."""
    origins, ends = (points.ravel() for points in _on_map(poses, view))
    parts = (
        *_misses(walls, origins, ends),
        ends - origins,
        walls.crosses(origins, ends),
        walls.may_be_free(ends),
    )
    misses, normals, rays, crossings, on_floor = (part.reshape(len(poses), -1) for part in parts)
    close = np.exp(-0.5 * np.minimum(misses / np.hypot(view.sigmas, walls.roughness), 10.0) ** 2)
    square = np.abs((rays * normals.conj()).real) > _SQUARE * np.abs(rays)
    near = np.log1p((e**_ON_WALL - 1) * close) / _ON_WALL
    on_wall = near * np.where(square, 1.0, view.stops)
    # Many beams through one small piece of wall, close to the robot, show one flaw of the map.
    crossed, clear = np.minimum(2 * crossings, 1.0) * view.stops, crossings == 0
    hits = on_wall * (1 - _HIDDEN * crossed) * (clear | (view.stops == 1))
    return hits, (1 - near) * (clear & on_floor), (1 - on_wall) * crossed


def _misses(walls: WallIndex, origins: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `WallIndex.nearest`, but for the blur."""
    misses, normals = walls.nearest(ends, origins)
    return np.maximum(misses - _BLUR * walls.is_solid(ends), 0.0), normals


def _beam_weight(view: View) -> float:
    return min(_PATCH_WEIGHT, INDEPENDENT_BEAMS / len(view.ends))


def _on_map(poses: np.ndarray, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Where the beams start and end, a row for each pose."""
    positions, headings = poses[:, :1] + 1j * poses[:, 1:2], np.exp(1j * poses[:, 2:])
    return positions + headings * view.origins, positions + headings * view.ends
