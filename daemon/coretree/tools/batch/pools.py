"""Where jobs run: in processes of this machine, or on the workers of a Dask cluster."""

import contextlib
import hashlib
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import coretree
from coretree.errors import CoretreeError, InputError
from coretree.tools.display.progress import say

CONNECT_TIMEOUT = 10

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


def _on_same_build(build: str, work: Callable[[_Job], _Result], job: _Job) -> _Result:
    if build != build_id():
        raise CoretreeError(f"a worker has build {build_id()} of Coretree, and this is {build}: install this one there")
    return work(job)


class Pool(NamedTuple):
    executor: Executor
    # How many jobs to have handed out, which on a cluster changes as workers come and go.
    room: Callable[[], int]

    def results(
        self, work: Callable[[_Job], _Result], jobs: Iterable[tuple[_Key, _Job]]
    ) -> Iterator[tuple[_Key, _Result]]:
        """By the jobs' keys, in the order in which they finish. A job is drawn only when there is room for it."""
        waiting, running = iter(jobs), dict[Future[_Result], _Key]()
        while True:
            for key, job in islice(waiting, max(0, self.room() - len(running))):
                running[self.executor.submit(_on_same_build, build_id(), work, job)] = key
            if not running:
                return
            finished = wait(running, return_when=FIRST_COMPLETED).done
            # One that failed must not cost the results of those that finished with it.
            for future in sorted(finished, key=lambda future: future.cancelled() or bool(future.exception())):
                yield running.pop(future), future.result()


def _serve_parent() -> None:
    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _local(processes: int) -> Iterator[Pool]:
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


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise CoretreeError(
            "--scheduler needs Dask: install Coretree with its extra, as `pip install '.[dask]'`"
        ) from None
    try:
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:8786") from None
    except OSError:
        raise CoretreeError(f"--scheduler {address}: no Dask scheduler answers there") from None


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Pool]:
    # Dask would log, with tracebacks, what is turned into one line here.
    logging.disable()
    with _connect(address) as client:
        from distributed import KilledWorker

        def room() -> int:
            # Twice over, so that a worker's next job is on its way while it runs one.
            return max(1, 2 * sum(client.nthreads().values()))

        try:
            if not client.nthreads():
                say(f"Waiting for a worker to join {address}")
            yield Pool(client.get_executor(pure=False), room)
        except KilledWorker:
            raise CoretreeError("one run has killed several workers, perhaps for want of memory") from None
        except (ImportError, RuntimeError) as error:
            if client.status != "running":
                raise CoretreeError(f"--scheduler {address}: the scheduler has gone") from None
            cause = str(error).strip().partition("\n")[0]
            raise CoretreeError(
                f"{address}: the scheduler and its workers must have Coretree installed: {cause}"
            ) from None
        except (CancelledError, OSError):
            raise CoretreeError(f"--scheduler {address}: the scheduler has gone") from None


def open_pool(processes: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Pool]:
    return _local(processes or usable_cores()) if scheduler is None else _cluster(scheduler)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
