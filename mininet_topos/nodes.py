"""Mininet node classes: a router that runs the daemon, a host, and a shared LAN."""

import contextlib
import json
import os
import select
import signal
import subprocess
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coretree import client
from coretree.config.reader import load_config
from coretree.config.writer import write_config
from coretree.errors import CoretreeError
from coretree.protocol.common.settings import Settings
from mininet_topos.namespaces import run_batch, set_sysctls
from mininet_topos.node_files import make_private, set_name
from mininet_topos.plain_mininet import Node
from mininet_topos.preflight import explain_refusal
from mininet_topos.process import Process
from mininet_topos.system_tools import node_environment
from mininet_topos.user_namespace import entering
from mininet_topos.workspace import Workspace, shared_workspace

STOP_TIMEOUT = 5
SHELL_CHECK_MS = 200
_SYSCTLS = {
    # Routes of equal cost need not be the same in both directions.
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv4/conf/lo/rp_filter": 0,
    "ipv4/igmp_max_memberships": 1000,
    # So that members answer a ping to their group.
    "ipv4/icmp_echo_ignore_broadcasts": 0,
}
# IPv6's chatter would clutter every capture.
_WITHOUT_IPV6 = {"ipv6/conf/default/disable_ipv6": 1}
# Addresses are usable at once, and outlast a link's fault.
_WITH_IPV6 = {
    f"ipv6/conf/default/{key}": value
    for key, value in {"disable_ipv6": 0, "accept_dad": 0, "router_solicitations": 0, "keep_addr_on_down": 1}.items()
}


class LabNode(Node):  # type: ignore[misc]
    """`setup` is a list of `ip` commands. `on_ready` is called with the node once it is configured."""

    # Mininet would insist on mnexec and ifconfig.
    isSetup = True

    def __init__(
        self,
        name: str,
        workspace: Workspace | None = None,
        ipv6: bool = False,
        shared: Sequence[Path] = (),
        **params: Any,
    ) -> None:
        if not params.get("inNamespace", True):
            raise CoretreeError(f"{name} needs a network namespace of its own: leave inNamespace on")
        self.workspace = workspace or shared_workspace()
        self._shared = [self.workspace.directory, *shared]
        super().__init__(name, **params)
        set_sysctls(self.pid, _SYSCTLS | (_WITH_IPV6 if ipv6 else _WITHOUT_IPV6))

    def startShell(self, mnopts: str | None = None) -> None:
        """Mininet mounts its `privateDirs` after this, and so on top of the node's own /run."""
        super().startShell(mnopts)
        self.workspace.adopt_namespace(self.pid)
        make_private(self.pid, self._shared)

    def popen(self, *arguments: Any, **options: Any) -> Any:
        return super().popen(*arguments, **{"mncmd": entering(self.pid, options.get("cwd")), **options})

    def _popen(self, cmd: list[str], **params: Any) -> Any:
        params = {"env": node_environment(), "start_new_session": True, **params}
        if self.shell:
            return super()._popen(cmd, **params)
        # The shell itself, which Mininet would start with `mnexec -cdn`. It would wait for ever if that failed.
        namespaces = [*self.workspace.unshare, "--net", "--uts", "--mount", "--propagation", "private"]
        command = [*namespaces, "sh", "-c", 'echo started >&2; exec "$@" 2>&1', "sh", *cmd[2:]]
        shell = super()._popen(command, **{**params, "stderr": subprocess.PIPE, "close_fds": True})
        with shell.stderr:
            said = shell.stderr.read().decode(errors="replace")
        if not said.endswith("started\n"):
            shell.wait()
            os.close(self.master)
            os.close(self.slave)
            raise CoretreeError(explain_refusal(said))
        return shell

    def take_name(self, hosts_file: Path) -> None:
        """The file stands in for /etc/hosts on this node alone."""
        set_name(self.pid, self.name, hosts_file)

    def config(self, setup: Sequence[str] = (), on_ready: Any = None, **params: Any) -> Any:
        if setup:
            run_batch(self.pid, "ip", ["link set lo up", *setup])
        result = {} if setup else super().config(**params)
        self.configured()
        if on_ready:
            on_ready(self)
        return result

    def configured(self) -> None:
        """For subclasses: the interfaces are ready."""

    def waitReadable(self, timeoutms: int | None = None) -> bool:
        """Mininet's own says yes at once, and the read that follows waits for ever if the shell has ended."""
        poller = select.poll()
        poller.register(self.stdout, select.POLLIN)
        while not self.readbuf and not poller.poll(SHELL_CHECK_MS if timeoutms is None else timeoutms):
            if self._shell_has_ended():
                self.waiting = False
                raise CoretreeError(f"the shell of {self.name} has ended: start the lab again to use that node")
            if timeoutms is not None:
                return False
        return True

    def _shell_has_ended(self) -> bool:
        # Not reaped: its id stands for the node's namespace, and must not pass to another process.
        return self.shell.returncode is not None or bool(
            os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        )


