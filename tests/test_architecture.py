"""The imports are as docs/architecture.md draws them."""

import ast
import graphlib
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    ".".join(path.relative_to(base).with_suffix("").parts).removesuffix(".__init__"): path
    for base, package in [(ROOT, "amis_dist"), (ROOT / "workers", "amis_workers")]
    for path in (base / package).rglob("*.py")
}


def imported_names(node):
    """Those inside functions too, but not those for the type checker alone."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            submodule = f"{node.module}.{alias.name}"
            yield submodule if submodule in SOURCES else node.module
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported_names(child)


IMPORTS = {module: set(imported_names(ast.parse(path.read_text()))) for module, path in SOURCES.items()}


def layer(module):
    return module.split(".")[1] if module.startswith("amis_dist.") else None


def test_there_is_no_import_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(SOURCES)


def test_modules_import_only_from_lower_rows():
    table = (ROOT / "docs/architecture.md").read_text().split("## Layers")[1].split("## ")[0]
    rows = [re.findall(r"`(\w+)`", line.split("|")[1]) for line in table.splitlines() if line.startswith("| `")]
    depth = {"__main__": -1} | {name: number for number, row in enumerate(rows) for name in row}
    assert set(depth) == set(map(layer, SOURCES)) - {None}
    upward = [
        (module, name)
        for module, names in IMPORTS.items()
        for name in names
        if layer(module) and layer(name) not in (None, layer(module)) and depth[layer(name)] <= depth[layer(module)]
    ]
    assert upward == []


def test_each_library_is_known_to_its_own_layer_alone():
    def users(*libraries):
        return {module for module, names in IMPORTS.items() if any(name.split(".")[0] in libraries for name in names)}

    assert set(map(layer, users("zarr"))) == {"store"}
    assert set(map(layer, users("dask", "distributed", "dask_jobqueue"))) == {"dispatch", "clusters"}
    assert not any(module.startswith("amis_workers") for module in users("amis_dist"))
