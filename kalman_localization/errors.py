"""The one exception for input that cannot be used."""


class InputError(ValueError):
    """A file, parameter or message cannot be used. The text names it, the cause and the mend."""
