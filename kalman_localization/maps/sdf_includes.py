"""SDF <include>, resolved from this computer's files. Nothing is ever downloaded."""

import os
import re
from dataclasses import replace
from pathlib import Path

from kalman_localization.errors import InputError
from kalman_localization.maps.sdf_params import apply_params
from kalman_localization.maps.sdf_paths import candidates
from kalman_localization.maps.xml_tree import Element, read_xml

MAX_MODELS = 20_000
MAX_NESTING = 32


class Includes:
    """Replaces each <include> by the model that it names."""

    def __init__(self) -> None:
        self.missing: list[str] = []
        """The URIs that were not found. Each leaves an empty model, which others can still be relative to."""
        self.unreadable: list[str] = []
        """Each model.config that could not be read."""
        self.unapplied: list[str] = []
        """The element_id of each change in <experimental:params> that could not be made."""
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
        return replace(parent, children=[self._expand_child(child, depth + 1) for child in parent.children])

    def _expand_child(self, child: Element, depth: int) -> Element:
        resolved = self._resolve(child) if child.tag == 'include' else child
        if resolved.tag != 'model':
            return resolved
        model = self.expand(resolved, depth)
        params = child.first('experimental:params')
        if params and child.text_of('uri') not in self.missing:
            model, unapplied = apply_params(model, params)
            self.unapplied += unapplied
        return model

    def _resolve(self, include: Element) -> Element:
        uri = include.text_of('uri')
        if not uri:
            raise InputError(f'{include.place}: needs a <uri>.')
        if (uri, include.path) not in self._found:
            file = next(filter(None, map(self._model_file, candidates(uri, include.path))), None)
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
        if os.path.isfile(config := place / 'model.config'):
            try:
                listed = sorted(self._read(config).all('sdf'), key=_version, reverse=True)
                names = [entry.text for entry in listed] + names
            except InputError:
                self.unreadable.append(str(config))
        return next(filter(os.path.isfile, [place, *(place / name for name in names)]), None)

    def _read(self, file: Path) -> Element:
        file = file.resolve()
        if file not in self._files:
            self._files[file] = read_xml(file)
        return self._files[file]


def _version(entry: Element) -> list[int]:
    return [int(part) for part in re.findall(r'[0-9]{1,9}', entry.attributes.get('version', ''))]
