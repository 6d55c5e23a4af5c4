"""Keeps the import paths alive under which releases had modules that now live elsewhere."""

from __future__ import annotations

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_FROM_CORE = {
    "fleet": "errors fleet names network readings settings suspects wiring",
    "analysis": "compass_free consensus headings misfit outliers repairs report residuals sketch "
    "solver wrong_anchors wrong_sightings",
}
_NOW_AT = {
    f"{__package__}.core.{module}": f"{__package__}.{folder}.{module}"
    for folder, modules in _FROM_CORE.items()
    for module in modules.split()
} | {f"{__package__}.core.analysis": f"{__package__}.analysis.check"}


class _Forwarder:
    """An import hook that answers with the very module at its new place, not with a copy."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NOW_AT else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_NOW_AT[module.__name__])


def install() -> None:
    sys.meta_path.append(_Forwarder())
