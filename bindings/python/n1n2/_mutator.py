"""Mutants of messages, for fuzzing."""

from collections.abc import Iterable

from . import _native
from ._values import ArgumentError, Data, Value


def mutate(
    cls: type[Value],
    data: Data,
    *,
    seed: int,
    donor: Data | None = None,
    mutations: str = "well_formed",
    max_mutations: int = 4,
    keep: Iterable[str] = (),
) -> bytes:
    """A mutant of `data`, which is the encoding of a `cls`. A seed always gives the same one.

    It may be another message only if `cls` is a family, such as `ngap.Pdu`. With `donor`, which is
    another `cls`, it has a value of that in it. `mutations` are names with commas between them, or
    "all". Members that `keep` names stay as they are.
    """
    table = getattr(cls, "_type", None)
    if table is None:
        raise ArgumentError(f"expected a class such as ngap.Pdu, not {cls!r}")
    return _native.mutate(table, data, donor, seed, mutations, max_mutations, keep)
