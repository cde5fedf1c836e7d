import importlib.metadata
import json
import subprocess
import sys
import sysconfig
from pathlib import Path

from coretree.protocol.modes import MODES
from coretree.tools.scenario.views import VIEWS
from support import CONFIGS, ROOT, documented_mode, write
from support.plain import assert_exactly_once, interfaces, listener, talker
from support.recipes import Recipe
from support.sites import peer


def install(directory):
    """From a wheel, into `env`, with no dependencies. Returns its site-packages."""
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", directory], check=True, cwd=ROOT)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", directory / "env"], check=True)
    pip = [sys.executable, "-m", "pip", "--python", directory / "env/bin/python"]
    subprocess.run([*pip, "install", "--no-deps", "--no-index", *directory.glob("*.whl")], check=True)
    (packages,) = directory.glob("env/lib/*/site-packages")
    return packages


def test_the_manuals_small_installation_runs_a_router_and_names_what_other_commands_lack(row, tmp_path):
    packages = install(tmp_path)
    _, libraries = Recipe("running/deployment.md", "Only the daemon").text("sh").split("install --no-deps .")
    for library in libraries.split():
        for top in {file.parts[0] for file in importlib.metadata.files(library)}:
            (packages / top).symlink_to(Path(sysconfig.get_path("purelib"), top))
    program = str(tmp_path / "env/bin/coretree")
    for sample in (CONFIGS / "daemon").glob("*.toml"):
        assert row.a.run(program, "daemon", "--check", "--config", sample).returncode == 0
    modes = "".join(f'[[group]]\nrange = "238.{n}.0.0/16"\nmode = "{mode}"\n' for n, mode in enumerate(MODES))
    shared = f'placement = "median"\nkey_file = "{write(tmp_path, "key", "0123456789")}"\n{modes}{interfaces("lan")}'
    row.start(shared + peer("10.0.0.2"), shared + peer("10.0.0.1"), [program])
    assert_exactly_once(talker(row.ha, "239.1.1.1"), listener(row.hb, "239.1.1.1"))
    for view in VIEWS:
        shown = row.a.run(program, "show", view, *["239.1.1.1"] * (view == "group"))
        assert shown.returncode == 0 and shown.stdout, shown.stderr
    for command in (["demo"], ["sim", "example"], ["lab", "example"], ["compare", "example"], ["topologies"]):
        refused = row.a.run(program, *command, stdin=subprocess.DEVNULL, cwd=tmp_path)
        assert refused.returncode == 1, command
        (line,) = refused.stderr.splitlines()
        assert "pip install ." in line


def test_the_demo_and_a_users_mode_run_from_a_wheel_outside_the_checkout(tmp_path):
    def run(*command):
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path).stdout

    packages, python = install(tmp_path), tmp_path / "env/bin/python"
    # The dependencies are borrowed rather than downloaded again. A borrowed directory's own .pth files
    # are not read, so the checkout stays out of sight.
    shim = "import sys; sys.version_info >= (3, 12) and __import__('_distutils_hack').add_shim()"
    write(packages, "dependencies.pth", f"{sysconfig.get_path('purelib')}\n{shim}\n")
    assert run(python, "-c", "import mininet_topos; print(mininet_topos.__file__)").startswith(str(packages))
    assert json.loads(run(tmp_path / "env/bin/coretree", "demo", "--json", "--report", "r.html"))["ok"]
    assert "Proto(" in run(tmp_path / "env/bin/coretree", "dissector")
    assert "configs/scenarios/core-dies.txt" in run(tmp_path / "env/bin/coretree", "samples")
    documented_mode(tmp_path)
    for command in ("sim", "lab"):
        outcome = json.loads(
            run(tmp_path / "env/bin/coretree", command, "example", "--json", "--mode", "nearest.py:Nearest")
        )
        assert outcome["ok"] is True
        assert list(outcome["routers"]["A"]["parents"]) == ["shortest/C", "shortest/E", "shortest/H"]
