"""Pythons from conda-forge and uv are built against old headers, and lack names that a distribution's Python has."""

import os
import re
import signal
import subprocess

from mininet_topos.process import Process
from support import ROOT

# What CPython defines only with a glibc after 2.17, or with the headers of a Linux after 3.10.
NEWER_THAN_THE_HEADERS = re.compile(
    r"\b(os\.(pidfd_\w+|P_PIDFD|PIDFD_\w+|memfd_create|MFD_\w+|copy_file_range|getrandom|GRND_\w+|RWF_\w+|O_TMPFILE)"
    r"|os\.(setns|unshare|CLONE_\w+|SCHED_DEADLINE|statx)"
    r"|signal\.pidfd_\w+"
    r"|fcntl\.(F_OFD_\w+|F_\w*SEAL\w*|FICLONE\w*)"
    r"|select\.EPOLLEXCLUSIVE"
    r"|socket\.(IPPROTO_MPTCP|AF_VSOCK|AF_QIPCRTR|SO_INCOMING_\w+|SO_BINDTOIFINDEX|IP_BIND_ADDRESS_NO_PORT)"
    r"|socket\.(TCP_NOTSENT_LOWAT|IPV6_DONTFRAG|IPV6_\w*PATHMTU))\b"
)


def test_the_source_uses_no_name_that_depends_on_the_build():
    paths = [path for part in ("daemon", "mininet_topos", "scripts") for path in (ROOT / part).rglob("*.py")]
    code = {path: re.sub("#.*", "", path.read_text()) for path in paths}
    used = {path.name: found[0] for path, text in code.items() if (found := NEWER_THAN_THE_HEADERS.search(text))}
    assert paths and used == {}


def test_a_process_is_signalled_and_awaited_without_pythons_own_pidfd_calls(monkeypatch):
    monkeypatch.delattr(os, "pidfd_open", raising=False)
    monkeypatch.delattr(signal, "pidfd_send_signal", raising=False)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as child:
        process, other_holder = Process(child.pid), Process(child.pid)
        assert not process.has_ended()
        process.send_signal(signal.SIGUSR1)
        assert process.has_ended(within=20)
        assert child.wait() == -signal.SIGUSR1
    other_holder.send_signal(signal.SIGUSR1)
    assert other_holder.has_ended()
    assert Process(child.pid).has_ended()
