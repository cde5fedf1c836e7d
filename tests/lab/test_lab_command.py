"""The lab as a user meets it: the demo, the prompt, plain Mininet, and what it leaves behind."""

import json
import os
import pty
import re
import select
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import pytest

from support import CORETREE, ROOT, coretree, eventually, write
from support.browser import Page, chromium
from support.isolation import isolated
from support.processes import descendants, is_running, read_until
from support.recordings import loops


def machine_state():
    commands = (["ip", "-brief", "link"], ["ip", "route"], ["nft", "list", "ruleset"], ["ip", "netns"])
    limits = [Path("/proc/sys", key).read_text() for key in ("net/core/rmem_max", "fs/file-max", "kernel/pty/max")]
    return [subprocess.run(command, capture_output=True, check=True).stdout for command in commands], limits


def start_prompt(world, *arguments, user=None, **options):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [*CORETREE, "lab", *arguments]
    return world.start(user.command(*command) if user else command, **pipes, **options)


def test_the_demo_as_an_ordinary_user(user):
    done = user.coretree("demo", "--report", "demo.html")
    assert done.returncode == 0, done.stdout
    assert re.search(r"1  E +10.255.0.5 +60 +yes", done.stdout)
    assert re.search(r"hA +239.1.1.1 +hG +\d+ +[1-9]\d* +0 ", done.stdout)
    assert re.search(r"hA +239.9.1.1 +hG +\d+ +0 +0 +none", done.stdout)
    assert "Cores: C H G (named by 7 routers)" in done.stdout and "Delivery recovered" in done.stdout
    with chromium() as browser:
        page = Page(browser).open((user.home / "demo.html").as_uri())
        assert page.routers("dead") == ["E"]
        assert list(loops(page.tab.evaluate("run"))) == []


@pytest.mark.parametrize(
    ("ending", "as_root"),
    [("exit", True), (signal.SIGKILL, True), (signal.SIGTERM, False), ("interrupt a scenario", False)],
)
def test_a_lab_leaves_the_machine_as_it_found_it(world, user, ending, as_root):
    before, temporary = machine_state(), user.temporary_directory()
    scenario = ["--scenario", user.write("s", "99 end")] if ending == "interrupt a scenario" else []
    starter = {"env": {**os.environ, "TMPDIR": str(temporary)}} if as_root else {"user": user}
    lab = start_prompt(world, "line:2", *scenario, **starter)
    read_until(lab.stderr, "Waiting" if scenario else "Converged")
    if not scenario:
        print("freeze R1\nhR2 setsid nohup sleep 600 >/dev/null 2>&1 &\nnodes", file=lab.stdin, flush=True)
        read_until(lab.stdout, "available nodes")
    started = descendants(lab.pid)
    assert len(started) >= 7
    if ending == "exit":
        lab.stdin.close()
    else:
        lab.send_signal(signal.SIGINT if scenario else ending)
    lab.wait(30)
    eventually(lambda: not any(map(is_running, started)) and not any(temporary.iterdir()))
    assert machine_state() == before
    assert "Traceback" not in lab.stderr.read()


def test_two_labs_side_by_side_with_awkward_names(world, tmp_path):
    odd = write(
        tmp_path,
        "odd.csv",
        'São Paulo international,"a\'b $(touch x);",0,5\n東京,São Paulo international,1\n' * 2 + "P,Q",
    )
    labs = [start_prompt(world, topology, "--json", cwd=tmp_path) for topology in ("grid:2", odd)]
    results = [lab.communicate(timeout=120) for lab in labs]
    assert [json.loads(out)["delivery"]["exactly_once"] for out, _ in results] == [12, 8]
    assert not (tmp_path / "x").exists()


def test_the_prompt_explains_mistakes_and_carries_on():
    typed = "help\nshwo cores\nshow R9 cores\nshow R1 routs\nshow\n"
    typed += "link R1 R2 down\nnetwork\nlink R1 R2 up\nconverge\npingall\nlog R1\n"
    done = coretree("lab", "line:2", input=typed)
    assert done.returncode == 0
    for expected in ("mcastall [GROUP]", "Did you mean 'show'", "unknown router 'R9'", "Did you mean 'routes'"):
        assert expected in done.stdout
    assert re.search(r"to-R2 +10.128.1.1/24 +1 +down", done.stdout)
    assert "0% dropped (2/2" in done.stdout and "neighbour R2 on to-R2 is down" in done.stdout


def test_tab_completion_and_colour_on_a_terminal(world):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": ""}
    world.start([*CORETREE, "lab", "line:2"], stdin=theirs, stdout=theirs, stderr=theirs, env=environment)
    screen = bytearray()

    def shows(text):
        while select.select([ours], [], [], 0)[0]:
            screen.extend(os.read(ours, 4096))
        return text in screen

    eventually(lambda: shows(b"coretree> "), timeout=60)
    os.write(ours, b"sho\t R1 neig\t\n")
    eventually(lambda: shows(b"\x1b[1mneighbor"))


def test_the_live_view(world):
    lab = start_prompt(world, "--web", "line:3")
    url = read_until(lab.stderr, "Live view").split()[-1]
    assert url.startswith("http://127.0.0.1:")

    def do(command, then_shown):
        print(command, file=lab.stdin, flush=True)
        page.tab.wait_for_selector(then_shown, state="attached")

    with chromium() as browser:
        page = Page(browser).open(url)
        assert "live" in page.text_of("clock")
        do("join hR3", ".tree.in-use .branch >> nth=1")
        do("add router X\nconnect X R3\nstream hX rate=20", ".branch.flow:has-text('X')")
        do("kill R1", ".node.dead")
        assert (page.routers(), page.routers("dead")) == (["R1", "R2", "R3", "X"], ["R1"])
        page.tab.click("#events >> text=join hR3")
        assert page.routers() == ["R1", "R2", "R3"]
        page.press("PageDown", "PageDown")
        assert page.text_of("step-sentence") == "R3 asks R2 to send it 239.1.1.1 along R2's backbone tree."
        assert page.links(".tree.in-use .branch") == ["R2-R3"]
        page.tab.click("#play")
        assert "live" in page.text_of("clock")
        assert page.accessibility_faults() == []
        assert page.script_errors == []
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    assert list(loops(json.load(opener.open(f"{url}run.json")))) == []
    for request, status in (
        (urllib.request.Request(url, b"x"), 501),
        (urllib.request.Request(url, headers={"Host": "a.example"}), 403),
    ):
        with pytest.raises(urllib.error.HTTPError, match=str(status)):
            opener.open(request)


def test_plain_mn_with_our_topologies():
    mn = shutil.which("mn", path="/usr/bin") or shutil.which("mn")
    done = isolated(
        mn,
        "--custom",
        "mininet_topos/custom.py",
        "--topo",
        "coretree,ring:3",
        "--controller",
        "none",
        "--test",
        "pingall",
    )
    assert "0% dropped (30/30" in done.stderr, done.stderr


@pytest.mark.parametrize("number", range(2))
def test_the_python_examples_in_the_documentation(number):
    source = re.findall(r"```python\n(.*?)```", (ROOT / "docs/learning/python-api.md").read_text(), re.DOTALL)[number]
    done = isolated(sys.executable, "-c", source)
    assert done.returncode == 0, done.stderr
    assert "assert " in source


def test_the_prompt_tells_once_of_a_problem_that_is_not_logged_as_one():
    typed = "down R1 R2\nconverge\nproblems R3\nproblems R3\n"
    said = coretree("lab", "ring:3", input=typed).stdout
    assert said.count("problem at R1: interface to-R2 is down") == 1
    assert said.count("No problems.") == 2
