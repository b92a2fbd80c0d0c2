"""Runs the driver: python -m kalman_localization.ros.driving --ros-args -p map:=rooms.sdf"""

import sys

from kalman_localization.errors import InputError
from kalman_localization.ros.main import stop_on_signals


def main() -> int:
    stop = stop_on_signals()  # before the imports, which take a second
    from kalman_localization.ros.driving.driver import Driver
    from kalman_localization.ros.spinning import run_node

    try:
        return run_node(Driver, stop)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2


if __name__ == '__main__':
    sys.exit(main())
