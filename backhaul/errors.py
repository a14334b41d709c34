"""The errors of passing messages."""


class MessageError(ValueError):
    """Bytes are not a message of this version, or the message makes no sense to its receiver."""


class StateLost(RuntimeError):
    """A process that hosts agents was restarted, and has lost them."""
