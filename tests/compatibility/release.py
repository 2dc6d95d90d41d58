"""Writes the stored files and the pins of this version. `./dev release` runs it."""

import argparse
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import names
from programs import BUILD, HERE, PROGRAM, ROOT, redis_in, run, serving, started, wait_until

sys.path.insert(0, str(BUILD / "python"))
import n1n2  # noqa: E402

SCENARIOS = ("activate-first", "n2-handover", "attach", "idle-move", "nef-event-exposure")
ROLES = ("ue", "gnb", "amf", "smf", "upf", "udm", "mme", "sgw", "enb", "nef", "af")


def write_lines(path: Path, rows: Any) -> None:
    path.write_text("".join(json.dumps(row, separators=(",", ":")) + "\n" for row in rows))


def write_messages(stored: Path) -> None:
    """The same messages as hex, as a capture, as JSON and as Protobuf."""
    lines, protobuf = "", ""
    for protocol in names.PROTOCOLS:
        sizes = ["--longest-list", "2", "--longest-string", "8", "--present", "20"]
        wires = stored / f"{protocol}.hex"
        wires.write_text(run(PROGRAM, "generate", "-p", protocol, "--count", "8", *sizes))
        lines += run(PROGRAM, "decode", "-p", protocol, "-f", "json", wires)
        for wire in wires.read_text().split():
            message = getattr(n1n2, protocol).decode(bytes.fromhex(wire), nested=True)
            protobuf += f"{protocol} {message.to_protobuf(named=True).hex()}\n"
    (stored / "messages.json").write_text(lines)
    (stored / "messages.protobuf.txt").write_text(protobuf)
    run(PROGRAM, "encode", stored / "messages.json", "--pcap", stored / "messages.pcap")


def write_records(stored: Path) -> None:
    """Commands and events, one of each kind in some scenarios, and each role's defaults."""
    found: dict[type, Any] = {}
    for scenario in SCENARIOS:
        played = n1n2.sim.run(scenario)
        for entry in (*played.set_up, *played.flow):
            if isinstance(entry.record, n1n2.fsm.Input | n1n2.fsm.Output):
                found.setdefault(type(entry.record), entry.record)
    rows = (
        {
            "family": "Input" if isinstance(record, n1n2.fsm.Input) else "Output",
            "json": record.to_dict(named=True, secrets=True),
            "protobuf": record.to_protobuf(named=True).hex(),
        }
        for record in found.values()
    )
    write_lines(stored / "records.json", rows)
    (stored / "records.pickle").write_bytes(pickle.dumps(list(found.values())))
    configs = ([role, getattr(n1n2, role).Config().to_dict(secrets=True)] for role in ROLES)
    write_lines(stored / "defaults.json", configs)


def write_simulations(stored: Path) -> None:
    small = ["--wanted", "1", "--active", "1", "--sessions", "1"]
    run(PROGRAM, "sim", "naive", "--explore", *small, "--trace", stored / "naive.trace", status=1)
    run(PROGRAM, "sim", "registration", "--cipher", "2", "--pcap", stored / "ciphered.pcap")


def commands_that_fill(redis: Any) -> Iterator[list[str]]:
    for key in sorted(redis("KEYS", "*")):
        match redis("TYPE", key):
            case "string":
                yield ["SET", key, redis("GET", key)]
            case "hash":
                yield ["HSET", key, *redis("HGETALL", key)]
            case "set":
                yield ["SADD", key, *redis("SMEMBERS", key)]
            case "zset":
                yield ["ZADD", key, *reversed(redis("ZRANGE", key, "0", "-1", "WITHSCORES"))]
            case other:
                raise AssertionError(f"{key} is a {other}")


def write_host_files(stored: Path, typed: Path) -> None:
    settings, load = typed / "serve.yaml", typed / "load.yaml"
    run(PROGRAM, "load", "-c", load, "--export", stored / "exported.csv")
    with serving(settings) as server:
        run(*server.load(load))
    shutil.copy(typed / "state/machines", stored / "machines")

    # A server that stops is a finding.
    mutants = ["--mutate", "registered", "--mutations", "change", "--count", "100000000"]
    shutil.rmtree(typed / "state")
    with ExitStack() as host:
        server = host.enter_context(serving(settings))
        command = server.load(load, *mutants, "--save", stored / "case.json")
        with started(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as generator:
            wait_until(lambda: server.metric("n1n2_messages_total") > 10_000)
            host.close()
            assert generator.wait() == 1

    with redis_in(typed) as redis:
        store = f"store: {{redis: {redis.path}}}"
        settings.write_text(settings.read_text().replace("state_directory: state", store))
        with serving(settings) as server:
            run(*server.load(load))
        write_lines(stored / "redis-commands.json", commands_that_fill(redis))
        ues = run(BUILD / "tests/compatibility/read_store", redis.path)
        (stored / "redis-ues.json").write_text(ues)


def write_release(into: Path, typed: Path) -> None:
    (into / "names").mkdir()
    for kind, offered in names.KINDS.items():
        lines = sorted(set(offered()))
        (into / f"names/{kind}.txt").write_text("".join(line + "\n" for line in lines))
    (stored := into / "stored").mkdir()
    write_messages(stored)
    write_records(stored)
    write_simulations(stored)
    write_host_files(stored, shutil.copytree(typed, into / "typed"))


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev release", description=__doc__)
    parser.add_argument("--overwrite", action="store_true", help="if nobody has the release yet")
    overwrite = parser.parse_args().overwrite
    version = ".".join(n1n2.__version__.split(".")[:2])
    folder, snapshots = HERE / version, ROOT / "tests/snapshot/stored" / version
    if not overwrite and (folder.exists() or snapshots.exists()):
        parser.error(
            f"release {version} is stored already. Raise the version in CMakeLists.txt, "
            "or give --overwrite if it has not been published"
        )
    # Renewing the numbers would hide a break.
    if not overwrite:
        run("ctest", "--test-dir", BUILD, "-R", "^protobuf.NoNumber", "--no-tests=error")

    typed = folder / "typed" if (folder / "typed").exists() else HERE / "0.1/typed"
    with tempfile.TemporaryDirectory() as scratch:
        write_release(Path(scratch), typed)
        for part in ("names", "stored"):
            shutil.rmtree(folder / part, ignore_errors=True)
            shutil.copytree(Path(scratch) / part, folder / part, copy_function=shutil.copyfile)
    if typed.parent != folder:
        shutil.copytree(typed, folder / "typed")
    os.environ["N1N2_STORE_SNAPSHOTS"] = version
    run(BUILD / "tests/snapshot/snapshot_test", "--gtest_filter=Stored.*")
    run("cmake", "--build", BUILD, "--target", "n1n2_pin_proto_numbers")
    print(f"Release {version} is in {folder}, {snapshots} and tests/protobuf/numbers.pin.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
