"""Runs tcpdump on the lab's links."""

import subprocess
from pathlib import Path
from typing import Any

from coretree.errors import CoretreeError
from mininet_topos.system_tools import tool_path
from mininet_topos.user_namespace import entering_network


class Captures:
    def __init__(self) -> None:
        self.running: dict[Path, subprocess.Popen[bytes]] = {}

    def start(self, node: Any, interface: str, path: Path) -> None:
        """Returns once tcpdump is listening."""
        tcpdump = tool_path("tcpdump")
        if path in self.running:
            raise CoretreeError(f"{path} is being written already: `capture stop` ends that")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise CoretreeError(f"{path.parent}: cannot keep captures there: {error.strerror}") from None
        # With whole 64 kB slots, the buffer would hold only a few packets.
        options = ["--immediate-mode", "-U", "-s", "2000", "-Z", "root", "-i", interface, "-w", str(path.absolute())]
        # Not among the node's mounts, where the path might lead into its own /run.
        command = [*entering_network(node.pid), tcpdump, *options]
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True
        )
        assert process.stderr
        said = b""
        for said in process.stderr:
            if b"listening on" in said:
                self.running[path] = process
                return
        process.communicate()
        raise CoretreeError(f"cannot capture to {path}: {said.decode(errors='replace').strip()}")

    def stop(self, *paths: Path) -> list[Path]:
        """With no paths, stops them all."""
        stopped = {path: self.running.pop(path) for path in paths or list(self.running) if path in self.running}
        for process in stopped.values():
            process.terminate()
        for process in stopped.values():
            process.communicate()
        return list(stopped)
