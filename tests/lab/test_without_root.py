"""The lab of a user with no privileges. The tutorial, the demo and the README's example run as one too."""

import json
import re
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from mininet_topos import limits, preflight
from support import CORETREE, ROOT, eventually, write
from support.ordinary_user import OrdinaryUser
from support.processes import descendants, is_running, read_until

# It runs with a second thread, which makes the kernel refuse this process a user namespace.
IN_A_NOTEBOOK = """
import os, re, socket, threading
from pathlib import Path
from mininet_topos import Lab

def itself():
    namespaces = {path.name: path.readlink() for path in Path("/proc/self/ns").iterdir()}
    capabilities = re.findall("Cap.*", Path("/proc/self/status").read_text())
    return namespaces, capabilities, os.getresuid(), os.getgroups(), socket.if_nameindex(), dict(os.environ)

def is_delivered():
    return lab.measure("hA", ["hB"], seconds=0.2)["hB"].exactly_once

def pings():
    said = lab.run("hA", "ping -q -c3 -i0.01 -W0.5 hB || true")
    return [float(ms) for ms in re.findall(r"= ([\\d.]+)/", said)]

threading.Thread(target=threading.Event().wait, daemon=True).start()
before = itself()
with Lab("pair.toml") as lab:
    assert itself() == before
    assert lab.run("hA", "id -u; hostname; touch made").split() == [str(os.getuid()), "hA"]
    assert "rate 2Mbit" in lab.run("A", "tc qdisc show dev to-B")
    assert 20 <= pings()[0]
    with lab.capture("A", "B", "link.pcap"):
        assert is_delivered()
    assert "239.1.1.1" in lab.run("hA", "tcpdump -n -r link.pcap")
    lab.run("A", "tcpdump -c1 -i to-B -w own.pcap")
    for fault in ("cut A B", "down A B", "loss hA A 100"):
        lab.do(fault)
        assert not pings(), fault
        lab.do("heal")
        lab.converge()
    lab.do("delay A B 30", "kill B")
    lab.do("restart B")
    lab.converge()
    assert 60 <= pings()[0]
    assert is_delivered()
    assert lab.run("hA", "yes | head -1; grep SigIgn /proc/self/status").split() == ["y", "SigIgn:", 16 * "0"]
assert itself() == before
assert [task.name for task in Path("/proc/self/task").iterdir() if (task / "children").read_text()] == []
"""


def test_python_with_threads_gets_a_whole_lab_and_stays_as_it_was(user):
    user.write("pair.toml", 'link = [{ between = ["A", "B"], delay_ms = 10, bandwidth_mbps = 2 }]')
    done = user.run("env", "--default-signal", sys.executable, user.write("notebook.py", IN_A_NOTEBOOK))
    assert done.returncode == 0, done.stderr
    assert {(user.home / name).stat().st_uid for name in ("made", "link.pcap", "own.pcap")} == {user.id}


def test_only_its_user_finds_a_lab_and_nothing_outlives_its_killing(world, user, tmp_path):
    temporary = user.temporary_directory()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    lab = world.start(user.command(*CORETREE, "lab", "line:2", "--capture", "captures"), **pipes)
    assert "sudo" not in read_until(lab.stderr, "From another terminal")
    neighbours = json.loads(user.coretree("exec", "R1", "coretree", "show", "neighbors", "--json").stdout)
    assert [row["name"] for row in neighbours] == ["R2"]
    stranger = OrdinaryUser(tmp_path, user.copies, 1)
    assert "no lab is running as this user" in stranger.coretree("exec", "R1", "true").stderr
    print("delay R1 R2 5\nfreeze R1\nhR2 setsid nohup sleep 600 &>/dev/null &\nnodes", file=lab.stdin, flush=True)
    read_until(lab.stdout, "available nodes")
    started = descendants(lab.pid)
    assert len(started) >= 12
    lab.send_signal(signal.SIGKILL)
    eventually(lambda: not any(map(is_running, started)))
    assert list(temporary.iterdir()) == []


# Root makes this machine in a mount namespace: as with systemd, DNS and the user's own files lead into /run.
SYSTEMD = """
mount -t tmpfs none /run
mkdir -p /run/systemd/resolve /run/lock /run/user/me/tmp
echo nameserver 192.0.2.53 >/run/systemd/resolve/stub
echo screen >/run/user/me/wayland-0
echo machine >/run/other.pid
chown -R {id} /run/user/me
mkdir -p {home}/etc && cp -a /etc/hosts /etc/passwd /etc/ld.so.cache {home}/etc
ln -s ../run/systemd/resolve/stub {home}/etc/resolv.conf
mount --bind {home}/etc /etc
"""


