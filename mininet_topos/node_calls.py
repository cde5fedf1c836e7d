"""Calls a function inside a node's network namespace.

Root's own thread enters it. Any other user would first have to join the lab's user namespace, which a process with
threads cannot do, and which cannot be undone. So there a process of the lab makes the call, and hands back its result.
"""

import contextlib
import importlib
import json
import os
import socket
import sys
from collections.abc import Callable, Iterator
from typing import Any

from coretree.linux.namespaces import inside, is_in_our_user_namespace, user_namespace_of
from mininet_topos.helper import Helper
from mininet_topos.user_namespace import entering_network

_callers: dict[int, Helper] = {}


@contextlib.contextmanager
def calls_into(pid: int) -> Iterator[None]:
    """For the length of the block, `call_in` reaches the nodes in that process's user namespace."""
    namespace = user_namespace_of(pid)
    _callers[namespace] = caller = Helper(
        ["-m", "mininet_topos.node_calls"], "works inside the lab's nodes", entering_network(pid)
    )
    try:
        yield
    finally:
        del _callers[namespace]
        caller.close()


def call_in(pid: int, function: Callable[..., Any], *arguments: Any) -> Any:
    """The arguments must suit JSON, and so must the result, unless it is a socket. Raises the function's OSError."""
    if is_in_our_user_namespace(pid):
        with inside(pid):
            return function(*arguments)
    request = pid, function.__module__, function.__name__, arguments
    (failure, result), descriptors = _callers[user_namespace_of(pid)].ask_with_descriptors(request)
    if failure:
        raise OSError(*failure)
    return socket.socket(fileno=descriptors[0]) if descriptors else result


def _answer(pid: int, module: str, name: str, arguments: list[Any]) -> tuple[object, list[int]]:
    try:
        result = call_in(pid, getattr(importlib.import_module(module), name), *arguments)
    except OSError as error:
        return ((error.errno, error.strerror or str(error), error.filename), None), []
    return ((None, None), [result.detach()]) if isinstance(result, socket.socket) else ((None, result), [])


def serve() -> None:
    with socket.socket(fileno=os.dup(1)) as lab, contextlib.suppress(ConnectionError):
        for line in sys.stdin:
            if line.endswith("\n"):  # or the lab died as it wrote
                answer, descriptors = _answer(*json.loads(line))
                socket.send_fds(lab, [json.dumps(answer).encode() + b"\n"], descriptors)
                for descriptor in descriptors:
                    os.close(descriptor)


if __name__ == "__main__":
    serve()
