"""Rules of the house that are read off the source: which way imports run, and that warnings are documented."""

import ast
import graphlib
import re
from collections import defaultdict

import pytest
from support import ROOT

pytestmark = pytest.mark.quick

PACKAGE = "lsvcmm_cli"
TREES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_bytes())
    for path in sorted((ROOT / PACKAGE).rglob("*.py"))
}

# Within a folder, each of these may import only those after it.
ORDERS = {
    (PACKAGE,): [
        *("__main__", "qiime", "commands", "__init__", "simulation", "power_analysis", "pipeline", "report", "results"),
        *("community", "analysis", "study", "inference", "model", "readers", "options"),
    ],
    (PACKAGE, "study"): [
        *("prepare", "screen", "subsets", "diagnostics", "study", "listings", "response", "design", "cohort"),
        *("table", "samples", "formula"),
    ],
    (PACKAGE, "readers"): ["read", "producers", "containers"],
}


def imported_modules(module):
    """The package's modules that one of them imports, at any depth of its code."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            names = [tuple(alias.name.split(".")) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = (*module[: -node.level or 0], *(node.module.split(".") if node.module else ()))
            names = [(*start, alias.name) for alias in node.names]
        else:
            continue
        for name in names:
            if name[0] == PACKAGE:
                candidates = (name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__"))
                yield next(candidate for candidate in candidates if candidate in TREES)


def imports_by_folder():
    """For each folder, the imports among its files and subfolders, each with the modules that make it."""
    folders = defaultdict(lambda: defaultdict(list))
    for module in TREES:
        for target in set(imported_modules(module)) - {module}:
            depth = next(index for index, (own, other) in enumerate(zip(module, target, strict=False)) if own != other)
            folders[module[:depth]][module[depth], target[depth]].append(".".join(module))
    return folders


IMPORTS = imports_by_folder()


@pytest.mark.parametrize("folder", ORDERS, ids="/".join)
def test_imports_follow_the_order_of_the_rooms(folder):
    order = ORDERS[folder]
    inside = [module[len(folder) :] for module in TREES if module[: len(folder)] == folder]
    assert set(order) <= {parts[0] for parts in inside}
    assert IMPORTS[folder]
    backwards = {
        (source, target): modules
        for (source, target), modules in IMPORTS[folder].items()
        if source in order and target in order[: order.index(source)]
    }
    assert backwards == {}


def test_every_room_has_its_place_and_the_shared_files_import_none():
    rooms = ORDERS[PACKAGE,]
    assert {module[1] for module in TREES if len(module) > 2} <= set(rooms)
    assert [(source, target) for source, target in IMPORTS[PACKAGE,] if source not in rooms and target in rooms] == []


@pytest.mark.parametrize("folder", IMPORTS, ids="/".join)
def test_imports_make_no_cycle(folder):
    """A subfolder counts as one file, so this also holds between the subfolders."""
    graph = graphlib.TopologicalSorter()
    for source, target in IMPORTS[folder]:
        graph.add(source, target)
    try:
        graph.prepare()
    except graphlib.CycleError as error:
        pytest.fail(f"Each is imported by the next: {error.args[1]}")


def test_the_settings_stop_at_the_pipeline():
    rooms = ORDERS[PACKAGE,]
    below = rooms[rooms.index("pipeline") + 1 : rooms.index("options")]
    settings = (PACKAGE, "options", "settings")
    assert settings in imported_modules((PACKAGE, "pipeline"))
    for module in (module for module in TREES if module[1] in below):
        names = {node.name for node in ast.walk(TREES[module]) if isinstance(node, ast.alias)}
        assert settings not in imported_modules(module) and "Settings" not in names, module


def warning_codes():
    """The place and the first argument of each call that makes a warning."""
    for module, tree in TREES.items():
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            if module != (PACKAGE, "log") and re.search(r"log\.(warn|tell)$|WarningRecord$", ast.unparse(call.func)):
                code = call.args[0] if call.args else next(word.value for word in call.keywords if word.arg == "code")
                yield f"{'/'.join(module)}.py:{call.lineno}", code


def test_each_warning_code_is_a_literal():
    assert [place for place, code in warning_codes() if not isinstance(code, ast.Constant)] == []


def test_the_docs_list_every_warning_code():
    codes = {code.value for _, code in warning_codes() if isinstance(code, ast.Constant)}
    docs = "\n".join(page.read_text("utf-8") for page in (ROOT / "docs").rglob("*.md"))
    assert codes
    assert sorted(code for code in codes if f"`{code}`" not in docs) == []
