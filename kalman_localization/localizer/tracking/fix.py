"""An absolute fix, from a tag, a dock or UWB, as an ordinary Kalman correction with a chi-square gate."""

from math import hypot, log, tau

import numpy as np

from kalman_localization.filters.arrays import symmetric
from kalman_localization.filters.consistency import chi_square_threshold
from kalman_localization.geometry import wrap
from kalman_localization.localizer.outputs import Correction
from kalman_localization.localizer.tracking.estimators import Estimator
from kalman_localization.localizer.tracking.residual import Residual
from kalman_localization.models.motion import Step, move_pose
from kalman_localization.models.readings import PoseFix

# The share of sound fixes that pass the gate.
GATE_CONFIDENCE = 0.999
# The most NIS for each degree of freedom. One wild fix then does not breach SNIS, and a run of them does.
MAX_FIX_NIS = 4.0


def fit_fix(state: Estimator, step: Step, fix: PoseFix, is_used: bool) -> tuple[Estimator, Residual]:
    """The posterior and the residual, for a fix that was taken `step` away from the state's pose."""
    dof, ((x, y, yaw), derivatives) = fix.dof, move_pose(state.mean.tolist(), step)
    innovation = np.array([fix.pose[0] - x, fix.pose[1] - y, wrap(fix.pose[2] - yaw)])[:dof]
    jacobian = np.array(derivatives).reshape(3, -1)[:dof]
    covariance = jacobian @ state.covariance @ jacobian.T + fix.covariance[:dof, :dof]
    precision, gate = np.linalg.inv(covariance), chi_square_threshold(dof, GATE_CONFIDENCE)
    nis, gain = float(innovation @ precision @ innovation), state.covariance @ jacobian.T @ precision
    log_likelihood = -(min(nis, gate) + log(np.linalg.det(tau * covariance))) / 2
    correction = Correction(
        stamp=fix.stamp,
        frame=fix.frame,
        nis=min(nis, MAX_FIX_NIS * dof),
        dof=dof,
        log_likelihood=log_likelihood,
        residual=hypot(*innovation[:2]),
        used=is_used,
        origin=complex(*fix.pose[:2]),
        ends=np.zeros(0, complex),
        accepted=np.zeros(0, bool),
    )
    posterior = state.mean + gain @ innovation, symmetric(state.covariance - gain @ covariance @ gain.T)
    return state.like(*posterior), Residual(correction, False, True, 0.0, False, nis < gate, is_fix=True)
