"""What reading and writing straight-line code share: a bit position that is known beforehand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

from ..cpp import Code
from ..model import Kind, Member, Type
from .shape import CONSTRAINED_SIZE_LIMIT, may_take_no_bits, shape_of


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
            return shape.slot != "ies" and all(self.covers(type_, it) for it in mandatory)
        if type_.kind is Kind.CHOICE:
            return any(self.covers(type_, member) for member in shape_of(type_).root)
        if type_.kind is Kind.LIST and type_.element:
            return has_bounded_size(type_) and self.can_expand(type_.element)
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


def has_bounded_size(type_: Type) -> bool:
    bounds = type_.bounds
    return bounds.lower > 0 and bounds.upper is not None and bounds.upper < CONSTRAINED_SIZE_LIMIT


def octets_for(number: int) -> int:
    return max((number.bit_length() + 7) // 8, 1)


def plus(expression: str, number: int) -> str:
    return expression if number == 0 else f"{expression} {'+' if number > 0 else '-'} {abs(number)}"


@dataclass
class Guard:
    """One check of the octets that are left, for all the code up to the next branch."""

    code: Code
    line: int
    octets: int = 0
    zeros: dict[int, int] = field(default_factory=dict)
    """By octet, the bits that must be zero: extension bits, and members that are not covered."""


class Emitter(ABC):
    """Writes one function's body.

    The position is `offset` bits after `p`. While `dynamic` is set, the C++ variable `phase` is
    added to that; the next octet alignment ends it.
    """

    give_up: str

    def __init__(self, coverage: Coverage) -> None:
        self.coverage = coverage
        self.code = Code()
        self.offset = 0
        self.dynamic = False
        self._guard: Guard | None = None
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
            self.code.line(";")
        guard = self._guard
        guard.octets = max(guard.octets, octets)
        for octet, mask in (zeros or {}).items():
            guard.zeros[octet] = guard.zeros.get(octet, 0) | mask
        old = guard.code.lines[guard.line]
        indent = old[: len(old) - len(old.lstrip())]
        guard.code.lines[guard.line] = (
            f"{indent}if ({self.guard_condition(guard)}) return {self.give_up};"
        )

    def moved(self, dynamic: bool = False) -> None:
        """Notes that `p` has moved by an amount that is not known here."""
        self._guard, self.offset, self.dynamic = None, 0, dynamic

    def advance(self, octets: int) -> None:
        if octets:
            self.code.line(f"p += {octets};")
            self.offset -= 8 * octets
            self._guard = None

    def branches(self, arms: list[Callable[[], None]]) -> list[Code]:
        """The code of each arm, all ending at one position, which becomes the current one."""
        self.settle()
        start = (self.offset, self.dynamic)
        ends = [self._arm(start, arm) for arm in arms]
        phases = {phase for _, phase in ends}
        agreed = len(phases) == 1 and None not in phases
        for code, phase in ends:
            if not agreed and phase is not None:
                code.line(f"phase = {phase};")
        self.moved(dynamic=not agreed)
        self.offset = (ends[0][1] or 0) if agreed else 0
        return [code for code, _ in ends]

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
        code, last = self._arm((self.offset, self.dynamic), body)
        if first is not None and last != first:
            self.code.line(f"phase = {first};")
            first = None
            code, last = self._arm((0, True), body)
        if first is None and last is not None:
            code.line(f"phase = {last};")
        with self.code.block(heading):
            self.code.extend(code)
        self.moved(dynamic=last is None)
        self.offset = last or 0

    def _arm(self, start: tuple[int, bool], arm: Callable[[], None]) -> tuple[Code, int | None]:
        """An arm's code, and the phase that it ends in if that is known."""
        outer = (self.code, self.offset, self.dynamic)
        self.code, self._guard = Code(), None
        self.offset, self.dynamic = start
        arm()
        self.settle()
        result = (self.code, None if self.dynamic else self.offset)
        self.code, self.offset, self.dynamic = outer
        return result
