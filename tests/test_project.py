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
from wlq.cli import main

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "wlq").rglob("*.py"))
LAYERS = ["messages", "warnings", "errors"]
LAYERS += [f"numerics.{name}" for name in ("linalg", "statistics", "riccati", "game")]
LAYERS += ["numerics.identification", "numerics.synthesis", "numerics", "support", "tables"]
LAYERS += ["plots", "disturbances", "plants", "identification", "controllers", "pipeline"]
LAYERS += ["problems", "files", "analysis", "workflows", "examples", "__init__", "cli", "__main__"]


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name
)
@pytest.mark.slow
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


@pytest.mark.slow
def test_the_readmes_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in re.findall(
        r"^wlq ((?:identify|design) .*)", (ROOT / "README.md").read_text("utf-8"), re.M
    ):
        words = [str(ROOT / word) if "/" in word else word for word in line.split()]
        assert main(words) == 0
    assert (tmp_path / "thermostat.c").exists()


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


def module_of(path):
    return ".".join(path.relative_to(ROOT / "wlq").with_suffix("").parts)


def layer_of(module):
    return next(layer for layer in LAYERS if f"{module or '__init__'}.".startswith(f"{layer}."))


def nodes(path):
    return ast.walk(ast.parse(path.read_text("utf-8")))


@pytest.mark.parametrize("path", SOURCES, ids=module_of)
@pytest.mark.slow
def test_imports_point_down_the_layers(path):
    layer = layer_of(module_of(path))
    for node in nodes(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            top, _, rest = (getattr(node, "module", None) or node.names[0].name).partition(".")
            if top == "wlq":
                assert LAYERS.index(layer_of(rest)) <= LAYERS.index(layer)
            assert top != "control" or not layer.startswith("numerics")
            assert top != "matplotlib" or layer == "plots" or node.col_offset  # For types alone.


@pytest.mark.parametrize("path", SOURCES, ids=module_of)
@pytest.mark.slow
def test_no_step_asks_what_class_of_problem_it_has(path):
    for node in nodes(path):
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
            assert "Minimax" not in ast.unparse(node)


@pytest.mark.parametrize("path", SOURCES, ids=module_of)
def test_a_file_has_at_most_500_lines(path):
    assert len(path.read_text("utf-8").splitlines()) <= 500


@pytest.mark.slow
def test_import_loads_no_package_that_python_control_has_not():
    code = (
        "import sys, control; before = {m.split('.')[0] for m in sys.modules}; import wlq; "
        "print({m.split('.')[0] for m in sys.modules} - before - sys.stdlib_module_names)"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert result.stdout.strip() == "{'wlq'}"


def package_of(path):
    return module_of(path).split(".")[0]


def private_names(paths):
    """Return the underscored names that some files define."""
    found = set()
    for node in (node for path in paths for node in nodes(path)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.keyword):
            found.add(getattr(node, "name", None) or node.arg)
        elif isinstance(getattr(node, "ctx", None), ast.Store):
            found.add(getattr(node, "attr", None) or getattr(node, "id", None))
    return found


@pytest.mark.parametrize("package", sorted({*map(package_of, SOURCES)}))
@pytest.mark.slow
def test_no_layer_uses_anothers_private_names_or_changes_a_frozen_object(package):
    paths = [path for path in SOURCES if package_of(path) == package]
    inherited = {"_replace", "_asdict", "_make", "_fields", "_copied"}
    allowed = private_names(paths) | inherited
    for node in (node for path in paths for node in nodes(path)):
        if isinstance(node, ast.ImportFrom):
            own = node.module.startswith(f"wlq.{package}")
            assert own or not any(re.match("_[a-z]", name.name, re.I) for name in node.names)
        elif isinstance(node, ast.Attribute):
            mine = ast.unparse(node.value) in ("self", "super()")
            assert mine or not re.match("_[a-z]", node.attr) or node.attr in allowed, node.attr
            assert (
                node.attr not in ("_set", "__dict__", "__setattr__") or mine or package == "support"
            )


def test_every_file_that_the_architecture_names_exists():
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert len(named) > 20
    assert not [name for name in named if not any(path.match(name) for path in SOURCES)]
