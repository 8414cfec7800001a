"""The command line: it runs, checks and renders the project's notebooks. Start reading at `cli`.

It reaches the replication only through those notebooks, and may use every folder but `paper`.
"""


class RunError(Exception):
    """A failure that the user reads as a message, without a traceback."""
