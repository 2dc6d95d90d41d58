"""Reads the conditions of `when=` and `open=`."""

import itertools
import re

from ..model import Holding, Kind, Member, Type
from ..syntax import Location, SchemaError, parse_number
from .shapes import Condition, Term, Test

_NUMBERS = (Kind.BOOLEAN, Kind.INTEGER, Kind.ENUMERATION)


def parse_condition(
    text: str | None,
    known: list[Member],
    where: Location,
    with_options: bool = False,
    with_lists: bool = False,
) -> Condition:
    """`known` is the members that it may name, from the first of their record."""
    if text is None:
        return ()
    groups: list[tuple[Term, ...]] = []
    for group in text.split("|"):
        tests = [
            _parse_test(test.strip(), known, where, with_options, with_lists)
            for test in group.split("&")
        ]
        groups += itertools.product(*tests)
    return tuple(groups)


def _parse_test(
    text: str, known: list[Member], where: Location, with_options: bool, with_lists: bool
) -> list[Term]:
    """The terms of which one must hold."""
    if text == "null_ciphering" and with_options:
        return [Term(Test.NULL_CIPHERING)]
    match = re.fullmatch(r"(!?)(\w+)|(\w+)(?:=([\w,]+)|!=(\w+))", text)
    if match is None:
        raise SchemaError(where, f"'{text}' is not a test such as a, !a, a=b,c or a!=b")
    name = match[2] or match[3]
    index = next((at for at, member in enumerate(known) if member.name == name), None)
    if index is None:
        raise SchemaError(where, f"there is no earlier member {name}")
    member = known[index]
    is_list = member.type.kind is Kind.LIST and member.type.holding is Holding.VIEW
    may_be_unset = member.optional or (with_lists and is_list)
    if member.type.kind not in _NUMBERS and not (match[2] and may_be_unset):
        raise SchemaError(where, f"{name} cannot be tested like this")
    if match[2]:
        return [Term(Test.CLEAR if match[1] else Test.SET, member, index)]
    test = Test.EQUALS if match[4] else Test.DIFFERS
    words = (match[4] or match[5]).split(",")
    return [Term(test, member, index, _value(word, member.type, where)) for word in words]


def _value(word: str, type_: Type, where: Location) -> int:
    for enumerator in type_.enumerators:
        if enumerator.name == word:
            return enumerator.value
    return parse_number(word, where)
