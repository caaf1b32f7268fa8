"""Running one contender in a fresh process, and printing a table of them."""

import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from joblib.externals.loky import get_reusable_executor


class Measurement(NamedTuple):
    answer: Any
    seconds: float
    megabytes: float


def _megabytes(status):
    lines = [line for line in status.splitlines() if line.startswith("VmHWM")]
    return int(lines[0].split()[1]) / 1024 if lines else float("nan")


def _time(contender, make_data, warm_up, checkout, clock):
    warnings.simplefilter("ignore")
    sys.path.insert(0, str(checkout or Path(__file__).resolve().parents[2]))
    now = getattr(time, clock)
    data = make_data()
    if getattr(contender, "func", contender).__name__.startswith("our_"):
        from sklearn_breaks import BreakDetector  # noqa: F401 - importing is not part of the work
    times = []
    # Quick work is repeated for three seconds, and its best time counts; slow work runs once.
    while sum(times) < 3 or (warm_up and len(times) < 2):
        began = now()
        answer = contender(*data)
        times.append(now() - began)
    get_reusable_executor().shutdown()
    status = Path("/proc/self/status")
    return Measurement(
        answer, min(times), _megabytes(status.read_text() if status.exists() else "")
    )


def in_python(contender, make_data, *, warm_up=False, checkout=None, clock="perf_counter"):
    """Return the measurement, or the name of the missing package.

    `warm_up` is for JITs, `checkout` is a folder with another version of sklearn_breaks, and
    `clock` names a function of `time`.
    """
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as process:
        try:
            return process.submit(_time, contender, make_data, warm_up, checkout, clock).result()
        except ModuleNotFoundError as error:
            return error.name


def in_r(package, expression, make_data):
    """Time an R expression of the matrix X and the vector y."""
    if not shutil.which("Rscript"):
        return "R"
    with tempfile.TemporaryDirectory() as folder:
        X, y = make_data()
        np.savetxt(Path(folder) / "data.txt", np.column_stack([y, X]))
        script = f"""
            if (!suppressMessages(require({package}))) quit(status = 3)
            data <- as.matrix(read.table("data.txt")); y <- data[, 1]; X <- data[, -1]
            seconds <- system.time(answer <- {expression})[["elapsed"]]
            cat(seconds, format(answer, digits = 12), "\\n")
            if (file.exists("/proc/self/status")) writeLines(readLines("/proc/self/status"))
        """
        (Path(folder) / "run.R").write_text(script)
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    if run.returncode == 3:
        return f"R's {package}"
    if run.returncode:
        sys.exit(run.stderr)
    seconds, *answer = map(float, run.stdout.splitlines()[0].split())
    return Measurement(answer, seconds, _megabytes(run.stdout))


def report(title, results, describe=None, *, tolerance=0.0):
    """Print times as multiples of the first row's, and return whether the answers agree.

    With `describe`, answers are not meant to agree, and are described instead.
    """
    print(f"\n{title}\n{'':34}{'seconds':>10}{'ratio':>9}{'peak MB':>9}  answer")
    first, agreed = next(iter(results.values())), True
    for name, result in results.items():
        if isinstance(result, str):
            print(f"{name:34}skipped: {result} is not installed")
            continue
        if describe:
            note = describe(result.answer)
        else:
            same = np.shape(result.answer) == np.shape(first.answer) and np.allclose(
                result.answer, first.answer, rtol=tolerance, atol=tolerance
            )
            agreed &= same
            note = "" if result is first else "agrees" if same else f"DIFFERS: {result.answer}"
        ratio = result.seconds / first.seconds
        print(
            f"{name:34}{result.seconds:10.4f}{ratio:9.2f}{result.megabytes:9.0f}  {note}",
            flush=True,
        )
    return agreed
