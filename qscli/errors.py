"""The errors that reach users as one message."""

from collections.abc import Sequence

OUT_OF_MEMORY = "not enough memory; use a smaller network, fewer --jobs or a larger machine"


class QsimError(Exception):
    """A failure that is not the input's fault, such as a full disk: exit status 1."""


class InputError(QsimError, ValueError):
    """Bad input: exit status 2. The message names the file, line or option, and the remedy."""


class Doubt(InputError):
    """Input that needs a choice. `readings` maps options to what each would take it for, and
    `rows` shows its beginning."""

    def __init__(self, problem: str, readings: dict[str, str], rows: Sequence[str] = ()) -> None:
        super().__init__(problem, readings, rows)
        self.problem, self.readings, self.rows = problem, readings, rows

    def __str__(self) -> str:
        choices = ", or ".join(
            f"{option} for {meaning}" for option, meaning in self.readings.items()
        )
        return "\n".join([self.problem + f"; give {choices}" * bool(choices), *self.rows])


class Damaged(InputError):
    """Stored work that cannot be read back."""


class NotConverged(QsimError):
    """A numerical solver gave up."""
