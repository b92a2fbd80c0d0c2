"""The parameters of Nav2's AMCL (Humble to Rolling), so that its parameter files work unchanged.

Those that are neither renamed nor ignored here have the same names in `parameters.py`.
"""

from collections.abc import Mapping
from typing import Any

from kalman_localization.errors import InputError
from kalman_localization.settings.schema import INITIAL_POSE, is_foreign
from kalman_localization.settings.values import convert

RENAMED = {'scan_topic': 'scan_topics'}

IGNORED = frozenset(
    {
        *('alpha1', 'alpha2', 'alpha3', 'alpha4', 'alpha5', 'robot_model_type'),
        *('beam_skip_distance', 'beam_skip_error_threshold', 'beam_skip_threshold', 'do_beamskip'),
        *('laser_likelihood_max_dist', 'laser_model_type', 'max_beams'),
        *('lambda_short', 'sigma_hit', 'z_hit', 'z_max', 'z_rand', 'z_short'),
        *('max_particles', 'min_particles', 'pf_err', 'pf_z', 'random_seed', 'resample_interval'),
        *('recovery_alpha_fast', 'recovery_alpha_slow', 'update_min_a', 'update_min_d'),
        *('always_reset_initial_pose', 'initial_pose.z'),
        *('first_map_only', 'first_map_only_', 'freespace_downsampling'),
        *('allow_parameter_qos_overrides', 'autostart_node', 'bond_heartbeat_period', 'introspection_mode'),
        *('service_introspection_mode', 'strict_param_loading', 'warn_on_missing_params'),
    }
)

_OF_EVERY_NODE = {'use_sim_time', 'start_type_description_service', 'qos_overrides'}


def translate(values: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The values under this package's names, and the names of AMCL's that have no effect here.

    Other names pass through, so that a misspelt one is caught. AMCL overlooks names that it does not know,
    and its users' files collect them; so among AMCL's, a name that is like none of ours is ignored too.
    Those that ROS itself gives every node are left out.
    """
    ours = {name: value for name, value in values.items() if name.partition('.')[0] not in _OF_EVERY_NODE}
    for theirs, name in RENAMED.items():
        if theirs in ours:
            ours.setdefault(name, ours.pop(theirs))
    ignored = [name for name in ours if name in IGNORED]
    if ignored:
        ignored += [name for name in ours if name not in (*IGNORED, 'set_initial_pose') and is_foreign(name)]
    if 'set_initial_pose' in ours:
        if _is_set(ours.pop('set_initial_pose')):
            ours = dict.fromkeys(INITIAL_POSE, 0.0) | ours
        else:
            ignored += [name for name in ours if name in INITIAL_POSE]
    return {name: value for name, value in ours.items() if name not in ignored}, sorted(ignored)


def _is_set(value: Any) -> bool:
    try:
        return convert(value, bool)
    except ValueError as expected:
        raise InputError(f'set_initial_pose is {value!r:.80}, but must be {expected}.') from None
