"""Runs the tests that need real VLAN devices under Debian's stock kernel, since not every kernel has them."""

import subprocess
import sys
from argparse import Namespace

from benchmarks.guest import SCRIPTS, run_in_guest
from coretree.errors import CoretreeError

# The others show that the rules mean the same to that kernel.
TESTS = [
    "guest/vlans.py",
    "lab/test_own_programs.py",
    "lab/test_ipv6.py",
    "lab/test_fragmenting.py",
    "lab/test_admission.py",
    "lab/test_other_switches.py",
    "lab/test_borders.py",
    "lab/test_bypass.py",
    "lab/test_drain.py",
    "lab/test_redundant.py",
    "lab/test_redundant_limits.py",
    "lab/test_reserved_rate.py",
    "lab/test_source_mode.py",
    "lab/test_unnumbered.py",
    "lab/test_peers.py::test_every_size_of_both_families_crosses_where_nothing_is_offloaded",
    "lab/test_refitting.py::test_no_change_is_refused_or_leaves_a_chain_behind",
    "lab/test_refitting.py::test_ipv6_joins_the_tables_that_ipv4_is_using",
    "lab/test_machine.py::test_a_packet_that_is_too_big_for_a_link_is_fragmented_or_else_named",
    "lab/test_hosts.py::test_the_checksum_stays_right_where_lowering_the_ttl_makes_it_carry",
]
# Before Linux 6.2, the data plane `user` cannot read such a send (docs/internals/user-plane.md).
CHOICE = "not (leaves_checksums_and_segments and user)"


def run(options: Namespace) -> None:
    if not options.in_guest:
        run_in_guest("vlans")
        return
    subprocess.run(["/run/modprobe", "br_netfilter"], check=True)
    tests = [str(SCRIPTS.parent / "tests" / name) for name in TESTS]
    if subprocess.run(
        [sys.executable, "-m", "pytest", "-v", "--tb=short", "-p", "no:cacheprovider", "-k", CHOICE, *tests]
    ).returncode:
        raise CoretreeError("the tests failed")
