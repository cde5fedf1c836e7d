"""`sim --prompt`, from a pipe and on a terminal."""

import io
import json
import os
import re
import signal
import subprocess

import pytest
from mininet.cli import CLI

from coretree.tools.prompt.commands import COMMANDS
from coretree.tools.prompt.simulated import LAB_ONLY, SimPrompt
from coretree.tools.sim.checks.checker import Checker
from coretree.tools.sim.node import SimulatedRouter
from mininet_topos.prompt import REFUSED
from mininet_topos.prompt_commands import lab_commands
from support import CORETREE, write
from support.in_process import run_command
from support.terminal import Terminal


@pytest.fixture
def piped(monkeypatch):
    def run(typed, *flags, topology="example"):
        data = typed if isinstance(typed, bytes) else typed.encode()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data), newline="\n"))
        return run_command("sim", topology, "--prompt", *flags)

    return run


def replies(done):
    return [part.partition("\n")[2].strip() for part in done.stdout.split("coretree> ")[1:-1]]


@pytest.mark.parametrize("ip", ["4", "6"])
def test_a_failover_by_hand(piped, ip):
    typed = "join hG\nconverge\ntrace hA hG\nkill E\nwait 0.3\nshow A cores\nconverge\nshow A cores\nlog C\n"
    done = piped(typed, "--ip", ip)
    said = replies(done)
    assert done.returncode == 0 and "no guarantee broken" in done.stderr
    assert re.findall(r"(?m)^ +\d +(\w) ", said[2]) == ["A", "C", "E", "G"]
    # Its neighbours have yet to miss three hellos.
    assert re.search(r"1  E ", said[5]) and re.search(r"1  C ", said[7])
    assert "neighbour E on to-E is down" in said[8]


def test_the_clock_moves_only_when_asked_and_the_user_is_told_so(piped):
    done = piped("join hF\nshow F members\nshow F members\nwait 0\nwait 1.5\nwait 20 ms\nshow F members\n")
    said = replies(done)
    assert "239.1.1.1" not in said[1] and "239.1.1.1" in said[6]
    assert said[3:6] == ["The time is 0 s.", "The time is 1.5 s.", "The time is 1.52 s."]
    assert done.stderr.count("No time has passed") == 1


@pytest.mark.parametrize(
    ("typed", "status", "cause"),
    [
        ("", 0, "no guarantee broken"),
        ("# a note\n\nexpect core R2\nexit\nnonsense", 0, "no guarantee broken"),
        ("wait 1\nexpect core R1\nexpect core R2", 1, "line 2: expect core R1: R1 has the cores R2 R1"),
        ("expect core R1\nkil R1", 2, "line 2: unknown command 'kil'. Did you mean 'kill'?"),
        ("hR1 ping hR2", 2, "line 1: hR1 cannot run that: only a lab runs programs"),
        ("sleep 1", 2, "Did you mean 'wait'?"),
        ("show R1", 2, "say what to show: routes"),
        ("expect path hR1 hR2", 2, "a router is missing. Usage: expect path HOST HOST ROUTER..."),
        ("2 kill R1", 2, "use `wait TIME`, or `scenario FILE`"),
        ("scenario missing.txt", 2, "line 1: missing.txt: cannot read it"),
        ("loss R1 R2 99%\nwait 2\nconverge", 1, "line 3: the network did not converge"),
        ("kill R1".encode("utf-16"), 2, "save the commands as UTF-8"),
    ],
)
def test_the_status_of_a_pipe(piped, typed, status, cause):
    done = piped(typed, topology="line:2")
    assert done.returncode == status
    assert cause in done.stderr


def test_a_file_from_windows_reads_the_same(piped):
    done = piped("\ufeffJOIN\u00a0hR2 # a member\r\n  Expect path hR1 hR2 R1 R2\r\n", topology="line:2")
    assert replies(done) == ["", "held"]


def test_each_of_the_labs_commands_works_or_gets_one_line(piped):
    of_lab = {*lab_commands(None), *(name[3:] for name in dir(CLI) if name.startswith("do_"))} - set(REFUSED)
    assert of_lab - {*COMMANDS, *(name[3:] for name in dir(SimPrompt) if name.startswith("do_"))} == set(LAB_ONLY)
    *refusals, listing = replies(piped("".join(f"{name} R1\n" for name in LAB_ONLY) + "help\n", topology="line:2"))
    for name, reply in zip(LAB_ONLY, refusals, strict=True):
        assert re.fullmatch(f"{name} is not available: only a lab .*", reply)
    assert "wait TIME" in listing and "iperf" not in listing


