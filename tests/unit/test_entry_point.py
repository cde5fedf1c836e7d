"""What runs before the daemon can block SIGHUP."""

import subprocess
import sys
from pathlib import Path

import coretree


def test_the_entry_point_loads_no_file_but_its_own_and_its_packages():
    program = """
import sys
before = set(sys.modules)
import coretree.cli.main
print(*sorted(sys.modules.keys() - before))
"""
    # Without `site`, whose hooks would have loaded much already.
    command, source = [sys.executable, "-S", "-c", program], Path(coretree.__file__).parents[1]
    loaded = subprocess.run(command, cwd=source, capture_output=True, text=True, check=True).stdout.split()
    assert loaded == ["coretree", "coretree.cli", "coretree.cli.main"]
