"""A release's daemons and today's make one network."""

import shutil
import signal
from pathlib import Path

import pytest

from support import documented_mode, eventually, write
from support.plain import assert_exactly_once, listener, listener6, talker, talker6
from support.release.builds import COMMITS, TODAY, Build, is_at_least
from support.release.mixed import FIRST_MODES, MixedNetwork, groups_in
from support.release.pins import Pin

LINE = [(1, 2), (2, 3)]


def printed_mode(version):
    return (Pin(version).inputs / "printed/adding-a-mode-1.txt").read_text()


def every_mode_of(version, directory):
    if not is_at_least(version, "1.1.0"):
        return groups_in(FIRST_MODES)
    own = f"{write(directory, 'mine.py', printed_mode(version))}:Nearest"
    return groups_in([*FIRST_MODES, "redundant", "source", own], ipv6=True)


@pytest.fixture(params=["old core", "new core"])
def ring(request, release, world, tmp_path):
    """Makes a ring of five that carries every mode. R5 wins the tie, and its neighbours are of the other release.

    With R5 or without, some paths lead through a router of each release.
    """

    def make(version, config=""):
        one, other = (release(version), TODAY) if request.param == "old core" else (TODAY, release(version))
        groups = every_mode_of(version, tmp_path)
        network = MixedNetwork(world, [other, one, other, other, one], config=config, groups=groups)
        for router in network.routers:
            assert f"{router.build.root}/daemon/" in Path(f"/proc/{router.process.pid}/cmdline").read_text()
        network.assert_exactly_once()
        for group, mode in groups.items():
            assert network.modes_of(group) == [mode.rpartition(":")[2].lower()] * 5, group
        assert network.primary is network.routers[4]
        return network

    return make


def assert_it_survives_its_primary(network):
    assert network.complaints() == {}
    network.primary.kill()
    network.converge()
    network.assert_exactly_once()
    assert network.complaints() == {}


@pytest.mark.parametrize("version", COMMITS)
def test_traffic_crosses_both_releases_and_survives_the_core(ring, version):
    assert_it_survives_its_primary(ring(version))


@pytest.mark.parametrize("version", COMMITS)
def test_with_a_key_a_subtree_of_both_releases_is_repaired_and_survives_the_core(ring, version, tmp_path):
    """R1 and R2 hang from R5, and have to go round by R3 and R4."""
    key = write(tmp_path, "key", "a key that is no secret\n")
    network = ring(version, f'key_file = "{key}"\nplacement = "static"\ncores = ["10.255.0.5"]')
    network.primary.namespace.ip("link set dev wire4 down")
    network.assert_exactly_once()
    assert any("is repaired through" in line["text"] for line in network.routers[1].log)
    assert_it_survives_its_primary(network)


def test_new_features_wait_for_the_router_of_1_0_0_and_name_it(release, world, tmp_path):
    # R3 hears of R1 only through the old router, and must not take it for old too.
    network = MixedNetwork(world, [TODAY, release("1.0.0"), TODAY], LINE)
    first, old, last = network.routers

    def upgrade(router):
        own = f'{{ range = "239.77.0.0/16", mode = "{documented_mode(tmp_path)}" }}'
        router.reconfigure("group = [", f'group = [{own}, {{ range = "239.78.0.0/16", mode = "fitted" }}, ')
        router.restart(TODAY)
        network.converge()

    def old_complaints():
        return {text for text in old.complaints() if "differs from this one in group" not in text}

    upgrade(first)
    upgrade(last)
    lacking = {name: [old.id] for name in ("standby", "bypass", "mode nearest", "mode fitted")}
    eventually(lambda: last.show("status")["lacking"] == lacking)
    assert any("mode nearest is off, because R2 cannot" in text for text in last.complaints())
    assert old_complaints() == set()
    assert network.modes_of("239.77.0.1") == network.modes_of("239.78.0.1") == ["backbone"] * 3

    first.add_ipv6()
    last.add_ipv6()
    receiver = listener6(last.host, "ff05::1:1")
    eventually(lambda: any("ipv6 is off, because R2 cannot" in row["text"] for row in last.show("problems")))
    network.assert_exactly_once()
    assert old_complaints() <= {"skipped_unknown"}

    upgrade(old)
    eventually(lambda: network.modes_of("239.77.0.1") == ["nearest"] * 3)
    assert network.modes_of("239.78.0.1") == ["fitted"] * 3
    assert_exactly_once(talker6(first.host, "ff05::1:1"), receiver)
    eventually(lambda: "fd00:1::/64" in last.namespace.run("ip", "-6", "route").stdout)


