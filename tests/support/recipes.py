"""Reads a recipe from the manual, so that a test runs the very text that users copy.

A recipe is a section of a page. A block of code that begins with a comment such as `# On rome` or
`# On rome, oslo and lima` is for those machines, and any other is for all.
"""

import re
from typing import NamedTuple

from support import ROOT

_HEADING_OR_BLOCK = re.compile(r"^(#+) ([^\n]+)$|^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    text: str

    @property
    def machines(self):
        named = re.match(r"# On ([^:\n]+)", self.text)
        return re.split(r", | and ", named[1]) if named else []


class Recipe:
    def __init__(self, page, heading):
        """`page` is a path under docs/. The section includes its subsections."""
        self.blocks, depth = [], None
        for marks, title, language, text in _HEADING_OR_BLOCK.findall((ROOT / "docs" / page).read_text()):
            if depth is None:
                depth = len(marks) if title == heading else None
            elif not marks:
                self.blocks.append(Block(language, text))
            elif len(marks) <= depth:
                break
        assert self.blocks, f"{page} has no code under {heading!r}"

    def text(self, language, machine=None):
        """The machine's blocks in that language, joined in the page's order."""
        blocks = (block for block in self.blocks if block.language == language)
        texts = [block.text for block in blocks if not block.machines or machine in block.machines]
        assert texts, f"the recipe has no {language} for {machine}"
        return "\n".join(texts)

    def config(self, machine=None):
        """For `Namespace.start_daemon`."""
        return self.text("toml", machine)

    def run(self, namespace, machine=None, **options):
        """Runs the machine's `sh` blocks in a namespace, and returns what they print."""
        done = namespace.run("sh", "-ec", self.text("sh", machine), **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout
