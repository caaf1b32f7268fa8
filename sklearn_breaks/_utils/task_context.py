"""What a task runs under, wherever it runs: the caller's settings, and one BLAS thread."""

import os
import sys
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from sklearn_breaks._utils.warn import DeferredWarning, deferring_warnings

_INTERPRETER = uuid.uuid4()
_blas_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, which avoids oversubscription and makes sums round alike.

    The limit may hold for the whole process. A call that finds it in place leaves it to the
    thread that set it, and so never "restores" one thread after that thread has lifted it.
    """
    with _blas_lock:
        pools = _blas().lib_controllers
        threaded = [pool.filepath for pool in pools if (pool.num_threads or 1) > 1]
        limit = ExitStack()
        if threaded:
            limit.enter_context(_blas().select(filepath=threaded).limit(limits=1))
    try:
        yield
    finally:
        with _blas_lock:
            limit.close()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class ForeignWarning(NamedTuple):
    """A warning from other code than ours, which the filters let through in another process."""

    message: str
    category: type[Warning]
    filename: str
    lineno: int

    def show_again(self) -> None:
        """Issue it as its module would have here, so that repeats are filtered as usual."""
        for module in list(sys.modules.values()):
            names = getattr(module, "__dict__", {})
            if names.get("__file__") == self.filename:
                registry = names.setdefault("__warningregistry__", {})
                warnings.warn_explicit(*self, module=names["__name__"], registry=registry)
                return
        warnings.warn_explicit(*self, registry=_registries.setdefault(self.filename, {}))


_registries: dict[str, dict] = {}  # for code that has no module, such as a notebook's cells
_shown: ContextVar[list[ForeignWarning]] = ContextVar("shown_warnings")


@dataclass(frozen=True)
class TaskResult:
    """A task's result, and its warnings, which `deliver` issues in the caller's thread."""

    result: Any
    held: list[DeferredWarning]
    shown: list[ForeignWarning]

    def deliver(self) -> Any:
        for warning in self.shown:
            warning.show_again()
        for deferred in self.held:
            deferred.issue()
        return self.result


class WithCallersSettings:
    """A function that runs in any thread or process as it would where it was wrapped.

    scikit-learn's own wrapper would make every worker import scikit-learn, which takes longer
    than most tasks do, and it loses the workers' warnings.
    """

    def __init__(self, function: Callable[[Any], object]) -> None:
        self.function = function
        self.process = _this_process()
        self.filters = list(warnings.filters)
        self.float_errors: dict[str, Any] = dict(np.geterr())
        self.config = _changed_config()

    def __call__(self, task: object) -> TaskResult:
        with (
            self._warning_filters() as shown,
            deferring_warnings() as held,
            np.errstate(**self.float_errors),
            _config_context(self.config),
            one_blas_thread(),
        ):
            return TaskResult(self.function(task), held, shown)

    def _warning_filters(self) -> AbstractContextManager[list[ForeignWarning]]:
        if self.process == _this_process():  # its threads share their filters already
            return nullcontext([])
        return _recorder.recording(self.filters)


class _Recorder:
    """Records each task's warnings in a worker process, under the caller's filters.

    The filters belong to the process, and a Dask worker runs tasks in several threads, so the
    first task to start installs them and the last to end removes them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_tasks = 0
        self._installed = ExitStack()

    @contextmanager
    def recording(self, filters: list) -> Iterator[list[ForeignWarning]]:
        with self._lock:
            if not self._n_tasks:
                self._install(filters)
            self._n_tasks += 1
        shown: list[ForeignWarning] = []
        token = _shown.set(shown)
        try:
            yield shown
        finally:
            _shown.reset(token)
            with self._lock:
                self._n_tasks -= 1
                if not self._n_tasks:
                    self._installed.close()

    def _install(self, filters: list) -> None:
        self._installed.enter_context(warnings.catch_warnings())
        show_here = warnings.showwarning

        def record(message: Any, category: Any, filename: str, lineno: int, *rest: Any) -> None:
            shown = _shown.get(None)
            if shown is None:  # from a thread that is not running one of our tasks
                show_here(message, category, filename, lineno, *rest)
            else:
                shown.append(ForeignWarning(str(message), category, filename, lineno))

        warnings.resetwarnings()
        warnings.filters.extend(filters)  # type: ignore[attr-defined]
        warnings.showwarning = record  # type: ignore[assignment]


_recorder = _Recorder()


def _this_process() -> tuple[uuid.UUID, int]:
    """Return a name that neither a fork nor a process on another machine shares."""
    return _INTERPRETER, os.getpid()


def _changed_config() -> dict[str, Any]:
    """Return the settings of scikit-learn that this thread has changed."""
    from sklearn import get_config

    defaults = _default_config()
    return {name: value for name, value in get_config().items() if value != defaults[name]}


@cache
def _default_config() -> dict[str, Any]:
    from sklearn import get_config

    with ThreadPoolExecutor(1) as pool:  # every new thread starts from the defaults
        return pool.submit(get_config).result()


def _config_context(config: dict[str, Any]) -> AbstractContextManager:
    if not config:
        return nullcontext()
    from sklearn import config_context

    return config_context(**config)
