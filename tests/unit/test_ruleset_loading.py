"""A router pays no memory for rules that it does not use."""

import subprocess
import sys


def test_the_data_plane_loads_without_admission_or_bridges():
    code = "import sys, coretree.linux.nftables_plane; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "coretree.linux.ruleset.family_rules" in loaded
    optional = "ruleset.admission", "ruleset.fingerprint", "nftables_plane.bridges"
    assert [name for name in loaded if name.endswith(optional)] == []
