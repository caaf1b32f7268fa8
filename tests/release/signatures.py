"""The public signatures of the installed package, as plain data.

To pin a release, run this file with that release installed:

    python tests/release/signatures.py > tests/release/signatures-0.2.0.json
"""

import inspect
import json

import sklearn_breaks


def public_objects():
    """Yield the dotted name and the object of every public class, function and method."""
    for name in sklearn_breaks.__all__:
        found = getattr(sklearn_breaks, name)
        if not inspect.ismodule(found):
            yield from _with_methods(name, found)
            continue
        for member in found.__all__:
            yield from _with_methods(f"{name}.{member}", getattr(found, member))


def _with_methods(name, found):
    yield name, found
    if not inspect.isclass(found):
        return
    for method_name, method in inspect.getmembers(found, inspect.isroutine):
        is_ours = (getattr(method, "__module__", None) or "").startswith("sklearn_breaks")
        if is_ours and not method_name.startswith("_"):
            yield f"{name}.{method_name}", method


def describe(found):
    """Return each argument's kind and default, or for an exception its base classes."""
    if inspect.isclass(found) and issubclass(found, BaseException):
        return {base.__name__: "base" for base in found.__mro__[1:-2]}
    arguments = {}
    for position, argument in enumerate(inspect.signature(found).parameters.values()):
        place = "keyword" if argument.kind is argument.KEYWORD_ONLY else f"position {position}"
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        arguments[argument.name] = place + default
    return arguments


def public_signatures():
    return {name: describe(found) for name, found in public_objects()}


if __name__ == "__main__":
    print(json.dumps(public_signatures(), indent=1))
