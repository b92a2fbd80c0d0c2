"""What a command shows: warnings, progress, and text from a bag or a file, made safe."""

import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeVar

_Item = TypeVar('_Item')


def printable(text: str) -> str:
    """With control characters spelt out, so that they cannot steer a terminal or break a row."""
    if text.isprintable():
        return text
    return ''.join(c if c.isprintable() else c.encode('unicode_escape').decode() for c in text)


def warn(sentence: str) -> None:
    """On standard error, above any progress bar."""
    line = f'warning: {printable(sentence)}'
    if _is_watched():
        from tqdm import tqdm

        tqdm.write(line, file=sys.stderr)
    elif sys.stderr:
        print(line, file=sys.stderr)


def progress(
    messages: Iterable[_Item], total: int | None, title: str = ''
) -> AbstractContextManager[Iterable[_Item]]:
    """The messages, with a bar while they are gone through."""
    if not _is_watched():
        return nullcontext(messages)
    from tqdm import tqdm

    return tqdm(messages, title, total, leave=False, unit='msg')


def _is_watched() -> bool:
    """Only a terminal gets a bar, so only a terminal waits for tqdm to load."""
    return bool(sys.stderr) and sys.stderr.isatty()


def clock(seconds: float) -> str:
    """A length of time, as short as it can be said."""
    if seconds < 99.95:
        return f'{seconds:.1f} s'
    minutes, seconds = divmod(round(seconds), 60)
    return f'{minutes} min {seconds:02} s'
