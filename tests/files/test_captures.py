"""Captures through `decode`. The expected values are tshark's."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest

from support import CORETREE, coretree, write

CASES = Path(__file__).with_name("cases")


def decoded(path, *options):
    done = coretree("decode", path, "--json", *options)
    return json.loads(done.stdout), done.stderr, done.returncode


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
    records, said, status = decoded(CASES / name)
    assert (status, warning in said, bool(said)) == (0, True, bool(warning))
    assert [each["type"] for each in records] == types if types else len(records) == 2 + name.startswith("mixed")


def test_a_packets_size_is_that_in_its_header():
    assert [each["fields"]["bytes"] for each in decoded(CASES / "snaplen96.pcap")[0]] == [1008]


def test_a_join_that_routers_ignore_is_marked():
    ((record,), _, _) = decoded(CASES / "ttl64.pcap")
    assert (record["type"], len(record["fields"]["join"]), "TTL" in record["fields"]["ignored"]) == ("IGMP", 1, True)


@pytest.mark.tshark
def test_each_section_has_its_own_clock():
    path = CASES / "two-sections.pcapng"
    theirs = subprocess.run(["tshark", "-r", path, "-Tfields", "-eframe.time_epoch"], capture_output=True, text=True)
    times = [each["time"] for each in decoded(path)[0]]
    assert times and times == pytest.approx(list(map(float, theirs.stdout.split())), abs=1e-6)


def test_showing_nothing_says_how_much_was_passed_over():
    records, said, status = decoded(CASES / "mld.pcap", "--type", "join")
    assert (records, "passed over 1 packet" in said, status) == ([], True, 0)


def test_damage_ends_the_list_after_what_was_whole(tmp_path):
    whole = (CASES / "qinq.pcap").read_bytes()
    records, said, status = decoded(write(tmp_path, "bad.pcap.gz", gzip.compress(whole + b"\xff" * 40)))
    assert (len(records), "damaged after packet 1" in said, status) == (1, True, 2)


def test_json_comes_before_the_capture_has_ended():
    with subprocess.Popen(
        [*CORETREE, "decode", "-", "--json"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as decode:
        decode.stdin.write((CASES / "qinq.pcap").read_bytes())
        decode.stdin.flush()
        first = decode.stdout.readline()
        decode.stdin.close()
        assert [each["type"] for each in json.loads(first + decode.stdout.read())] == ["IGMP"]
