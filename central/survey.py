"""The central unit for measured samples, where the roles are given and there are no users."""

from collections.abc import Mapping

from backhaul.mail import Letter
from backhaul.messages import LtoAssignment
from backhaul.roles import Role
from backhaul.site import Site
from central.conversation import Conversation
from central.imaging import Imager, Picture, Search


class Survey(Conversation[Picture]):
    """Tells each receiver which pilots it heard, and fuses the images that come back."""

    def __init__(self, site: Site, roles: Mapping[int, Role], search: Search) -> None:
        super().__init__()
        self._site, self._roles, self._search = site, roles, search

    def begin(self, frame: int) -> list[Letter]:
        roles = self._roles
        letters = [Letter.of(ap, role.message(frame, LtoAssignment)) for ap, role in roles.items()]
        return self._start(frame, Imager(self._site, frame, roles).script(letters, self._search))
