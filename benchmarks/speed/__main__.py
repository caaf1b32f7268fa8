"""Time sklearn_breaks beside its peers on the same data, and check that the answers agree.

    pip install ".[peers]"      # and, for R: apt-get install r-cran-strucchange r-cran-gmm
    git worktree add ../release d95c74c      # version 0.2.0
    python benchmarks/speed --release ../release      # the targets, as the manual's table
    python benchmarks/speed case [case ...]           # single targets, or other comparisons

Each contender runs in a process of its own with one BLAS thread, and is timed once warm. Peak
memory is that whole process's, interpreter and data included. Absent peers are skipped by name.
"""

import argparse
import os
from pathlib import Path

for variable in (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "NUMBA_NUM_THREADS",
):
    os.environ[variable] = "1"


def main():
    from cases import CASES  # after the thread limits, which libraries read as they load
    from targets import HEADER, TARGETS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(TARGETS | CASES)}")
    parser.add_argument("--release", type=Path, help="a checkout of version 0.2.0")
    arguments = parser.parse_args()
    chosen, release = arguments.cases or list(TARGETS), arguments.release
    if unknown := set(chosen) - set(TARGETS | CASES):
        parser.error(f"unknown case {unknown.pop()!r}")
    if release and not (release / "sklearn_breaks").is_dir():
        parser.error(f"{release} holds no sklearn_breaks")
    runs = {name: TARGETS[name](release) for name in chosen if name in TARGETS}
    if runs:
        print(HEADER)
    runs |= {name: CASES[name]() for name in chosen if name in CASES}
    if wrong := [name for name, checks in runs.items() if not all(list(checks))]:
        raise SystemExit(f"Answers are wrong or disagree in: {', '.join(wrong)}.")


if __name__ == "__main__":
    main()
