"""Runs a built-in scenario on the real machines, or searches every order of its messages.

run = sim.run("activate-first", sim.Settings(wanted={1, 2}, active={2, 3}))
print(run.text, run.outcome)
"""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import Any, Literal, NamedTuple

from . import _native
from ._values import Error, Record, suggestion
from .capture import NetworkWriter

__all__ = [
    "Counterexample",
    "Entry",
    "Faults",
    "Run",
    "Scenario",
    "Search",
    "Settings",
    "Violation",
    "explore",
    "replay",
    "run",
    "scenarios",
]

_PROTOCOLS = {"n2": "ngap", "n4": "pfcp", "s1": "s1ap", "gtp": "gtpv2"}


class Scenario(NamedTuple):
    name: str
    purpose: str
    topic: str
    is_race: bool
    is_baseline: bool
    """It shows a fault, and so violates an invariant."""
    is_crowd: bool
    is_group: bool


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of `n1n2 sim`, with None for a default.

    Each scenario takes `cipher`, a crowd the last two, and a race the rest.
    """

    cipher: int | None = None
    wanted: Collection[int] | None = None
    active: Collection[int] | None = None
    sessions: Sequence[Collection[int]] | None = None
    shared_upf: bool | None = None
    form: Literal["activate", "activate_delete", "reactivate"] | None = None
    report: Literal["overlap", "active"] | None = None
    trigger: Literal["service", "registration"] | None = None
    standard_smfs: bool | None = None
    standard_amfs: bool | None = None
    delay: timedelta | None = None
    old_gnb: (
        Literal[
            "answers",
            "silent",
            "drops",
            "omits_list",
            "names_unknown",
            "answers_twice",
            "requests_release",
        ]
        | None
    ) = None
    wanted_later: Collection[int] | None = None
    moves_on: bool | None = None
    refused: Collection[int] | None = None
    bad_integrity: bool | None = None
    one_burst: bool | None = None
    downlink_data: bool | None = None
    ues: int | None = None
    """By default, 2. The flow of more than 100 is not kept."""
    always_page: bool | None = None
    members: int | None = None
    """Of a group. By default, 10, and 3 in a search."""


@dataclass(frozen=True, kw_only=True)
class Faults:
    """How much may go wrong in one run."""

    losses: int = 0
    duplicates: int = 0
    link_failures: int = 0
    early_timers: int = 0
    failed_calls: int = 0
    pfcp_failures: int = 0
    total: int | None = None
    """Of all kinds together."""
    media: Collection[Literal["n2", "n4", "service", "radio", "s1", "gtp"]] | None = None
    """Where losses and duplicates strike; by default, where the scenario says."""

    @classmethod
    def any(cls, count: int) -> "Faults":
        """Any `count` losses, duplicates or link failures."""
        return cls(losses=count, duplicates=count, link_failures=count, total=count)


class Violation(NamedTuple):
    invariant: str
    reason: str


class Entry(NamedTuple):
    """One line of a call flow."""

    kind: Literal[
        "delivered", "duplicated", "lost", "failed", "timer", "early_timer", "link_failure", "event"
    ]
    time: timedelta
    source: str | None
    """None for a command, a timer or a change of a link."""
    destination: str | None
    medium: Literal["n2", "n4", "radio", "service", "command", "s1", "gtp", "user"]
    text: str
    record: Record | None
    """The machine's input, or its event."""


