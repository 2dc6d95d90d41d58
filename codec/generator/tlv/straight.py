"""What the writers of straight-line decoders and encoders share.

Straight-line code handles canonical values only. It returns null for anything else, and the
interpreter then starts again, so errors, findings and side records have one source.
"""

from collections.abc import Callable, Hashable

from .. import cpp
from ..cpp import Code
from ..model import Kind, Member
from .shapes import Condition, Form, Op, Presence, Shape, Step, Term, Test

_MOST_INLINED_LINES = 24
"""Of a reader. Inlining writers too gains less than it costs to compile."""


class Functions:
    """The functions of one file, each written once and before its callers."""

    def __init__(self) -> None:
        self.code = Code()
        self._names: dict[Hashable, str] = {}

    def name(self, verb: str, shape: Shape, write: Callable[[Code, str], None]) -> str:
        key = (verb, shape.layout or (shape.type, shape.element))
        if key not in self._names:
            name = f"{verb}_{cpp.local_name(shape.type)}"
            if name in self._names.values():
                name += f"_{len(self._names)}"
            self._names[key] = name
            code = Code()
            write(code, name)
            if verb == "read" and len(code.lines) <= _MOST_INLINED_LINES:
                self.code.line("N1N2_STRAIGHT_INLINE")
            self.code.extend(code)
            self.code.line()
        return self._names[key]


class Body:
    """The body of one function."""

    def __init__(self, functions: Functions, code: Code) -> None:
        self.functions = functions
        self.code = code
        self._variables: dict[str, int] = {}

    def variable(self, stem: str) -> str:
        self._variables[stem] = self._variables.get(stem, 0) + 1
        return f"{stem}_{self._variables[stem]}"

    def give_up_if(self, *tests: str) -> None:
        if given := [test for test in tests if test]:
            self.code.line(f"if ({' || '.join(given)}) return nullptr;")


def gets_a_function(shape: Shape, phase: int) -> bool:
    """The others are written in place, where their bit positions are known."""
    size = shape.value_size
    if shape.form is Form.LIST:
        return size.greedy
    return shape.layout is not None and not size.fixed and phase == 0 and size.residue == 0


def type_of(shape: Shape) -> str:
    return cpp.type_name(shape.type, None)


def member_of(record: str, member: Member | None) -> str:
    assert member is not None
    return f"{record}.{cpp.identifier(member.name)}"


def outside(value: str, lower: int, upper: int | None, most: int | None = None) -> str:
    """A test that an unsigned value, which is at most `most`, is out of bounds. May be empty."""
    if lower == upper:
        return f"{value} != {lower}"
    tests = [f"{value} < {lower}"] if lower else []
    if upper is not None and (most is None or upper < most):
        tests.append(f"{value} > {cpp.number(upper)}")
    return " || ".join(tests)


def holds(condition: Condition, record: str) -> str:
    groups = [" && ".join(_passes(term, record) for term in group) for group in condition]
    return " || ".join(f"({g})" if "&&" in g and len(groups) > 1 else g for g in groups)


def _passes(term: Term, record: str) -> str:
    if term.test is Test.NULL_CIPHERING:
        return "decoder.options.null_ciphering"
    assert term.member is not None
    member, optional = member_of(record, term.member), term.member.optional
    number = f"static_cast<std::uint64_t>({'*' if optional else ''}{member})"
    if term.test in (Test.SET, Test.CLEAR):
        test = f"{member}.has_value()" if optional else f"({number} != 0)"
    else:
        test = f"({f'{member} && ' if optional else ''}{number} == {term.value})"
    return test if term.test in (Test.SET, Test.EQUALS) else f"!{test}"


def starts_flag_octet(steps: list[Step]) -> bool:
    """Whether the next eight steps are plain `bool` members, which lie side by side."""
    return len(steps) >= 8 and all(
        step.op is Op.MEMBER
        and step.presence is Presence.ALWAYS
        and step.shape is not None
        and step.shape.type.kind is Kind.BOOLEAN
        and step.size.least == 1
        for step in steps[:8]
    )


def flag_octet_place(shape: Shape, record: str, first: Step) -> str:
    """The first two arguments of pack_flags and unpack_flags."""
    return f"&{record}, offsetof({type_of(shape)}, {member_of('', first.member)[1:]})"


def least_bits_ahead(steps: list[Step]) -> int:
    """What is sure to follow, so that one check can cover it."""
    total = 0
    for step in steps:
        if step.op is Op.EXTENT:
            break
        total += step.size.least
    return total
