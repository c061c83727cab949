"""The docs' examples run, the docstrings match the signatures, and the layers hold."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import wlq

ROOT = Path(__file__).parents[1]
LAYERS = ["errors", "_display", "_progress", "numerics", "models", "problems", "plots", "files"]
LAYERS += ["analysis", "examples", "__init__", "cli", "__main__"]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
def test_examples_on_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(
        r"```(python|pycon)\n(.*?)```", page.read_text("utf-8"), re.DOTALL
    ):
        if language == "python":
            exec(code, names)
        else:
            session = doctest.DocTestParser().get_doctest(code, names, page.name, None, 0)
            assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
            names = session.globs


def public_objects():
    for module in (wlq, wlq.examples):
        for name in module.__all__:
            item = getattr(module, name)
            if callable(item):
                yield name, item
            if inspect.isclass(item):
                for member, value in inspect.getmembers(item, inspect.isroutine):
                    if member[0] != "_" and (getattr(value, "__module__", "") or "").startswith(
                        "wlq"
                    ):
                        yield f"{name}.{member}", getattr(value, "func", value)


@pytest.mark.parametrize(
    ("name", "item"), list(public_objects()), ids=lambda x: x if isinstance(x, str) else ""
)
def test_docstring_lists_every_parameter(name, item):
    doc = inspect.getdoc(item)
    assert doc
    if inspect.isclass(item) and "Parameters\n" not in doc:
        return  # Results and errors, which users do not build.
    section = doc.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    listed = ", ".join(re.findall(r"^\**(\w[\w, ]*?)(?: :.*)?$", section, re.MULTILINE))
    assert listed == ", ".join(p for p in inspect.signature(item).parameters if p != "self")


@pytest.mark.parametrize("path", sorted((ROOT / "wlq").rglob("*.py")), ids=lambda p: p.name)
def test_imports_point_down_the_layers(path):
    layer = path.relative_to(ROOT / "wlq").parts[0].removesuffix(".py")
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            top, _, rest = (getattr(node, "module", None) or node.names[0].name).partition(".")
            if top == "wlq":
                assert LAYERS.index(rest.partition(".")[0] or "__init__") <= LAYERS.index(layer)
            assert (top, layer) != ("control", "numerics")


def test_import_loads_no_package_that_python_control_has_not():
    code = (
        "import sys, control; before = {m.split('.')[0] for m in sys.modules}; import wlq; "
        "print({m.split('.')[0] for m in sys.modules} - before - sys.stdlib_module_names)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert result.stdout.strip() == "{'wlq'}"
