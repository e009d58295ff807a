"""Import the user's objects that a config names as "file.py:name" or "package.module:name"."""

import contextlib
import hashlib
import importlib
import importlib.machinery
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from amis_dist.config.table import Table, resolve, suggestion

_OUR_FOLDER = Path(__file__).parents[1]


def import_reference(table: Table, key: str, folder: Path) -> Any:
    written = table.text(key).strip()
    place, colon, name = (part.strip() for part in written.rpartition(":"))
    if not (colon and place and name):
        raise table.error(key, f'"{written}" must name a file and an object in it, as in "model.py:log_likelihood".')

    file = resolve(place, folder) if place.lower().endswith(".py") else None
    if file is not None and not file.is_file():
        beside = sorted(path.name for path in file.parent.glob("*.py"))
        mend = suggestion(file.name, beside) if beside else "Paths are relative to the config's folder."
        raise table.error(key, f"there is no file {file}. {mend}")
    try:
        with contextlib.chdir(folder), contextlib.redirect_stdout(sys.stderr):
            found: Any = _import_file(file) if file else _import_module(place, folder)
    except (Exception, SystemExit) as error:
        raise table.error(key, f"importing {place} failed:\n{describe_user_error(error)}") from None

    for attribute in name.split("."):
        if not hasattr(found, attribute):
            raise table.error(key, f'{place} has no "{name}". {_offer(attribute, found)}'.rstrip())
        found = getattr(found, attribute)
    return found


def import_function(table: Table, key: str, folder: Path) -> Any:
    function = import_reference(table, key, folder)
    if not callable(function):
        raise table.error(key, f"{table.text(key)} must be a function, not a {type(function).__name__}.")
    return function


def describe_user_error(error: BaseException) -> str:
    """The error after the frames of the user's code, without ours or the import system's."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if "importlib" not in frame.filename and not Path(frame.filename).is_relative_to(_OUR_FOLDER)
    ]
    return "".join([*traceback.format_list(frames), *traceback.format_exception_only(error)]).rstrip()


def _offer(attribute: str, owner: Any) -> str:
    names = [
        name
        for name, value in getattr(owner, "__dict__", {}).items()
        if not name.startswith("_") and not isinstance(value, ModuleType)
    ]
    return suggestion(attribute, names) if names else ""


def _import_module(name: str, folder: Path) -> ModuleType:
    _add_to_path(folder, before_packages=True)
    return importlib.import_module(name)


def _import_file(file: Path) -> ModuleType:
    file = file.parent.resolve() / file.name
    name = file.stem
    is_free = "." not in name and _origin_of(name) in (None, file)
    if not is_free:
        name = f"amis_model_{hashlib.sha256(bytes(file)).hexdigest()[:12]}"
    if name in sys.modules:
        return sys.modules[name]
    _add_to_path(file.parent, before_packages=is_free)

    loader = importlib.machinery.SourceFileLoader(name, str(file))
    spec = importlib.util.spec_from_file_location(name, file, loader=loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Compiled from the source, since cached bytecode misses an edit made within the same second.
        exec(loader.source_to_code(file.read_bytes(), str(file)), module.__dict__)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _origin_of(name: str) -> Path | None:
    """The file that `import name` gives today, or None if there is no such module."""
    if name in sys.modules:
        return Path(getattr(sys.modules[name], "__file__", None) or "built-in").absolute()
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).absolute() if spec and spec.origin else None


def _add_to_path(folder: Path, before_packages: bool) -> None:
    """Let the model import its neighbours, though never in place of the standard library, which Dask needs intact."""
    if str(folder) not in sys.path:
        packages = (index for index, entry in enumerate(sys.path) if entry.endswith("-packages"))
        sys.path.insert(next(packages, len(sys.path)) if before_packages else len(sys.path), str(folder))
    importlib.invalidate_caches()
