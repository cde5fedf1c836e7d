"""Metrics from real daemons, read directly and by a real Prometheus server."""

import contextlib
import json
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import pytest

from coretree.linux.namespaces import inside
from support import CONFIGS, CORETREE, eventually, write
from support.plain import MAY_FRAGMENT, Row, assert_exactly_once, drain, listener, listener6, talker, talker6
from support.watching import METRICS, connect, get, reload, scrape

GROUP = "239.1.1.1"
ALERTS = CONFIGS / "prometheus-alerts.yml"
ALONE = 'router_id = "1.1.1.1"\n'


def forwarded(router):
    return scrape(router)["forwarded_packets_total"]


def take_the_port(router):
    with inside(router.pid):
        return socket.create_server(("127.0.0.1", 9373))


def rise(routers, send, receiver, payload=b"x"):
    """What twenty packets add to each router's counters."""
    assert_exactly_once(send, receiver)
    before, got = [forwarded(router) for router in routers], []
    for _ in range(20):
        send(payload)
    eventually(lambda: got.extend(drain(receiver)) or got.count(payload) == 20)
    after = map(forwarded, routers)
    return [{name: now[name] - then[name] for name in now} for then, now in zip(before, after, strict=True)]


def test_each_interface_counts_what_it_forwards_in_transit_too(world):
    a, transit, b = routers = [world.namespace() for _ in range(3)]
    world.link(a, transit, "west", "10.0.1")
    world.link(transit, b, "east", "10.0.2")
    row = Row(world.host(a, "lan", "10.1.0"), a, b, world.host(b, "lan", "10.2.0"))
    for number, (router, host) in enumerate(((a, row.ha), (b, row.hb)), 1):
        router.ip(f"address add fd00:{number}::1/64 dev lan")
        host.ip(f"address add fd00:{number}::2/64 dev lan", f"route add default via fd00:{number}::1")
    b.ip("link set lan mtu 1280")
    for router in routers:
        router.start_daemon(METRICS)
    eventually(lambda: all((s := each.show("status"))["settled"] and s["routers"] == 3 for each in routers))
    expected = [{"lan": 0, "west": 20}, {"west": 0, "east": 20}, {"east": 0, "lan": 20}]
    send, receiver = talker(row.ha, GROUP, options=MAY_FRAGMENT), listener(row.hb, GROUP)
    assert rise(routers, send, receiver) == expected
    assert rise(routers, talker6(row.ha, "ff05::1:1"), listener6(row.hb, "ff05::1:1")) == expected
    assert scrape(b)["members"] == {"east": 0, "lan": 2, "lo": 0}
    assert scrape(transit)["neighbors"] == {"west": 1, "east": 1}

    before = forwarded(transit)
    assert reload(transit, f"{METRICS}hello_ms = 300").returncode == 0
    assert forwarded(transit) == before

    assert rise([b], send, receiver, b"x" * 1400) == [{"east": 0, "lan": 40}]
    b.ip("link del lan")
    eventually(lambda: forwarded(b).keys() == {"east"})
    assert "kernel_updates_failed" not in b.show("counters")


def test_prometheus_scrapes_a_router_and_raises_an_alert(world, tmp_path):
    row, name = Row.of(world), 'a "b" \\ {c} é'
    row.start(f"name = '{name}'\n{METRICS}")
    assert_exactly_once(talker(row.ha, GROUP), listener(row.hb, GROUP))
    linted = subprocess.run(["promtool", "check", "metrics"], input=get(row.a), text=True, capture_output=True)
    assert linted.returncode == 0, linted.stderr
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(ALERTS)],
        "scrape_configs": [{"job_name": "coretree", "static_configs": [{"targets": ["127.0.0.1:9373"]}]}],
    }
    command = [
        "prometheus",
        f"--config.file={write(tmp_path, 'prometheus.yml', json.dumps(config))}",
        f"--storage.tsdb.path={tmp_path / 'data'}",
        "--web.listen-address=127.0.0.1:9090",
        "--log.level=error",
    ]
    with inside(row.a.pid):
        world.start(command)

    def query(expression):
        answer = get(row.a, f"/api/v1/query?query={quote(expression)}", port=9090)
        return [each["metric"] for each in json.loads(answer)["data"]["result"]] if answer else []

    (info,) = eventually(lambda: query("coretree_info"), timeout=60)
    assert info["router"] == name
    assert [each["interface"] for each in query("coretree_forwarded_packets_total >= 10")] == ["wire"]
    assert query('coretree_dropped_packets_total{reason="too_big"} == 0')
    assert query("coretree_routes == 2")
    row.b.daemon.terminate()
    (alert,) = eventually(lambda: query('ALERTS{alertname="CoretreeNeighborLost"}'))
    assert alert["interface"] == "wire"


