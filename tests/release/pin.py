"""Stores what a release does, by running that release's own code. It needs root.

    sudo PYTHONPATH=tests .venv/bin/python tests/release/pin.py VERSION [OBSERVATION...]

A capture differs from run to run, so one is recorded only if inputs/lab.pcap is missing.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from support.release.builds import unpack
from support.release.observations import NEEDING_NOTHING, NEEDING_ROOT, NEEDING_TSHARK
from support.release.pins import Bench, Pin
from support.release.recording import record_capture


def copy_what_was_published(release, inputs):
    shutil.copytree(
        release.root / "configs", inputs / "shipped", ignore=shutil.ignore_patterns("*.service"), dirs_exist_ok=True
    )
    (inputs / "printed").mkdir(exist_ok=True)
    for page in (release.root / "README.md", *release.root.glob("docs/**/*.md")):
        for number, source in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL), 1):
            (inputs / "printed" / f"{page.stem}-{number}.txt").write_text(source)


def main(version, *chosen):
    pin = Pin(version)
    with tempfile.TemporaryDirectory() as temporary:
        release = unpack(version, tempfile.mkdtemp(dir=temporary))

        def bench():
            return Bench(release, pin.inputs, Path(tempfile.mkdtemp(dir=temporary)))

        copy_what_was_published(release, pin.inputs)
        if not (pin.inputs / "lab.pcap").exists():
            record_capture(bench())
        (pin.directory / "expected").mkdir(exist_ok=True)
        for observe in (*NEEDING_NOTHING, *NEEDING_TSHARK, *NEEDING_ROOT):
            if not chosen or observe.__name__ in chosen:
                print(observe.__name__, flush=True)
                pin.store(observe.__name__, observe(bench()))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
