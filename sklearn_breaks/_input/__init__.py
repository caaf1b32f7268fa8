"""The one place where users' data become arrays."""

from sklearn_breaks._input.clock import Clock
from sklearn_breaks._input.columns import resolve, select
from sklearn_breaks._input.sample import Sample, read_sample
from sklearn_breaks._input.table import Table, check_columns, read_table, read_target

__all__ = [
    "Clock",
    "Sample",
    "Table",
    "check_columns",
    "read_sample",
    "read_table",
    "read_target",
    "resolve",
    "select",
]