def test_silent_and_half_finished_scrapers_hold_up_nobody(world):
    router = world.namespace()
    router.start_daemon(ALONE + METRICS)
    for number in range(200):
        stalled = world.cleanup.enter_context(connect(router))
        stalled.sendall((b"", b"GET /metr", b"GET /metrics HTTP/1.1\r\n\r\n")[number % 3])
    assert scrape(router)["routes"] == 1
    assert router.show("status")["routers"] == 1
    assert len(list(Path(f"/proc/{router.daemon.pid}/fd").iterdir())) < 100
    assert "Traceback" not in router.log


def test_other_requests_get_their_status_or_are_dropped(world):
    router = world.namespace()
    router.start_daemon(ALONE + METRICS)

    def answer(request):
        with connect(router) as client, client.makefile("rb") as reply, contextlib.suppress(ConnectionError):
            client.sendall(request + b"\r\n\r\n")
            return reply.read()
        return b""

    assert answer(b"GET /metrics?name=x HTTP/1.0").startswith(b"HTTP/1.1 200 ")
    assert answer(b"HEAD /metrics HTTP/1.1").endswith(b"\r\n\r\n")
    assert answer(b"GET / HTTP/1.1").startswith(b"HTTP/1.1 404 ")
    assert answer(b"GET").startswith(b"HTTP/1.1 404 ")
    assert answer(b"\xff\0").startswith(b"HTTP/1.1 405 ")
    assert answer(b"x" * 100_000) == b""
    assert scrape(router)["routes"] == 1


def test_a_reload_starts_moves_and_stops_it_or_changes_nothing(world):
    router, path = world.namespace(), world.workspace.directory / "new.sock"
    daemon = router.start_daemon(ALONE, CORETREE)
    assert get(router) is None
    assert "_ssl" not in Path(f"/proc/{daemon.pid}/maps").read_text()
    for address, host in (("127.0.0.1", "127.0.0.1"), ("0.0.0.0", "127.0.0.2"), ("[::1]", "::1")):
        assert reload(router, f'{ALONE}metrics = "{address}:9373"').returncode == 0
        assert "coretree_routes 1" in get(router, host=host)
    assert get(router) is None

    world.cleanup.enter_context(take_the_port(router))
    refused = reload(router, f'{ALONE}{METRICS}control_socket = "{path}"')
    assert refused.returncode == 2
    assert "metrics: cannot listen at 127.0.0.1:9373: Address already in use" in refused.stderr
    assert 'coretree_problems{kind="bad_reload"} 1' in get(router, host="::1")
    assert not path.exists()

    assert reload(router, ALONE).returncode == 0
    assert get(router, host="::1") is None


def test_it_may_listen_at_an_address_that_comes_later(world):
    router = world.namespace()
    router.ip("link set lo up")
    router.start_daemon(f'{ALONE}metrics = "192.0.2.1:9373"')
    assert "until this machine has the address 192.0.2.1" in router.log
    router.ip("address add 192.0.2.1/32 dev lo")
    assert "coretree_routes 1" in get(router, host="192.0.2.1")


_WITHOUT_LIBRARY = "import sys, coretree.cli.main as m; sys.modules['prometheus_client'] = None; sys.exit(m.main())"


@pytest.mark.parametrize(
    ("command", "cause"),
    [(CORETREE, "Address already in use"), ([sys.executable, "-c", _WITHOUT_LIBRARY], "pip install prometheus-client")],
    ids=["port", "library"],
)
def test_a_start_that_cannot_serve_metrics_says_why(world, tmp_path, command, cause):
    router = world.namespace()
    world.cleanup.enter_context(take_the_port(router))
    failed = router.run(*command, "daemon", "--config", write(tmp_path, "router.toml", ALONE + METRICS))
    assert failed.returncode == 1
    assert failed.stderr.startswith("coretree: metrics: ")
    assert cause in failed.stderr
