"""Reads messages from pcap, pcapng and hex files, and writes pcap files that Wireshark reads.

for pdu in capture.read("n2.pcapng"):
    print(pdu.frame, pdu.decode(nested=True).to_summary())
"""

import errno
import os
import sys
import warnings
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias, TypeVar

from . import _native
from ._values import Data, Error, Record, Value, suggestion

__all__ = ["CaptureWarning", "Endpoint", "NetworkWriter", "Pdu", "PduWriter", "read"]

_Path: TypeAlias = str | os.PathLike[str]
_W = TypeVar("_W", bound="_Writer")


class CaptureWarning(UserWarning):
    """A capture lacks something, as when it was cut short. What it holds is read."""


class Endpoint(NamedTuple):
    address: str
    port: int


@dataclass(frozen=True, slots=True)
class Pdu:
    """A message's bytes, and where they were found."""

    protocol: str
    data: bytes = field(repr=False)
    frame: int
    """As Wireshark numbers them; 0 in hex text."""
    line: int
    """0 in a capture."""
    time_ns: int
    source: Endpoint | None
    destination: Endpoint | None
    association: int
    """From 1, in order of appearance; 0 outside SCTP."""
    stream: int

    def decode(self, **options: Any) -> Record:
        """With the options of `Value.decode`."""
        return _decoder(self.protocol)(self.data, **options)


def _decoder(protocol: str) -> Callable[..., Record]:
    module = sys.modules.get(f"n1n2.{protocol}")
    decode: Callable[..., Record] | None = getattr(module, "decode", None)
    if decode is not None:
        return decode
    names = (name for name, _ in _native.schemas() if "Pdu" in _native.types_of(name))
    raise Error(f"there is no protocol {protocol!r}{suggestion(protocol, names)}", code="not_found")


@contextmanager
def _as_os_error(path: _Path) -> Iterator[None]:
    """The library reports a system call's failure by its text."""
    try:
        yield
    except Error as error:
        for number in errno.errorcode:
            if os.strerror(number) == error.reason:
                raise OSError(number, error.reason, os.fspath(path)) from None
        raise


def read(
    path: _Path,
    *,
    protocol: str | None = None,
    ports: Mapping[int, str] | None = None,
    on_problem: Callable[[str], object] | None = None,
) -> Generator[Pdu, None, None]:
    """Yields each message of a capture or of hex text, which may be gzipped, in bounded memory.

    `protocol` leaves out the others, and hex needs it. `ports` gives the protocol of unusual ports.
    Damage raises an Error, and a gap warns, unless `on_problem` takes both instead.
    """
    if protocol is not None:
        _decoder(protocol)
    rules = [f"{port}={name}" for port, name in (ports or {}).items()]
    with _as_os_error(path):
        reader = _native.open_reader(path, rules, protocol or "")

    def report(is_warning: bool, text: str) -> None:
        if on_problem is not None:
            on_problem(text)
        elif is_warning:
            warnings.warn(f"{os.fspath(path)}: {text}", CaptureWarning, stacklevel=3)
        else:
            raise Error(text, os.fspath(path), "malformed")

    def messages() -> Generator[Pdu, None, None]:
        while True:
            problems, row = _native.read_next(reader)
            for problem in problems:
                report(*problem)
            if row is None:
                return
            found, data, frame, line, time_ns, *ends, association, stream = row
            if not (name := found or protocol):
                raise Error("this is no capture; to read hex, name its protocol", os.fspath(path))
            if protocol in (None, name):
                source, to = (end and Endpoint(*end) for end in ends)
                yield Pdu(name, data, frame, line, time_ns, source, to, association, stream)

    return messages()


def _wire(message: Value | Data, protocol: str | None) -> tuple[str, Data]:
    if isinstance(message, Value):
        return protocol or _native.describe(message._type)[1], message.encode()
    if protocol is None:
        raise Error("bytes do not say what protocol they are; name one")
    return protocol, message


class _Writer:
    def __init__(self, path: _Path, network: bool) -> None:
        self._path = path
        with _as_os_error(path):
            self._writer = _native.open_writer(path, network)

    def close(self) -> None:
        """Puts the file in place. Until then, one that was there is untouched."""
        with _as_os_error(self._path):
            _native.close_writer(self._writer, True)

    def __enter__(self: _W) -> _W:
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        if failure is None:
            self.close()
        else:
            _native.close_writer(self._writer, False)


class PduWriter(_Writer):
    """Bare messages of any protocol, a frame each. After an exception, `with` leaves no file."""

    def __init__(self, path: _Path) -> None:
        super().__init__(path, network=False)

    def write(
        self, message: Value | Data, protocol: str | None = None, *, time_ns: int = 0
    ) -> None:
        _native.write_pdu(self._writer, *_wire(message, protocol), time_ns)


class NetworkWriter(_Writer):
    """Messages between IPv4 addresses: NGAP and S1AP in SCTP, PFCP and GTPv2-C in UDP."""

    def __init__(self, path: _Path) -> None:
        super().__init__(path, network=True)

    def add_node(self) -> str:
        """A new address, counting from 10.0.0.1. The caller's own serve as well."""
        return _native.add_node(self._writer)

    def write(
        self,
        message: Value | Data,
        protocol: str | None = None,
        *,
        source: str,
        destination: str,
        time_ns: int = 0,
        stream: int = 0,
    ) -> None:
        name, data = _wire(message, protocol)
        _native.write_packet(self._writer, name, data, time_ns, source, destination, stream)

    def end_association(self, one: str, other: str) -> None:
        """Later SCTP messages between the two belong to a new association."""
        _native.end_association(self._writer, one, other)
