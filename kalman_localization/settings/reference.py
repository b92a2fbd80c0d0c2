"""Writes docs/parameters.md: ``python -m kalman_localization.settings.reference > docs/parameters.md``."""

import json

from kalman_localization.settings import amcl
from kalman_localization.settings.schema import Declaration, declarations
from kalman_localization.settings.values import describe

_PAGE = """\
# Parameters

<!-- Generated from kalman_localization/parameters.py. To regenerate:
python -m kalman_localization.settings.reference > docs/parameters.md -->

The node, `replay` and `tune` share these. A bad value or a misspelt name is refused, with the nearest valid
name. A parameter marked *live* can be changed with `ros2 param set` while the node runs.

| Name | Default | Allowed | Live | Meaning |
|---|---|---|---|---|
{rows}

Set any of `initial_pose.x`, `.y` and `.yaw` and the others are zero; set none and the map is searched.
`<frame>` is the frame id in a sensor's messages, and may hold slashes. ROS cannot load an empty list, so
write `['']` for one.

## Parameter files

```yaml
kalman_localization:
  ros__parameters:
    range_topics: [sonar/front, sonar/left]
    snis.window: 30
    sensors:
      robot1/sonar_front: {{mount: [0.2, 0.0, 0.0], sigma: 0.05}}
```

Keys may be nested or dotted. `--config` reads the same file as the node, with namespaces and the wildcards
`/*` and `/**`. From a file with many nodes it takes the section `kalman_localization`, or failing that
`amcl`. Where several robots have one, choose with `--namespace`. `--set` overrides the file, and
`--initial-pose` overrides both.

## AMCL's parameters

| AMCL's | Here |
|---|---|
| `base_frame_id`, `odom_frame_id`, `global_frame_id`, `map_topic`, `tf_broadcast`, `transform_tolerance`, \
`laser_min_range`, `laser_max_range`, `saved_pose_filepath`, `save_pose_rate`, `initialize_at_saved_pose` \
| The same. |
| `scan_topic` | The one entry of `scan_topics`, unless that is set too. |
| `set_initial_pose` | True: start at `initial_pose`, which is zero if not given. False: ignore it. |

These are accepted, listed once in the log, and have no effect: {ignored}.
So is any name beside them that is like none of this package's, such as one left over from ROS 1.
"""


def page() -> str:
    rows = '\n'.join(map(_row, declarations(['<frame>'])))
    return _PAGE.format(rows=rows, ignored=', '.join(f'`{name}`' for name in sorted(amcl.IGNORED)))


def _row(declared: Declaration) -> str:
    default = 'not set' if declared.default is None else f'`{json.dumps(declared.default)}`'
    allowed = ', '.join(f'`{choice}`' for choice in declared.choices) or describe(declared.type)
    if declared.within:
        allowed = '{:.10g} to {:.10g}'.format(*declared.within) + ', whole' * (declared.type is int)
    return f'| `{declared.name}` | {default} | {allowed} | {"yes" * declared.live} | {declared.meaning} |'


if __name__ == '__main__':
    print(page(), end='')
