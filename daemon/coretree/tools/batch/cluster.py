"""Runs jobs on the workers of a Dask cluster."""

import asyncio
import contextlib
import logging
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

from coretree.errors import CoretreeError, InputError
from coretree.tools.batch.pools import Pool, build_id
from coretree.tools.display.progress import say

ANSWER_TIMEOUT = 10


def run_sealed(build: str, sealed: bytes) -> bytes:
    """On a worker. Gives the job's result or its error, sealed in turn."""
    try:
        if build != build_id():
            raise CoretreeError(f"Coretree is of build {build_id()}, and here of {build}: install this one there")
        work, job = pickle.loads(sealed)
        return pickle.dumps(work(job))
    except CoretreeError as error:
        return pickle.dumps((InputError if isinstance(error, InputError) else CoretreeError)(f"on a worker: {error}"))


def _worker_entry() -> Callable[[str, bytes], bytes | None]:
    """Dask sends a nested function by value. A worker that had to import one, and could not, would just die."""

    def coretree_job(build: str, sealed: bytes) -> bytes | None:
        try:
            from coretree.tools.batch.cluster import run_sealed
        except ImportError:
            return None
        return run_sealed(build, sealed)

    return coretree_job


class _Cluster(Pool):
    def __init__(self, client: Any, address: str) -> None:
        super().__init__(client.get_executor(pure=False), self._ask_for_room)
        self._client = client
        self._address = address
        self._waiting_for = ""

    def _ask_for_room(self) -> int:
        try:
            threads = sum(self._client.nthreads(callback_timeout=ANSWER_TIMEOUT).values())
            waiting_for = "" if threads else f"a worker to join {self._address}"
        except TimeoutError:
            threads, waiting_for = 0, f"the scheduler at {self._address} to answer"
        if waiting_for not in ("", self._waiting_for):
            say(f"Waiting for {waiting_for}")
        self._waiting_for = waiting_for
        # Twice over, so that a worker's next job is on its way while it runs one.
        return max(1, 2 * threads)

    def _submit(self, work: Callable[[Any], Any], job: Any) -> Future[Any]:
        return self._executor.submit(_worker_entry(), build_id(), pickle.dumps((work, job)))

    def _result(self, future: Future[Any]) -> Any:
        if (sealed := future.result()) is None:
            raise CoretreeError(f"a worker of {self._address} lacks this Coretree: install it there")
        if isinstance(result := pickle.loads(sealed), CoretreeError):
            raise result
        return result


async def _role_at(address: str) -> str:
    import distributed

    secured = distributed.Security().get_connection_args("client")
    async with distributed.core.rpc(address, connection_args=secured) as peer:
        return str((await asyncio.wait_for(peer.identity(), ANSWER_TIMEOUT))["type"])


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise CoretreeError(
            "--scheduler needs Dask: install Coretree with its extra, as `pip install '.[dask]'`"
        ) from None
    try:
        distributed.comm.get_address_host_port(address)
        # A client would wait for ever on a port that is open to something else, such as the dashboard's.
        if (role := asyncio.run(_role_at(address))) != "Scheduler":
            raise InputError(f"--scheduler {address}: that is a Dask {role.lower()}; give its scheduler's address")
        return distributed.Client(address, timeout=ANSWER_TIMEOUT, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}; write it as tcp://HOST:8786") from None
    except (TypeError, RuntimeError):
        raise InputError(f"--scheduler {address}: Dask's configuration has no set-up for such a connection") from None
    except (OSError, MemoryError):
        raise CoretreeError(f"--scheduler {address}: no Dask scheduler answers there") from None


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator[Pool]:
    # Dask would log, with tracebacks, what is turned into one line here.
    logging.disable()
    with _connect(address) as client:
        from distributed import KilledWorker

        try:
            yield _Cluster(client, address)
        except KilledWorker:
            raise CoretreeError("one run has killed several workers, perhaps for want of memory") from None
        except (CancelledError, OSError, RuntimeError) as error:
            if isinstance(error, RuntimeError) and client.status == "running":
                raise CoretreeError(f"{address} cannot take a job: install the same Python and Dask there") from None
            raise CoretreeError(f"--scheduler {address}: the scheduler has gone") from None
