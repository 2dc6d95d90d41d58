"""A module for each schema. There are thousands of classes, so each is made on first use."""

import sys
from functools import cache
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from . import _native, _ngap
from ._machine import Machine
from ._values import NoSuchAttribute

FUNCTIONS = {"ngap": _ngap}
"""The written modules whose `__all__` a schema's module offers too."""


def machine_name(schema: str) -> str | None:
    return schema.capitalize() if schema in _native.roles() else None


def _make_module(schema: str, title: str) -> ModuleType:
    module = ModuleType(f"n1n2.{schema}", title)
    module.__spec__ = ModuleSpec(module.__name__, None)
    known = vars(module)
    if written := FUNCTIONS.get(schema):
        known.update({name: getattr(written, name) for name in written.__all__})
    if machine := machine_name(schema):
        known[machine] = type(machine, (Machine,), {"__module__": module.__name__, "_role": schema})
    tables = cache(lambda: _native.types_of(schema))

    def names() -> list[str]:
        made = (name for name in list(known) if not name.startswith("_"))
        return sorted({*made, *tables(), *["decode"] * ("Pdu" in tables())})

    def find(name: str) -> Any:
        if name == "__all__":
            return names()
        if name == "decode" and "Pdu" in tables():
            return known.setdefault(name, module.Pdu.decode)
        if name.startswith("_") or name not in tables():
            raise NoSuchAttribute(module, name)
        return known.setdefault(name, _native.class_of(tables()[name]))

    known.update(__getattr__=find, __dir__=names)
    return module


def install() -> dict[str, ModuleType]:
    modules = {schema: _make_module(schema, title) for schema, title in _native.schemas()}
    sys.modules.update({module.__name__: module for module in modules.values()})
    return modules
