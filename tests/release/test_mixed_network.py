"""A release's daemons and today's make one network."""

import shutil
from pathlib import Path

import pytest

from support import documented_mode, eventually, write
from support.plain import assert_exactly_once, listener6, talker6
from support.release.builds import TODAY, Build
from support.release.mixed import GROUPS, MixedNetwork

pytestmark = pytest.mark.root


@pytest.mark.parametrize("keyed", [False, True], ids=["open", "keyed"])
@pytest.mark.parametrize("core", ["old core", "new core"])
def test_traffic_crosses_both_releases_and_survives_the_core(release, world, tmp_path, core, keyed):
    (tmp_path / "key").write_text("a key that is no secret\n")
    one, other = (release, TODAY) if core == "old core" else (TODAY, release)
    # R5 wins the tie. With it or without, some paths lead through a router of each release.
    builds = [other, one, other, other, one]
    network = MixedNetwork(world, builds, config=f'key_file = "{tmp_path}/key"' * keyed)
    for router in network.routers:
        assert f"{router.build.root}/daemon/" in Path(f"/proc/{router.process.pid}/cmdline").read_text()
        assert [router.show("group", group)["mode"] for group in GROUPS.values()] == list(GROUPS)
    network.assert_exactly_once()
    dying = network.primary
    assert (dying.build, dying.complaints()) == (one, [])

    dying.kill()
    network.converge()
    network.assert_exactly_once()
    assert [text for router in network.running for text in router.complaints()] == []


@pytest.mark.parametrize("old", [1, 2], ids=["old head", "old way out"])
def test_a_subtree_of_both_releases_is_repaired(release, world, old):
    """R2 and R3 hang from R1, and have to go round by R4 and R5."""
    builds = [release if number == old else TODAY for number in range(5)]
    network = MixedNetwork(world, builds, config='placement = "static"\ncores = ["10.255.0.1"]')
    network.assert_exactly_once()
    network.routers[0].namespace.ip("link set dev wire0 down")
    network.assert_exactly_once()
    assert any("is repaired through" in line["text"] for line in network.routers[2].log)
    assert [text for router in network.running for text in router.complaints()] == []


def test_a_new_feature_waits_for_the_old_router_and_names_it(release, world, tmp_path):
    # R3 hears of R1 only through the old router, and must not take it for old too.
    network = MixedNetwork(world, [TODAY, release, TODAY], links=[(1, 2), (2, 3)])
    first, old, last = network.routers

    def upgrade(router):
        own = f'group = [{{ range = "239.77.0.0/16", mode = "{documented_mode(tmp_path)}" }}, '
        router.config_path.write_text(router.config_path.read_text().replace("group = [", own))
        router.kill()
        router.start(TODAY)
        network.converge()

    def modes():
        return [router.show("group", "239.77.0.1")["mode"] for router in network.routers]

    upgrade(first)
    upgrade(last)
    eventually(lambda: last.show("status")["lacking"] == {"standby": [old.id], "mode nearest": [old.id]})
    assert any("mode nearest is off, because R2 cannot" in text for text in last.complaints())
    assert [text for text in old.complaints() if "differs from this one in group" not in text] == []
    assert modes() == ["backbone"] * 3
    network.assert_exactly_once()

    upgrade(old)
    eventually(lambda: modes() == ["nearest"] * 3)


def test_ipv6_waits_for_the_old_router_and_names_it_while_ipv4_goes_on(release, world):
    network = MixedNetwork(world, [TODAY, release, TODAY], links=[(1, 2), (2, 3)])
    first, old, last = network.routers
    for number, router in enumerate((first, last), 1):
        router.namespace.ip(f"address add fd00:{number}::1/64 dev lan")
        router.host.ip(f"address add fd00:{number}::2/64 dev lan")
    receiver = listener6(last.host, "ff05::1:1")
    eventually(lambda: any("ipv6 is off, because R2 cannot" in row["text"] for row in last.show("problems")))
    network.assert_exactly_once()
    assert set(old.complaints()) <= {"skipped_unknown"}

    old.kill()
    old.start(TODAY)
    assert_exactly_once(talker6(first.host, "ff05::1:1"), receiver)
    eventually(lambda: "fd00:1::/64" in last.namespace.run("ip", "-6", "route").stdout)


@pytest.mark.parametrize("upgraded", [0, 1], ids=["a leaf", "the primary"])
def test_a_mode_added_to_the_old_release_survives_a_rolling_upgrade(release, world, tmp_path, upgraded):
    printed = (Path(__file__).parent / "1.0.0/inputs/printed/adding-a-mode-1.txt").read_text()
    mode = write(tmp_path, "old.py", printed)
    root = Path(shutil.copytree(release.root, tmp_path / "patched"))
    with (root / "daemon/coretree/protocol/modes/__init__.py").open("a") as table:
        table.write(f'{printed}\nMODES["nearest"] = Nearest\n')
    network = MixedNetwork(world, [Build("1.0.0", root)] * 3, links=[(1, 2), (2, 3)])

    def restart(router, old, new, build=None):
        router.config_path.write_text(router.config_path.read_text().replace(f'"{old}"', f'"{new}"'))
        router.kill()
        router.start(build)

    for router in network.routers:
        restart(router, "locality", "nearest")
    restart(network.routers[upgraded], "nearest", f"{mode}:Nearest", TODAY)
    network.converge()
    network.assert_exactly_once()
    assert [router.show("group", GROUPS["locality"])["mode"] for router in network.routers] == ["nearest"] * 3


def test_the_installed_code_cannot_pass_for_a_release(tmp_path):
    with pytest.raises(AssertionError, match="wrong code"):
        Build("1.0.0", tmp_path).run("--version")
