"""Failures that are the user's to fix. Commands print them as one line, with no traceback."""


class CoretreeError(Exception):
    """The run failed."""

    exit_status = 1


class InputError(CoretreeError):
    """Bad usage, or a file that cannot be understood. The message names the cause and the place."""

    exit_status = 2
