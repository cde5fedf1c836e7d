"""The limits of the machine and of the lab's process: what a lab needs of them, and that it leaves them be."""

import sys

import pytest

from coretree.errors import CoretreeError
from coretree.tools.topology.load import load_topology
from mininet_topos import limits
from support import CORETREE
from support.isolation import isolated

# Files with low values stand in for the sysctls, which may be high already and are not ours to change.
LOW_SYSCTLS = """
import resource, subprocess, tempfile
from pathlib import Path
from mininet.net import Mininet
from mininet_topos import Lab

sysctls = [Path("/proc/sys/fs/file-max"), Path("/proc/sys/kernel/pty/max")]
for sysctl in sysctls:
    with tempfile.NamedTemporaryFile("w") as stand_in:
        print(9000, file=stand_in, flush=True)
        subprocess.run(["mount", "--bind", stand_in.name, sysctl], check=True)
resource.setrlimit(resource.RLIMIT_NOFILE, (24, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

def limits():
    kinds = (resource.RLIMIT_NOFILE, resource.RLIMIT_NPROC)
    return [int(sysctl.read_text()) for sysctl in sysctls], [resource.getrlimit(kind) for kind in kinds]

before = limits()
with Lab("line:2") as first, Lab("line:2") as second:
    assert limits()[0] == [9000, 9000], limits()
    first.close()
    second.do(*(f"join hR1 239.1.1.{number}" for number in range(30)))
assert limits() == before, limits()

import mininet.net
mininet.net.fixLimits = lambda: print("plain Mininet raises its limits")
Mininet(controller=None)
"""

MANY_DESCRIPTORS = """
import os, resource
from mininet_topos import Lab
from mininet_topos.prompt import Prompt

resource.setrlimit(resource.RLIMIT_NOFILE, (2048, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
with Lab("line:2") as lab:
    Prompt(lab.network)
"""


def test_a_lab_leaves_the_limits_as_they_were_and_plain_mininet_as_it_is():
    done = isolated(sys.executable, "-c", LOW_SYSCTLS)
    assert done.returncode == 0, done.stderr
    assert done.stdout == "plain Mininet raises its limits\n", done.stderr


def test_faults_and_the_prompt_work_with_descriptors_beyond_the_reach_of_select():
    typed = "".join(
        f"{fault}\npingpair\nheal\nconverge\n" for fault in ("cut R1 R2", "partition R1", "loss R1 hR1 100")
    )
    done = isolated(sys.executable, "-c", MANY_DESCRIPTORS, input=f"{typed}hR1 ping -c1 hR2\nmcastall\n")
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("100% dropped") == 3
    assert done.stdout.count("Converged.") == 3
    assert "1 received" in done.stdout


def test_a_descriptor_limit_that_cannot_be_raised_is_named():
    limited = ["prlimit", "--nofile=100", "setpriv", "--bounding-set=-sys_resource"]
    done = isolated(*limited, *CORETREE, "lab", "ring:30", "--json")
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("\n") == 1, done.stderr
    assert "ulimit -n" in done.stderr, done.stderr


def test_the_sysctls_that_a_large_lab_outgrows_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SYSCTLS", tmp_path)
    for key, value in {"kernel/pty/max": 500, "kernel/pty/nr": 10, "net/ipv4/neigh/default/gc_thresh3": 1024}.items():
        (tmp_path / key).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / key).write_text(f"{value}\n")
    notices = []
    limits.check_sysctls(load_topology("example", 1), notices.append)
    assert notices == []
    limits.check_sysctls(load_topology("ring:200", 1), notices.append)
    assert len(notices) == 1 and "sysctl -w net.ipv4.neigh.default.gc_thresh3=" in notices[0]
    with pytest.raises(CoretreeError, match=r"sysctl -w kernel\.pty\.max="):
        limits.check_sysctls(load_topology("ring:250", 1), notices.append)
