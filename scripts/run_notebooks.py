"""Run the notebooks afresh. An error or a stray warning fails the run.

Outputs differ in their last digits from machine to machine, so they are stored only when a
notebook's code has changed, or with --store.
"""

import hashlib
import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"
WIDGET = "application/vnd.jupyter.widget-view+json"


def run(path, store):
    notebook = nbformat.read(path, as_version=4)
    code = "\0".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    digest = hashlib.sha256(code.encode()).hexdigest()
    resources = {"metadata": {"path": FOLDER}}
    options = {"record_timing": False, "store_widget_state": False, "resources": resources}
    NotebookClient(notebook, timeout=900, **options).execute()
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            # A widget cannot be stored. The slider has a still picture, and a progress bar goes.
            if output.get("data", {}).pop(WIDGET, None) and "image/png" not in output["data"]:
                cell.outputs.remove(output)
            if output.get("name") == "stderr":
                sys.exit(f"{path.name} wrote to stderr:\n{output['text']}")
    if store or notebook.metadata.get("code_digest") != digest:
        notebook.metadata["code_digest"] = digest
        nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # It would take the pictures out of the notebooks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    names = [name for name in sys.argv[1:] if name != "--store"]
    for path in map(Path, names or sorted(FOLDER.glob("*.ipynb"))):
        print(path.name, flush=True)
        run(path, "--store" in sys.argv)
