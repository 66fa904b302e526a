"""The one table of modules and names that have moved since a release, and the hook that serves it.

A program written against an earlier release keeps importing from the old places, and its pickles,
which name the old places, keep loading. Nothing is imported on a row's behalf until a program
asks for the old name, so the table adds nothing to start-up.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# Each row leads from an old place to today's. There are three shapes of row:
#
#   "old.module": "new.module"                    the module is gone, and its names are there
#   "old.module:name": "new.module"               one name moved, whether or not its module is gone
#   "old.module:name": "new.module:new_name"      one name was renamed, and perhaps moved too
#
# A row for one name wins over the row for its module. Keep the rows sorted.
MOVED: dict[str, str] = {
    "app.call:Result": "sketchcore.queries.source",
    "app.dispatch:Operation": "app.gate:GuardedRoute",
    "app.dispatch:Routes": "app.shortcut:Shortcut",
    "app.routes.estimates:Answer": "sketchcore.wire",
    "app.routes.estimates:flat": "sketchcore.wire:fields_of",
    "app.routes.estimates:require_totals": "sketchcore.queries.normalizing",
    "app.routes.ranges": "sketchcore.queries.ranges",
    "app.schemas.answers:CollectionInfo": "sketchcore.answers",
    "app.schemas.answers:Collections": "sketchcore.answers",
    "app.schemas.answers:Distance": "sketchcore.answers",
    "app.schemas.answers:EntropyAnswer": "sketchcore.answers",
    "app.schemas.answers:History": "sketchcore.answers",
    "app.schemas.answers:Matrix": "sketchcore.answers",
    "app.schemas.answers:Neighbor": "sketchcore.answers",
    "app.schemas.answers:Neighbors": "sketchcore.answers",
    "app.schemas.answers:Norm": "sketchcore.answers",
    "app.schemas.answers:Point": "sketchcore.answers",
    "app.schemas.answers:RangesUsed": "app.schemas.answers:RangeUsed",
    "app.schemas.answers:RestoreReceipt": "sketchcore.answers",
    "app.schemas.answers:SimilarityAnswer": "sketchcore.answers",
    "app.schemas.answers:StreamInfo": "sketchcore.answers",
    "app.schemas.answers:Streams": "sketchcore.answers",
    "app.schemas.answers:WindowInfo": "sketchcore.answers",
    "app.schemas.queries": "sketchcore.queries.parameters",
    "app.schemas.queries:Distance": "sketchcore.queries.neighbors:MaxDistance",
    "app.schemas.queries:DistanceQuery": "sketchcore.queries.distance",
    "app.schemas.queries:EntropyQuery": "sketchcore.queries.entropy",
    "app.schemas.queries:Gamma": "sketchcore.queries.pairwise",
    "app.schemas.queries:HistoryQuery": "sketchcore.queries.history",
    "app.schemas.queries:MAX_NEIGHBORS": "sketchcore.queries.neighbors",
    "app.schemas.queries:MatrixQuery": "sketchcore.queries.pairwise",
    "app.schemas.queries:NeighborCount": "sketchcore.queries.neighbors",
    "app.schemas.queries:NeighborsQuery": "sketchcore.queries.neighbors",
    "app.schemas.queries:NormQuery": "sketchcore.queries.norm",
    "app.schemas.queries:PairwiseQuery": "sketchcore.queries.pairwise",
    "app.schemas.queries:PlanQuery": "sketchcore.queries.collections",
    "app.schemas.queries:RestoreQuery": "sketchcore.queries.backups",
    "app.schemas.queries:SearchQuery": "sketchcore.queries.neighbors",
    "app.schemas.queries:SimilarityQuery": "sketchcore.queries.similarity",
    "app.schemas.queries:SketchQuery": "sketchcore.queries.sketches",
    "app.schemas.queries:StreamsQuery": "sketchcore.queries.streams",
    "app.schemas.queries:UpdatesQuery": "sketchcore.queries.updates",
    "app.schemas.queries:UploadQuery": "sketchcore.queries.sketches",
    "sketchcore.formats.arrow_columns:split_csv": "sketchcore.formats.blocks",
    "sketchcore.formats.json_events:Numeric": "typing:T",
    "sketchcore.formats.spelling:odd_names": "sketchcore.formats.lookalikes",
    "sketchcore.projection.table:SIDE_CELLS": "sketchcore.projection.table:SIDE_SEGMENTS",
    "sketchcore.store.history": "sketchcore.queries.history",
    "sketchcore.store.history:step_states": "sketchcore.queries.history:step_sketches",
    "sketchcore.store.history:whole_buckets": "sketchcore.window",
    "sketchcore.store.reader:Changes": "sketchcore.store.cells",
    "sketchcore.store.reader:by_shard": "sketchcore.store.cells",
    "sketchcore.store.reader:checked": "sketchcore.store.cells",
}


def restore_fields(self: Any, state: list[Any]) -> None:
    """A `__setstate__` for a frozen dataclass with slots that has gained fields since a release.

    Such a class is pickled as the list of its values, so an old pickle is too short. New fields
    must come last and have defaults. Write `__setstate__ = restore_fields` in the class.
    """
    from dataclasses import MISSING, fields

    for position, field in enumerate(fields(self)):
        if position < len(state):
            value = state[position]
        else:
            value = field.default if field.default_factory is MISSING else field.default_factory()
        object.__setattr__(self, field.name, value)


class Forwarder:
    """An import hook that makes the old places of a table lead to the new ones.

    For example, after `Forwarder({"a.old:f": "a.new"}).install()`, `from a.old import f` gives
    `a.new.f`, whether or not `a/old.py` still exists.
    """

    def __init__(self, table: dict[str, str]) -> None:
        # For each old module, where each of its names went. The empty name stands for all others.
        self._homes: dict[str, dict[str, str]] = {}
        for old, new in table.items():
            module, _, name = old.partition(":")
            self._homes.setdefault(module, {})[name] = new
            # A package may be gone along with its modules, and must still lead to them.
            while (module := module.rpartition(".")[0]).count("."):
                self._homes.setdefault(module, {})

    def install(self) -> None:
        """Put the hook ahead of Python's own finders."""
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Python calls this for every import. Only a module in the table gets an answer."""
        if name not in self._homes:
            return None
        spec = PathFinder.find_spec(name, path)
        # A deleted package can leave its __pycache__ folder behind, which has no loader.
        if spec is None or spec.loader is None:
            is_package = any(other.startswith(f"{name}.") for other in self._homes)
            spec = ModuleSpec(name, None, is_package=is_package)
        elif not self._homes[name]:
            return spec
        spec.loader = _Loader(spec.loader, self._homes[name])  # type: ignore[assignment]
        return spec


class _Loader:
    """Runs a module's own code, if it still has any, and then adds its forwarding addresses."""

    def __init__(self, original: Any, homes: dict[str, str]) -> None:
        self._original, self._homes = original, homes

    def __getattr__(self, name: str) -> Any:
        # Tracebacks, `python -m` and importlib.resources ask a loader for source and data.
        return getattr(self._original, name)

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._original is not None:
            self._original.exec_module(module)
        homes, own_lookup = self._homes, vars(module).get("__getattr__")

        def lookup(name: str) -> Any:
            if name == "__all__":
                return _public_names(module, homes)
            if home := homes.get(name) or (not name.startswith("__") and homes.get("")):
                new_module, _, new_name = home.partition(":")
                return getattr(import_module(new_module), new_name or name)
            if own_lookup:
                return own_lookup(name)
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

        vars(module)["__getattr__"] = lookup


def _public_names(module: ModuleType, homes: dict[str, str]) -> list[str]:
    """What `from module import *` gives."""
    names = {*vars(module), *homes, *(dir(import_module(homes[""])) if "" in homes else ())}
    return sorted(name for name in names if name and not name.startswith("_"))


def forward(package: str) -> None:
    """Serve the table's rows for one top-level package, which calls this as it is imported.

    Each package asks for itself, because a program may have an `app` package of its own.
    """
    rows = {
        old: new for old, new in MOVED.items() if old.startswith((f"{package}.", f"{package}:"))
    }
    Forwarder(rows).install()
