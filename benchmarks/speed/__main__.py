"""Time sklearn_breaks beside its peers on the same data, and check that the answers agree.

    pip install ".[peers]"      # and, for R: apt-get install r-cran-strucchange r-cran-gmm
    python benchmarks/speed [case ...]

Each contender runs in a process of its own with one BLAS thread, and is timed once warm. Peak
memory is that whole process's, interpreter and data included. Absent peers are skipped by name.
"""

import argparse
import os

for variable in (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "NUMBA_NUM_THREADS",
):
    os.environ[variable] = "1"


def main():
    from cases import CASES  # after the thread limits, which libraries read as they load

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    chosen = parser.parse_args().cases or list(CASES)
    if unknown := set(chosen) - set(CASES):
        parser.error(f"unknown case {unknown.pop()!r}")
    agreed = [all(list(CASES[name]())) for name in chosen]
    raise SystemExit(0 if all(agreed) else "Some answers disagree.")


if __name__ == "__main__":
    main()
