"""A Gazebo world or model as the walls that a level sensor sees."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import listing
from kalman_localization.maps.mesh_files import UnreadableMesh
from kalman_localization.maps.meshes import cross_section, simplified
from kalman_localization.maps.plan import Walls
from kalman_localization.maps.sdf_frames import Scope, is_true, pose_matrix
from kalman_localization.maps.sdf_includes import Includes
from kalman_localization.maps.sdf_shapes import SOLIDS, Shapes, sizes
from kalman_localization.maps.solids import convex_polygon, union_outline, width
from kalman_localization.maps.xml_tree import Element, read_xml

# The most visuals in a world, or collisions if those are used.
MAX_SHAPES = 40_000
# The most triangles in a world, with each use of a mesh counted.
MAX_TRIANGLES = 100_000_000
# The most faces that the sensor's plane may cut.
MAX_CUT_FACES = 1_000_000

# A wider solid hides nothing: it may be a sky dome or a marked zone, within which a lidar sees as usual (m).
_WIDEST_SOLID = 3.0
# The newest version of SDF that Gazebo Classic reads.
_CLASSIC_VERSION = (1, 7)
# The file names of the newer Gazebo's system plugins contain one of these.
_NEW_PLUGINS = ('gz-sim', 'ignition-gazebo')


class _Notes:
    """What was skipped or assumed: remarks, each with the names that it applies to."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, remark: str, *names: str) -> None:
        for name in names:
            self._names[remark].append(name)

    def sentences(self) -> tuple[str, ...]:
        return tuple(f'{remark}: {listing(names)}.' for remark, names in self._names.items())


class _Link(NamedTuple):
    """A link, with what places its shapes in the world."""

    name: str
    element: Element
    scope: Scope
    frame: np.ndarray
    """The 4 x 4 matrix from the scope's frame to the world's."""
    scale: np.ndarray
    """The factors by which a saved state stretches each shape."""


def read_sdf(path: Path, height: float) -> Walls:
    """The outline of a world's visuals at a height, or of its collisions if no visual is there."""
    notes = _Notes()
    links = _read_links(path, notes)
    section = _Section(height, notes)
    unseen = [
        link.name for link in links if link.element.first('collision') and not link.element.first('visual')
    ]
    section.add(links, 'visual')
    if section.is_empty():
        section.add(links, 'collision')
        if not section.is_empty():
            notes.add(
                'Used the collisions, which a GPU lidar does not see, as no visual was cut in', path.name
            )
    else:
        notes.add('Skipped links that have no visual, as a GPU lidar does not see collisions', *unseen)

    if section.is_empty():
        cause = 'there is no shape to make a wall of'
        if section.heights:
            cause = (
                f'no shape cuts the sensor height of {height:g} m; they reach from '
                f'{min(section.heights):g} to {max(section.heights):g} m. Set sensor_height'
            )
        raise InputError(' '.join([f'{path}: {cause}.', *notes.sentences()]))
    return Walls(section.outline(), notes=notes.sentences())


def _read_links(path: Path, notes: _Notes) -> list[_Link]:
    root = read_xml(path)
    if root.tag not in ('sdf', 'gazebo'):
        mend = "Convert URDF with 'gz sdf -p'." if root.tag == 'robot' else 'Give a Gazebo world or model.'
        raise InputError(f'{root.place}: an SDF file begins with <sdf>. {mend}')
    world, *other_worlds = root.all('world') or [root]
    notes.add('Skipped the worlds after the first', *(other.name for other in other_worlds))
    includes = Includes()
    scope = Scope(includes.expand(world))
    notes.add('Skipped includes that are not in GZ_SIM_RESOURCE_PATH or beside the file', *includes.missing)
    notes.add('Skipped changes in <experimental:params> that fit nothing in the model', *includes.unapplied)
    notes.add('Looked for model.sdf beside each model.config that cannot be read', *includes.unreadable)
    state = world.first('state')
    if state and not _is_for_classic(root, world):
        notes.add('Ignored the saved <state>, as every Gazebo after Classic does, in the world', world.name)
        state = None
    return list(_links(scope, np.eye(4), state, '', notes))


def _is_for_classic(root: Element, world: Element) -> bool:
    """Whether Gazebo Classic can run the world, to judge by its version of SDF and its plugins."""
    version = tuple(int(part) for part in root.attributes.get('version', '').split('.') if part.isdecimal())
    plugins = ' '.join(plugin.attributes.get('filename', '') for plugin in world.all('plugin'))
    return version <= _CLASSIC_VERSION and not any(word in plugins for word in _NEW_PLUGINS)


