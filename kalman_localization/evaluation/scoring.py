"""Errors against a reference trajectory, in the map frame and with no alignment."""

from array import array
from bisect import bisect_left
from math import atan2, degrees, dist, hypot, isfinite
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.filters import chi_square_threshold
from kalman_localization.geometry import wrap
from kalman_localization.localizer.outputs import Estimate
from kalman_localization.messages.fields import MAX_COORDINATE, is_rotation
from kalman_localization.text_files import read_text

LOST = 0.5
"""An estimate that is further than this from the reference counts as lost (m)."""

_FORMAT = 'stamp x y z qx qy qz qw'
_SAME_STAMP = 1e-6
"""Seconds. Files round their stamps to about this."""


def read_tum(path: str | Path) -> np.ndarray:
    """N x 4: stamp, x, y and yaw, in order of time. Lines above the first number are taken for headings."""
    values = array('d')
    for number, line in enumerate(read_text(path).split('\n'), 1):
        words = _words(line)
        if not words or not (values or _is_number(words[0]) or _is_number(words[-1])):
            continue
        try:
            values.extend(_pose(words))
        except ValueError as cause:
            raise InputError(f'{path}, line {number}: {cause}. Each line must be "{_FORMAT}".') from None
    if not values:
        raise InputError(f'{path}: it holds no pose. Each line must be "{_FORMAT}".')
    poses = np.array(values).reshape(-1, 4)
    return poses[np.argsort(poses[:, 0], kind='stable')]


def _words(line: str) -> list[str]:
    """Commas are decimal signs if the line has its eight fields without them, and separators otherwise."""
    line = line.partition('#')[0].replace('"', ' ').replace(';', ' ').replace('\N{MINUS SIGN}', '-')
    words = line.split()
    if len(words) == 8 and not any(word.endswith(',') or word.startswith(',') for word in words):
        return [word.replace(',', '.') for word in words]
    return line.replace(',', ' ').split()


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def _pose(words: list[str]) -> tuple[float, float, float, float]:
    if len(words) != 8:
        raise ValueError(f'it has {len(words)} values, not 8')
    for word in words:
        if not (_is_number(word) and isfinite(float(word))):
            raise ValueError(f'{word[:40]!r} is not a finite number')
    stamp, east, north, _, x, y, z, w = map(float, words)
    if max(abs(east), abs(north)) > MAX_COORDINATE:
        raise ValueError(f'the position is more than {MAX_COORDINATE:g} m from the origin')
    if not is_rotation(x, y, z, w):
        raise ValueError('its last four values are not a unit quaternion')
    return stamp, east, north, atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)


class Score(NamedTuple):
    count: int  # type: ignore[assignment]
    rmse: float
    median: float
    worst: float
    lost_share: float
    yaw_median_degrees: float
    inside_95_share: float
    """Of the reference poses, inside the estimate's 95% ellipse."""
    misled_share: float
    """Of the reference poses, further than `LOST` from an estimate that was usable: not at ERROR."""
    metres_astray: float
    """How far the robot drove on such estimates."""
    usable_rmse: float | None
    """Of the usable estimates alone, if there were any. `rmse` also counts the guesses of a search."""

    def sentence(self) -> str:
        usable = '' if self.usable_rmse is None else f' ({self.usable_rmse:.3f} m while not at ERROR)'
        return (
            f'RMSE {self.rmse:.3f} m{usable}, median {self.median:.3f} m, worst {self.worst:.3f} m, '
            f'{self.lost_share:.1%} over {LOST} m; heading median {self.yaw_median_degrees:.2f} deg; '
            f'{self.inside_95_share:.0%} of {self.count} poses inside the 95% ellipse'
        )


class Scorer:
    """Compares a stream of estimates, interpolated, with each reference pose that they pass."""

    def __init__(self, reference: np.ndarray) -> None:
        self.reference = reference
        self._stamps = array('d', reference[:, 0].tolist())
        self._next = 0
        self._previous: Estimate | None = None
        self._errors = array('d')
        self._was_usable = True
        self._last_passed: tuple[list[float], bool] | None = None
        """The last reference row that was passed, and whether the estimate was wrong there."""
        self._driven = self._astray = 0.0
        """Metres on usable estimates: since that row, and in all while they were wrong."""

    def add(self, estimate: Estimate | None, usable: bool = True) -> list[tuple[list[float], float]]:
        """Returns the reference rows that were passed, each with the position error there."""
        before, self._previous = self._previous, estimate
        usable, self._was_usable = usable and self._was_usable, usable
        if estimate is None:
            return []
        if before is None or estimate.stamp <= before.stamp:
            before, self._next = estimate, bisect_left(self._stamps, estimate.stamp - _SAME_STAMP)
            self._last_passed = None
        self._driven += usable * dist(before.pose[:2], estimate.pose[:2])
        passed = []
        while self._next < len(self._stamps) and self._stamps[self._next] <= estimate.stamp + _SAME_STAMP:
            row = self.reference[self._next].tolist()
            error = self._compare(row, before, estimate, usable)
            passed.append((row, error))
            self._add_stretch(row, error > LOST)
            self._next += 1
        if passed:
            self._driven = 0.0
        return passed

    def score(self) -> Score | None:
        """None if no reference pose lay within the time of the estimates."""
        if not self._errors:
            return None
        distance, heading, mahalanobis, usable = np.array(self._errors).reshape(-1, 4).T
        while_usable = distance[usable > 0]
        return Score(
            len(distance),
            float(np.sqrt(np.mean(distance**2))),
            float(np.median(distance)),
            float(distance.max()),
            float(np.mean(distance > LOST)),
            degrees(np.median(heading)),
            float(np.mean(mahalanobis <= chi_square_threshold(2, 0.95))),
            np.count_nonzero(while_usable > LOST) / len(distance),
            self._astray,
            float(np.sqrt(np.mean(while_usable**2))) if len(while_usable) else None,
        )

    def _add_stretch(self, row: list[float], is_wrong: bool) -> None:
        """Count the drive since the last reference pose: half of it for each end at which the pose is wrong.

        Neither a jump of the estimate nor being carried is driving, so the shorter of the two paths counts.
        """
        if self._last_passed:
            last, was_wrong = self._last_passed
            metres = min(self._driven, dist(last[1:3], row[1:3]))
            self._astray += metres * (was_wrong + is_wrong) / 2
            # What is left over may belong to further reference poses before the next estimate.
            self._driven -= metres
        self._last_passed = row, is_wrong

    def _compare(self, row: list[float], a: Estimate, b: Estimate, usable: bool) -> float:
        stamp, x, y, yaw = row
        share = min((stamp - a.stamp) / (b.stamp - a.stamp), 1.0) if b.stamp > a.stamp else 1.0
        dx = a.pose[0] + share * (b.pose[0] - a.pose[0]) - x
        dy = a.pose[1] + share * (b.pose[1] - a.pose[1]) - y
        heading = wrap(a.pose[2] + share * wrap(b.pose[2] - a.pose[2]) - yaw)
        (xx, xy), (_, yy) = (a.covariance + share * (b.covariance - a.covariance))[:2, :2].tolist()
        mahalanobis = (yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy) / max(xx * yy - xy * xy, 1e-300)
        self._errors.extend((hypot(dx, dy), abs(heading), mahalanobis, usable))
        return hypot(dx, dy)
