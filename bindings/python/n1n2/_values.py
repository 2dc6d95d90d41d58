"""What all generated classes share. The extension also looks its Python types up here."""

import enum
import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import timedelta as timedelta
from typing import TYPE_CHECKING, Any, ClassVar, Literal, SupportsIndex, TypeAlias, TypeVar, cast

from . import _native

Data: TypeAlias = bytes | bytearray | memoryview

_T = TypeVar("_T")
_V = TypeVar("_V", bound="Value")
_L = TypeVar("_L", bound="List[Any]")


class Error(ValueError):
    """Why a value was refused, and where.

    `path` names the members down to the fault. `offset_bits` is from the start of the input, and
    is None unless a decoder failed. `code` is a word such as "truncated" or "out_of_range".
    """

    def __init__(
        self,
        reason: str,
        path: str = "",
        code: str = "invalid_argument",
        offset_bits: int | None = None,
    ) -> None:
        super().__init__(reason, path, code, offset_bits)
        self.reason, self.path, self.code, self.offset_bits = reason, path, code, offset_bits

    def __str__(self) -> str:
        text = f"{self.path}: {self.reason}" if self.path else self.reason
        return text if self.offset_bits is None else f"{text}, at bit {self.offset_bits}"


class ArgumentError(Error, TypeError):
    """A value of the wrong type, or a member that is unknown or forgotten."""


def suggestion(given: str, names: Iterable[str]) -> str:
    nearest = _native.nearest(given, [name for name in names if not name.startswith("_")])
    return f"; did you mean {nearest!r}?" if nearest else ""


class NoSuchAttribute(AttributeError):
    """Looks for the nearest name only when it is shown, so that `hasattr` stays cheap."""

    def __str__(self) -> str:
        owner, name = self.args
        return f"{owner.__name__} has no attribute {name!r}{suggestion(name, dir(owner))}"


