"""Makes a class from a table. The extension asks for each when it first meets the type."""

from functools import partial
from typing import Any, cast

from . import _native
from ._tables import describe
from ._values import Choice, Enumeration, Record


def _member(index: int) -> property:
    return property(
        partial(_native.get_member, index),
        partial(_native.set_member, index),
        partial(_native.delete_member, index),
        doc="",
    )


def make_class(handle: _native.Handle) -> type:
    table = describe(handle)
    module = f"n1n2.{table.module}"
    if table.kind == "enumeration":
        return cast(type, cast(Any, Enumeration)(table.name, table.enumerators, module=module))
    names = [field.name for field in table.fields] + ["extras"] * table.has_extras
    namespace = {
        "__module__": module,
        "__doc__": table.standard_name,
        "__slots__": (),
        "_type": handle,
        "_members": tuple(names),
        "_secrets": frozenset(field.name for field in table.fields if field.is_secret),
        "_quiet": frozenset(field.name for field in table.fields if field.is_quiet),
        **{name: _member(index) for index, name in enumerate(names)},
    }
    plain = Choice if table.kind == "choice" else Record
    return type(table.name, (_native.class_of(table.family) if table.family else plain,), namespace)
