"""A job on the parts of files, as tasks of Dask."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import TYPE_CHECKING, Generic, TypeVar

from .._model.common import require
from .._readers.paths import absolute
from .faults import BadFileError
from .jobs import Job, Report, Subtotal, T, opened

if TYPE_CHECKING:
    from distributed import Client

_Out = TypeVar("_Out")
#: A task opens its file anew, so it takes several parts; but it holds the sums of them all.
_MOST_PARTS = 16
_TASKS_PER_THREAD = 4


def _find_parts(job: Job[T], path: str) -> list[range] | BadFileError:
    try:
        with opened(job, path) as file:
            return file.parts()
    except BadFileError as error:
        return error


def _sum_parts(job: Job[T], path: str, parts: list[range]) -> list[Subtotal[T]] | BadFileError:
    try:
        with opened(job, path) as file:
            return list(map(file.sum_part, parts))
    except BadFileError as error:
        return error


class Cluster(Generic[T]):
    """All files as tasks of Dask. These have no side effects, so one may run again."""

    def __init__(self, job: Job[T], paths: list[str], client: Client) -> None:
        self.job = job
        self.client = client
        self.died = require("distributed", "dask").KilledWorker
        # Workers may have another working directory.
        self.places = {path: absolute(path) for path in paths}
        self.plans = {path: self._submit(_find_parts, job, self.places[path]) for path in paths}
        self.tasks: dict[str, deque[Future[list[Subtotal[T]] | BadFileError]]] = {}

    def start(self) -> None:
        """Submit each file's parts, in enough tasks to keep all workers busy."""
        threads = max(1, sum(self.client.nthreads().values()))
        tasks_per_file = math.ceil(_TASKS_PER_THREAD * threads / len(self.plans))
        for path, plan in self.plans.items():
            try:
                parts = self._fetch(path, plan)
            except BadFileError:
                continue  # `sum_file` raises it, in the order of the files.
            size = min(max(1, len(parts) // tasks_per_file), _MOST_PARTS)
            groups = (parts[i : i + size] for i in range(0, len(parts), size))
            submit = partial(self._submit, _sum_parts, self.job, self.places[path])
            self.tasks[path] = deque(map(submit, groups))

    def _submit(self, function: Callable[..., _Out], *arguments: object) -> Future[_Out]:
        # As part of the function the arguments are opaque; else Dask would look for keys in them.
        future: Future[_Out] = self.client.submit(partial(function, *arguments), pure=False)
        return future

    def _fetch(self, path: str, future: Future[_Out | BadFileError]) -> _Out:
        try:
            outcome = future.result()
        except self.died:
            raise BadFileError(path, "every worker that tried to read it died") from None
        if isinstance(outcome, BadFileError):
            raise type(outcome)(path, outcome.reason)
        return outcome

    def sum_file(self, path: str, report: Report) -> Subtotal[T]:
        """Fetch each of a file's parts once."""
        self._fetch(path, self.plans[path])
        tasks = self.tasks[path]
        count = len(tasks)
        total = Subtotal[T]()
        for done in range(count):
            total = sum(self._fetch(path, tasks.popleft()), total)
            report((done + 1) / count)
        return total

    def close(self) -> None:
        """Cancel what is left."""
        waiting = [task for tasks in self.tasks.values() for task in tasks]
        self.client.cancel([*self.plans.values(), *waiting])
