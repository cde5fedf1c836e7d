"""Everything that a router reports, as one typed list."""

from enum import StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    INTERFACE = "interface"
    NEIGHBOR_UP = "neighbor_up"
    NEIGHBOR_DOWN = "neighbor_down"
    ADVERT = "advert"
    RANKING = "ranking"
    CORE_DOWN = "core_down"
    SURVEY = "survey"
    PLAN_ISSUED = "plan_issued"
    PLAN_IN_FORCE = "plan_in_force"
    TREE = "tree"
    FORWARDER = "forwarder"
    QUERIER = "querier"
    JOIN = "join"
    LEAVE = "leave"
    SELECTION = "selection"
    DAEMON = "daemon"
    WARNING = "warning"


class Event(NamedTuple):
    time: float
    kind: Kind
    text: str
