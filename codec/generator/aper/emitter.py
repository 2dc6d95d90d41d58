"""What reading and writing straight-line code share: a bit position that is known beforehand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from .. import cpp
from ..cpp import Code
from ..model import Kind, Member, Schema, Type
from .shape import CONSTRAINED_SIZE_LIMIT, item_identity, may_take_no_bits, shape_of


class Coverage:
    """Which members straight-line code handles. At any other, it gives up."""

    def __init__(self, hot: list[Type]) -> None:
        self._hot = set(hot)

    def covers(self, owner: Type, member: Member) -> bool:
        """A mandatory member always; another if its type is listed or has no name to list."""
        certain = owner.kind is Kind.RECORD and not member.optional
        wanted = certain or member.type.name is None or member.type in self._hot
        return wanted and self.can_expand(member.type)

    def can_expand(self, type_: Type) -> bool:
        """Whether the type can be written out inside another's function."""
        if type_.kind is Kind.RECORD:
            shape = shape_of(type_)
            mandatory = [member for member in shape.root if not member.optional]
            has_container = shape.slot == "ies" or shape.slot_is_mandatory
            return not has_container and all(self.covers(type_, it) for it in mandatory)
        if type_.kind is Kind.CHOICE:
            shape = shape_of(type_)
            unaligned_index = len(shape.positions) <= 0xFF
            return unaligned_index and any(self.covers(type_, member) for member in shape.root)
        if type_.kind is Kind.LIST and type_.element:
            is_plain = has_bounded_size(type_) and not item_identity(type_)
            return is_plain and self.can_expand(type_.element)
        if type_.kind in (Kind.OCTETS, Kind.TEXT) and type_.bounds.upper is None:
            return type_.bounds.lower == 0
        return type_.kind not in (Kind.OCTETS, Kind.TEXT, Kind.BITS) or has_bounded_size(type_)

    def can_stand_alone(self, type_: Type) -> bool:
        """Whether the type can have functions of its own, for the whole of an open type."""
        if type_.kind is Kind.RECORD and (shape := shape_of(type_)).slot == "ies":
            mandatory = [member for member in shape.ies if not member.optional]
            return not shape.root and all(self.covers_ie(type_, it) for it in mandatory)
        return self.can_expand(type_) and not may_take_no_bits(type_)

    def covers_ie(self, owner: Type, member: Member) -> bool:
        return self.covers(owner, member) and not may_take_no_bits(member.type)


def is_number(type_: Type) -> bool:
    """Such an IE is short, so its code goes into its container's function."""
    return type_.kind in (Kind.INTEGER, Kind.ENUMERATION, Kind.BOOLEAN)


def has_bounded_size(type_: Type) -> bool:
    bounds = type_.bounds
    return bounds.lower > 0 and bounds.upper is not None and bounds.upper < CONSTRAINED_SIZE_LIMIT


