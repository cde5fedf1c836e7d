"""Figures for the network `example`, copied from the pseudo-diameter paper's Fig. 1 and Fig. 2."""

from typing import NamedTuple


class Rank(NamedTuple):
    name: str
    pd: int


ROUTERS = "ABCDEFGH"
COSTS = {
    "A": [0, 30, 40, 60, 60, 90, 80, 80],
    "B": [30, 0, 70, 30, 50, 90, 50, 70],
    "C": [40, 70, 0, 60, 20, 50, 40, 40],
    "D": [60, 30, 60, 0, 40, 80, 20, 60],
    "E": [60, 50, 20, 40, 0, 40, 20, 20],
    "F": [90, 90, 50, 80, 40, 0, 60, 20],
    "G": [80, 50, 40, 20, 20, 60, 0, 40],
    "H": [80, 70, 40, 60, 20, 20, 40, 0],
}
RANKING = [
    Rank("E", pd=60),
    Rank("C", pd=70),
    Rank("H", pd=80),
    Rank("G", pd=80),
    Rank("D", pd=80),
    Rank("F", pd=90),
    Rank("B", pd=90),
    Rank("A", pd=90),
]