class CoretreeRouter(LabNode):
    """A router. Its daemon starts when Mininet configures the node, and ends with it.

    `config_file` names a daemon configuration; without one, every addressed interface is used at cost 1.
    """

    def __init__(
        self,
        name: str,
        config_file: str | Path | None = None,
        settings: Settings | None = None,
        autostart: bool = True,
        **params: Any,
    ) -> None:
        chosen = load_config(Path(config_file)) if config_file else settings or Settings()
        self.daemon: Process | None = None
        # The daemon sees the machine's files, and `show --socket` on the node must find its socket.
        shared = [Path(chosen.control_socket).absolute().parent] if chosen.control_socket else []
        for directory in shared:
            with contextlib.suppress(OSError):  # the daemon will say why
                directory.mkdir(parents=True, exist_ok=True)
        super().__init__(name, shared=shared, **params)
        self._autostart = autostart
        stem = self.workspace.directory / f"{self.pid}"
        self.log_path, self._config_path = stem.with_suffix(".log"), stem.with_suffix(".toml")
        self.log_path.touch()
        # Where its daemons are to keep their chronicle, if anywhere.
        self.record_path: Path | None = None
        self.socket_path = chosen.control_socket or str(stem.with_suffix(".sock"))
        self.reconfigure(chosen)

    def configured(self) -> None:
        if self._autostart:
            self.start_daemon()

    def reconfigure(self, settings: Settings) -> None:
        """A running daemon takes them up."""
        fresh = self._config_path.with_suffix(".new")
        write_config(replace(settings, name=settings.name or self.name, control_socket=self.socket_path), fresh)
        fresh.replace(self._config_path)
        self.signal_daemon(signal.SIGHUP)

    def start_daemon(self) -> None:
        if not self.daemon or self.daemon.has_ended():
            arguments = ["daemon", "--config", str(self._config_path), "--log-format", "json"]
            arguments += ["--record", str(self.record_path)] if self.record_path else []
            self.daemon = self.workspace.start_daemon(self.pid, self.log_path, arguments)

    def signal_daemon(self, number: int) -> None:
        if self.daemon:
            self.daemon.send_signal(number)

    def stop_daemon(self, gracefully: bool = True) -> None:
        if not self.daemon:
            return
        if gracefully:
            self.daemon.send_signal(signal.SIGTERM)
            self.daemon.send_signal(signal.SIGCONT)
            self.daemon.has_ended(within=STOP_TIMEOUT)
        self.daemon.send_signal(signal.SIGKILL)
        self.daemon.has_ended(within=None)
        self.daemon = None

    def show(self, what: str, group: str = "") -> Any:
        """What `coretree show WHAT --json` prints on this router."""
        return client.ask(self.socket_path, what, group)

    def last_words(self) -> str | None:
        """Why the daemon has exited by itself, if it has."""
        if not self.daemon or not self.daemon.has_ended():
            return None
        last = self.log_path.read_text(errors="replace").strip().rpartition("\n")[2]
        with contextlib.suppress(ValueError, TypeError, KeyError):
            last = json.loads(last)["text"]
        return f"the daemon on {self.name} has exited: {last}"

    def terminate(self) -> None:
        self.stop_daemon(gracefully=False)
        super().terminate()


def wait_for_routers(nodes: Iterable[Any], timeout: float = 60) -> None:
    """Returns once the Coretree routers among the nodes have all settled. Raises CoretreeError."""
    routers = [node for node in nodes if isinstance(node, CoretreeRouter)]
    deadline, calm_checks = time.monotonic() + timeout, 0
    # A router that has yet to meet a slower neighbour is settled too, so the calm must last.
    while calm_checks < 3:
        for complaint in filter(None, (router.last_words() for router in routers)):
            raise CoretreeError(complaint)
        if time.monotonic() > deadline:
            raise CoretreeError(f"the routers did not settle in {timeout:g} s")
        time.sleep(0.1)
        try:
            calm_checks = calm_checks + 1 if all(router.show("status")["settled"] for router in routers) else 0
        except CoretreeError:
            calm_checks = 0
