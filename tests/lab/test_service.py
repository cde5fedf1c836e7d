"""The daemon as a service: what it tells systemd, how it is reloaded, and who may ask it."""

import json
import os
import signal
import socket
import stat
import sys
import tempfile
import time
from pathlib import Path

import pytest

from coretree.linux.namespaces import inside
from support import CONFIGS, CORETREE, eventually, write
from support.plain import Row, listener
from support.watching import reload

ALONE = 'router_id = "1.1.1.1"\n'


def start(world, router, config, *arguments, **options):
    router.log_path.with_suffix(".toml").write_text(config)
    command = [*CORETREE, "daemon", "--config", router.log_path.with_suffix(".toml"), *arguments]
    with inside(router.pid), router.log_path.open("a") as log:
        return world.start(command, stderr=log, **options)


@pytest.mark.parametrize("is_abstract", [False, True], ids=["path", "abstract"])
def test_systemd_hears_of_a_start_and_a_reload_once_the_kernel_has_the_rules(world, is_abstract):
    router, path = world.namespace(), str(world.workspace.directory / "notify")
    world.host(router, "lan", "10.1.0")
    manager = router.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    manager.bind("\0" * is_abstract + path)
    manager.settimeout(20)

    def hear():
        return dict(line.split("=", 1) for line in manager.recv(999).decode().splitlines())

    def rules_when_ready():
        assert hear()["READY"] == "1"
        daemon.send_signal(signal.SIGSTOP)
        rules = router.run("nft", "list", "ruleset").stdout
        daemon.send_signal(signal.SIGCONT)
        return rules

    daemon = start(world, router, ALONE, env=os.environ | {"NOTIFY_SOCKET": "@" * is_abstract + path})
    assert 'ingress device "lan"' in rules_when_ready()
    router.log_path.with_suffix(".toml").write_text(f'{ALONE}[[interface]]\nname = "lan"\nboundary = ["239.9.0.0/16"]')
    asked_at = time.monotonic_ns() // 1000
    daemon.send_signal(signal.SIGHUP)
    reloading = hear()
    assert reloading["RELOADING"] == "1"
    assert asked_at <= int(reloading["MONOTONIC_USEC"]) <= time.monotonic_ns() // 1000
    assert "239.9.0.0/16" in rules_when_ready()
    daemon.terminate()
    assert hear() == {"STOPPING": "1"}


def test_the_units_reload_command_reports_how_it_went(world):
    unit = (CONFIGS / "coretree.service").read_text().splitlines()
    assert {"Type=notify", "ExecReload=/opt/coretree/bin/coretree reload"} <= {*unit}
    router = world.namespace()
    world.host(router, "lan", "10.1.0")
    router.start_daemon(ALONE)
    assert reload(router, f'{ALONE}[[interface]]\nname = "lan"\ncost = 7').returncode == 0
    assert router.show("interfaces")[0]["cost"] == 7
    mistaken = reload(router, "cores = many")
    assert mistaken.returncode == 2
    assert "keeping the old configuration" in mistaken.stderr
    partly = reload(router, 'router_id = "2.2.2.2"')
    assert partly.returncode == 0
    assert "router_id" in partly.stderr


def test_sighup_during_the_imports_neither_kills_the_daemon_nor_is_lost(world, tmp_path):
    """The signal comes as the first module after the entry point is loaded."""
    program = """
import os, signal, sys
from coretree.cli.main import main
sent = []
def hang_up(event, arguments):
    if event == "import" and not sent:
        sent.append(os.kill(os.getpid(), signal.SIGHUP))
sys.addaudithook(hang_up)
sys.exit(main())
"""
    router = world.namespace()
    daemon = router.start_daemon(ALONE, [sys.executable, "-c", program])
    eventually(lambda: "read the configuration again" in router.log)
    assert daemon.poll() is None


def test_members_of_the_control_group_may_ask_but_not_reload(world):
    router = world.namespace()
    directory = Path(world.cleanup.enter_context(tempfile.TemporaryDirectory()))
    directory.chmod(0o755)
    path, moved = directory / "one.sock", directory / "two.sock"
    router.start_daemon(f'{ALONE}control_socket = "{path}"\ncontrol_group = 4242')

    def answer(primary, others, what="status", at=None):
        become = f"os.setgroups({others}); os.setgid({primary}); os.setuid(65534)"
        program = f"import os, coretree.client as c; {become}; print(c.ask({at and str(at)!r}, {what!r}))"
        done = router.run(sys.executable, "-c", program)
        return done.stdout + done.stderr

    for at in (None, path):
        assert "1.1.1.1" in answer(4242, [], at=at)
        assert "1.1.1.1" in answer(65534, [7, 4242], at=at)
        assert "only the daemon's owner and its control_group" in answer(65534, [7], at=at)
    assert "only the daemon's owner may reload" in answer(4242, [], "reload")

    assert reload(router, f'{ALONE}control_socket = "{moved}"').returncode == 0
    assert "only the daemon's owner may ask" in answer(4242, [])
    assert stat.S_IMODE(moved.stat().st_mode) == 0o600
    assert not path.exists()
    (directory / "alias").symlink_to(directory)
    assert reload(router, f'{ALONE}control_socket = "{directory}/alias/two.sock"').returncode == 0
    assert moved.is_socket()


def test_a_socket_where_the_unit_may_not_write_is_explained(world, tmp_path):
    (var := tmp_path / "var").mkdir()
    config = write(tmp_path, "router.toml", f'{ALONE}control_socket = "{var}/control"')
    read_only = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o ro none "$0" && exec "$@"', var]
    failed = world.namespace().run(*read_only, *CORETREE, "daemon", "--config", config)
    assert "the systemd unit allows only /run/coretree" in failed.stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [('key_file = "theirs.key"', "theirs.key: Permission denied"), ('metrics = ":80"', "choose a port above 1023")],
    ids=["key", "port"],
)
def test_what_passes_the_check_but_needs_more_than_the_units_capabilities_is_named(world, tmp_path, line, cause):
    router, config = world.namespace(), write(tmp_path, "router.toml", ALONE + line)
    key = write(tmp_path, "theirs.key", "a long enough key")
    key.chmod(0o600)
    os.chown(key, 65534, 65534)
    command = [*CORETREE, "daemon", "--config", config]
    assert router.run(*command, "--check").returncode == 0
    assert cause in router.run("setpriv", "--bounding-set=-all,+net_admin,+net_raw", *command).stderr


def test_json_logs_say_whom_each_line_is_about(world):
    row = Row.of(world)
    start(world, row.a, 'name = "A"\nrouter_id = "1.1.1.1"', "--log-format", "json")
    row.b.start_daemon('name = "B"\nrouter_id = "2.2.2.2"')
    listener(row.ha, "239.1.1.1")

    def line(kind):
        lines = (json.loads(text) for text in row.a.log.split("\n")[:-1])
        return next((each for each in lines if each["kind"] == kind), None)

    joined = eventually(lambda: line("join"))
    assert joined.items() >= {"router": "A", "level": "info", "interface": "lan", "group": "239.1.1.1"}.items()
    eventually(lambda: "B" in (neighbor["name"] for neighbor in row.a.show("neighbors")) and line("neighbor_up"))
    row.b.daemon.terminate()
    lost = eventually(lambda: line("neighbor_down"))
    assert lost.items() >= {"neighbor": "B", "neighbor_id": "2.2.2.2", "interface": "wire"}.items()
