"""Expected faults. Each names a cause and a remedy, and never shows a traceback."""

import errno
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

    def about(self, file: str | PathLike[str] | None) -> "Fault":
        """The same fault, naming `file` unless it names one already."""
        return type(self)(self.cause, self.remedy, self.file or file)


class UsageError(Fault):
    """The options contradict each other or are out of range."""

    exit_status = 2


class DataError(Fault):
    """An input is broken, ambiguous or unsuitable for the analysis."""

    exit_status = 65


class NotFoundError(Fault):
    """A folder, file or subject that was asked for does not exist."""

    exit_status = 66


class Problems(list[Fault]):
    """Gathers the faults of several checks, so that all are reported at once.

    Each `with problems:` block adds the fault that ends it, and execution goes on.
    """

    def __enter__(self) -> None:
        return None

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> bool:
        if isinstance(error, Fault):
            self.add(error)
        return isinstance(error, Fault)

    def add(self, fault: Fault) -> None:
        """Keep a fault, unless the same one is here already."""
        if all(fault.args != known.args for known in self):
            self.append(fault)


def explain(error: BaseException) -> Fault | None:
    """The fault behind an exception, or None if it is a bug."""
    if isinstance(error, Fault):
        return error
    if isinstance(error, MemoryError):
        return Fault("Memory ran out.", "Allow the job more, or lower --mem or --nprocs.")
    if isinstance(error, OSError) and error.errno:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Free some space, or move OUTPUT_DIR or --work-dir, and run the command again."
            if full
            else "Check the path and its permissions."
        )
        return Fault(f"Reading or writing failed ({error.strerror}).", remedy, error.filename)
    return None
