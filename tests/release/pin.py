"""Stores what a release does, by running that release's own code. It needs root.

    sudo PYTHONPATH=tests .venv/bin/python tests/release/pin.py VERSION [OBSERVATION...]

The capture inputs/lab.pcap and the results inputs/kept.jsonl are recorded only if they are missing.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from support.release.builds import unpack
from support.release.kept import record_results
from support.release.observations import OBSERVATIONS
from support.release.pins import PINS, Bench, Pin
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

        def scratch():
            return Path(tempfile.mkdtemp(dir=temporary))

        copy_what_was_published(release, pin.inputs)
        for name, record in (("lab.pcap", record_capture), ("kept.jsonl", record_results)):
            if pin == PINS[-1] and not (pin.inputs / name).exists():
                record(Bench(release, version, pin.inputs, scratch()))
        (pin.directory / "expected").mkdir(exist_ok=True)
        for observation in OBSERVATIONS:
            if pin in observation.pins and (not chosen or observation.name in chosen):
                print(observation.name, flush=True)
                pin.store(observation.name, observation.make(release, pin, scratch()))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
