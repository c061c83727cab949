"""A Sphinx extension: it runs each page's examples, adds the notebooks, and links public names."""

import base64
import inspect
import io
import json
import re
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

import matplotlib.pyplot as plt
from docutils import nodes
from sphinx.addnodes import desc_signature, pending_xref

import wlq

DOCS = Path(__file__).parent
MADE = DOCS / "lessons"
METHODS = {"with_limits": "Solution", "worst_rms": "Solution", "step": "LimitedController"}
METHODS |= dict.fromkeys(["worst_case", "expected_cost", "critical_penalty"], "AverageCostMinimax")


def picture(name, content):
    (MADE / f"{name}.png").write_bytes(content)
    return f"\n\n![What the code above draws](/lessons/{name}.png)\n"


def printed(text):
    return f"\n\n```text\n{text.rstrip()}\n```\n" if text.strip() else ""


def run_examples(_app, page, source):
    """Follow each block of Python with what it prints and draws."""
    names = {}

    def run(block):
        with redirect_stdout(io.StringIO()) as out:
            exec(block[1], names)
        shown = block[0] + printed(out.getvalue())
        for number in plt.get_fignums():
            plt.figure(number).savefig(file := io.BytesIO(), dpi=90)
            shown += picture(f"{page}-{block.start()}-{number}", file.getvalue())
        plt.close("all")
        return shown

    if not page.startswith("lessons/"):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            source[0] = re.sub(r"```python\n(.*?)```", run, source[0], flags=re.DOTALL)


def write_lessons(_app):
    """Write each notebook, with the outputs that `make notebooks` stored, as a page."""
    plt.switch_backend("agg")
    MADE.mkdir(exist_ok=True)
    for path in DOCS.parent.glob("notebooks/*.ipynb"):
        parts = []
        for i, cell in enumerate(json.loads(path.read_text("utf-8"))["cells"]):
            text = "".join(cell["source"])
            if cell["cell_type"] == "code":
                text = "" if text.startswith("%%capture") else f"```python\n{text}\n```"
            for j, output in enumerate(cell.get("outputs", [])):
                data = {key: "".join(value) for key, value in output.get("data", {}).items()}
                if "image/png" in data:
                    text += picture(f"{path.stem}-{i}-{j}", base64.b64decode(data["image/png"]))
                elif "text/html" in data:
                    text += f"\n\n```{{raw}} html\n{data['text/html']}\n```\n"
                else:
                    text += printed("".join(output.get("text", data.get("text/plain", ""))))
            parts.append(text)
        (MADE / f"{path.stem}.md").write_text("\n\n".join(parts), "utf-8")


def link_names(_app, tree):
    """Link each public name that is set as code to its entry in the reference."""
    for literal in list(tree.findall(nodes.literal)):
        name = literal.astext().removeprefix("wlq.").removesuffix("()")
        name = f"{METHODS[name]}.{name}" if name in METHODS else name
        taken = isinstance(
            literal.parent, pending_xref | nodes.reference | nodes.title | desc_signature
        )
        first = name.partition(".")[0]
        if not taken and first in wlq.__all__ and not inspect.ismodule(getattr(wlq, first)):
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=f"wlq.{name}")
            literal.replace_self(link)
            link += literal


def setup(app):
    app.connect("builder-inited", write_lessons)
    app.connect("source-read", run_examples)
    app.connect("doctree-read", link_names)
