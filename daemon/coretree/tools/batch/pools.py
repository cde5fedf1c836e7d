"""Hands out jobs as there is room for them, and runs them in processes of this machine."""

import contextlib
import hashlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

import coretree
from coretree.errors import CoretreeError
from coretree.garbage import collect_seldom

LOOK_FOR_ROOM_EVERY = 2

_Key = TypeVar("_Key")
_Job = TypeVar("_Job")
_Result = TypeVar("_Result")


@cache
def build_id() -> str:
    """Results are comparable only if they come from the same code."""
    digest = hashlib.sha256()
    for path in sorted(Path(coretree.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class Pool:
    def __init__(self, executor: Executor, room: Callable[[], int]) -> None:
        """`room` tells how many jobs to have handed out, which on a cluster changes as workers come and go."""
        self._executor = executor
        self._room = room

    def results(
        self, work: Callable[[_Job], _Result], jobs: Iterable[tuple[_Key, _Job]]
    ) -> Iterator[tuple[_Key, _Result]]:
        """By the jobs' keys, in the order in which they finish. A job is drawn only when there is room for it."""
        waiting, running = iter(jobs), dict[Future[Any], _Key]()
        while True:
            for key, job in islice(waiting, max(0, self._room() - len(running))):
                running[self._submit(work, job)] = key
            if not running:
                return
            failures = []
            for future in wait(running, LOOK_FOR_ROOM_EVERY, FIRST_COMPLETED).done:
                try:
                    result = self._result(future)
                except Exception as error:
                    failures.append(error)
                else:
                    yield running.pop(future), result
            # One that failed must not cost the results of those that finished with it.
            if failures:
                raise failures[0]

    def _submit(self, work: Callable[[Any], Any], job: Any) -> Future[Any]:
        return self._executor.submit(work, job)

    def _result(self, future: Future[Any]) -> Any:
        return future.result()


def _serve_parent() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def local_pool(processes: int) -> Iterator[Pool]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(processes, initializer=_serve_parent) as executor:
        try:
            yield Pool(executor, lambda: processes)
        except BaseException as error:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            if isinstance(error, BrokenExecutor):
                raise CoretreeError(
                    "a worker process was killed, perhaps for want of memory: try fewer --jobs"
                ) from None
            raise


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
