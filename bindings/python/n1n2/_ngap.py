"""The functions of `n1n2.ngap`."""

from typing import NamedTuple

from . import _native
from ._values import Record

__all__ = ["UeIds", "active_sessions", "ue_ids_of"]


class UeIds(NamedTuple):
    amf: int | None
    ran: int | None


def ue_ids_of(message: Record) -> UeIds:
    """The UE NGAP IDs that a message of any type has."""
    return UeIds(*_native.ue_ids_of(message))


def active_sessions(message: Record) -> frozenset[int]:
    """The sessions that a UE Context Release Request or Complete says had a user plane."""
    return _native.active_sessions(message)
