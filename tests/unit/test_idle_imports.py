"""A router pays no memory for what it does not use."""

import os
import subprocess
import sys

from support import coretree

STARTING = """
import sys
from coretree.cli.daemon import preload
from coretree.cli.parser import command_line
command_line().parse_args(["daemon"])
preload()
print(*sys.modules)
"""
UNUSED = {
    *("bz2", "lzma", "hashlib", "prometheus_client", "ssl"),
    *("coretree.linux.metrics", "coretree.linux.recording", "coretree.linux.tunnels", "coretree.protocol.chronicle"),
    *("coretree.protocol.modes.qos", "coretree.protocol.modes.source", "coretree.protocol.modes.choosing.mode"),
    *("coretree.fitted", "statistics"),
}
# A little above the counts, which for Python's own library vary with its version. Each module slows every start.
MOST_OWN_MODULES, MOST_STANDARD_MODULES = 235, 195


def test_a_starting_daemon_loads_no_optional_feature_and_keeps_to_its_budget_of_modules():
    loaded = set(subprocess.check_output([sys.executable, "-c", STARTING], text=True).split())
    assert "coretree.linux.daemon" in loaded
    assert loaded & UNUSED == set()
    assert sum(name.startswith("coretree") for name in loaded) <= MOST_OWN_MODULES
    assert sum(name.partition(".")[0] in sys.stdlib_module_names for name in loaded) <= MOST_STANDARD_MODULES


def test_a_router_loads_only_its_own_data_plane():
    for is_real_root, used, unused in ((True, "nftables_plane", "user_plane"), (False, "user_plane", "ruleset")):
        pretence = f"import coretree.linux.buffers as buffers; buffers.is_real_root = lambda: {is_real_root}"
        loaded = subprocess.check_output([sys.executable, "-c", pretence + STARTING], text=True).split()
        assert f"coretree.linux.{used}" in loaded
        assert f"coretree.linux.{unused}" not in loaded


def test_a_lab_imports_mininet_without_setuptools_and_mininet_can_still_compare_versions():
    program = """
import sys, mininet_topos.api, mininet.node
assert not {"distutils", "distutils.version", "setuptools"} & sys.modules.keys()
mininet.node.OVSSwitch.OVSVersion = "1.9"
assert mininet.node.OVSSwitch.isOldOVS()
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_help_and_usage_still_fill_a_wide_terminal():
    wide = os.environ | {"COLUMNS": "140"}
    help_text, usage = coretree("sim", "--help", env=wide).stdout, coretree("sim", env=wide).stderr
    for text in (help_text, usage):
        assert 100 < len(text.partition("\n")[0]) <= 140
