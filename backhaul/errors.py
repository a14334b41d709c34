"""The one error for bad bytes."""


class MessageError(ValueError):
    """Bytes are not a message of this version, or the message makes no sense to its receiver."""
