"""Other keys, and which changes must wait for a restart."""

import pickle

import pytest

from coretree.config.reader import load_config
from coretree.config.writer import write_config
from coretree.errors import InputError
from coretree.inputs.toml import Section
from coretree.tools.batch.parcel import Parcel
from coretree.tools.topology.load import load_topology
from support import write


def test_other_keys_survive_being_written_and_are_never_shown(tmp_path):
    write(tmp_path, "next", "the next key\n")
    settings = load_config(write(tmp_path, "a.toml", 'other_key_files = ["next"]\naccept_unsigned = true'))
    assert settings.other_keys == (b"the next key",)
    assert "next key" not in repr(settings)
    write_config(settings, tmp_path / "b.toml")
    assert load_config(tmp_path / "b.toml") == settings


@pytest.mark.parametrize(
    ("value", "complaint"),
    [('["absent"]', "cannot read .*absent"), ('["short"]', "should hold 8 to"), (["short"] * 9, "at most 8")],
)
def test_a_bad_other_key_is_named(tmp_path, value, complaint):
    write(tmp_path, "short", "key")
    with pytest.raises(InputError, match=f"line 1: other_key_files: .*{complaint}"):
        load_config(write(tmp_path, "a.toml", f"other_key_files = {value}"))


def test_no_key_is_sent_to_another_machine(tmp_path):
    write(tmp_path, "next", "the next key")
    topology = load_topology("example", 1, [(Section({"other_key_files": ["next"]}, "test"), tmp_path)])
    assert b"the next key" not in pickle.dumps(Parcel.of(topology))
