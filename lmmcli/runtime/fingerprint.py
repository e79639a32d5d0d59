"""A digest of everything that Numba compiles into a kernel, and of nothing else.

It is taken from the code that Python has loaded rather than from the files, which an upgrade may have replaced under a
running program. So comments, line numbers and the other functions of a file do not count.
"""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = {"numba", "numpy", "llvmlite", *sys.stdlib_module_names}


def fingerprint(*things: Any) -> str:
    """A digest of plain values, or of functions with the helpers, constants and compiler options that they reach."""
    text = "\n".join(_describe(things, visited=set()))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _describe(thing: Any, visited: set[int]) -> Iterator[str]:
    """Lines of text that stand for a thing. `visited` holds the functions described, so that a recursion ends."""
    if hasattr(thing, "py_func") and hasattr(thing, "targetoptions"):  # a kernel or a helper
        yield from _describe((thing.py_func, thing.targetoptions, thing.locals), visited)
    elif hasattr(thing, "_defn"):  # an intrinsic
        yield from _describe(thing._defn, visited)
    elif isinstance(thing, FunctionType):
        yield from _describe_function(thing, visited)
    elif isinstance(thing, CodeType):
        yield (thing.co_code + thing.co_exceptiontable).hex()
        yield from _describe((thing.co_varnames, thing.co_names, thing.co_consts), visited)
    elif isinstance(thing, numba.types.BaseTuple):  # its name leaves out the fields, whose order is compiled in
        yield from _describe((str(thing), getattr(thing, "fields", ()), tuple(thing)), visited)
    elif isinstance(thing, type):
        methods = [value for value in vars(thing).values() if isinstance(value, FunctionType) and _is_ours(value)]
        yield from _describe((thing.__qualname__, getattr(thing, "_fields", ()), methods), visited)
    elif isinstance(thing, ModuleType):
        yield thing.__name__
    elif isinstance(thing, np.ndarray):
        yield f"{thing.dtype} {thing.shape} {thing.tobytes().hex()}"
    elif isinstance(thing, dict):
        yield from _describe(sorted(thing.items()), visited)
    elif isinstance(thing, set | frozenset):
        yield repr(sorted(map(repr, thing)))
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} items {getattr(thing, '_fields', '')}"
        for item in thing:
            yield from _describe(item, visited)
    elif callable(thing) and hasattr(thing, "__name__"):  # a library's function, whose repr may hold an address
        yield thing.__name__
    else:
        yield repr(thing)


def _describe_function(function: FunctionType, visited: set[int]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if id(function) in visited or not _is_ours(function):
        return
    visited.add(id(function))
    captured = [cell.cell_contents for cell in function.__closure__ or ()]
    names = _names_used(function.__code__)
    reached = _look_up(names, function.__globals__)
    for module in filter(inspect.ismodule, list(reached.values())):
        if _is_ours(module):  # as in `layout.GROUP`
            reached |= {f"{module.__name__}.{name}": value for name, value in _look_up(names, vars(module)).items()}
    yield from _describe(
        (function.__code__, function.__defaults__, function.__kwdefaults__, captured, reached), visited
    )


def _is_ours(thing: FunctionType | ModuleType) -> bool:
    """Whether code is outside the libraries, whose own is covered by their versions."""
    module = thing.__name__ if isinstance(thing, ModuleType) else thing.__module__ or ""
    return module.partition(".")[0] not in _LIBRARIES


def _names_used(code: CodeType) -> set[str]:
    inner_functions = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return set(code.co_names).union(*map(_names_used, inner_functions))


def _look_up(names: set[str], namespace: dict[str, Any]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}
