"""Runs a benchmark under Debian's stock kernel, emulated by qemu with no network device.

The guest sees this machine's files read-only, and prints to a serial line.
"""

import compileall
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from pathlib import Path
from statistics import median

from benchmarks.common import quiet_lab
from benchmarks.packages import CACHE, dependencies, install, output_of, unpacked
from coretree.errors import CoretreeError
from coretree.tools.topology.load import load_topology

SCRIPTS = Path(__file__).resolve().parents[1]
TIME_LIMIT = 3600
_ENDED = "guest status "

_INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module; done
/busybox mount -t 9p -o ro,trans=virtio,version=9p2000.L,msize=512000,cache=loose host /host
exec /busybox switch_root /host /bin/sh -c {stage_two}
"""
_STAGE_TWO = """
export PATH=/usr/sbin:/usr/bin:/sbin:/bin HOME=/run/home TMPDIR=/run/home XDG_CACHE_HOME={cache}
mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
mkdir /dev/pts /dev/shm; mount -t devpts pts /dev/pts
for place in /run /var/tmp /dev/shm; do mount -t tmpfs none $place; done
mkdir /run/home
printf '#!/bin/sh\\nexec /sbin/modprobe -d %s "$@"\\n' {kernel} >/run/modprobe; chmod +x /run/modprobe
echo /run/modprobe >/proc/sys/kernel/modprobe
/run/modprobe -a veth nf_tables
cd /run/home; {command} </dev/null 2>&1 | cat; echo "{ended}$(cat /run/status)"
echo o >/proc/sysrq-trigger; sleep 60
"""


def _kernel() -> tuple[Path, str]:
    if not all(map(shutil.which, ("qemu-system-x86_64", "cpio", "depmod", "busybox"))):
        install("qemu-system-x86", "busybox-static", "cpio", "kmod")
    kernel = unpacked(next(name for name in dependencies("linux-image-amd64") if name.startswith("linux-image")))
    (modules,) = (kernel / "lib/modules").iterdir()
    if not (modules / "modules.dep").exists():
        output_of("depmod", "-b", kernel, modules.name)
    return kernel, modules.name


def run_in_guest(*arguments: str) -> None:
    """Runs `benchmark.py ARGUMENTS --in-guest`."""
    kernel, version = _kernel()
    # The guest cannot write bytecode, and would be slow to compile it at every start.
    for sources in ("daemon", "mininet_topos", "scripts"):
        compileall.compile_dir(SCRIPTS.parent / sources, quiet=1)
    command = shlex.join([sys.executable, str(SCRIPTS / "benchmark.py"), *arguments, "--in-guest"])
    places = {"cache": shlex.quote(str(CACHE.parent)), "kernel": shlex.quote(str(kernel))}
    stage_two = _STAGE_TWO.format(**places, command=f"{{ {command}; echo $? >/run/status; }}", ended=_ENDED)
    needed = output_of(
        "modprobe", "-d", kernel, "-S", version, "--show-depends", "-a", "virtio_pci", "9pnet_virtio", "9p"
    )
    modules = dict.fromkeys(Path(line.split()[1]) for line in needed.decode().splitlines() if line.startswith("insmod"))
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch)
        for file in (*modules, Path("/bin/busybox")):
            shutil.copy(file, root)
        (root / "host").mkdir()
        (root / "init").write_text(
            _INIT.format(modules=" ".join(m.name for m in modules), stage_two=shlex.quote(stage_two))
        )
        (root / "init").chmod(0o755)
        names = "\n".join(path.name for path in root.iterdir()).encode()
        (root / "initrd").write_bytes(output_of("cpio", "-o", "-H", "newc", cwd=root, given=names))
        machine = "-accel tcg -smp 2 -m 2048 -nodefaults -nic none -display none -no-reboot -serial stdio"
        share = "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"
        boot = ["-kernel", f"{kernel}/boot/vmlinuz-{version}", "-initrd", str(root / "initrd")]
        boot += ["-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off tsc=reliable"]
        # In a process group of its own, qemu would outlive Ctrl-C.
        limited = ["timeout", "--foreground", str(TIME_LIMIT)]
        qemu = [*limited, "qemu-system-x86_64", *machine.split(), "-virtfs", share, *boot]
        status = "none"
        with subprocess.Popen(
            qemu, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, errors="replace"
        ) as guest:
            for line in guest.stdout or ():
                if line.startswith(_ENDED):
                    status = line.removeprefix(_ENDED).strip()
                elif line.strip() and status == "none":
                    print(line.rstrip(), flush=True)
    if status != "0":
        raise CoretreeError(f"the guest ended with status {status}")


def _delayed_example() -> Path:
    text = (SCRIPTS.parent / "configs/topologies/six-modes.toml").read_text()
    for cost in {segment.ports[0].cost for segment in load_topology("example").segments}:
        text = text.replace(f"cost = {cost} ", f"cost = {cost}, delay_ms = {cost} ")
    Path("delayed.toml").write_text(text)
    return Path("delayed.toml")


def stock_kernel(options: Namespace) -> None:
    """The demo, and mode qos on links that netem delays by their costs."""
    if not options.in_guest:
        run_in_guest("stock-kernel")
        return
    print(f"Linux {os.uname().release}", flush=True)
    demo = subprocess.run([sys.executable, "-m", "coretree", "demo"], capture_output=True, text=True)
    print(f"demo: status {demo.returncode}:", *(demo.stdout or demo.stderr).strip().splitlines()[-3:], flush=True)
    with quiet_lab(_delayed_example(), {"hello_ms": 2000}) as lab:
        lab.do("join hD hF hG 239.6.0.1", "stream hA 239.6.0.1 rate=20")
        lab.expect("cores D F 239.6.0.1", timeout=60)
        lab.wait(10)
        stream, settled = lab.network.traffic.streams[0], len(lab.network.traffic.streams[0].sent_at)
        lab.wait(10)
        for host, path, bound in (("hD", 60, 66), ("hG", 80, 83), ("hF", 90, 101)):
            arrivals = list(stream.arrivals[lab.network.topology.host(host)])
            delays = [(at - stream.sent_at[number]) * 1000 for number, at in arrivals if number >= settled]
            within = sum(delay <= bound for delay in delays)
            print(
                f"qos, {host}: links sum to {path} ms, bound {bound} ms; measured {median(delays):.1f} ms "
                f"({min(delays):.1f} to {max(delays):.1f}), {within} of {len(delays)} packets within the bound"
            )
    if demo.returncode:
        raise CoretreeError("the demo failed")
