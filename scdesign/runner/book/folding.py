"""What the cell tags mean in the book, said in the tags and options that MyST-NB knows."""

from docutils import nodes
from nbformat import NotebookNode
from nbformat.v4 import new_output
from sphinx.application import Sphinx

from ..cells import shown
from ..notebook import METADATA, tagged

# The project's tag, and MyST-NB's. An answer's output is a fold already.
TAGS = {"solution": "hide-cell", "answer": "remove-input", "interactive": "hide-input"}
SOLUTION_PROMPTS = {
    "code_prompt_show": "Show the solution",
    "code_prompt_hide": "Hide the solution",
}
SLIDER_NOTE = "*The slider needs a running notebook: download this page, and open it in Jupyter.*"
SPOILERS = {"tag_solution", "tag_answer"}


def folded(notebook: NotebookNode) -> NotebookNode:
    """The notebook as the book shows it."""
    visible = shown(notebook)
    for cell in notebook.cells:
        # An empty cell is not drawn, and keeps the cells' numbers true in a warning.
        if cell not in visible:
            cell.source = ""
        for ours, theirs in TAGS.items():
            if tagged(cell, ours) and not tagged(cell, theirs):
                cell.metadata.tags.append(theirs)
        if tagged(cell, "solution"):
            cell.metadata.mystnb = SOLUTION_PROMPTS
        if tagged(cell, "interactive") and cell.cell_type == "code":
            cell.outputs.append(new_output("display_data", {"text/markdown": SLIDER_NOTE}))
    # Other metadata can hold saved widgets, whose scripts would come from the network.
    notebook.update(metadata=METADATA)
    return notebook


def keep_out_of_search(app: Sphinx, page: nodes.document) -> None:
    """Leave the solutions and the answers out of the search index."""
    for cell in page.findall(nodes.container):
        if SPOILERS & set(cell["classes"]):
            cell["classes"].append("no-search")
