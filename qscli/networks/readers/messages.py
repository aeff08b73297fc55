"""The wording that all readers share. `read_network` puts the file's name in front."""

from qscli.errors import Doubt, InputError


class NoEdges(InputError):
    def __init__(self, problem: str = "it holds no edges; check that it was written whole") -> None:
        super().__init__(problem)


def shown(text: str) -> str:
    """A file's text, short and without control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def broken(line: int, problem: str) -> InputError:
    return InputError(f"line {line}: {problem}")


def ambiguous(doubt: str, readings: dict[str, str]) -> Doubt:
    """`readings` maps each --format value to what it would take the file for."""
    return Doubt(doubt, {f"--format {name}": meaning for name, meaning in readings.items()})


def described(*parts: str) -> str:
    return "; ".join(part for part in parts if part)
