"""Text from a bag or a file, made safe to show."""

import sys

from tqdm import tqdm


def printable(text: str) -> str:
    """With control characters spelt out, so that they cannot steer a terminal or break a row."""
    if text.isprintable():
        return text
    return ''.join(c if c.isprintable() else c.encode('unicode_escape').decode() for c in text)


def warn(sentence: str) -> None:
    """On standard error, above any progress bar."""
    tqdm.write(f'warning: {printable(sentence)}', file=sys.stderr)


def clock(seconds: float) -> str:
    """A length of time, as short as it can be said."""
    if seconds < 99.95:
        return f'{seconds:.1f} s'
    minutes, seconds = divmod(round(seconds), 60)
    return f'{minutes} min {seconds:02} s'
