"""Imports run one way, and only what users need is public."""

import ast
import graphlib
import pkgutil
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import joblib
import pytest

import sklearn_breaks

ROOT = Path(sklearn_breaks.__file__).parent
# From the top down. A part may import from its own layer and from those below.
LAYERS = [
    {"plotting", "datasets", "metrics"},
    {"_monitoring"},
    {"_detectors"},
    {"_stability"},
    {"_calendar", "_panel"},
    {"_search"},
    {"_noise", "_adapters"},
    {"_gmm"},
    {"_input", "distributions"},
    {"_utils", "exceptions"},
]
ONLY_ARRAYS = ("_gmm.moments", "_gmm.solvers", "_gmm.covariance", "_noise", "distributions")
DEPTH = {part: depth for depth, layer in enumerate(LAYERS) for part in layer}


def imports_by_module():
    """Return, for each module but the top one, the dotted names that it imports."""
    found = {}
    for path in sorted(set(ROOT.rglob("*.py")) - {ROOT / "__init__.py"}):
        names = found[".".join(path.relative_to(ROOT).with_suffix("").parts)] = set()
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                names.update(f"{node.module}.{alias.name}" for alias in node.names)
    return found


IMPORTS = imports_by_module()


def part_of(module):
    return module.split(".")[0]


def own_parts(names):
    return {name.split(".")[1] for name in names if part_of(name) == "sklearn_breaks"}


def test_imports_run_down_the_layers():
    graph = {part: set() for part in DEPTH}
    for module, names in IMPORTS.items():
        used = own_parts(names) - {part_of(module)}
        assert all(DEPTH[part] >= DEPTH[part_of(module)] for part in used), module
        graph[part_of(module)] |= used
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle within a layer


def test_no_module_imports_itself_through_others():
    """Imports in functions and under TYPE_CHECKING count too."""
    modules = {f"sklearn_breaks.{module}".removesuffix(".__init__"): module for module in IMPORTS}

    def home(name):
        return modules.get(name) or modules.get(name.rpartition(".")[0])

    graph = {module: set(filter(None, map(home, names))) for module, names in IMPORTS.items()}
    assert "_utils.options" in graph["_utils.parallel"]
    graphlib.TopologicalSorter(graph).prepare()  # raises on a cycle


def test_the_bottom_layers_know_only_arrays():
    for module, names in IMPORTS.items():
        if module.startswith(ONLY_ARRAYS):
            assert not {"pandas", "sklearn"} & set(map(part_of, names)), module


def test_one_module_calls_joblib():
    callers = {
        module
        for module, names in IMPORTS.items()
        if any(name.startswith(("joblib", "sklearn.utils.parallel")) for name in names)
    }
    assert callers == {"_utils.parallel"}


def test_no_private_names_of_other_packages():
    for module, names in IMPORTS.items():
        foreign = [name for name in names if part_of(name) not in ("sklearn_breaks", "__future__")]
        assert not [name for name in foreign if "._" in name], module


def test_only_joblibs_public_names_are_used():
    used = {
        node.attr
        for node in ast.walk(ast.parse((ROOT / "_utils" / "parallel.py").read_text()))
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "joblib"
    }
    assert "Parallel" in used
    assert used <= set(joblib.__all__)


def test_no_module_is_named_like_a_test():
    like_a_test = re.compile(r"(^|[._])(tests?|testing|conftest)($|[._])")
    assert not list(filter(like_a_test.search, IMPORTS))


def test_no_class_name_is_used_twice():
    names = [re.findall(r"^class (\w+)", path.read_text(), re.M) for path in ROOT.rglob("*.py")]
    counts = Counter(name for found in names for name in found)
    assert [name for name, count in counts.items() if count > 1] == []


def test_public_modules():
    public = {module.name for module in pkgutil.walk_packages([str(ROOT)]) if module.name[0] != "_"}
    assert public == {"datasets", "distributions", "exceptions", "metrics", "plotting"}
    for package in ("datasets", "distributions", "plotting"):
        assert all(module.name[0] == "_" for module in pkgutil.iter_modules([str(ROOT / package)]))


@pytest.mark.parametrize("name", sklearn_breaks.__all__)
def test_public_names_are_documented(name):
    assert getattr(sklearn_breaks, name).__doc__
    docs = ROOT.parent / "docs"
    assert f"[`{name}`](api/{name}.md)" in (docs / "api.md").read_text()
    directive = rf"^\.\. auto(class|function|module):: sklearn_breaks\.{name}$"
    assert re.search(directive, (docs / "api" / f"{name}.md").read_text(), re.MULTILINE)


@pytest.mark.parametrize(
    ("statement", "absent"),
    [
        ("from sklearn_breaks import *", {"matplotlib", "tqdm", "dask"}),
        # What a worker process needs to run a scan or a bootstrap.
        ("import sklearn_breaks._stability.refits", {"sklearn", "pandas", "scipy.stats"}),
    ],
)
def test_imports_stay_light(statement, absent):
    command = [sys.executable, "-c", f"{statement}; import sys; print(*sys.modules)"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=ROOT.parent, check=True)
    assert not absent & set(run.stdout.split())
