"""The interface of every state machine."""

from datetime import timedelta
from typing import ClassVar, Generic, TypeVar

from . import _native
from ._values import Data

_Config = TypeVar("_Config")
_Input = TypeVar("_Input")
_Output = TypeVar("_Output")


class Machine(Generic[_Config, _Input, _Output]):
    """A network function or a UE. It owns no socket, thread or clock.

    Times count from an origin of the host's choice. Calls from several threads take turns.
    """

    _role: ClassVar[str]

    def __init__(self, config: _Config, *, seed: int | None = None) -> None:
        """Copies `config`. A `seed` is for tests only: it makes keys predictable."""
        self._machine = _native.make_machine(self._role, config, seed)

    def handle(self, now: timedelta, input: _Input) -> list[_Output]:
        """Runs one input to completion. The host must act on the outputs in their order."""
        return _native.handle(self._machine, now, input)

    def next_deadline(self) -> timedelta | None:
        """When the machine next needs an `fsm.Tick`. It stands for all its timers."""
        return _native.next_deadline(self._machine)

    def save(self, now: timedelta, *, supi: str | None = None) -> bytes:
        """A snapshot of the whole machine, or of one UE. It holds keys in the clear."""
        return _native.save(self._machine, now, supi)

    def restore(
        self,
        now: timedelta,
        snapshot: Data,
        *,
        latest: bool = False,
        epoch: int = 0,
        links_lost: bool = False,
        elapsed: timedelta | None = None,
    ) -> list[_Output]:
        """Takes a snapshot in whole or not at all, and returns what the peers must be told.

        Keys and procedures carry on only if it is the `latest`. Otherwise it needs an `epoch` that
        is higher than any that the machine, or the one UE, has had.
        """
        return _native.restore(self._machine, now, snapshot, latest, epoch, links_lost, elapsed)
