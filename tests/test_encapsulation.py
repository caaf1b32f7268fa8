"""No object touches another's private members."""

import ast
from pathlib import Path

import sklearn_breaks

ROOT = Path(sklearn_breaks.__file__).parent
OWNERS = {"self", "cls", "super()"}
# Documented names of Python and IPython, despite their underscores.
PUBLIC = {"_fields", "_getframe", "_replace", "_repr_html_"}
BY_NAME = {"getattr", "hasattr", "setattr", "delattr"}


def private_accesses(source):
    """Return each use of a private attribute of anything but the object itself."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute):
            owner, name = node.value, node.attr
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in BY_NAME:
            owner, name = node.args[0], str(getattr(node.args[1], "value", ""))
        else:
            continue
        is_private = name.startswith("_") and not name.endswith("__") and name not in PUBLIC
        if is_private and ast.unparse(owner) not in OWNERS:
            found.add(f"{ast.unparse(owner)}.{name}")
    return found


def test_the_check_sees_what_it_should():
    source = "self._a; super()._b(); x.__c__; x._d(); self.y._e = 1; getattr(x, '_f', None)"
    assert private_accesses(source) == {"x._d", "self.y._e", "x._f"}


def test_the_only_way_in_is_the_fitted_state():
    found = {
        (path.relative_to(ROOT).as_posix(), access)
        for path in ROOT.rglob("*.py")
        for access in private_accesses(path.read_text())
    }
    assert found == {("_utils/state.py", "estimator._state")}
