"""Failures that are the user's to fix. Commands print them as one line, with no traceback."""

LONGEST_MESSAGE = 1500


def printable(text: str) -> str:
    """Spells out whatever a terminal would obey or hide."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class CoretreeError(Exception):
    """The run failed."""

    exit_status = 1


class InputError(CoretreeError):
    """Bad usage, or a file that cannot be understood. The message names the cause and the place."""

    exit_status = 2

    def __init__(self, message: str = "") -> None:
        # It quotes the input, which may be of any length. The place comes first, and the remedy last.
        if len(message) > LONGEST_MESSAGE:
            message = f"{message[: LONGEST_MESSAGE // 3]} ... {message[-LONGEST_MESSAGE // 3 :]}"
        super().__init__(printable(message))