@dataclass(frozen=True, slots=True)
class Bits:
    """A bit string, as a number whose lowest bit is the string's last."""

    number: int
    size_bits: int

    def __post_init__(self) -> None:
        if self.number < 0 or self.number.bit_length() > self.size_bits:
            raise Error(f"the number does not fit in {self.size_bits} bits", code="out_of_range")

    @classmethod
    def from_bytes(cls, octets: Data, size_bits: int | None = None) -> "Bits":
        """The first `size_bits` of `octets`, or all of them."""
        available = 8 * len(bytes(octets))
        size_bits = available if size_bits is None else size_bits
        if not 0 <= size_bits <= available:
            raise Error(f"expected 0 to {available} bits", code="out_of_range")
        return cls(int.from_bytes(octets, "big") >> (available - size_bits), size_bits)

    def __bytes__(self) -> bytes:
        """Filled from the left."""
        return (self.number << (-self.size_bits % 8)).to_bytes((self.size_bits + 7) // 8, "big")


class Enumeration(enum.IntEnum):
    """An open enumeration: a value of a later release has no name, and survives."""

    @classmethod
    def _missing_(cls, value: object) -> "Enumeration | None":
        if not isinstance(value, int):
            return None
        unnamed = int.__new__(cls, value)
        vars(unnamed).update(_name_=None, _value_=value)
        return unnamed

    def __bool__(self) -> bool:
        """True, so that `if message.cause` asks only whether there is one."""
        return True

    def __str__(self) -> str:
        return self._name_ or str(self._value_)

    def __format__(self, spec: str) -> str:
        return format(int(self), spec) if spec[-1:] in tuple("bdoxX") else format(str(self), spec)

    def __repr__(self) -> str:
        return type(self).__name__ + (f".{self._name_}" if self._name_ else f"({self._value_})")

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return type(self), (self._value_,)


@dataclass(frozen=True, slots=True)
class Finding:
    """What was irregular about a message that decoded all the same."""

    code: str
    text: str
    offset_bits: int
    id: int | None
    criticality: Enumeration | None

    def __str__(self) -> str:
        return self.text


class List(list[_T]):
    """A list inside a value. It checks and copies whatever is put into it."""

    __slots__ = ("_element",)

    def __init__(self, element: _native.Handle) -> None:
        self._element = element

    def _copies(self, values: Iterable[_T]) -> list[_T]:
        return [_native.convert(self._element, value) for value in values]

    def append(self, value: _T) -> None:
        self.extend([value])

    def extend(self, values: Iterable[_T]) -> None:
        super().extend(self._copies(values))

    def insert(self, index: SupportsIndex, value: _T) -> None:
        super().insert(index, self._copies([value])[0])

    def __setitem__(self, index: Any, value: Any) -> None:
        copy: Any = self._copies(value) if isinstance(index, slice) else self._copies([value])[0]
        super().__setitem__(index, copy)

    def __iadd__(self: _L, values: Iterable[Any]) -> _L:  # type: ignore[override, misc]
        self.extend(values)
        return self

    def __imul__(self: _L, count: SupportsIndex) -> _L:
        self[:] = list(self) * count
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return list, (list(self),)


class Value(_native.Node):
    """A record or a choice. Its members are attributes, and its constructor's keywords."""

    __slots__ = ()
    _type: ClassVar[_native.Handle]
    _members: ClassVar[tuple[str, ...]] = ()
    _secrets: ClassVar[frozenset[str]] = frozenset()
    _quiet: ClassVar[frozenset[str]] = frozenset()
    """The members that `repr` leaves out while they are zero or empty."""

    @classmethod
    def decode(
        cls: type[_V],
        data: Data,
        *,
        nested: bool = False,
        allow_missing: bool = False,
        plmn_in_nas_order: bool = False,
        null_ciphering: bool = False,
        nas_direction: Literal["uplink", "downlink"] | None = None,
    ) -> _V:
        """Decodes a copy of `data`. With `nested`, containers are values and not bytes."""
        value: _V = _native.decode(
            cls._type, data, nested, allow_missing, plmn_in_nas_order, null_ciphering, nas_direction
        )
        return value

    def encode(
        self,
        *,
        plmn_in_nas_order: bool = False,
        peer_release: int = 0,
        leave_out_unknown: bool = False,
    ) -> bytes:
        """A message as a whole PDU, and any other value bare."""
        return _native.encode(self, plmn_in_nas_order, peer_release, leave_out_unknown)

    def __bytes__(self) -> bytes:
        return self.encode()

    @property
    def findings(self) -> list[Finding]:
        """Of the value that `decode` returned, with those of all that is inside it."""
        return [Finding(*row) for row in _native.findings(self)]

    def to_json(self, *, named: bool = False, secrets: bool = False) -> str:
        """With `named` it also says which record it is, and its family's class reads it."""
        return _native.to_json(self, named, secrets)

    @classmethod
    def from_json(cls: type[_V], text: str) -> _V:
        return cast(_V, _native.from_json(cls._type, text))

    def to_dict(self, *, named: bool = False, secrets: bool = False) -> dict[str, Any]:
        """The JSON form, as `json.loads` gives it."""
        return cast(dict[str, Any], json.loads(self.to_json(named=named, secrets=secrets)))

    @classmethod
    def from_dict(cls: type[_V], members: Mapping[str, Any]) -> _V:
        return cls.from_json(json.dumps(members, default=_json_form))

    def to_protobuf(self, *, named: bool = False) -> bytes:
        """With its secrets. `named` is as for `to_json`."""
        return _native.to_protobuf(self, named)

    @classmethod
    def from_protobuf(cls: type[_V], data: Data) -> _V:
        return cast(_V, _native.from_protobuf(cls._type, data))

    def to_text(self) -> str:
        """An indented tree, without secrets."""
        return _native.to_text(self)

    def to_summary(self) -> str:
        """One line for a log, without secrets."""
        return _native.to_summary(self)

    def _shown(self, name: str, value: object) -> str:
        # A side record may hold a repeated copy of a secret IE.
        is_secret = name in self._secrets or (name == "extras" and self._secrets)
        return f"{name}={'<secret>' if is_secret else repr(value)}"

    def __repr__(self) -> str:
        members = ((name, getattr(self, name)) for name in self._members)
        shown = (
            self._shown(name, value)
            for name, value in members
            if value is not None and (value or name not in self._quiet)
        )
        return f"{type(self).__name__}({', '.join(shown)})"

    def __str__(self) -> str:
        return _native.notation(self) or repr(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value):
            return NotImplemented
        return _native.equal(self, other)

    def __copy__(self: _V) -> _V:
        """Deep, since no two values share a member."""
        return cast(_V, _native.convert(self._type, self))

    def __deepcopy__(self: _V, memo: object) -> _V:
        return self.__copy__()

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        # The copy's side record accounts for any mandatory IE that was deleted.
        whole = self.__copy__()
        members = {name: getattr(whole, name) for name in self._members}
        return rebuild, (type(self), members)

    # A type checker that saw these would accept any name.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            raise NoSuchAttribute(type(self), name)

        def __setattr__(self, name: str, value: object) -> None:
            if not hasattr(type(self), name) and not hasattr(self, "__dict__"):
                raise NoSuchAttribute(type(self), name)
            object.__setattr__(self, name, value)


class Record(Value):
    """A message, an IE with members, or a machine's input, output or configuration."""

    __slots__ = ()


class Choice(Value):
    """One alternative. The others are None, and assigning to one chooses it."""

    __slots__ = ()

    @property
    def which(self) -> str | None:
        """The alternative's name. None for one of a later release, which is in `extras`."""
        names = (name for name in self._members if name != "extras")
        return next((name for name in names if getattr(self, name) is not None), None)


def rebuild(cls: type[Value], members: dict[str, object]) -> Value:
    """Pickles refer to this by its name."""
    return cls(**members)


def _json_form(value: object) -> object:
    if isinstance(value, bytes | bytearray | memoryview):
        return {"hex": value.hex()}
    if isinstance(value, set | frozenset):
        return list(value)
    raise ArgumentError(f"a {type(value).__name__} has no JSON form")