def test_the_prompt_follows_a_scenario_and_both_are_in_the_result_and_on_the_page(piped, tmp_path):
    script = write(tmp_path, "s.txt", "0 join hG\n0 stream hA rate=10\n1 expect receives hG")
    flags = "--scenario", script, "--json", "--report", tmp_path / "run.html"
    done = piped("wait 1\ntrace hA hG\ndown E G\nexpect path hA hG A C E B D G\nwait 0.5\n", *flags)
    outcome = json.loads(done.stdout)
    assert done.returncode == 0 and outcome["ok"] and "coretree> trace hA hG" in done.stderr
    assert [row["text"] for row in outcome["expectations"]] == ["expect receives hG", "expect path hA hG A C E B D G"]
    assert [row["time_s"] for row in outcome["answers"]] == [2]
    assert outcome["streams"][0]["sent"] >= 20
    assert "down E G" in (tmp_path / "run.html").read_text()


def test_the_checker_speaks_once_after_the_command(piped, monkeypatch):
    monkeypatch.setattr(Checker, "_doubles", lambda self: ["twice"] if self.flows and not self.violations else [])
    done = piped("stream hR1 rate=1\njoin hR2\nwait 1\nwait 1\n", topology="line:2")
    assert done.returncode == 1
    assert "VIOLATION" in replies(done)[2] and done.stdout.count("VIOLATION") == 1


def test_the_checker_judges_the_packets_at_the_end(piped, monkeypatch):
    monkeypatch.setattr("coretree.tools.sim.host.SimulatedHost.accepts", lambda *_: False)
    done = piped("join hR2\nstream hR1 rate=10\nwait 5\n", topology="line:2")
    assert done.returncode == 1
    assert re.search("VIOLATION .*hR2", done.stdout.rpartition("coretree> ")[2])


def test_ctrl_c_lets_a_router_finish_its_step(piped, monkeypatch):
    receive, finished = SimulatedRouter.receive_igmp, []

    def interrupted(self, *arguments):
        if self.node.name == "R2" and signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            signal.raise_signal(signal.SIGINT)
            finished.append(self.node.name)
        receive(self, *arguments)

    monkeypatch.setattr(SimulatedRouter, "receive_igmp", interrupted)
    assert piped("join hR2\nwait 100\n", topology="line:2").returncode == 130
    assert finished == ["R2"]


def test_completion_history_and_ctrl_c_on_a_terminal(tmp_path):
    long_wait = write(tmp_path, "long", "wait 0\nwait 86400")
    terminal = Terminal()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "1"}
    command = [*CORETREE, "sim", "line:2", "--prompt"]
    with subprocess.Popen(command, env=environment, **terminal.streams) as sim:
        try:
            terminal.type_and_see(b"", b"coretree> ")
            terminal.type_and_see(b"sho\t R1 neig\t\n", b"to-R2.*coretree> ")
            terminal.type_and_see(b"wait 2\n", b"The time is 2 s.*coretree> ")
            terminal.type_and_see(b"\x1b[A\n", b"The time is 4 s.*coretree> ")
            terminal.type_and_see(b"source %s\n" % bytes(long_wait), b"The time is 4 s")
            sim.send_signal(signal.SIGINT)
            terminal.see(b"Interrupt.*coretree> ")
            terminal.type_and_see(b"nonsense\n", b"unknown command.*coretree> ")
            terminal.type(b"\x04")
            assert sim.wait(60) == 0
        finally:
            sim.kill()
            os.close(terminal.ours)
            os.close(terminal.theirs)


def test_add_tells_the_new_nodes_names_and_addresses(piped):
    said = piped("add router averylongname\n", topology="line:2").stdout
    assert re.search(r"Added averylongname as the node \w+, with the address 10\.255\.0\.3\.", said)


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("add host h on R1", "on=NODE is missing"),
        ("add link R1 R2", "`connect A B` adds a link"),
        ("disconnect R1 R2", "Did you mean 'down'?"),
        ("kill Q", "The choices are: R1, R2."),
        ("join Q", "The choices are: hR1, hR2."),
        ("set all mode=single", "a mode belongs to a range of groups"),
    ],
)
def test_a_beginners_mistake_is_told_what_to_type(piped, typed, advice):
    assert advice in piped(f"{typed}\n", topology="line:2").stdout