@dataclass(frozen=True)
class Run:
    outcome: str
    active_sessions: frozenset[int]
    violations: list[Violation]
    time_to_service: timedelta | None
    set_up: list[Entry] = field(repr=False)
    flow: list[Entry] = field(repr=False)
    """What followed the set-up."""
    steps: list[str] = field(repr=False)
    """For `replay`, unless the run was timed."""
    text: str = field(repr=False)
    """The flow in aligned columns."""
    _addresses: list[tuple[str, str | None]] = field(repr=False)
    figures: dict[str, int] = field(repr=False)
    """What the scenario counts, such as `pages_saved`."""

    def write_pcap(self, path: str | os.PathLike[str]) -> None:
        """All the bytes that were delivered, set-up included."""
        entries = self.set_up + self.flow
        with NetworkWriter(path) as writer:
            addresses: dict[str | None, str]
            addresses = {node: own or writer.add_node() for node, own in self._addresses}
            for entry in entries:
                if entry.source is None or entry.medium not in _PROTOCOLS:
                    continue
                source, destination = addresses[entry.source], addresses[entry.destination]
                if entry.kind == "link_failure":
                    writer.end_association(source, destination)
                elif entry.kind in ("delivered", "duplicated"):
                    received: Any = entry.record
                    writer.write(
                        received.bytes,
                        _PROTOCOLS[entry.medium],
                        source=source,
                        destination=destination,
                        time_ns=(entry.time - entries[0].time) // timedelta.resolution * 1000,
                        stream=received.stream,
                    )


class Counterexample(NamedTuple):
    invariant: str
    reason: str
    steps: list[str]
    """A shortest way there, for `replay`."""


@dataclass(frozen=True)
class Search:
    complete: bool
    """Whether every state within the budgets was visited."""
    states: int
    outcomes: list[str]
    counterexamples: list[Counterexample]


_DEFAULTS, _NO_FAULTS = Settings(), Faults()
_SEARCHED_MEMBERS = 3


def scenarios() -> list[Scenario]:
    return [Scenario(*row) for row in _native.scenarios()]


def _check(name: str, settings: Settings) -> None:
    known = {scenario.name: scenario for scenario in scenarios()}
    if name not in known:
        raise Error(f"there is no scenario {name!r}{suggestion(name, known)}", code="not_found")
    if not known[name].is_group and settings.members is not None:
        raise Error(f"{name} has no group, so it takes no members")
    settings = replace(settings, members=None)
    others = replace(settings, ues=None, always_page=None)
    if not known[name].is_crowd and others != settings:
        raise Error(f"{name} is not a crowd, so it takes neither ues nor always_page")
    if not known[name].is_race and replace(others, cipher=None) != _DEFAULTS:
        raise Error(f"{name} is not a session race, so it takes no setting of one")


def _run_of(row: tuple[Any, ...]) -> Run:
    outcome, active, violated, time, flow, set_up, steps, text, addresses, figures = row
    entries = [Entry(*entry) for entry in flow]
    violations = [Violation(*violation) for violation in violated]
    before, after = entries[:set_up], entries[set_up:]
    return Run(
        outcome, active, violations, time, before, after, steps, text, addresses, dict(figures)
    )


def run(
    scenario: str,
    settings: Settings = _DEFAULTS,
    *,
    seed: int = 1,
    faults: Faults = _NO_FAULTS,
    any_order: bool = False,
) -> Run:
    """The same arguments give the same run. `any_order` ignores delays."""
    _check(scenario, settings)
    return _run_of(_native.simulate(scenario, settings, seed, faults, any_order, None))


def replay(
    scenario: str, steps: Iterable[str], settings: Settings = _DEFAULTS, *, seed: int = 1
) -> Run:
    """Takes the steps of a counterexample, or of a run in any order."""
    _check(scenario, settings)
    return _run_of(_native.simulate(scenario, settings, seed, _NO_FAULTS, True, steps))


def explore(
    scenario: str,
    settings: Settings = _DEFAULTS,
    *,
    seed: int = 1,
    faults: Faults | None = None,
    stop_at_first_violation: bool = False,
    max_states: int | None = None,
) -> Search:
    """Searches every order of delivery, by default with the scenario's own faults.

    Other threads run meanwhile, and Ctrl-C stops it.
    """
    _check(scenario, settings)
    if settings.members is None:
        settings = replace(settings, members=_SEARCHED_MEMBERS)
    complete, states, outcomes, found = _native.explore(
        scenario, settings, seed, faults, stop_at_first_violation, max_states
    )
    return Search(complete, states, outcomes, [Counterexample(*row) for row in found])