def _links(
    scope: Scope, pose: np.ndarray, state: Element | None, prefix: str, notes: _Notes
) -> Iterator[_Link]:
    """The links of a world or a model that is at `pose`. A saved `state` has poses in the world's frame."""
    saved = {(child.tag, child.name): child for child in (state.children if state else ())}
    scale = sizes(state, 'scale', 'x, y, z') if state else np.ones(3)
    for other in scope.element.all('actor', 'population'):
        notes.add(f'Skipped each <{other.tag}>', prefix + other.name)
    for link in scope.element.all('link'):
        link_pose = _saved_pose(saved.get(('link', link.name)), pose @ scope.place(link))
        yield _Link(prefix + link.name, link, scope, link_pose @ np.linalg.inv(scope.place(link)), scale)
    for model, inner in scope.models.items():
        if _is_robot(model):
            notes.add('Skipped robots (joints, with a sensor or plugin, and not static)', prefix + model.name)
            continue
        model_state, declared = saved.get(('model', model.name)), pose @ scope.place(model)
        model_pose = _saved_pose(model_state, declared)
        if not np.allclose(model_pose, declared, atol=1e-3):
            notes.add("Placed by the world's saved <state>, as in Gazebo Classic", prefix + model.name)
        yield from _links(inner, model_pose, model_state, f'{prefix}{model.name}::', notes)


def _saved_pose(state: Element | None, declared: np.ndarray) -> np.ndarray:
    return pose_matrix(state.first('pose')) if state and state.first('pose') else declared


def _is_robot(model: Element) -> bool:
    """Whether a model drives about, so that it is no wall of its world."""
    parts = _parts(model)
    tags = {part.tag for part in parts}
    is_equipped = 'plugin' in tags or any(part.first('sensor') for part in parts if part.tag == 'link')
    return 'joint' in tags and is_equipped and not is_true(model.text_of('static'))


def _parts(model: Element) -> list[Element]:
    """A model's children, with each merged model replaced by its own."""
    return [
        part
        for child in model.children
        for part in (_parts(child) if is_true(child.attributes.get('merge')) else [child])
    ]


class _Section:
    """Collects what a level plane cuts: polygons from convex solids, and segments from other surfaces."""

    def __init__(self, height: float, notes: _Notes) -> None:
        self.heights: list[float] = []
        """The bottom and top of every shape."""
        self._height = height
        self._notes = notes
        self._shapes = Shapes()
        self._polygons: list[np.ndarray] = []
        self._segments: list[np.ndarray] = []
        self._edges = self._cut_faces = 0

    def is_empty(self) -> bool:
        return not self._polygons and not self._segments

    def outline(self) -> np.ndarray:
        """N x 4: x1, y1, x2, y2."""
        solids = [union_outline(self._polygons)] if self._polygons else []
        return np.vstack(solids + self._segments)

    def add(self, links: list[_Link], tag: str) -> None:
        """Cut each 'visual' or each 'collision' of the links."""
        holders = [(link, holder) for link in links for holder in link.element.all(tag)]
        if len(holders) > MAX_SHAPES:
            raise InputError(f'{holders[MAX_SHAPES][1].place}: more than the limit of {MAX_SHAPES:,} {tag}s.')
        for link, holder in holders:
            geometry = holder.first('geometry')
            shapes = [shape for shape in geometry.children if shape.tag != 'empty'] if geometry else []
            if geometry and shapes and holder.text_of('visibility_flags') != '0':
                pose = link.frame @ link.scope.place(holder, link.scope.place(link.element))
                # Gazebo places a heightmap by its own <pos> alone.
                self._add_shape(
                    shapes[0], geometry, np.eye(4) if shapes[0].tag == 'heightmap' else pose, link
                )

    def _add_shape(self, shape: Element, geometry: Element, pose: np.ndarray, link: _Link) -> None:
        try:
            mesh = self._shapes.mesh(shape, geometry).scaled(link.scale).transformed(pose)
        except UnreadableMesh as error:
            name = shape.text_of('uri') or link.name
            self._notes.add(
                f'Walls may be missing. Skipped each <{shape.tag}> that cannot be read', f'{name} ({error})'
            )
            return
        self.heights += [mesh.vertices[:, 2].min(), mesh.vertices[:, 2].max()]
        segments = cross_section(mesh, self._height)
        self._edges += len(mesh.faces)
        self._cut_faces += len(segments)
        if self._edges > 3 * MAX_TRIANGLES:
            raise InputError(f'{shape.place}: more than the limit of {MAX_TRIANGLES:,} triangles in a world.')
        if self._cut_faces > MAX_CUT_FACES:
            raise InputError(f'{shape.place}: more than the limit of {MAX_CUT_FACES:,} faces at one height.')
        if not len(segments):
            return
        polygon = convex_polygon(segments.reshape(-1, 2)) if shape.tag in SOLIDS else None
        if polygon is not None and width(polygon) <= _WIDEST_SOLID:
            self._polygons.append(polygon)
        elif len(segments := simplified(segments)):
            self._segments.append(segments)