def test_each_node_has_its_own_run_and_shared_memory(user):
    user.environment |= {"TMPDIR": "/run/user/me/tmp", "XDG_RUNTIME_DIR": "/run/user/me"}
    own = "/run/x.pid /run/lock/x /dev/shm/x $XDG_RUNTIME_DIR/x"
    typed = [
        *(f"{node} hostname | tee {own} >>$TMPDIR/both" for node in ("R1", "hR1")),
        *(f"{node} echo own: $(cat {own})" for node in ("R1", "hR1")),
        "sh echo shared: $(cat $TMPDIR/both)",
        f"sh echo outside: $(cat {own} 2>&-) end",
        "hR1 echo kept: $(cat /etc/resolv.conf $XDG_RUNTIME_DIR/wayland-0 /run/other.pid 2>&-) end",
        "sh coretree exec R1 sh -c 'echo entered: $(cat /run/x.pid); coretree show status'",
    ]
    mounts = SYSTEMD.format(id=user.id, home=user.home).strip().splitlines()
    done = user.coretree("lab", "line:2", input="\n".join(typed) + "\n", mounts=mounts)
    expected = ["own: R1 R1 R1 R1", "own: hR1 hR1 hR1 hR1", "shared: R1 hR1", "outside: end", "entered: R1"]
    for line in (*expected, "kept: nameserver 192.0.2.53 screen end"):
        assert f"{line}\n" in done.stdout, done.stdout + done.stderr
    assert re.search(r"settled +yes", done.stdout)


def test_a_window_reaches_a_display_that_ssh_forwards(world, user):
    machine = world.namespace()
    machine.ip("link set lo up")
    display = machine.socket(socket.AF_INET, socket.SOCK_STREAM)
    display.bind(("127.0.0.1", 6010))
    display.listen()
    display.settimeout(60)
    user.environment["DISPLAY"] = "localhost:10.0"
    key = "00112233445566778899aabbccddeeff"
    assert user.run("xauth", "add", "unix:10", ".", key).returncode == 0
    command = ["nsenter", f"--net=/proc/{machine.pid}/ns/net", *user.command(*CORETREE, "lab", "line:2")]
    lab = world.start(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True)
    print('x hR1 socat TCP4:127.0.0.1:6010 "SYSTEM:xauth list $DISPLAY; cat"', file=lab.stdin, flush=True)
    with display.accept()[0] as window:
        window.settimeout(20)
        assert window.recv(1000).decode().split() == ["hR1/unix:10", "MIT-MAGIC-COOKIE-1", key]
        window.sendall(b"draw")
        assert window.recv(4) == b"draw"
        lab.stdin.close()
        assert window.recv(4) == b""
    assert lab.wait(30) == 0


def assert_one_line(done, advice):
    assert done.returncode == 1, done.stderr
    assert done.stderr.count("\n") == 1 and advice in done.stderr, done.stderr


@pytest.mark.parametrize("kind", ["user", "net"])
def test_a_sysctl_that_forbids_the_lab_is_named(user, kind):
    # These sysctls belong to the user namespace, so the machine's stay as they are.
    forbid = f'echo 0 >/proc/sys/user/max_{kind}_namespaces && exec "$@"'
    done = user.run("unshare", "--map-root-user", "sh", "-c", forbid, "sh", *CORETREE, "demo")
    assert_one_line(done, f"ask its administrator to run `sudo sysctl -w user.max_{kind}_namespaces=")


def test_a_missing_program_is_named_with_its_package(user):
    hidden = [f"mount --bind /dev/null {path}" for path in ("/usr/bin/ip", "/usr/sbin/ip") if Path(path).exists()]
    assert_one_line(user.coretree("demo", mounts=hidden), "ask its administrator to run `sudo apt install iproute2`")


def test_a_lab_needs_only_iproute2_and_a_command_names_what_else_it_needs(user):
    others = "/usr/lib/*/libnftables.so.1 /usr/sbin/nft /usr/bin/tcpdump /usr/bin/ping /usr/bin/iperf /usr/bin/socat"
    hidden = [f"for path in {others}; do mount --bind /dev/null $path || exit; done"]
    done = user.coretree("lab", "line:2", input="cut R1 R2\nnetwork\ncapture R1 R2\npingall\nmcastall\n", mounts=hidden)
    assert re.findall(r"`sudo apt install (.*)`", done.stdout) == ["nftables", "tcpdump", "iputils-ping"], done.stderr
    assert re.search(r"to-R2 +10.128.1.1/24 +1 +up", done.stdout)
    assert "2 of 2 pairs of hosts had every packet exactly once" in done.stdout


@pytest.mark.parametrize(
    ("sysctl", "seccomp", "advice"),
    [
        ("apparmor_restrict_unprivileged_userns=1", "0", "-w kernel.apparmor_restrict_unprivileged_userns=0"),
        ("unprivileged_userns_clone=0", "0", "-w kernel.unprivileged_userns_clone=1"),
        ("unprivileged_userns_clone=1", "2", "seccomp"),
        ("apparmor_restrict_unprivileged_userns=0", "0", "allow user namespaces"),
    ],
)
def test_what_else_forbids_a_lab_is_named(tmp_path, monkeypatch, sysctl, seccomp, advice):
    (tmp_path / "kernel").mkdir()
    write(tmp_path / "kernel", *sysctl.split("="))
    monkeypatch.setattr(limits, "SYSCTLS", tmp_path)
    monkeypatch.setattr(preflight, "needs_user_namespace", lambda: True)
    monkeypatch.setattr(preflight, "process_status", {"Seccomp": seccomp}.get)
    assert advice in preflight.explain_refusal("unshare: unshare failed: Operation not permitted\n")


def test_the_pytest_example_in_the_readme(user):
    source = (ROOT / "README.md").read_text().partition("```python\n")[2].partition("```")[0]
    done = user.run(sys.executable, "-m", "pytest", user.write("test_mine.py", source))
    assert "1 passed" in done.stdout, done.stdout + done.stderr
