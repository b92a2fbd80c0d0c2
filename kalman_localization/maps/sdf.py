"""A Gazebo world or model as the walls that a level sensor sees."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from kalman_localization.errors import InputError
from kalman_localization.maps.checks import numbers
from kalman_localization.maps.plan import Walls
from kalman_localization.maps.sdf_frames import Scope, is_true, pose_matrix
from kalman_localization.maps.sdf_includes import Includes
from kalman_localization.maps.solids import box_corners, cut, cylinder_corners, union_outline
from kalman_localization.maps.xml_tree import Element, read_xml

MAX_SHAPES = 40_000
_SOLIDS = ('box', 'cylinder')


def read_sdf(path: Path, height: float) -> Walls:
    """The outline of the boxes and cylinders at a height."""
    root = read_xml(path)
    if root.tag not in ('sdf', 'gazebo'):
        mend = "Convert URDF with 'gz sdf -p'." if root.tag == 'robot' else 'Give a Gazebo world or model.'
        raise InputError(f'{root.place}: an SDF file begins with <sdf>. {mend}')
    section = _Section(height)
    world, *other_worlds = root.all('world') or [root]
    for other in other_worlds:
        section.note('Skipped the worlds after the first', other.name)
    includes = Includes()
    scope = Scope(includes.expand(world))
    for uri in includes.missing:
        section.note('Skipped includes that are not in GZ_SIM_RESOURCE_PATH or beside the file', uri)
    section.add_contents(scope, np.eye(4), world.first('state'), '')

    if not section.polygons:
        cause = 'there is no box or cylinder'
        if section.heights:
            cause = (
                f'no box or cylinder cuts the sensor height of {height:g} m; they reach from '
                f'{min(section.heights):g} to {max(section.heights):g} m. Set sensor_height'
            )
        raise InputError(' '.join([f'{path}: {cause}.', *section.notes]))
    return Walls(union_outline(section.polygons), notes=section.notes)


class _Section:
    """Collects the polygons in which a level plane cuts a world."""

    def __init__(self, height: float) -> None:
        self.polygons: list[np.ndarray] = []
        self.heights: list[float] = []
        """The bottom and top of every solid."""
        self._height = height
        self._names: dict[str, list[str]] = defaultdict(list)
        self._shapes = 0

    def note(self, remark: str, name: str) -> None:
        self._names[remark].append(name)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(f'{remark}: {", ".join(dict.fromkeys(names))}.' for remark, names in self._names.items())

    def add_contents(self, scope: Scope, pose: np.ndarray, state: Element | None, prefix: str) -> None:
        """Add a world or a model, which is at `pose`. A saved `state` has poses in the world's frame."""
        saved = {(child.tag, child.name): child for child in (state.children if state else ())}
        scale = _sizes(state, 'scale', 'x, y, z') if state else np.ones(3)
        for other in scope.element.all('actor', 'population'):
            self.note(f'Skipped each <{other.tag}>', prefix + other.name)
        for link in scope.element.all('link'):
            link_pose = _saved_pose(saved.get(('link', link.name)), pose @ scope.place(link))
            self._add_link(
                link, scope, link_pose @ np.linalg.inv(scope.place(link)), scale, prefix + link.name
            )
        for model, inner in scope.models.items():
            if _is_robot(model):
                self.note(
                    'Skipped robots (joints, with a sensor or plugin, and not static)', prefix + model.name
                )
                continue
            model_state, declared = saved.get(('model', model.name)), pose @ scope.place(model)
            model_pose = _saved_pose(model_state, declared)
            if not np.allclose(model_pose, declared, atol=1e-3):
                self.note("Placed by the world's saved <state>, as in Gazebo Classic", prefix + model.name)
            self.add_contents(inner, model_pose, model_state, f'{prefix}{model.name}::')

    def _add_link(self, link: Element, scope: Scope, frame: np.ndarray, scale: np.ndarray, name: str) -> None:
        """Add a link's collisions, or failing those its visuals. `frame` takes `scope` to the world."""

        def placed(tag: str) -> list[tuple[Element, np.ndarray]]:
            shapes = [(_geometry(shape), shape) for shape in link.all(tag)]
            return [(kind, frame @ scope.place(shape, scope.place(link))) for kind, shape in shapes if kind]

        collisions, visuals = placed('collision'), placed('visual')
        self._shapes += len(collisions) + len(visuals)
        if self._shapes > MAX_SHAPES:
            raise InputError(f'{link.place}: more than the limit of {MAX_SHAPES:,} collisions and visuals.')
        solids, seen = _solids(collisions, scale), _solids(visuals, scale)
        if seen and not solids:
            self.note('Used the visuals of links that have no box or cylinder as a collision', name)
            solids = seen
        elif len(seen) == len(visuals) > 0 and not self._cut_alike(solids, seen):
            self.note('Used the collisions, but a GPU lidar sees the visuals, which differ in', name)

        for geometry, pose in collisions or visuals:
            is_floor = geometry.tag == 'plane' and _is_level(geometry, pose)
            if geometry.tag not in _SOLIDS and not is_floor:
                self.note(f'Skipped each <{geometry.tag}>, as only boxes and cylinders are read', name)
        for corners in solids:
            self.heights += [corners[:, 2].min(), corners[:, 2].max()]
            if (polygon := cut(corners, self._height)) is not None:
                self.polygons.append(polygon)
            elif corners[:, 2].min() < self._height - 1e-3 and self._height + 1e-3 < corners[:, 2].max():
                self.note('Skipped solids with no thickness', name)

    def _cut_alike(self, solids: list[np.ndarray], others: list[np.ndarray]) -> bool:
        """Whether the two sets of solids reach equally far, to a centimetre, in each of 16 directions."""
        if len(solids) == len(others) and all(map(np.array_equal, solids, others)):
            return True
        angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
        reaches = []
        for group in (solids, others):
            polygons = [polygon for corners in group if (polygon := cut(corners, self._height)) is not None]
            points = np.vstack([np.empty((0, 2)), *polygons])
            reaches.append((points @ [np.cos(angles), np.sin(angles)]).max(axis=0, initial=-np.inf))
        return bool(np.isclose(reaches[0], reaches[1], rtol=0, atol=0.01).all())


