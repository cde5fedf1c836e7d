"""What the prompt inherits from Mininet. Mininet kills by name, so these labs have a PID namespace to themselves."""

import os
import re
import subprocess
import termios

from mininet.cli import CLI
from mininet.net import Mininet

from coretree.tools.prompt.base import BasePrompt
from mininet_topos.lab_mininet import LabMininet
from mininet_topos.prompt import REFUSED, Prompt
from mininet_topos.prompt_commands import lab_commands
from support import CORETREE, write
from support.isolation import ISOLATED
from support.terminal import Terminal

# Read, and found to stay within the lab, or to do their work through something that the lab replaces.
HARMLESS_COMMANDS = "dump intfs links net nodes pingall pingallfull pingpair pingpairfull px py sh time"
HARMLESS_METHODS = (
    "configureControlNetwork delController delHost delLinkBetween delSwitch get getNodeByName inited items keys "
    "linksBetween monitor pingAll pingAllFull randMac start staticArp values waitConnected"
)


def answers(*commands, directory, **environment):
    """What the prompt prints for each command."""
    done = subprocess.run(
        [*ISOLATED, '"$@"', "sh", *CORETREE, "lab", "line:2"],
        input="\n".join(commands) + "\n",
        capture_output=True,
        text=True,
        timeout=120,
        cwd=directory,
        env={**os.environ, **environment},
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return [part.partition("\n")[2] for part in done.stdout.split("coretree> ")[1:]]


def check(expected, directory, **environment):
    said = answers(*(command for command, _ in expected), directory=directory, **environment)
    for (command, pattern), answer in zip(expected, said[:-1], strict=True):
        assert re.search(pattern, answer, re.DOTALL), (command, answer)


def test_every_command_and_method_of_mininet_has_been_looked_at():
    commands = {name.removeprefix("do_") for name in dir(CLI) if name.startswith("do_")}
    replaced = {name.removeprefix("do_") for name in (*vars(Prompt), *vars(BasePrompt))} | {
        *lab_commands(None),
        *REFUSED,
    }
    assert commands - replaced == set(HARMLESS_COMMANDS.split())
    methods = {name for name in dir(Mininet) if not name.startswith("_")}
    assert methods - set(vars(LabMininet)) == set(HARMLESS_METHODS.split())


def test_iperf_measures_and_ends_only_its_own_processes(tmp_path):
    rates = r"sent [\d.]+ \w+/sec, received [\d.]+ \w+/sec"
    expected = [
        ("sh iperf -s </dev/null >/dev/null 2>&1 &", ""),
        ("hR2 iperf -s >/dev/null &", ""),
        ("iperf hR1 hR2 for=0.2", f"TCP: {rates}"),
        ("iperfudp 2M hR1 R2 for=0.3", f"UDP: {rates}"),
        ("py net.iperf(seconds=0.2)", r"\['.*/sec', '.*/sec'\]"),
        ("iperf hR1", "the server is missing"),
        ("iperf hR1 hR9", "unknown name 'hR9'"),
        ("iperf hR1 hR1", "two different nodes"),
        ("iperf for=0", "for: .* from 0.1"),
        ("iperfudp fast hR1 hR2", "such as 500K"),
        ("cut R1 hR1", ""),
        ("iperfudp", "hR1 cannot reach hR2"),
        ("sh cat /proc/[0-9]*/comm | grep -cx iperf", "^2\n"),
    ]
    check(expected, tmp_path)


def test_the_other_commands_work_or_say_why_not(tmp_path):
    write(tmp_path, "inner", "# a comment\nnodes\n")
    write(tmp_path, "outer", "source inner\nsource outer\nhR1 echo after\n")
    write(tmp_path, "xterm", '#!/bin/sh\nip -brief address; echo "$DISPLAY"\n').chmod(0o755)
    write(tmp_path, "xhost", "#!/bin/sh\ntouch opened\n").chmod(0o755)
    expected = [
        *((f"{name} R1", f"{name} is not available") for name in REFUSED),
        *((name, f"Usage: {name}") for name in ("link", "noecho", "source", "x", "xterm")),
        *((name, "hR1") for name in ("nodes", "net", "intfs", "dump", "time nodes")),
        *((name, "hR1->hR2: 1/1") for name in ("pingallfull", "pingpairfull")),
        ("pingpair", r"hR1 -> hR2 .*\(2/2"),
        ("pingall it's", "not a number"),
        ("links", "OK OK"),
        ("link R1 up", "Usage: link"),
        ("py net.configLinkStatus('R1', 'R2', 'down')", "^problem at R1: interface to-R2 is down"),
        ("network", "to-R2 [^\n]* down"),
        *((f"py net.{call}", "not available") for call in ("addNAT()", "delHost(hR1)", "stop()", "stopXterms()")),
        ("source missing", "cannot read it"),
        ("source outer", "available nodes.*sources itself.*after"),
        ("noecho hR1 echo quiet", "quiet"),
        ("x hR9 true", "unknown node"),
        ("x hR1 no-such-program", "not installed"),
        ("x hR1 false", "exited with 1"),
        ("xterm R1", "to-R2"),
        ("px import os; del os.environ['DISPLAY']", "^$"),
        ("xterm R1", "no display"),
        ("hR1 echo 'unclosed", "not a whole shell command"),
        ("hR1 echo \\", "not a whole shell command"),
        ("hR1 exit", "would end the node's shell"),
        ("hR1 true; exit", "the shell of hR1 has ended"),
        ("pingall", "the shell of hR1 has ended"),
    ]
    check(expected, tmp_path, DISPLAY=":77", PATH=f"{tmp_path}:{os.environ['PATH']}", HOME=str(tmp_path))
    assert {path.name for path in tmp_path.iterdir()} == {"inner", "outer", "xterm", "xhost"}


def test_keys_and_ctrl_c_on_a_terminal(world):
    terminal = Terminal()
    modes = termios.tcgetattr(terminal.theirs)
    # setsid gives the terminal to the lab, so that Ctrl-C reaches it alone.
    command = [*ISOLATED, 'setsid --ctty --wait "$@"; exit', "sh", *CORETREE, "lab", "line:2"]
    lab = world.start(command, **terminal.streams)
    terminal.type_and_see(b"", b"coretree> ")
    terminal.type_and_see(b'hR1 echo $((6*7)); read word; sh -c "echo got-$word; exec sleep 600"\n', b"42")
    terminal.type_and_see(b"this\n", b"got-this")
    terminal.type_and_see(b"\x03", b"coretree> ")
    count = b"echo running=$(cat /proc/[0-9]*/comm 2>&- | grep -cx iperf)"
    terminal.type_and_see(b"sh (until %s | grep =2; do sleep 0.1; done) &\n" % count, b"\n.*coretree> ")
    terminal.type_and_see(b"iperfudp for=600\n", b"running=2")
    terminal.type_and_see(b"\x03", b"Interrupt.*coretree> ")
    terminal.type_and_see(b"sh %s\n" % count, b"running=0.*coretree> ")
    terminal.type_and_see(b"noecho nobody\n", b"unknown command.*coretree> ")
    terminal.type(b"exit\n")
    assert lab.wait(30) == 0
    assert termios.tcgetattr(terminal.theirs) == modes
