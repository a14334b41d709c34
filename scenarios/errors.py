"""The one error for anything that a user got wrong."""


class InputError(ValueError):
    """A setting or a file cannot be used. The message names the key, file or row, and why."""
