"""SDF <include>, resolved from this computer's files. Nothing is ever downloaded."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from glob import escape, glob
from pathlib import Path
from urllib.parse import unquote

from kalman_localization.errors import InputError
from kalman_localization.maps.xml_tree import Element, read_xml

MAX_MODELS = 20_000
MAX_NESTING = 32
_PATH_VARIABLES = ('GZ_SIM_RESOURCE_PATH', 'IGN_GAZEBO_RESOURCE_PATH', 'GAZEBO_MODEL_PATH', 'SDF_PATH')
_FUEL_CACHES = ('~/.gz/fuel', '~/.ignition/fuel')


class Includes:
    """Replaces each <include> by the model that it names."""

    def __init__(self) -> None:
        self.missing: list[str] = []
        """The URIs that were not found. Each leaves an empty model, which others can still be relative to."""
        self._files: dict[Path, Element] = {}
        self._found: dict[tuple[str, Path], Element | None] = {}
        self._models = 0

    def expand(self, parent: Element, depth: int = 0) -> Element:
        """A copy of a world or model with no <include> left in it."""
        self._models += 1
        if depth > MAX_NESTING:
            raise InputError(
                f'{parent.place}: models are nested deeper than the limit of {MAX_NESTING}. '
                'Does a file include itself?'
            )
        if self._models > MAX_MODELS:
            raise InputError(f'{parent.place}: more than the limit of {MAX_MODELS:,} models.')
        children = (self._resolve(child) if child.tag == 'include' else child for child in parent.children)
        return replace(
            parent,
            children=[self.expand(child, depth + 1) if child.tag == 'model' else child for child in children],
        )

    def _resolve(self, include: Element) -> Element:
        uri = include.text_of('uri')
        if not uri:
            raise InputError(f'{include.place}: needs a <uri>.')
        if (uri, include.path) not in self._found:
            file = next(filter(None, map(self._model_file, _candidates(uri, include.path))), None)
            self._found[uri, include.path] = self._read(file) if file else None
        root = self._found[uri, include.path]
        if root is None:
            self.missing.append(uri)
            name = include.text_of('name') or uri.rstrip('/').rpartition('/')[2]
            return replace(include, tag='model', attributes={'name': name}, children=include.all('pose'))
        model = root.first('model')
        if model is None:
            return root.first('light') or root.first('actor') or replace(include, children=[])

        attributes = {**model.attributes, 'merge': include.attributes.get('merge', '')}
        attributes.update({child.tag: child.text for child in include.all('name', 'placement_frame')})
        # Where a tag is given twice the first counts, so the include's own come first.
        children = include.all('pose', 'static', 'plugin') + model.children
        return replace(model, attributes=attributes, children=children)

    def _model_file(self, place: Path) -> Path | None:
        """The file itself or, for a model's folder, the newest SDF version that its model.config lists."""
        names = ['model.sdf']
        if os.path.isfile(place / 'model.config'):
            listed = sorted(self._read(place / 'model.config').all('sdf'), key=_version, reverse=True)
            names = [entry.text for entry in listed] + names
        return next(filter(os.path.isfile, [place, *(place / name for name in names)]), None)

    def _read(self, file: Path) -> Element:
        file = file.resolve()
        if file not in self._files:
            self._files[file] = read_xml(file)
        return self._files[file]


def _version(entry: Element) -> list[int]:
    return [int(part) for part in re.findall(r'[0-9]{1,9}', entry.attributes.get('version', ''))]


def _candidates(uri: str, including: Path) -> Iterator[Path]:
    """Where Gazebo would look, and then where packages usually keep their models."""
    scheme, _, name = uri.rpartition('://')
    if scheme in ('http', 'https'):
        yield from _in_fuel_cache(name)
        return
    here = including.absolute().parent
    if scheme in ('', 'file'):
        yield here / name
    for variable in _PATH_VARIABLES:
        yield from (folder / name for folder in _folders(variable))
    yield from (prefix / 'share' / name for prefix in _folders('AMENT_PREFIX_PATH'))
    yield Path(os.path.expanduser('~/.gazebo/models'), name)
    yield from (here / nearby / name for nearby in ('.', 'models', '../models', '..'))


def _folders(variable: str) -> list[Path]:
    return [Path(folder) for folder in os.environ.get(variable, '').split(os.pathsep) if folder]


def _in_fuel_cache(address: str) -> Iterator[Path]:
    """Gazebo keeps HOST/1.0/Owner/models/Name as host/owner/models/name/VERSION."""
    if match := re.fullmatch(
        r'([^/]+)/(?:[0-9.]+/)?([^/]+/models/[^/]+)(/[0-9]+)?.*', unquote(address).lower()
    ):
        for cache in _FUEL_CACHES:
            model = escape(os.path.expanduser(f'{cache}/{match[1]}/{match[2]}'))
            versions = glob(model + (match[3] or '/[0-9]*'))
            yield from map(Path, sorted(versions, key=lambda path: (len(path), path), reverse=True))
