"""Exporting an array function with a result that can describe and draw itself.

Methods know nothing of plotting. So each analysis's `public.py` has a subclass of the method's
result with `plot()`, and the exported function returns that.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Public = TypeVar("Public")


def returning(
    result: type[Public], method: Callable[Arguments, Any]
) -> Callable[Arguments, Public]:
    """`method` with its dataclass turned into the subclass `result`. No array is copied."""

    @wraps(method)
    def exported(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Public:
        found = method(*arguments, **keywords)
        return result(
            **{item.name: getattr(found, item.name) for item in fields(found) if item.init}
        )

    # So that help() and pickle find it where users do.
    exported.__module__ = "fpca_bids"
    exported.__annotations__ = method.__annotations__ | {"return": result}
    return exported
