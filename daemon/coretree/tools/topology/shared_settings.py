"""The settings that all of a network's routers have, which a new router takes."""

from collections.abc import Collection
from dataclasses import fields, replace

from coretree.protocol.common.settings import Settings
from coretree.tools.topology.model import RouterNode, Topology

_OWN = ("name", "router_id", "control_socket", "interfaces", "drain")
# One of these makes no sense without the others.
_PLACEMENT = ("placement", "cores", "static_cores", "backbone")
_UNITS = [_PLACEMENT, *((each.name,) for each in fields(Settings) if each.name not in (*_OWN, *_PLACEMENT))]


def agreed(before: Settings, routers: Collection[Settings]) -> Settings:
    """Takes up each setting that the routers all have. Where they differ, it keeps the value from before."""
    first = next(iter(routers), before)

    def is_like_first(settings: Settings, unit: tuple[str, ...]) -> bool:
        return all(getattr(settings, name) == getattr(first, name) for name in unit)

    changed = (unit for unit in _UNITS if not is_like_first(before, unit))
    names = [name for unit in changed if all(is_like_first(each, unit) for each in routers) for name in unit]
    return before.with_fields_of(first, *names) if names else before


def declared_by_all(topology: Topology) -> Settings:
    return agreed(topology.defaults, [router.settings for router in topology.managed])


def for_router(shared: Settings, router: RouterNode) -> Settings:
    return replace(shared, name=router.name, router_id=router.id)
