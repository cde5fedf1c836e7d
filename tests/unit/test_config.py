import re

import pytest

from coretree.config.reader import load_config
from coretree.config.writer import write_config
from coretree.errors import InputError
from coretree.protocol.common.settings import InterfaceSettings, Limits, PeerSettings, Settings
from coretree.wire.addresses import Address
from support import CONFIGS, ROOT, coretree, write

ROUTER = (CONFIGS / "daemon/router.toml").read_text()


def test_every_key_is_optional(tmp_path):
    settings = load_config(write(tmp_path, "empty.toml", ""))
    assert settings.hello_ms == 200
    assert settings.cores == 3
    assert settings.placement == "pd"
    assert settings.interface("anything").cost == 1


def test_the_example_means_what_it_says():
    settings = load_config(CONFIGS / "daemon/router.toml")
    assert settings.name == "E"
    assert settings.router_id == 0x0AFF0005
    assert settings.interface("eth9") is None
    assert [each.name for each in settings.interfaces] == ["to-C", "to-G", "lan"]
    assert [each.cost for each in settings.interfaces] == [20, 20, 1]
    assert [each.name for each in settings.interfaces if each.hosts_only] == ["lan"]


@pytest.mark.parametrize("path", sorted((CONFIGS / "daemon").iterdir()), ids=lambda path: path.name)
def test_shipped_configurations_pass_the_check_and_can_be_written_back(path, tmp_path):
    assert coretree("daemon", "--check", "--config", path).returncode == 0
    write_config(load_config(path), tmp_path / "copy.toml")
    assert load_config(tmp_path / "copy.toml") == load_config(path)


def test_a_name_and_a_key_survive_being_written(tmp_path):
    write(tmp_path, "key", "0123456789\n")
    settings = load_config(write(tmp_path, "a.toml", 'name = "a \\"b\\" \\\\ é🙂 $(c)"\nkey_file = "key"'))
    write_config(settings, tmp_path / "b.toml")
    assert load_config(tmp_path / "b.toml").name == 'a "b" \\ é🙂 $(c)'
    assert settings.key == b"0123456789"


