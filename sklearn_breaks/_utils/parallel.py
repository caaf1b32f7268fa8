"""Running independent tasks: in parallel where that pays, with progress on request."""

import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import joblib
import numpy as np

from sklearn_breaks._utils.options import check_count, is_integer
from sklearn_breaks._utils.task_context import TaskResult, WithCallersSettings, one_blas_thread
from sklearn_breaks._utils.typing import Array

Task = TypeVar("Task")
Result = TypeVar("Result")

# Work that will be over sooner than this does not justify starting worker processes.
SECONDS_WORTH_PROCESSES = 2.0


@dataclass(frozen=True)
class Workers:
    """Maps a function over tasks. The results never depend on where the tasks ran."""

    n_jobs: int | None = 1
    verbose: int = 0

    def __post_init__(self) -> None:
        if self.n_jobs is not None and not (is_integer(self.n_jobs) and self.n_jobs):
            raise ValueError(
                f"n_jobs must be None or a non-zero integer (-1: all cores); got {self.n_jobs!r}."
            )
        if self.verbose not in (False, True):
            check_count("verbose", self.verbose, 0)

    @property
    def count(self) -> int:
        """How many tasks can run at once."""
        return joblib.effective_n_jobs(self.n_jobs)

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        """Return the function's result for each task. It is sent once, with its data."""
        with one_blas_thread():
            return list(self.progress(self._run(function, tasks), len(tasks), label))

    def _run(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        if len(tasks) < 2 or self.count == 1:
            yield from map(function, tasks)
            return
        backend = _Backend.active()
        done = 0
        began = time.perf_counter()
        while backend.starts_processes and done < len(tasks):
            seconds_each = (time.perf_counter() - began) / max(done, 1)
            if seconds_each * (len(tasks) - done) > SECONDS_WORTH_PROCESSES:
                break
            yield function(tasks[done])
            done += 1
        if done < len(tasks):
            for outcome in self._dispatch(WithCallersSettings(function), tasks[done:], backend):
                yield outcome.deliver()

    def _dispatch(
        self, function: WithCallersSettings, tasks: Sequence[Task], backend: "_Backend"
    ) -> Iterable[TaskResult]:
        return_as = "generator" if backend.can_stream else "list"
        parallel = joblib.Parallel(self.n_jobs, return_as=return_as)
        if backend.shares_memory:
            return parallel(joblib.delayed(function)(task) for task in tasks)
        payload = _pack(function)
        return parallel(joblib.delayed(_unpack_and_run)(payload, task) for task in tasks)

    def progress(self, items: Iterable[Result], total: int, label: str) -> Iterable[Result]:
        """Pass the items through, showing how many have come when `verbose`."""
        if not self.verbose:
            return items
        try:
            from tqdm.auto import tqdm
        except ImportError:
            return _print_progress(items, total, label)
        return tqdm(items, total=total, desc=label)

    def say(self, message: str) -> None:
        if self.verbose:
            print(message, file=sys.stderr, flush=True)


def _print_progress(items: Iterable[Result], total: int, label: str) -> Iterator[Result]:
    for done, item in enumerate(items, start=1):
        if done * 10 // total > (done - 1) * 10 // total:
            print(f"{label}: {done}/{total}", file=sys.stderr, flush=True)
        yield item


@dataclass(frozen=True)
class _Backend:
    """What matters here about the backend that joblib would use."""

    shares_memory: bool
    starts_processes: bool
    can_stream: bool = True

    @classmethod
    def active(cls) -> Self:
        with joblib.parallel_config() as config:
            backend = config["backend"]
        is_chosen = hasattr(backend, "supports_return_generator")  # else it is a placeholder
        if config["require"] == "sharedmem" or (not is_chosen and config["prefer"] == "threads"):
            return cls(shares_memory=True, starts_processes=False)
        if not is_chosen:
            return cls(shares_memory=False, starts_processes=True)
        return cls(
            shares_memory=getattr(backend, "supports_sharedmem", False),
            starts_processes=type(backend).__name__ == "LokyBackend",
            can_stream=backend.supports_return_generator,
        )


def _pack(function: WithCallersSettings) -> Array:
    """Return the function and its data as one array.

    joblib memory-maps an array and Dask scatters it, where anything else would travel with each
    task. The wrapper lets lambdas through.
    """
    wrapped = joblib.wrap_non_picklable_objects(function, keep_wrapper=False)
    return np.frombuffer(pickle.dumps(wrapped, protocol=5), dtype=np.uint8)


def _unpack_and_run(payload: Array, task: object) -> TaskResult:
    return pickle.loads(payload.data)(task)
