"""Imports go down the layers and never round in a circle, late and type-only ones included."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import medformula

ROOT = Path(medformula.__file__).parent
LAYERS = [
    "_version errors",
    "common",
    "language notes solvers storage parallel",
    "mediators",
    "files equations",
    "compiler inference",
    "analysis",
    "many simulation",
    "report",
    "results",
    "grid",
    "model",
    "cli",
    "__init__ __main__",
]
HEIGHT = {name: height for height, layer in enumerate(LAYERS) for name in layer.split()}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): (
        path.read_text(encoding="utf-8")
    )
    for path in ROOT.rglob("*.py")
}


def imported(source):
    """Each (module, name) that some code imports, from any package."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, "") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "A relative import would hide from these tests."
            yield from ((node.module, alias.name) for alias in node.names)


def own_modules(source):
    for module, name in imported(source):
        if module.partition(".")[0] == "medformula":
            whole = f"{module}.{name}".removeprefix("medformula.")
            yield whole if whole in SOURCES else module.partition(".")[2] or "__init__"


GRAPH = {module: set(own_modules(source)) for module, source in SOURCES.items()}


def upward(module, targets):
    own = module.partition(".")[0]
    others = {target.partition(".")[0] for target in targets} - {own}
    return {other for other in others if HEIGHT[other] >= HEIGHT[own]}


def test_no_import_goes_up():
    assert {m: up for m, targets in GRAPH.items() if (up := upward(m, targets))} == {}


def test_an_upward_import_is_seen():
    code = "if TYPE_CHECKING:\n    from medformula.report.summary import Summary"
    assert upward("inference.estimate", own_modules(code)) == {"report"}


def test_modules_form_no_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) == len(SOURCES)


@pytest.mark.parametrize("package", ["compiler", "report"])
def test_folders_form_no_circle(package):
    folders = {}
    for module, targets in GRAPH.items():
        if module.startswith(f"{package}."):
            own = module.split(".")[1]
            inside = {t.split(".")[1] for t in targets if t.startswith(f"{package}.")}
            folders.setdefault(own, set()).update(inside - {own})
    assert len(list(TopologicalSorter(folders).static_order())) == len(folders)


def within(*packages):
    return {m: source for m, source in SOURCES.items() if m.partition(".")[0] in packages}


def test_the_numerical_stages_know_no_frames_or_formulas():
    for module, source in within("inference", "equations", "solvers", "mediators").items():
        used = {name for each, _ in imported(source) for name in each.split(".")}
        assert not used & {"pandas", "language"}, module


def test_the_report_takes_only_records_and_constants_from_the_stages_that_fit():
    for module, source in within("report").items():
        for origin, name in imported(source):
            if re.match(r"medformula\.(inference|analysis|simulation|many|solvers)", origin):
                assert name[0].isupper(), (module, name)


def test_nothing_branches_on_the_name_of_a_method_or_a_family():
    names = r"(debiased|ols|published|sparse|gaussian|binomial|poisson|cox)"
    pattern = re.compile(rf"""(method|family)(\.name)? (==|!=|in|not in) \(?["']{names}""")
    assert [module for module, source in SOURCES.items() if pattern.search(source)] == []