@pytest.mark.parametrize(
    "data",
    [
        ROUTER.encode("utf-8-sig"),
        ROUTER.encode("utf-16"),
        ROUTER.encode("utf-16-be"),
        ROUTER.replace("\n", "\r\n").encode(),
        ROUTER.replace("hello_ms", "Hello-MS").replace("locality", "Locality").encode(),
        ROUTER.replace("cost = 20", 'cost = "20,0"').encode(),
    ],
)
def test_the_way_a_file_was_saved_changes_nothing(data, tmp_path):
    assert load_config(write(tmp_path, "saved.toml", data)) == load_config(CONFIGS / "daemon/router.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nhelo_ms = 5", "line 2: helo_ms: unknown key. Did you mean 'hello_ms'?"),
        ("hello_ms = 0", "line 1: hello_ms: 0 should be a whole number from 5 to 600000"),
        ("cores = true", "cores: True should be a whole number"),
        ("alpha = 1,5", "line 1: .*decimal point"),
        ("My router\ncores = 2", "line 1: .*start a title or comment with #"),
        ("cores = 2;", "line 1: .*no semicolon"),
        ("router_id = 10.0.0.1", 'line 1: .*in "quotes"'),
        ("cores = [F]", 'line 1: .*in "quotes"'),
        ('cores = ["A", 10.0.0.1]', 'line 1: .*in "quotes"'),
        ("name = tree", 'line 1: .*in "quotes"'),
        ("drain = tru", "line 1: .*true or false, with no quotes$"),
        ("drain = flase # for now", "line 1: .*true or false, with no quotes$"),
        ("drain = yes", "line 1: .*true or false, with no quotes$"),
        ('router_id = "10.1"', "router_id: '10.1' is not a router id"),
        ('key_file = "absent"', "key_file: cannot read .*absent"),
        ('[[interface]]\nname = "a"\n[[interface]]\nname = "b"\ncost = 0', "line 5: .*number 2, cost: 0 should be"),
        ("[[interface]]\ncost = 2", "name: this key is required"),
        ('[[interface]]\nname = "a"\nservice_class = "fast"', "choices are: very_short, short, medium, best_effort"),
        (
            '[[group]]\nrange = "239.0.0.0/8"\nmode = "pim"',
            "choices are: backbone, single, locality, spread, qos, hash",
        ),
        ('[[group]]\nrange = "10.0.0.0/8"', "line 2: .*within 224.0.0.0/4"),
        ('[[group]]\nrange = "239.1.2.3/16"', "write '239.1.0.0/16'"),
        ('[[group]]\nrange = "224.0.0.0/24"', "link-local"),
        ('[[group]]\nrange = "ff02::/16"', "link-local"),
        ('[[group]]\nrange = "fd00::/8"', "not multicast"),
        ('[[group]]\nrange = "ff05::1/16"', "write 'ff05::/16'"),
        ('[[group]]\nrange = "ff3x::/32"\n[[group]]\nrange = "ff35::/32"', "ff35::/32 is listed twice"),
        ('router_id = "fd00::1"', "is not a router id"),
        ('placement = "static"', "cores: .*needs 1 to 64 different cores"),
        ('placement = "static"\ncores = ["1.0.0.1", "1.0.0.2"]\nbackbone = [["1.0.0.1", "1.0.0.3"]]', "not among"),
        ('placement = "static"\ncores = ["1.0.0.1"]\nbackbone = [["1.0.0.1", "1.0.0.1"]]', "closes a cycle"),
        (b'name = "Z\xfcrich"', "line 1: byte 0xfc is not UTF-8"),
        pytest.param("#" * 4_000_001, "larger than the limit of 4 MB", id="too large"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_fix(text, message, tmp_path):
    with pytest.raises(InputError, match=f"bad.toml: .*{message.replace('?', '.')}"):
        load_config(write(tmp_path, "bad.toml", text))


def test_the_longest_range_wins(tmp_path):
    ranges = {"239.0.0.0/8": "single", "239.1.0.0/16": "hash", "239.1.2.3": "qos"}
    text = "".join(f'[[group]]\nrange = "{prefix}"\nmode = "{mode}"\n' for prefix, mode in ranges.items())
    settings = load_config(write(tmp_path, "a.toml", text))
    addresses = ("238.255.255.255", "239.0.0.0", "239.1.2.2", "239.1.2.3", "239.1.2.4", "239.2.0.0", "239.255.255.255")
    modes = [settings.mode_of(Address.parse(address)) for address in addresses]
    assert modes == ["backbone", "single", "hash", "qos", "hash", "single", "single"]


def test_an_x_stands_for_every_routed_scope(tmp_path):
    settings = load_config(write(tmp_path, "a.toml", 'group = [{ range = "FF3x::/32", mode = "source" }]'))
    addresses = ("ff33::1", "ff3e::8000:1", "ff3e:1::1", "ff05::1", "232.1.1.1")
    modes = [settings.mode_of(Address.parse(address)) for address in addresses]
    assert modes == ["source", "source", "backbone", "backbone", "backbone"]
    write_config(settings, tmp_path / "b.toml")
    assert load_config(tmp_path / "b.toml") == settings
    site = load_config(write(tmp_path, "c.toml", 'interface = [{ name = "a", boundary = ["ffx5::/16"] }]')).interface(
        "a"
    )
    assert [site.bars(Address.parse(group)) for group in ("ff05::1", "ff35::1", "ff08::1")] == [True, True, False]


def test_the_defaults_are_the_documented_ones():
    page = (ROOT / "docs/running/configuration.md").read_text()
    rows = re.findall(r"^\| `(\w+)`[^|]*\| ([\d,]+) \|", page, re.MULTILINE)
    defaults = {**vars(Settings()), **vars(Limits()), **vars(InterfaceSettings("eth0")), "port": PeerSettings.port}
    assert len(rows) >= 12 and all(defaults[key] == int(text.replace(",", "")) for key, text in rows)
    assert defaults["service_classes"] == {"very_short": 66, "short": 83, "medium": 101}


def test_the_keys_of_placement_and_spread_survive_being_written(tmp_path):
    text = 'placement = "random"\nplacement_seed = 7\nspread_counts = "with_hosts"\nspread_weights = "bandwidth"\n'
    settings = load_config(write(tmp_path, "a.toml", text + '[[interface]]\nname = "lan"\nhas_hosts = true'))
    write_config(settings, tmp_path / "b.toml")
    assert load_config(tmp_path / "b.toml") == settings
    assert settings.placement_seed == 7


@pytest.mark.parametrize(
    ("keys", "has_hosts"),
    [
        ("", False),
        ("hosts_only = true", True),
        ("upstream = true", True),
        ("has_hosts = true", True),
        ("hosts_only = true\nhas_hosts = false", False),
    ],
)
def test_a_router_has_hosts_if_an_interface_says_or_implies_so(keys, has_hosts, tmp_path):
    assert load_config(write(tmp_path, "a.toml", f'[[interface]]\nname = "lan"\n{keys}')).has_hosts is has_hosts
