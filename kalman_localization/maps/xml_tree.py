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
    text: str = ''
    children: list['Element'] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.attributes.get('name', '')

    @property
    def place(self) -> str:
        """File, line and tag, to begin a message."""
        return f'{self.path}, line {self.line}: <{self.tag}>'

    def all(self, *tags: str) -> list['Element']:
        return [child for child in self.children if child.tag in tags]

    def first(self, tag: str) -> 'Element | None':
        return next((child for child in self.children if child.tag == tag), None)

    def text_of(self, tag: str) -> str:
        """The text of the first such child, or nothing."""
        child = self.first(tag)
        return child.text if child else ''


def read_xml(path: Path) -> Element:
    """The root element. Entities are refused, so a file can neither expand itself nor read another."""
    text = read_text(path, MAX_XML_BYTES, guess=True)
    builder = _Builder(path)
    try:
        sax.parseString(_blank_remarks(text).encode(), builder)
    except SAXParseException as error:
        raise InputError(
            f'{path}, line {error.getLineNumber()}: cannot be read as XML: {error.getMessage()}.'
        ) from None
    except DefusedXmlException:
        raise InputError(
            f'{path}, line {builder.line}: XML entities are not allowed. Remove the DOCTYPE.'
        ) from None
    return builder.open[0].children[0]


def _blank_remarks(text: str) -> str:
    """Drop comments and the declaration, but not their lines.

    Gazebo accepts '--' within a comment and anything before the declaration, so worlds have them.
    """
    remarks = r'(<!\[CDATA\[.*?(?:\]\]>|\Z))|<!--.*?(?:-->|\Z)|<\?xml\s.*?(?:\?>|\Z)'
    return re.sub(remarks, lambda match: match[1] or '\n' * match[0].count('\n'), text, flags=re.DOTALL)


class _Builder(ContentHandler):
    """Namespaces stay off: worlds use the `gz:` prefix without declaring it."""

    _locator: Any

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.open = [Element('', {}, path, 0)]
        self._texts: list[list[str]] = [[]]
        self._count = 0

    @property
    def line(self) -> int:
        return self._locator.getLineNumber()

    def startElement(self, name: str, attrs: Any) -> None:
        element = Element(name, dict(attrs.items()), self.open[0].path, self.line)
        self._count += 1
        if name.startswith('xacro:'):
            raise InputError(f'{element.place}: this is a template. Run xacro on it, and give the result.')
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
