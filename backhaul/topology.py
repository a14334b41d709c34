"""How the APs are wired to the central unit. Each AP has one link, to its parent."""

from collections.abc import Collection, Iterator

from scenarios.schema import BackhaulSettings

CENTRAL = -1


def parent(settings: BackhaulSettings, ap: int) -> int:
    """The next node towards the central unit. A chain and a tree fill up in order of AP id."""
    if settings.topology == "star":
        return CENTRAL
    return ap // (1 if settings.topology == "chain" else settings.branches) - 1


def links_between(settings: BackhaulSettings, ap: int, ancestor: int = CENTRAL) -> Iterator[int]:
    """The links from `ap` up to `ancestor`, each named by the AP at its far end."""
    while ap != ancestor:
        yield ap
        ap = parent(settings, ap)


def relays(settings: BackhaulSettings, aps: Collection[int]) -> dict[int, int]:
    """For each of `aps`, ascending, the next of them towards the central unit, or `CENTRAL`."""
    found: dict[int, int] = {}
    # A parent's id is below its child's, so it has been seen by the time that it is needed.
    for ap in sorted(aps):
        above = (link for link in links_between(settings, ap) if link in found)
        found[ap] = next(above, CENTRAL)
    return found
