"""The analyses, a folder each. This list is all that shared code is told of them."""

from dataclasses import replace
from importlib import import_module

from fpca_bids.config.options import Option, options_of
from fpca_bids.config.settings import Settings
from fpca_bids.config.spec import Spec

NAMES = (
    "functional",
    "glm",
    "regional",
    "manifold",
    "contrast",
    "response",
)
"""In the order of reports and --help. The first is the default."""


def specs() -> dict[str, Spec]:
    """Each analysis's `Spec`, by name."""
    return {name: import_module(f"{__name__}.{name}").SPEC for name in NAMES}


def all_options() -> dict[str, Option]:
    """The shared options and those of every analysis, by field name, in the order of --help."""
    found = options_of(Settings)
    found["analysis"] = replace(found["analysis"], choices=NAMES)
    for spec in specs().values():
        found |= spec.own_options()
    return dict(sorted(found.items(), key=lambda item: item[1].section in ("Group", "Running")))