@pytest.mark.parametrize("version", COMMITS)
def test_a_border_serves_members_beyond_an_older_router_and_names_it(release, world, version):
    network = MixedNetwork(world, [TODAY, release(version), TODAY], LINE, groups=groups_in(["backbone"]))
    border, old, last = network.routers
    provider = world.host(border.namespace, "wan", "192.0.2")
    tables = 'interface = [{ name = "wan", upstream = true }, { name = "*" }]'
    border.reconfigure("group = [", f"{tables}\ngroup = [")
    border.process.send_signal(signal.SIGHUP)
    eventually(lambda: last.show("status")["lacking"].get("border") == [old.id])
    assert_exactly_once(talker(provider, "239.9.9.9"), listener(last.host, "239.9.9.9"))
    assert old.complaints() == []


@pytest.mark.parametrize("version", COMMITS)
def test_new_settings_of_the_cores_wait_for_an_older_router_and_bear_its_return(release, world, version):
    network = MixedNetwork(world, [TODAY, release(version), TODAY], LINE, groups=groups_in(["backbone", "spread"]))
    first, old, last = network.routers
    keys = 'placement = "degree"\nspread_weights = "cost"\ngroup = ['
    for router in (first, last):
        router.reconfigure("group = [", keys)
        router.process.send_signal(signal.SIGHUP)
    eventually(lambda: first.show("status")["to_come"] == [old.id])
    assert first.show("status")["waiting_settings"] == ["placement", "spread_weights"]
    network.assert_exactly_once()

    old.reconfigure("group = [", keys)
    old.restart(TODAY)
    eventually(lambda: first.show("status")["waiting_settings"] == last.show("status")["waiting_settings"] == [])
    old.reconfigure(keys, "group = [")
    old.restart(release(version))
    network.converge()
    network.assert_exactly_once()
    # Its neighbours go by its last advert, and tell it the settings in force.
    assert {text for text in old.complaints() if "differs from this one" not in text} <= {"skipped_unknown"}


def test_a_mode_added_to_1_0_0_survives_a_rolling_upgrade(release, world, tmp_path):
    printed = printed_mode("1.0.0")
    by_name, by_file = '"nearest"', f'"{write(tmp_path, "old.py", printed)}:Nearest"'
    patched = Build("1.0.0", Path(shutil.copytree(release("1.0.0").root, tmp_path / "patched")))
    with (patched.root / "daemon/coretree/protocol/modes/__init__.py").open("a") as table:
        table.write(f'{printed}\nMODES["nearest"] = Nearest\n')
    network = MixedNetwork(world, [patched] * 3, LINE, groups=groups_in(["nearest", *FIRST_MODES]))
    leaf, primary, _ = network.routers

    def assert_the_mode_survives_the_upgrade_of(router):
        router.reconfigure(by_name, by_file)
        router.restart(TODAY)
        network.converge()
        network.assert_exactly_once()
        assert network.modes_of("239.1.0.1") == ["nearest"] * 3

    assert_the_mode_survives_the_upgrade_of(leaf)
    leaf.reconfigure(by_file, by_name)
    leaf.restart(patched)
    assert_the_mode_survives_the_upgrade_of(primary)


def test_the_installed_code_cannot_pass_for_a_release(tmp_path):
    with pytest.raises(AssertionError, match="wrong code"):
        Build("1.0.0", tmp_path).run_alone("--version")


def test_reservations_wait_for_an_older_router_and_name_it(release, world):
    network = MixedNetwork(world, [TODAY, release("1.1.0"), TODAY], LINE, groups=groups_in(["qos"]))
    first, old, last = network.routers

    def give_a_rate(router):
        router.reconfigure('mode = "qos"', 'mode = "qos", rate_mbps = 1')
        router.restart(TODAY)
        network.converge()

    give_a_rate(first)
    give_a_rate(last)
    network.assert_exactly_once()
    assert last.show("status")["lacking"] == {"bypass": [old.id], "reservations": [old.id]}
    assert last.show("reservations") == []
    give_a_rate(old)
    network.assert_exactly_once()
    eventually(lambda: [row["reserved_mbps"] for row in first.show("reservations")] == [1])
