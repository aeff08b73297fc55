"""The errors that reach users as one message."""

OUT_OF_MEMORY = "not enough memory; use a smaller network, fewer --jobs or a larger machine"


class QsimError(Exception):
    """A failure that is not the input's fault, such as a full disk: exit status 1."""


class InputError(QsimError, ValueError):
    """Bad input: exit status 2. The message names the file, line or option, and the remedy."""
