"""Running a notebook to its end, whatever fails in it, and saving it in place.

`marking` runs this file as a script, so that it can end the process if a student's code will not
stop. Each cell's metadata gets the kernel's `reply`: empty, or the error's name and text.
"""

import sys
from typing import Any


def _record(cell: Any, execute_reply: dict, **_: Any) -> None:
    reply = execute_reply["content"]
    error = f"{reply.get('ename', reply['status'])}: {reply.get('evalue', '')}"
    cell.metadata.reply = "" if reply["status"] == "ok" else error


def _run(path: str, cell_seconds: int) -> None:
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]  # slow to load, and unused
    import nbformat
    from nbclient import NotebookClient

    client = NotebookClient(
        nbformat.read(path, as_version=4),
        timeout=cell_seconds,
        allow_errors=True,
        interrupt_on_timeout=True,
        error_on_timeout={"ename": "CellTimeoutError"},
        coalesce_streams=True,
        on_cell_executed=_record,
    )
    nbformat.write(client.execute(), path)


if __name__ == "__main__":
    _run(sys.argv[1], int(sys.argv[2]))
