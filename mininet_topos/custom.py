"""For plain Mininet: mn --custom mininet_topos/custom.py --topo coretree,ring:6 --controller none"""

import importlib.util
import os
import sys
from pathlib import Path

if importlib.util.find_spec("coretree") is None:
    # The system's mn runs on the system's Python, so hand over to the one that has Coretree.
    # Mininet runs this file without a __file__.
    here = Path(sys._getframe().f_code.co_filename).resolve()  # noqa: SLF001
    for environment in (here.parents[1] / ".venv", *here.parents[2:5]):
        if (environment / "pyvenv.cfg").exists() and Path(sys.prefix) != environment:
            python = str(environment / "bin/python")
            os.execv(python, [python, str(environment / "bin/mn"), *sys.argv[1:]])
    sys.exit("Coretree is not installed: run `scripts/coretree --version` once")

from coretree.errors import CoretreeError
from mininet_topos import CoretreeTopo


def _coretree(topology: str = "example", seed: int = 1) -> CoretreeTopo:
    try:
        return CoretreeTopo(str(topology), seed)
    except CoretreeError as error:
        # mn answers an exception by killing every Mininet process on the machine; an exit spares them.
        sys.exit(f"coretree: {error}")


topos = {"coretree": _coretree, "example": _coretree}
