"""Runs a list of jobs, and keeps each result as it comes, so that the same command goes on where it stopped."""

import contextlib
import hashlib
import inspect
import json
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from coretree.errors import CoretreeError, InputError
from coretree.inputs.words import counted
from coretree.tools.batch.pools import Pool, build_id, local_pool, usable_cores
from coretree.tools.display.progress import progress, say, warn

_FIRST_LINE = b'{"coretree_results": 1}\n'
# For each release whose kept results are still good, `_code_of` the work of `compare` and of `failures` there.
# Their keys come from the jobs' reprs too, so those must stay as they were.
_RELEASED_CODE = {"1.1.0": ("b6042c6f77b0455d439a5378", "9fcff995e2f7da7a5a2fbc74")}

_Job = TypeVar("_Job")


class Where(NamedTuple):
    processes: int | None = None
    scheduler: str | None = None
    # A file for the results. Without one they are kept in the user's cache, and only until all are in.
    keep: Path | None = None

    def pool(self, most_jobs: int | None = None) -> contextlib.AbstractContextManager[Pool]:
        if self.scheduler is None:
            processes = self.processes or usable_cores()
            return local_pool(min(processes, most_jobs or processes))
        from coretree.tools.batch.cluster import cluster_pool  # asyncio is slow to import

        if self.processes:
            warn("--jobs is not used with --scheduler: every worker is")
        return cluster_pool(self.scheduler)


class _Store:
    """After its first line, each is a job's key and its result. The key ends in a check, so a damaged one is redone."""

    def __init__(self, path: Path) -> None:
        self.results: dict[str, Any] = {}
        self._file = path.open("a+b", buffering=0)
        self._file.seek(0)
        start = self._file.read(len(_FIRST_LINE))
        if start not in (b"", _FIRST_LINE):
            self._file.close()
            raise InputError(f"{path}: this file holds something other than Coretree's results: name another")
        stored = self._file.readall()
        for line in stored.splitlines():
            with contextlib.suppress(ValueError, TypeError):  # the last may have been half written
                checked_key, result = json.loads(line)
                key, _, check = str(checked_key).partition(" ")
                if check == _digest(json.dumps(result)):
                    self.results[key] = result
        self._file.write(b"\n" * (stored[-1:] not in b"\n") if start else _FIRST_LINE)

    def add(self, key: str, result: Any) -> None:
        # As it will be read back, so that a resumed sweep gives the same.
        self.results[key] = result = json.loads(json.dumps(result))
        line = json.dumps([f"{key} {_digest(json.dumps(result))}", result])
        try:
            self._file.write(line.encode() + b"\n")
        except OSError as error:
            raise CoretreeError(f"{self._file.name}: cannot keep a result there: {error.strerror}") from None

    def close(self) -> None:
        self._file.close()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _code_of(work: Callable[[Any], Any]) -> str:
    return _digest(f"{build_id()} {work.__qualname__} {Path(inspect.getfile(work)).read_text()}")


def _key(code: str, job: object) -> str:
    return _digest(f"{code} {job!r}")


def _adopt_released(store: _Store, jobs: dict[str, Any], what: str) -> None:
    """Gives each job that has no result yet the one that a release kept for it."""
    for release, codes in _RELEASED_CODE.items():
        adopted = {
            key: store.results.pop(released)
            for key, job in jobs.items()
            for code in codes
            if key not in store.results and (released := _key(code, job)) in store.results
        }
        store.results |= adopted
        if adopted:
            say(f"Reusing {len(adopted)} of the {what} that release {release} kept")


@contextlib.contextmanager
def _store_for(keys: list[str], keep: Path | None) -> Iterator[_Store]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "coretree", "unfinished")
    path = keep or cache / f"{_digest(''.join(keys))}.jsonl"
    try:
        if not keep:
            cache.mkdir(parents=True, exist_ok=True)
        store = _Store(path)
    except OSError as error:
        if keep:
            raise InputError(f"{keep}: cannot keep results there: {error.strerror}") from None
        warn(f"{cache}: {error.strerror}, so an interrupted run will start again; name a file with --keep")
        store, keep = _Store(Path(os.devnull)), Path(os.devnull)
    with contextlib.closing(store):
        yield store
    if not keep:
        path.unlink(missing_ok=True)


@contextlib.contextmanager
def sweep(work: Callable[[_Job], Any], jobs: Sequence[_Job], where: Where, what: str = "runs") -> Iterator[list[Any]]:
    """Yields the results, in the jobs' order. They are kept until the block has ended well.

    A job's repr must say all that its result depends on, and the result must be JSON.
    """
    code = _code_of(work)
    keys = [_key(code, job) for job in jobs]
    by_key = dict(zip(keys, jobs, strict=True))
    with _store_for(keys, where.keep) as store:
        if store.results:
            _adopt_released(store, by_key, what)
        unfinished = {key: job for key, job in by_key.items() if key not in store.results}
        total, done = len(by_key), len(by_key) - len(unfinished)
        if done:
            say(f"Resuming: {done} of {total} {what} are done already")
        elif store.results:
            say(f"Nothing in {where.keep} is reused: its results are of other {what}, or of another build of Coretree")
        try:
            if unfinished:
                with where.pool(len(unfinished)) as pool:
                    for key, result in progress(pool.results(work, unfinished.items()), what, total, done):
                        store.add(key, result)
        except (KeyboardInterrupt, CoretreeError) as error:
            if store.results and not isinstance(error, InputError):
                say(f"Kept {counted(len(store.results), 'result')}: the same command goes on from there")
            raise
        yield [store.results[key] for key in keys]
