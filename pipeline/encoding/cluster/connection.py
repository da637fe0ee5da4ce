"""The only file that knows Dask. Its scheduler places the tasks, and runs again those whose worker has died."""

import logging
import sys
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from itertools import count, islice
from typing import Any

from halfpel.stages.errors import HalfpelError, SettingError, notices

LOCAL = "local"
INSTALL = "pip install '.[cluster]' in halfpel's folder"
PATIENCE = 10
"""Seconds for a scheduler to answer."""
TASKS_FOR_A_THREAD = 3
"""So many are under way, which keeps workers busy and yet few results waiting in their memory."""

_LOCAL_OPTIONS = {
    "threads_per_worker": 1,
    "memory_limit": 0,
    "silence_logs": logging.CRITICAL,
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},  # or its status pages would listen on every interface
}

Task = tuple[Callable[..., Any], tuple[Any, ...]]


def check_cluster(cluster: object) -> None:
    if find_spec("distributed") is None:
        raise SettingError(f"--cluster needs Dask's distributed; run {INSTALL}")
    from distributed import Client

    if not isinstance(cluster, str | Client) or not cluster or (isinstance(cluster, Client) and cluster.asynchronous):
        raise SettingError(
            f"--cluster must be {LOCAL}, a scheduler's address or a blocking Client, not {cluster!r:.60}"
        )


class Connection:
    """It connects at its first task, so a job that only has to join its chunks needs no cluster."""

    def __init__(self, cluster: Any, local_workers: int, stack: ExitStack) -> None:
        self._cluster, self._local_workers, self._stack = cluster, local_workers, stack
        self._client: Any = None

    def results(self, tasks: Iterable[tuple[int, Task]]) -> Generator[tuple[int, Any], None, None]:
        """The number and the result or error of each, as they end. Tasks are taken only as there is room for them."""
        from distributed import as_completed

        waiting, running, ended = iter(tasks), dict[Any, int](), None
        ranks = count(0, -1)
        try:
            while True:
                for number, (function, arguments) in islice(waiting, max(self._room() - len(running), 0)):
                    client = self._connected()
                    ended = as_completed(loop=client.loop) if ended is None else ended
                    future = client.submit(_outcome, function, *arguments, key=_key(function), priority=next(ranks))
                    running[future] = number
                    ended.add(future)
                if ended is None or not running:
                    return
                future = next(ended)
                yield running.pop(future), _result_of(future)
                future.release()
        finally:
            for future in running:
                future.release()

    def _room(self) -> int:
        if self._client is None:
            return TASKS_FOR_A_THREAD * self._local_workers
        try:
            return TASKS_FOR_A_THREAD * max(int(sum(self._client.nthreads().values())), 1)
        except Exception as error:  # Dask has many kinds for a lost connection
            raise HalfpelError(f"the scheduler no longer answers ({error})") from None

    def _connected(self) -> Any:
        from distributed import Client, LocalCluster

        if self._client is not None:
            return self._client
        cluster = self._cluster
        if isinstance(cluster, str):
            self._stack.enter_context(_dask_silenced())
            if cluster == LOCAL:
                self._stack.enter_context(_main_hidden())
                cluster = self._stack.enter_context(LocalCluster(n_workers=self._local_workers, **_LOCAL_OPTIONS))
            try:
                cluster = self._stack.enter_context(Client(cluster, timeout=PATIENCE, set_as_default=False))
            except (OSError, ValueError) as error:
                raise HalfpelError(f"cannot reach a Dask scheduler at {self._cluster}: {error}") from None
        self._client = cluster
        if not cluster.nthreads():
            notices.warning("the cluster has no worker yet, so the job waits for one")
        return cluster


def _key(function: Callable[..., Any]) -> str:
    """One of its own for each call. Dask would otherwise digest the arguments, and share results between jobs."""
    return f"halfpel-{function.__name__}-{uuid.uuid4().hex}"


def _outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    """An error of the job's is a result, since a worker would log it with a traceback."""
    try:
        return function(*arguments)
    except HalfpelError as error:
        return error


def _result_of(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return HalfpelError("one chunk has ended several workers in a row; see their logs, and their memory limit")
    except (CancelledError, OSError) as error:
        return HalfpelError(f"the cluster has dropped the job ({error})")
    except (ImportError, AttributeError, TypeError, RuntimeError) as error:
        return HalfpelError(f"a worker cannot run its task ({error}); install this version of halfpel on every machine")


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """It logs tracebacks for what it recovers from, and we report what it does not."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A new worker would run the user's script again, unless that guards against it. Ours need nothing from it."""
    names = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: names[name] for name in ("__spec__", "__file__") if name in names}
    names.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        names.update(hidden)
