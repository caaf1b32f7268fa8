"""Running independent tasks: in parallel where that pays, with progress on request."""

import pickle
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController  # installed with scikit-learn

from sklearn_breaks._options import check_count, is_integer
from sklearn_breaks._typing import Array

Task = TypeVar("Task")
Result = TypeVar("Result")

# Work that will be over sooner than this does not repay the start of worker processes.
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
        check_count("verbose", int(self.verbose) if self.verbose in (0, 1) else self.verbose, 0)

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], label: str
    ) -> list[Result]:
        """Return the function's result for each task. It is sent once, with its data."""
        # One BLAS thread a task avoids oversubscription, and makes sums round alike everywhere.
        with _blas().limit(limits=1, user_api="blas"):
            return list(self.progress(self._run(function, tasks), len(tasks), label))

    def _run(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
        serial = len(tasks) < 2 or joblib.effective_n_jobs(self.n_jobs) == 1
        backend = joblib.parallel.get_active_backend()[0]
        starts_processes = isinstance(backend, joblib.parallel.LokyBackend)
        done, began = 0, time.perf_counter()
        while done < len(tasks):
            left = (time.perf_counter() - began) / max(done, 1) * (len(tasks) - done)
            if not serial and (not starts_processes or left > SECONDS_WORTH_PROCESSES):
                break
            yield function(tasks[done])
            done += 1
        if done < len(tasks):
            # As one array, the function and its data are memory-mapped by joblib and scattered
            # by Dask, instead of travelling with each task. The wrapper lets lambdas through.
            wrapped = joblib.wrap_non_picklable_objects(function, keep_wrapper=False)
            parcel = np.frombuffer(pickle.dumps(wrapped, protocol=5), dtype=np.uint8)
            return_as = "generator" if backend.supports_return_generator else "list"
            # Not scikit-learn's wrapper, which would make every worker import scikit-learn.
            parallel = joblib.Parallel(self.n_jobs, return_as=return_as)
            run = joblib.delayed(_unpack_and_run)
            yield from parallel(run(parcel, task) for task in tasks[done:])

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


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController()


def _unpack_and_run(parcel: Array, task: Any) -> Any:
    with _blas().limit(limits=1, user_api="blas"):
        return pickle.loads(parcel.data)(task)
