"""XML parsed safely into elements that know their file and line."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.sax import ContentHandler, SAXParseException

from defusedxml import DefusedXmlException, sax

from kalman_localization.errors import InputError
from kalman_localization.text_files import read_text

MAX_XML_BYTES = 32_000_000
MAX_XML_DEPTH = 64
MAX_XML_ELEMENTS = 500_000


@dataclass(eq=False, slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    path: Path
    line: int
    """0 in what xacro has written, whose lines are not those of the file."""
    text: str = ''
    children: list['Element'] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.attributes.get('name', '')

    @property
    def place(self) -> str:
        """File, line and tag, to begin a message."""
        return f'{self.path}, {f"line {self.line}" if self.line else "after xacro"}: <{self.tag}>'

    def all(self, *tags: str) -> list['Element']:
        return [child for child in self.children if child.tag in tags]

    def first(self, tag: str) -> 'Element | None':
        return next((child for child in self.children if child.tag == tag), None)

    def text_of(self, tag: str) -> str:
        """The text of the first such child, or nothing."""
        child = self.first(tag)
        return child.text if child else ''


def read_xml(path: Path) -> Element:
    """The root element, after xacro if the file is a template.

    Entities are refused, so a file can neither expand itself nor read another.
    """
    text = well_formed(read_text(path, MAX_XML_BYTES, guess=True))
    root = _parse(text, _Builder(path))
    if '<xacro:' in text or path.suffix.lower() == '.xacro':
        return _parse(well_formed(_run_xacro(text, path)), _Builder(path, has_lines=False))
    return root


def well_formed(text: str) -> str:
    """XML without the faults that Gazebo's parser accepts, with each element still on its line.

    Those are '--' within a comment, anything before the declaration, and a bare '&'.
    """
    remarks = r'<(?:(!\[CDATA\[.*?(?:\]\]>|\Z))|!--.*?(?:-->|\Z)|\?xml\s.*?(?:\?>|\Z))'
    text = re.sub(
        remarks, lambda match: match[0] if match[1] else '\n' * match[0].count('\n'), text, flags=re.S
    )
    return re.sub(r'&(?!(?:amp|lt|gt|quot|apos|#[0-9]+|#x[0-9a-fA-F]+);)', '&amp;', text)


def _parse(text: str, builder: '_Builder') -> Element:
    try:
        sax.parseString(text.encode(), builder)
    except SAXParseException as error:
        raise InputError(
            f'{builder.path}, line {error.getLineNumber()}: cannot be read as XML: {error.getMessage()}.'
        ) from None
    except DefusedXmlException:
        raise InputError(
            f'{builder.path}, line {builder.line}: XML entities are not allowed. Remove the DOCTYPE.'
        ) from None
    return builder.open[0].children[0]


def _run_xacro(text: str, path: Path) -> str:
    """The expanded template, with each argument at its default."""
    try:
        import xacro
    except ImportError:
        raise InputError(
            f'{path}: this is a xacro template, and xacro is not installed. Install it with rosdep or pip.'
        ) from None
    try:
        xacro.init_stacks(str(path.absolute()))  # Its includes are relative to this file.
        document = xacro.parse(text)
        xacro.process_doc(document)
    except Exception as error:  # A template holds Python expressions, which can raise anything.
        cause = ' '.join(str(error).split()).rstrip('.')[:300]
        raise InputError(
            f'{path}: xacro failed: {cause}. If it needs arguments, run xacro on it and give the result.'
        ) from None
    return document.toxml()


class _Builder(ContentHandler):
    """Namespaces stay off: worlds use the `gz:` prefix without declaring it."""

    _locator: Any

    def __init__(self, path: Path, has_lines: bool = True) -> None:
        super().__init__()
        self.path = path
        self._has_lines = has_lines
        self.open = [Element('', {}, path, 0)]
        self._texts: list[list[str]] = [[]]
        self._count = 0

    @property
    def line(self) -> int:
        return self._locator.getLineNumber()

    def startElement(self, name: str, attrs: Any) -> None:
        element = Element(name, dict(attrs.items()), self.path, self.line if self._has_lines else 0)
        self._count += 1
        if len(self.open) > MAX_XML_DEPTH:
            raise InputError(f'{element.place}: nested deeper than the limit of {MAX_XML_DEPTH} levels.')
        if self._count > MAX_XML_ELEMENTS:
            raise InputError(f'{element.place}: more than the limit of {MAX_XML_ELEMENTS:,} elements.')
        self.open[-1].children.append(element)
        self.open.append(element)
        self._texts.append([])

    def characters(self, content: str) -> None:
        self._texts[-1].append(content)

    def endElement(self, name: str) -> None:
        self.open.pop().text = ''.join(self._texts.pop()).strip()
