"""What shared code knows of an analysis before it imports any of its numerics."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from fpca_bids.config.options import Option, options_of, plain
from fpca_bids.config.settings import Settings


@dataclass(frozen=True)
class Spec:
    """`SPEC` in an analysis's `__init__.py`. It must stay cheap to import, for --help."""

    name: str
    """For --analysis. It is also the name of its folder."""
    title: str
    """Its name in a sentence, such as "functional PCA"."""
    purpose: str
    """One line for --help."""
    citations: Mapping[str, str]
    """Full references, each under the form in which its methods paragraph cites it."""
    settings: type[Settings]
    """The class that adds its own options and defaults."""
    uses: tuple[str, ...]
    """The shared options that change its results at the participant level."""
    group_uses: tuple[str, ...] = ()
    """Those that change its results at the group level."""

    def own_options(self) -> dict[str, Option]:
        """The options that no other analysis has, by field name."""
        shared = options_of(Settings)
        return {name: own for name, own in options_of(self.settings).items() if name not in shared}

    def options_at(self, level: str) -> list[str]:
        """The names of all options that change its results at this level."""
        shared = self.uses if level == "participant" else self.group_uses
        return [*shared, *(name for name, own in self.own_options().items() if own.level == level)]

    def settings_from(self, command: Settings) -> Settings:
        """A command's settings as this analysis sees them, with its own options as fields."""
        shared = {item.name: getattr(command, item.name) for item in fields(Settings)}
        own = {name: command.own[name] for name in self.own_options() if name in command.own}
        return self.settings(**shared, **own)

    def recorded(self, settings: Settings, suffix: str) -> dict[str, Any]:
        """What sidecars say of its `settings`: those that change results, defaults filled in."""
        values = vars(settings) | settings.resolved(suffix)
        return {name: plain(values[name]) for name in self.options_at(settings.level)}

    def load(self, part: str) -> Any:
        """Import one of its modules, such as `graph` or `group.report`. None if there is none."""
        module = f"fpca_bids.analyses.{self.name}.{part}"
        return import_module(module) if find_spec(module) else None
