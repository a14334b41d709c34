"""Messages as msgpack bytes: the array [version, [kind, frame, fields…]]."""

import functools
import operator
from typing import Any

import msgspec

from backhaul.envelope import Message
from backhaul.errors import MessageError
from backhaul.messages import MESSAGES
from backhaul.queries import ANSWERS, QUERIES

VERSION = 1
MAX_MESSAGE_BYTES = 2**31

Data = bytes | memoryview

_ANY_MESSAGE: Any = functools.reduce(operator.or_, (*MESSAGES, *QUERIES, *ANSWERS))
_encoder = msgspec.msgpack.Encoder()
_wrapper_decoder = msgspec.msgpack.Decoder(tuple[int, msgspec.Raw])
_message_decoder = msgspec.msgpack.Decoder(_ANY_MESSAGE)


def encode(message: Message) -> bytes:
    """The bytes that cross the backhaul. Their length is the message's overhead."""
    data = _encoder.encode((VERSION, message))
    _check_size(data)
    return data


def decode(data: Data) -> Message:
    """The message in `data`. Anything else raises `MessageError`."""
    _check_size(data)
    try:
        version, body = _wrapper_decoder.decode(data)
        if version != VERSION:
            raise MessageError(f"the message has version {version}, and this is version {VERSION}")
        return _message_decoder.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MessageError(f"the bytes are no message: {error}") from None


def _check_size(data: Data) -> None:
    if len(data) > MAX_MESSAGE_BYTES:
        raise MessageError(f"a message of {len(data)} bytes is over {MAX_MESSAGE_BYTES}, the limit")
