"""The pace of Python's garbage collector in a process of the tools' own. The daemon's is in `linux/collector.py`."""

import atexit
import gc

# New objects. At Python's 700, a simulation spends up to a sixth of its time in the collector.
COLLECT_EVERY = 50_000


def collect_seldom() -> None:
    gc.set_threshold(COLLECT_EVERY)
    # Python would visit every object several times on its way out, which takes a third of a short command's time.
    atexit.register(gc.freeze)
