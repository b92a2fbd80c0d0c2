"""Hypotheses in which the odometry has lied. They compete in the bank with the one in which it has not.

Only two scans that contradict each other start one. Wherever the map is wrong, some slip fits it.
"""

from math import hypot

import numpy as np

from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.tracking.bank import Hypothesis, widened
from kalman_localization.localizer.tracking.belief import Belief
from kalman_localization.localizer.tracking.scan_fit import FEW_BEAMS, ScanFit, fit_scan
from kalman_localization.localizer.tracking.sensors import SensorState
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import YAW, Step
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, LEVER, Beams
from kalman_localization.models.scan_overlap import COARSE, overlap

_ONSET, _AGAIN, _LASTS = 0.003, 0.1, 1.5
"""The chance of a slip between two scans; and the same within this many seconds of another."""
_LEAST_SLIP, _SLIP_ERROR = 0.05, 0.4
"""A smaller slip (m + rad) is the jitter of stamps. A slip is known to within this share of its size."""
_AGREE = 0.9
"""The odometry stands if this share of a scan lies on a sharp map, or on the scan before."""
_TURNED_RIGHT = _AGREE**2
"""A wrong turn would leave less than this share there."""
_BLURRED = 0.07
"""Beyond this sigma (m), a scan that has slipped may still lie on the map."""
_CONTRADICTION = 0.025
"""The share by which two scans must overlap better after a slip than under the reported motion."""
_SHARES = np.arange(-1.5, 2.1, 0.25)
_TURNS = np.arange(-0.6, 0.61, 0.06)
"""The multiples of a step, and the turns (rad), that are tried in place of the reported ones."""
_FINER = np.array([-1, 0, 1]) * (_TURNS[1] - _TURNS[0]) / 3
"""These fill the gaps between the turns."""
_USUAL_STEP = 0.15
"""Between two scans (m). Odometry that stalls, or catches up after a stall, says nothing of the step."""
_PREFERENCE = 0.1
"""The overlap that a slip must gain for each metre or radian: along a corridor, the odometry stands."""


def slip_to_wall(hypothesis: Hypothesis, miss: float) -> Hypothesis:
    """A named wall cannot be mistaken for another, so any distance from it is worth a try."""
    return Hypothesis(hypothesis.weight * _AGAIN, widened(hypothesis.state, abs(miss), _SLIP_ERROR**2))


def fit_after_slip(
    belief: Belief, sensor: SensorState, beams: Beams, walls: WallIndex, noise: RangeNoise, reported: ScanFit
) -> ScanFit | None:
    """The scan matched from the slip that it shows against the scan before, if it shows one."""
    before, now = sensor.beams, belief.sample.stamp
    is_aligned = noise.sigma < _BLURRED and reported.share > _TURNED_RIGHT and not reported.is_disputed
    if before is None or len(beams.ends) < FEW_BEAMS or (is_aligned and reported.share > _AGREE):
        return None
    step = sensor.heard.step_to(belief.sample)
    (agreement,) = overlap(before, beams, [step[:3]])
    if not reported.is_disputed and agreement.sum() > _AGREE * len(agreement):
        return None
    # A scan that fits a sharp map as well as usual has shown the turn. Only the distance is then in doubt.
    mended = reported.match.pose[YAW] - reported.prior.pose[YAW] if is_aligned else 0.0
    motion = _best_motion(before, beams, agreement, (step.forward, step.left, step.turn + mended), is_aligned)
    if hypot(*between(step[:3], motion)) < _LEAST_SLIP:
        return None
    # A slip gains nothing by moving beams to where the scan before did not look.
    gains = np.nan_to_num(overlap(before, beams, [motion], unseen=np.nan)[0] - agreement) / len(agreement)
    if gains.sum() < _CONTRADICTION:
        return None

    parent = max(belief.bank, key=lambda hypothesis: _weight_of_slip(hypothesis, now))
    slipped = _slipped(parent, step, motion, now)
    fit = fit_scan(walls, beams, slipped, noise, slipped.pose)
    gain = _witnessed(gains, fit, motion, walls)
    if gain < _CONTRADICTION:
        return None
    return fit._replace(log_likelihood=fit.log_likelihood + INDEPENDENT_BEAMS * gain)


def _witnessed(gains: np.ndarray, fit: ScanFit, motion: Pose, walls: WallIndex) -> float:
    """What stands on mapped floor may be riding along with the robot, so it is no witness.

    If it says that the robot has stood still, it speaks against the slip: the rest may be part of it.
    """
    is_witness = fit.accepted | ~walls.may_be_free(fit.match.beams.ends)
    against = -1.0 if hypot(*motion[:2]) < _LEAST_SLIP else 0.0
    return float(gains.dot(np.where(is_witness, 1.0, against)))


def _weight_of_slip(parent: Hypothesis, now: float) -> float:
    return parent.weight * (_AGAIN if now - parent.slipped_at < _LASTS else _ONSET)


def _slipped(parent: Hypothesis, step: Step, motion: Pose, now: float) -> Hypothesis:
    """A turn that is amiss says little against the position, which would otherwise slide onto clutter."""
    state, slip = parent.state, between(step[:3], motion)
    mean, sizes = state.mean.copy(), (hypot(*slip[:2], slip[2] / LEVER), hypot(*slip))
    mean[:3] = compose(parent.pose, slip)
    mean[YAW] = state.mean[YAW] + motion[2] - step.turn
    state = widened(state.like(mean, state.covariance), *(_SLIP_ERROR * size for size in sizes))
    return Hypothesis(_weight_of_slip(parent, now), state, now)


def _best_motion(
    before: Beams, after: Beams, agreement: np.ndarray, expected: Pose, is_aligned: bool
) -> Pose:
    """Tried coarsely, for wheels that spun or ran backwards and for any turn; then finely along the step."""
    # The few beams that show a slip along a corridor are among those that disagree.
    ends, odd = after.ends, after.ends[agreement < 0.5]
    probes = ends[:: len(ends) // INDEPENDENT_BEAMS + 1], odd[:: 2 * len(odd) // INDEPENDENT_BEAMS + 1]
    probe, (forward, left, turn) = Beams(after.origin, np.concatenate(probes)), expected
    reported = complex(forward, left)
    usual = _USUAL_STEP * (reported / abs(reported) if abs(left) > abs(forward) else 1.0)

    def best(shifts: np.ndarray, turns: np.ndarray, slack: float) -> Pose:
        shifts, turns = shifts.repeat(len(turns)), np.tile(turns, len(shifts))
        motions = np.array([shifts.real, shifts.imag, turns]).T
        scores = overlap(before, probe, motions, slack=slack).sum(axis=1) / len(probe.ends)
        scores -= _PREFERENCE * np.tanh(np.abs(shifts - reported) + np.abs(turns - expected[YAW]))
        x, y, turn = motions[scores.argmax()].tolist()
        return x, y, turn

    if not is_aligned and agreement.sum() < _TURNED_RIGHT * len(agreement):
        turns = np.concatenate([_TURNS + np.tanh(turn) / 2, (turn, -turn)])
        _, _, turn = best(np.array([reported, -reported, 0.0, usual]), turns, COARSE)
    shifts = np.concatenate([reported * _SHARES, usual * _SHARES])
    return best(shifts, turn + _FINER, 1.0)
