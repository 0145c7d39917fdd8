"""Every kind of file that the analyses write."""

from importlib import import_module
from importlib.util import find_spec

from fpca_bids.config.settings import ANALYSES
from fpca_bids.derivatives.outputs import Output


def all_outputs() -> dict[str, list[Output]]:
    """Every output, under the first line of the docstring of the module that lists it."""
    own = [f"analyses.{name}.{part}" for name in ANALYSES for part in ("outputs", "group.outputs")]
    table = {}
    for name in ("derivatives.outputs", *own, "grouplevel.outputs"):
        if find_spec(f"fpca_bids.{name}"):
            members = vars(import_module(f"fpca_bids.{name}"))
            title = members["__doc__"].splitlines()[0].rstrip(".")
            table[title] = [member for member in members.values() if isinstance(member, Output)]
    return table
