"""Expected faults. Each names a cause and a remedy, and never shows a traceback."""

from os import PathLike


class Fault(ValueError):
    """Something the user can mend.

    `cause` and `remedy` are whole sentences. Code that sees only arrays leaves `file` out;
    the workflow then names the run's image.
    """

    exit_status = 1

    def __init__(self, cause: str, remedy: str, file: str | PathLike[str] | None = None) -> None:
        self.cause = cause
        self.remedy = remedy
        self.file = None if file is None else str(file)
        super().__init__(cause, remedy, self.file)

    def __str__(self) -> str:
        place = f"{self.file}: " if self.file else ""
        return f"{place}{self.cause} {self.remedy}"


class UsageError(Fault):
    """The options contradict each other or are out of range."""

    exit_status = 2


class DataError(Fault):
    """An input is broken, ambiguous or unsuitable for the analysis."""

    exit_status = 65


class NotFoundError(Fault):
    """A folder, file or subject that was asked for does not exist."""

    exit_status = 66
