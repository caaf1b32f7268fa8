"""The searches, a file each, and the table that `search=` chooses from."""

from sklearn_breaks._segmentation.searches.base import Search
from sklearn_breaks._segmentation.searches.binary import BinarySearch
from sklearn_breaks._segmentation.searches.optimal import GlobalSearch
from sklearn_breaks._segmentation.searches.sequential import SequentialSearch

SEARCHES: dict[str, type[Search]] = {
    "sequential": SequentialSearch,
    "binary": BinarySearch,
    "global": GlobalSearch,
}
