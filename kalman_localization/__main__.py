"""``python -m kalman_localization`` is ``kalman-localization``."""

import sys

from kalman_localization.cli import main

sys.exit(main())
