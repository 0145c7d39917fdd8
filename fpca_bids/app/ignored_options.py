"""Warning of options that change nothing, since the user must have expected otherwise."""

import logging
from collections.abc import Sequence

from fpca_bids.analyses import all_options, specs
from fpca_bids.config.options import flag_of, plain
from fpca_bids.config.settings import LEVELS, Settings
from fpca_bids.config.spec import Spec
from fpca_bids.derivatives.records import Record

logger = logging.getLogger(__name__)


def warn_of_ignored_options(
    settings: Settings, chosen: Sequence[Spec], records: Sequence[Record] = ()
) -> None:
    """Warn of each option that differs from its default and that the `chosen` analyses ignore.

    `records` are the participant results behind a group command. Repeating their options is fine.
    """
    values = vars(settings) | dict(settings.own)
    for name, declared in all_options().items():
        users = [spec for spec in specs().values() if _levels(spec, name)]
        changed = values.get(name, declared.default) != declared.default_in(settings.format_version)
        repeated = any(record.settings.get(name) == plain(values.get(name)) for record in records)
        # Reports draw any surface result on --mesh.
        if users and changed and not repeated and name != "mesh":
            active = [spec for spec in users if spec in chosen]
            if reason := _reason(name, users, active, settings):
                logger.warning(f"{flag_of(name)} has no effect: {reason}.")


def _levels(spec: Spec, name: str) -> list[str]:
    """The levels at which an analysis reads an option."""
    if (own := spec.own_options().get(name)) and own.level is None:
        return ["participant"]
    return [level for level in LEVELS if name in spec.options_at(level)]


def _reason(
    name: str, users: Sequence[Spec], active: Sequence[Spec], settings: Settings
) -> str | None:
    """Why an option of the analyses `users` is ignored, when the `active` ones among them run."""
    if not active:
        return f"it belongs to --analysis {' or '.join(spec.name for spec in users)}"
    here = [spec for spec in active if settings.level in _levels(spec, name)]
    if not here:
        # One configuration file may rightly serve both levels.
        level = _levels(active[0], name)[0]
        return f"it is an option of the {level} level" if name in settings.typed else None
    needs = [dict(spec.settings_from(settings).idle()).get(name) for spec in here]
    return f"it needs {needs[0]}" if all(needs) else None
