"""The command line: it runs, checks and renders the project's notebooks."""


class RunError(Exception):
    """A failure that the user reads as a message, without a traceback."""