def octets_for(number: int) -> int:
    return max((number.bit_length() + 7) // 8, 1)


def plus(expression: str, number: int) -> str:
    if number == 0:
        return expression
    return f"{expression} {'+' if number > 0 else '-'} {cpp.number(abs(number))}"


@dataclass
class Guard:
    """One check of the octets that are left, for as much of the code after it as can be."""

    code: Code
    line: int
    octets: int = 0
    zeros: dict[int, int] = field(default_factory=dict)
    """By octet, the bits that must be zero: extension bits, and members that are not covered."""


@dataclass(frozen=True)
class Arm:
    code: Code
    phase: int | None
    """The bit of an octet that it ends at, if that is known."""
    reach: int | None
    """The most octets that it moves `p`, if the guard before it still holds after it."""


class Emitter(ABC):
    """Writes one function's body.

    The position is `offset` bits after `p`. While `dynamic` is set, the C++ variable `phase` is
    added to that; the next octet alignment ends it.
    """

    give_up: str
    generous: bool
    """Whether a guard may ask for more octets than are used, and so reach across branches."""

    def __init__(self, schema: Schema, coverage: Coverage) -> None:
        self.schema = schema
        self.coverage = coverage
        self.code = Code()
        self.offset = 0
        self.dynamic = False
        self._guard: Guard | None = None
        self._passed = 0
        """The most octets that `p` can have moved since the guard."""
        self._names = count(1)

    @abstractmethod
    def guard_condition(self, guard: Guard) -> str:
        """When to give up."""

    @abstractmethod
    def settle(self) -> None:
        """Moves `p` on until `offset` is inside its octet, or is 0 in a dynamic position."""

    def fresh(self, stem: str) -> str:
        return f"{stem}{next(self._names)}"

    def unless(self, condition: str) -> None:
        self.code.line(f"if ({condition}) return {self.give_up};")

    def require(self, octets: int, zeros: dict[int, int] | None = None) -> None:
        """Sees to it that `octets` are there after `p`, by widening the current guard."""
        if self._guard is None:
            self._guard = Guard(self.code, len(self.code.lines))
            self._passed = 0
            self.code.line(";")
        guard = self._guard
        guard.octets = max(guard.octets, self._passed + octets)
        for octet, mask in (zeros or {}).items():
            at = self._passed + octet
            guard.zeros[at] = guard.zeros.get(at, 0) | mask
        old = guard.code.lines[guard.line]
        indent = old[: len(old) - len(old.lstrip())]
        guard.code.lines[guard.line] = (
            f"{indent}if ({self.guard_condition(guard)}) return {self.give_up};"
        )

    def moved(self, dynamic: bool = False, at_most: int | None = None) -> None:
        """Notes that `p` has moved by an amount that is not known here."""
        self.offset, self.dynamic = 0, dynamic
        if at_most is None or not self.generous:
            self._guard = None
        else:
            self._passed += at_most

    def advance(self, octets: int) -> None:
        if octets:
            self.code.line(f"p += {octets};")
            self.offset -= 8 * octets
            self._passed += octets

    def branches(self, arms: list[Callable[[], None]]) -> list[Code]:
        """The code of each arm, all ending at one position, which becomes the current one."""
        self.settle()
        ends = [self._arm((self.offset, self.dynamic), arm, self.generous) for arm in arms]
        phases = {end.phase for end in ends}
        agreed = len(phases) == 1 and None not in phases
        for end in ends:
            if not agreed and end.phase is not None:
                end.code.line(f"phase = {end.phase};")
        reaches = [end.reach for end in ends if end.reach is not None]
        self.moved(not agreed, at_most=max(reaches) if len(reaches) == len(ends) else None)
        self.offset = (ends[0].phase or 0) if agreed else 0
        return [end.code for end in ends]

    def when(self, condition: str, arm: Callable[[], None]) -> None:
        taken, skipped = self.branches([arm, lambda: None])
        with self.code.block(f"if ({condition})"):
            self.code.extend(taken)
        if skipped.lines:
            self.code.lines[-1] += f" else {skipped.lines[0]}"

    def switch(self, selector: str, cases: dict[str, Callable[[], None]]) -> None:
        arms = self.branches(list(cases.values()))
        with self.code.block(f"switch ({selector})"):
            for label, arm in zip(cases, arms, strict=True):
                with self.code.block(f"case {label}:"):
                    self.code.extend(arm)
                    self.code.line("break;")
            self.code.line(f"default: return {self.give_up};")

    def loop(self, heading: str, body: Callable[[], None]) -> None:
        """A loop that runs at least once. It stays static if each pass ends as it began."""
        self.settle()
        first = None if self.dynamic else self.offset
        end = self._arm((self.offset, self.dynamic), body)
        if first is not None and end.phase != first:
            self.code.line(f"phase = {first};")
            first = None
            end = self._arm((0, True), body)
        if first is None and end.phase is not None:
            end.code.line(f"phase = {end.phase};")
        with self.code.block(heading):
            self.code.extend(end.code)
        self.moved(dynamic=end.phase is None)
        self.offset = end.phase or 0

    def _arm(self, start: tuple[int, bool], arm: Callable[[], None], guarded: bool = False) -> Arm:
        """`guarded` lets it widen the guard that stands before it."""
        outer = (self.code, self.offset, self.dynamic, self._guard, self._passed)
        inherited, before = self._guard if guarded else None, self._passed
        self.code, self._guard = Code(), inherited
        self.offset, self.dynamic = start
        arm()
        self.settle()
        reach = self._passed - before if inherited and self._guard is inherited else None
        result = Arm(self.code, None if self.dynamic else self.offset, reach)
        self.code, self.offset, self.dynamic, self._guard, self._passed = outer
        return result
