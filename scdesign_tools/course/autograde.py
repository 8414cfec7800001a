"""Running a notebook to its end, whatever fails in it, and saving it in place.

`marking` runs this file as a script, so that it can end the process if a student's code will not
stop. Each cell's metadata gets the kernel's `reply`: empty, or the error's name and text.
"""

import sys
from pathlib import Path
from typing import Any

LONGEST_REPLY = 1_000
MOST_OUTPUTS = 50  # of one cell
LARGEST_OUTPUT = 2_000_000  # characters: room for a large figure


def _record(cell: Any, execute_reply: dict, **_: Any) -> None:
    reply = execute_reply["content"]
    error = f"{reply.get('ename', reply['status'])}: {reply.get('evalue', '')}"[:LONGEST_REPLY]
    cell.metadata.reply = "" if reply["status"] == "ok" else error


def _run(path: str, cell_seconds: int) -> None:
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]  # slow to load, and unused
    import nbformat
    from nbclient import NotebookClient

    class Client(NotebookClient):
        def output(self, outs: list, msg: dict, display_id: Any, cell_index: int) -> Any:
            """Keep a cell's first outputs, and none that is enormous."""
            if len(outs) >= MOST_OUTPUTS or len(str(msg["content"])) > LARGEST_OUTPUT:
                return None
            return super().output(outs, msg, display_id, cell_index)

    client = Client(
        nbformat.read(path, as_version=4),
        timeout=cell_seconds,
        allow_errors=True,
        interrupt_on_timeout=True,
        error_on_timeout={"ename": "CellTimeoutError"},
        on_cell_executed=_record,
    )
    text = nbformat.writes(client.execute())
    Path(path).write_text(text, "utf-8", errors="replace")  # a student may print half of an emoji


if __name__ == "__main__":
    _run(sys.argv[1], int(sys.argv[2]))
