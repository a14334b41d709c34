"""Messages, their msgpack form, and the links that carry them on simulated time."""

from backhaul.codecs import Codec
from backhaul.errors import MessageError
from backhaul.mail import Letter
from backhaul.packing import Packed, pack
from backhaul.wire import decode, encode

__all__ = ["Codec", "Letter", "MessageError", "Packed", "decode", "encode", "pack"]
