"""The changes that <experimental:params> makes to an included model, as libsdformat makes them."""

from collections.abc import Iterator
from dataclasses import replace

from kalman_localization.maps.sdf_frames import is_true
from kalman_localization.maps.xml_tree import Element


def apply_params(model: Element, params: Element) -> tuple[Element, list[str]]:
    """A changed copy of the model, and the element_id of each change that could not be made."""
    model = _copy(model)
    unapplied = []
    for change in params.children:
        element_id = change.attributes.get('element_id', '')
        if not _apply(model, element_id, _copy(change)):
            unapplied.append(element_id or f'<{change.tag}>')
    return model, unapplied


def _copy(element: Element) -> Element:
    return replace(element, attributes=dict(element.attributes), children=list(map(_copy, element.children)))


def _apply(model: Element, element_id: str, change: Element) -> bool:
    """For 'add' the element_id names the new element's parent, and otherwise the element itself."""
    action = change.attributes.get('action')
    if action == 'add' and not element_id:
        return _act(model, None, change)
    for parent, target in _named(model, element_id):
        if action == 'add':
            return _act(target, None, change)
        if target.tag != change.tag:
            continue
        if action:
            return _act(parent, target, change)
        results = [_act(target, _counterpart(target, child), child) for child in change.children]
        return all(results)
    return False


def _named(parent: Element, scoped_name: str) -> Iterator[tuple[Element, Element]]:
    """Each element with a name such as 'link::visual', after its parent."""
    for child in parent.children:
        if is_true(child.attributes.get('merge')):
            yield from _named(child, scoped_name)
        elif child.name and child.name == scoped_name:
            yield parent, child
        elif child.name and scoped_name.startswith(f'{child.name}::'):
            yield from _named(child, scoped_name.removeprefix(f'{child.name}::'))


def _counterpart(parent: Element, change: Element) -> Element | None:
    """The child with the change's tag and, if the change has a name, with that name."""
    return next((child for child in parent.all(change.tag) if change.name in ('', child.name)), None)


def _act(parent: Element, target: Element | None, change: Element) -> bool:
    """Carry out the change's action on a child of `parent`. Returns whether that was possible."""
    action = change.attributes.get('action')
    if action == 'add':
        parent.children.append(change)
    elif target is None:
        return False
    elif action == 'modify':
        return _modify(target, change)
    elif action == 'replace':
        parent.children[parent.children.index(target)] = change
    elif action == 'remove' and change.children:
        removed = [_counterpart(target, child) for child in change.children]
        target.children = [child for child in target.children if child not in removed]
        return all(removed)
    elif action == 'remove':
        parent.children.remove(target)
    else:
        return False
    return True


def _modify(target: Element, change: Element) -> bool:
    """Overwrite the values and attributes that the change lists. It cannot add an element."""
    target.attributes.update(change.attributes)
    if not change.children:
        target.text = change.text
    pairs = [(_counterpart(target, child) or target.first(child.tag), child) for child in change.children]
    results = [original is not None and _modify(original, child) for original, child in pairs]
    return all(results)
