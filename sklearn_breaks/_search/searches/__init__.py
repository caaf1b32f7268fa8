"""The searches, a file each, and the table that `search=` chooses from."""

from sklearn_breaks._search.searches.base import Search
from sklearn_breaks._search.searches.binary import BinarySearch
from sklearn_breaks._search.searches.multiscale import MultiscaleSearch
from sklearn_breaks._search.searches.optimal import GlobalSearch
from sklearn_breaks._search.searches.sequential import SequentialSearch

SEARCHES: dict[str, type[Search]] = {
    "multiscale": MultiscaleSearch,
    "sequential": SequentialSearch,
    "binary": BinarySearch,
    "global": GlobalSearch,
}
