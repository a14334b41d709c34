"""What all messages have in common."""

import re
from typing import Annotated

import msgspec

Id = Annotated[int, msgspec.Meta(ge=0, le=65_535)]
Whole = Annotated[int, msgspec.Meta(ge=0, le=2**32 - 1)]
Finite = Annotated[float, msgspec.Meta(ge=-1e30, le=1e30)]


def _kind(class_name: str) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", class_name).lower()


class Message(msgspec.Struct, frozen=True, array_like=True, tag=_kind):
    """A frozen, typed message. Its kind is its class name in snake case."""

    frame: Whole

    @property
    def kind(self) -> str:
        return str(self.__struct_config__.tag)


class Report(Message, frozen=True):
    """A message from AP `ap`."""

    ap: Id
