"""Where on this computer the URI of a model or a mesh leads. Nothing is ever downloaded."""

import os
import re
from collections.abc import Iterator
from glob import escape, glob
from pathlib import Path
from urllib.parse import quote, unquote

_PATH_VARIABLES = (
    'GZ_SIM_RESOURCE_PATH',
    'IGN_GAZEBO_RESOURCE_PATH',
    'GAZEBO_MODEL_PATH',
    'GAZEBO_RESOURCE_PATH',
    'SDF_PATH',
)
_FUEL_CACHE_VARIABLES = ('GZ_FUEL_CACHE_PATH', 'IGN_FUEL_CACHE_PATH')
_FUEL_CACHES = ('~/.gz/fuel', '~/.ignition/fuel')
# The search beside a file covers this many folders: its own, and those above it.
_NEARBY_LEVELS = 4


def find_file(uri: str, referrer: Path) -> Path | None:
    """The file that a URI in the file `referrer` stands for."""
    found = next(filter(os.path.isfile, candidates(uri, referrer)), None)
    return found.resolve() if found else None


def candidates(uri: str, referrer: Path) -> Iterator[Path]:
    """Where Gazebo would look, and then where packages usually keep their models."""
    scheme, _, name = uri.replace('\\', '/').rpartition('://')
    if scheme in ('http', 'https'):
        yield from _in_fuel_cache(name)
        return
    file = Path(os.path.abspath(referrer))
    if scheme in ('', 'file'):
        yield file.parent / name
    for variable in _PATH_VARIABLES:
        yield from (folder / name for folder in _folders(variable))
    yield from (prefix / 'share' / name for prefix in _folders('AMENT_PREFIX_PATH'))
    yield Path(os.path.expanduser('~/.gazebo/models'), name)
    for folder in file.parents[:_NEARBY_LEVELS]:
        yield from (folder / name, folder / 'models' / name)


def _folders(variable: str) -> list[Path]:
    return [Path(folder) for folder in os.environ.get(variable, '').split(os.pathsep) if folder]


def _in_fuel_cache(address: str) -> Iterator[Path]:
    """Gazebo keeps HOST/1.0/Owner/models/Name/VERSION/files/FILE as host/owner/models/name/VERSION/FILE."""
    pattern = r'([^/]+)/(?:[0-9.]+/)?([^/]+/models/[^/]+)(?:/([0-9]+)|/tip)?(?:/files/(.*)|.*)'
    match = re.fullmatch(pattern, unquote(address))
    if not match:
        return
    host, model, version, file = match.groups()
    chosen = [os.environ[variable] for variable in _FUEL_CACHE_VARIABLES if os.environ.get(variable)]
    for cache in chosen or _FUEL_CACHES:
        for spelling in (model, quote(model)):
            folder = os.path.join(os.path.expanduser(cache), f'{host}/{spelling}'.lower())
            versions = glob(f'{escape(folder)}/{version or "[0-9]*"}')
            for path in sorted(versions, key=lambda path: (len(path), path), reverse=True):
                yield Path(path, file or '')
