"""Rates in settings, and on the wire."""

import pytest

from coretree.config.reader import load_config
from coretree.config.writer import write_config
from coretree.errors import InputError
from coretree.protocol.common.settings_message import from_message, to_message
from coretree.wire.addresses import Group
from coretree.wire.codec import encode
from coretree.wire.messages import Register
from support import write

RANGES = """
group = [
    { range = "ff05::/16", mode = "qos", rate_mbps = 0.25 },
    { range = "239.6.0.0/16", mode = "qos", rate_mbps = 4 },
    { range = "239.6.1.0/24", mode = "qos" },
]
"""


def test_the_longest_range_gives_the_rate_also_when_written_out_or_passed_on(tmp_path):
    settings = load_config(write(tmp_path, "given.toml", RANGES))
    write_config(settings, tmp_path / "written.toml")
    rates = {"ff05::1": 250, "239.6.0.1": 4000, "239.6.1.1": 0, "239.7.0.1": 0}
    for each in (settings, load_config(tmp_path / "written.toml"), from_message(to_message(settings))):
        assert {group: each.rate_kbps(Group.parse(group)) for group in rates} == rates
        assert each.shared_code == settings.shared_code


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('mode = "single"\nrate_mbps = 4', "only mode qos reserves"),
        ("rate_mbps = 4", "only mode qos reserves"),
        ('mode = "qos"\nrate_mbps = 0', "from 0.001 to 1000000"),
        ('mode = "qos"\nrate_mbps = "fast"', "is not a number"),
    ],
)
def test_a_rate_that_cannot_be_used_is_refused(tmp_path, keys, said):
    with pytest.raises(InputError, match=f"rate_mbps.*{said}"):
        load_config(write(tmp_path, "bad.toml", f'[[group]]\nrange = "239.6.0.0/16"\n{keys}\n'))


def test_a_disputed_registration_with_no_rate_is_as_it_was_released():
    entry = Register(Group.parse("239.1.2.3"), 5, 83, 2, sender=True, active=6, disputed=True)
    assert encode(entry) == bytes.fromhex("28 0013 ef010203 00000005 00000053 02 01 00000006 01")
