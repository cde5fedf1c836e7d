"""A release's daemons and today's make one network."""

from pathlib import Path

import pytest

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


def test_the_installed_code_cannot_pass_for_a_release(tmp_path):
    with pytest.raises(AssertionError, match="wrong code"):
        Build("1.0.0", tmp_path).run("--version")
