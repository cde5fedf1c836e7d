import json
import subprocess
import sys
import sysconfig

from support import ROOT, documented_mode, write


def test_the_demo_and_a_users_mode_run_from_a_wheel_outside_the_checkout(tmp_path):
    def run(*command):
        return subprocess.run(command, check=True, capture_output=True, text=True, cwd=tmp_path).stdout

    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], check=True, cwd=ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", "env")
    python = tmp_path / "env/bin/python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", *tmp_path.glob("*.whl"))
    # The dependencies are borrowed rather than downloaded again. A borrowed directory's own .pth files
    # are not read, so the checkout stays out of sight.
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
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
