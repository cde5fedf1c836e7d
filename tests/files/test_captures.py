"""Captures through `decode`. The expected values are tshark's."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest

from support import CORETREE, write
from support.in_process import run_command
from support.wireshark import tshark

CASES = Path(__file__).with_name("cases")


def decoded(path, *options, status=0):
    """The records, and the warnings."""
    done = run_command("decode", path, "--json", *options)
    assert done.returncode == status, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.mark.parametrize(
    ("name", "types", "warning"),
    [
        ("qinq.pcap", ["IGMP"], ""),
        ("mld.pcap", ["MLD"], ""),
        ("cut-short.pcap", None, "cut short, after 2 whole packets"),
        ("mixed-links.pcapng", None, "passed over 1 packet of link type 0"),
    ],
)
def test_what_can_be_read_is_shown_and_the_rest_is_named(name, types, warning):
    records, said = decoded(CASES / name)
    assert warning in said if warning else said == ""
    assert [each["type"] for each in records] == types if types else len(records) == 2 + name.startswith("mixed")


def test_a_packets_size_is_that_in_its_header():
    assert [each["fields"]["bytes"] for each in decoded(CASES / "snaplen96.pcap")[0]] == [1008]


def test_a_join_that_routers_ignore_is_marked():
    (record,), _ = decoded(CASES / "ttl64.pcap")
    assert record["type"] == "IGMP"
    assert len(record["fields"]["join"]) == 1
    assert "TTL" in record["fields"]["ignored"]


@pytest.mark.tshark
def test_the_tests_never_run_a_dissector_as_root():
    """Wireshark 4.2 and later would skip it."""
    user = tshark('print(io.open("/proc/self/status"):read("*a"):match("Uid:%s*(%d+)"))', CASES / "mld.pcap", "-q")
    assert int(user) != 0


@pytest.mark.tshark
def test_each_section_has_its_own_clock():
    path = CASES / "two-sections.pcapng"
    theirs = subprocess.run(["tshark", "-r", path, "-Tfields", "-eframe.time_epoch"], capture_output=True, text=True)
    times = [each["time"] for each in decoded(path)[0]]
    assert times and times == pytest.approx(list(map(float, theirs.stdout.split())), abs=1e-6)


def test_showing_nothing_says_how_much_was_passed_over():
    records, said = decoded(CASES / "mld.pcap", "--type", "join")
    assert records == []
    assert "passed over 1 packet" in said


def test_damage_ends_the_list_after_what_was_whole(tmp_path):
    whole = (CASES / "qinq.pcap").read_bytes()
    records, said = decoded(write(tmp_path, "bad.pcap.gz", gzip.compress(whole + b"\xff" * 40)), status=2)
    assert len(records) == 1
    assert "damaged after packet 1" in said


def test_json_comes_before_the_capture_has_ended():
    with subprocess.Popen(
        [*CORETREE, "decode", "-", "--json"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as decode:
        decode.stdin.write((CASES / "qinq.pcap").read_bytes())
        decode.stdin.flush()
        first = decode.stdout.readline()
        decode.stdin.close()
        assert [each["type"] for each in json.loads(first + decode.stdout.read())] == ["IGMP"]
