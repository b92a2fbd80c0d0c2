"""Wheel slip, found by matching a scan to the scan before it.

Wherever a map is wrong, some slip would fit it better. So only two scans that contradict the odometry can
propose a slip, and the map then decides between that proposal and the reported motion.
"""

from math import hypot

import numpy as np

from kalman_localization.geometry import Pose, between, compose
from kalman_localization.localizer.tracking.estimators import pose_of, widened
from kalman_localization.localizer.tracking.scan_fit import FEW_BEAMS, ScanFit, fit_scan
from kalman_localization.maps.index import WallIndex
from kalman_localization.models.motion import YAW
from kalman_localization.models.range_fit import RangeNoise
from kalman_localization.models.scan_match import INDEPENDENT_BEAMS, LEVER, Beams
from kalman_localization.models.scan_overlap import COARSE, overlap

# A smaller slip is the jitter of stamps (m, counting a radian as a metre).
MIN_SLIP = 0.05
# A slip is known to within this share of its size.
SLIP_ERROR = 0.4
# The odometry stands if this share of a scan lies on a sharp map, or on the scan before.
_AGREEMENT = 0.9
# Beyond this sigma (m), a scan that has slipped may still lie on the map.
_SHARP_SIGMA = 0.07
# The share by which two scans must overlap better after a slip than under the reported motion.
_CONTRADICTION = 0.025
# These multiples of a step are tried in place of the reported one.
_STEP_FACTORS = np.arange(-1.5, 2.1, 0.25)
# These turns are tried first (rad).
_TURNS = np.arange(-0.6, 0.61, 0.06)
# These are then added to the best of them, to fill the gaps.
_FINE_TURNS = np.array([-1, 0, 1]) * (_TURNS[1] - _TURNS[0]) / 3
# A usual step between two scans (m). Odometry that has stalled says nothing of the true step.
_USUAL_STEP = 0.2
# The overlap that a slip must gain for each metre or radian, so that in a bare corridor the odometry stands.
_SLIP_PENALTY = 0.1


def fit_after_slip(
    walls: WallIndex,
    before: Beams,
    beams: Beams,
    step: Pose,
    nominal: ScanFit,
    noise: RangeNoise,
    has_changed: bool,
) -> ScanFit | None:
    """The scan matched after the slip that it shows, if it shows one.

    `step` is the motion that odometry has reported since the scan `before`, and `nominal` the fit after it.
    """
    is_aligned = noise.sigma < _SHARP_SIGMA and nominal.share > _AGREEMENT**2 and not nominal.is_poor
    if len(beams.ends) < FEW_BEAMS or (is_aligned and nominal.share > _AGREEMENT and not has_changed):
        return None
    (agreement,) = overlap(before, beams, [step])
    if not (nominal.is_poor or has_changed) and agreement.sum() > _AGREEMENT * len(agreement):
        return None
    # A scan that fits a sharp map as well as usual has shown the turn. Only the distance is then in doubt.
    state, turn = (
        nominal.prior,
        step[YAW] + is_aligned * (nominal.match.pose[YAW] - nominal.prior.mean.item(YAW)),
    )
    motion = _best_motion(before, beams, agreement, (step[0], step[1], turn), is_aligned)
    slip = between(step, motion)
    # A slip gains nothing by moving beams to where the scan before did not look.
    gains = np.nan_to_num(overlap(before, beams, [motion], unseen=np.nan)[0] - agreement) / len(agreement)
    if hypot(*slip) < MIN_SLIP or gains.sum() < _CONTRADICTION:
        return None

    mean = state.mean.copy()
    mean[:3] = *compose(pose_of(state), slip)[:2], mean[YAW] + motion[YAW] - step[YAW]
    # A wrong turn says little against the position, which would otherwise slide onto clutter.
    sigmas = SLIP_ERROR * hypot(*slip[:2], slip[2] / LEVER), SLIP_ERROR * hypot(*slip)
    fit = fit_scan(walls, beams, widened(state.like(mean, state.covariance), *sigmas), noise, is_near=True)
    # What stands on mapped floor may be riding along with the robot, so it is no evidence for a slip. If it
    # says that the robot has stood still, it is evidence against: the rest may be a part of the same thing.
    is_fixed = fit.accepted | ~walls.may_be_free(fit.match.beams.ends)
    gain = float(gains.dot(np.where(is_fixed, 1.0, -1.0 * (hypot(*motion[:2]) < MIN_SLIP))))
    return (
        fit._replace(log_likelihood=fit.log_likelihood + INDEPENDENT_BEAMS * gain)
        if gain >= _CONTRADICTION
        else None
    )


def _best_motion(
    before: Beams, after: Beams, agreement: np.ndarray, expected: Pose, is_aligned: bool
) -> Pose:
    """A grid search: coarsely over all turns, and then finely along the step."""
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
        scores -= _SLIP_PENALTY * np.tanh(np.abs(shifts - reported) + np.abs(turns - expected[YAW]))
        x, y, turn = motions[scores.argmax()].tolist()
        return x, y, turn

    if not is_aligned and agreement.sum() < _AGREEMENT**2 * len(agreement):
        turns = np.concatenate([_TURNS + np.tanh(turn) / 2, (turn, -turn)])
        _, _, turn = best(np.array([reported, -reported, 0.0, usual]), turns, COARSE)
    return best(np.concatenate([reported * _STEP_FACTORS, usual * _STEP_FACTORS]), turn + _FINE_TURNS, 1.0)
