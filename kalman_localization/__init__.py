"""Localization on a known floor plan, with an alarm for when it fails.

The public Python interface is `Localizer`, `load_map` and `read_bag`, which need no ROS, and the library
:mod:`kalman_localization.filters`. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kalman_localization.api.files import load_map, read_bag
    from kalman_localization.api.localizer import Localizer

__all__ = ['Localizer', 'load_map', 'read_bag']
__version__ = '1.1.0'

# The names are imported on first use, so that the command line and the filters start without the localizer.
_MODULES = {'Localizer': 'api.localizer', 'load_map': 'api.files', 'read_bag': 'api.files'}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f'module {__name__!r} has no attribute {name!r}')
    return getattr(import_module(f'{__name__}.{_MODULES[name]}'), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