def _saved_pose(state: Element | None, declared: np.ndarray) -> np.ndarray:
    return pose_matrix(state.first('pose')) if state and state.first('pose') else declared


def _is_robot(model: Element) -> bool:
    """A robot in its own world is no wall of it."""
    links = model.all('link')
    is_equipped = model.first('plugin') or any(link.first('sensor') for link in links)
    return bool(model.first('joint') and is_equipped) and not is_true(model.text_of('static'))


def _geometry(shape: Element) -> Element | None:
    """The <box>, <mesh> or the like of a collision or a visual."""
    kinds = [kind for geometry in shape.all('geometry') for kind in geometry.children if kind.tag != 'empty']
    return kinds[0] if kinds else None


def _is_level(plane: Element, pose: np.ndarray) -> bool:
    normal = pose[:3, :3] @ numbers((plane.text_of('normal') or '0 0 1').split(), 'x, y, z', plane.place)
    return bool(np.hypot(*normal[:2]) <= 1e-4 * abs(normal[2]))


def _solids(shapes: list[tuple[Element, np.ndarray]], scale: np.ndarray) -> list[np.ndarray]:
    """The corners of each box and cylinder, in the world."""
    solids = []
    for geometry, pose in shapes:
        if geometry.tag == 'box':
            corners = box_corners(_sizes(geometry, 'size', 'x, y, z') * scale)
        elif geometry.tag == 'cylinder':
            (radius,), (length,) = _sizes(geometry, 'radius', 'radius'), _sizes(geometry, 'length', 'length')
            corners = cylinder_corners(radius * scale[:2].max(), length * scale[2])
        else:
            continue
        solids.append(corners @ pose[:3, :3].T + pose[:3, 3])
    return solids


def _sizes(parent: Element, tag: str, names: str) -> np.ndarray:
    """The numbers in a child element; as in SDF, each is 1 if it is absent."""
    element = parent.first(tag)
    if element is None:
        return np.ones(names.count(',') + 1)
    sizes = np.array(numbers(element.text.split(), names, element.place))
    if sizes.min() < 0:
        raise InputError(f'{element.place}: {sizes.min():g} is negative. Sizes are positive, in metres.')
    return sizes
