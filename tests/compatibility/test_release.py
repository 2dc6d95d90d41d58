"""This build has the names of the release in N1N2_RELEASE, and opens what that one stored."""

import json
import os
import pickle
import shutil
import tempfile
import unittest
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import names
from programs import BUILD, PROGRAM, redis_in, run, serving, wait_until

RELEASE = Path(os.environ["N1N2_RELEASE"])
STORED = RELEASE / "stored"
SUPIS = ["999700000000001", "999700000000002", "999700000000003"]


def rows_of(text: str) -> list[Any]:
    rows = [json.loads(line) for line in text.splitlines()]
    assert rows
    return rows


def stored_rows(name: str) -> list[Any]:
    return rows_of((STORED / name).read_text())


def losses(old: Any, new: Any, path: str = "") -> Iterator[str]:
    """Where a JSON value is not as it was. Its objects may have gained keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old:
            yield from losses(old[key], new.get(key, "nothing"), f"{path}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, (one, other) in enumerate(zip(old, new, strict=True)):
            yield from losses(one, other, f"{path}[{place}]")
    elif old != new:
        yield f"{path} was {old!r:.80}, and is {new!r:.80}"


class Case(unittest.TestCase):
    maxDiff = None

    def setUp(self) -> None:
        scratch = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.typed = shutil.copytree(RELEASE / "typed", scratch / "typed")

    def assert_whole(self, old: Any, new: Any) -> None:
        self.assertEqual(list(losses(old, new)), [])

    def assert_names(self, kind: str) -> None:
        pinned = set((RELEASE / f"names/{kind}.txt").read_text().splitlines())
        self.assertTrue(pinned)
        if gone := sorted(pinned.difference(names.KINDS[kind]())):
            self.fail(
                f"Release {RELEASE.name} had these, so keep them beside any new spelling:\n  "
                + "\n  ".join(gone)
                + "\nTo add a name, just add it to the code: `./dev release` pins it with the next"
                " release. A release's folder is never edited."
            )


class Names(Case):
    def test_flags(self) -> None:
        self.assert_names("flags")

    def test_c(self) -> None:
        self.assert_names("c")

    def test_output(self) -> None:
        self.assert_names("output")

    def test_records(self) -> None:
        self.assert_names("records")


class Files(Case):
    def test_messages_as_hex_json_and_a_capture(self) -> None:
        lists = {protocol: STORED / f"{protocol}.hex" for protocol in names.PROTOCOLS}
        wires = "".join(path.read_text() for path in lists.values())
        self.assertEqual(run(PROGRAM, "encode", STORED / "messages.json"), wires)
        decoded = "".join(run(PROGRAM, "decode", "-p", it, "-f", "json", lists[it]) for it in lists)
        self.assert_whole(stored_rows("messages.json"), rows_of(decoded))
        captured = run(PROGRAM, "decode", "-f", "json", STORED / "messages.pcap")
        self.assertEqual(run(PROGRAM, "encode", given=captured.encode()), wires)

    def test_typed_hex(self) -> None:
        decoded = run(PROGRAM, "decode", "-p", "nas5gs", "-f", "json", self.typed / "nas.hex")
        wires = run(PROGRAM, "encode", given=decoded.encode()).split()
        self.assertEqual(wires, ["7e0043", "7e004d09", "7e004416", "7e0046"])

    def test_trace(self) -> None:
        trace = STORED / "naive.trace"
        report = json.loads(run(PROGRAM, "sim", "--replay", trace, "-f", "json", status=1))
        self.assertEqual(report["active_sessions"], [])
        self.assertIn("wanted-active", report["violations"])

    def test_keys(self) -> None:
        def verified(*keys: str | Path) -> int:
            rows = rows_of(run(PROGRAM, "decode", "-f", "json", *keys, STORED / "ciphered.pcap"))
            return sum(row.get("nas") == "verified" for row in rows)

        self.assertEqual(verified(), 0)
        self.assertGreater(verified("--keys", self.typed / "keys.csv"), 3)

    def test_kamf(self) -> None:
        mutate = [str(PROGRAM), "mutate", "-p", "nas5gs", "--cipher", "2", "7e004d09"]
        from_file = run(*mutate, "--kamf-file", self.typed / "kamf.hex")
        self.assertEqual(from_file, run(*mutate, "--kamf", bytes(range(32)).hex()))

    def test_nef_profiles(self) -> None:
        def selected(query: str) -> str:
            return run(PROGRAM, "select-nef", self.typed / "nefs.json", "--query", query).split()[1]

        self.assertEqual(selected('{"application": "video"}'), "a.example.org")
        self.assertEqual(selected('{"application": "v2x"}'), "b.example.org")
        self.assertEqual(selected('{"slice": {"sst": 100}}'), "a.example.org")

    def test_settings_subscribers_and_a_saved_case(self) -> None:
        with serving(self.typed / "serve.yaml") as server:
            report = json.loads(run(*server.load(self.typed / "load.yaml")))
            log = server.log.read_text
            wait_until(lambda: log().count('"ipv4":') >= len(SUPIS))
            sessions = [it for it in rows_of(log()) if "ipv4" in it]
            replay = server.load(self.typed / "load.yaml", "--replay", STORED / "case.json")
            verdict = json.loads(run(*replay))
        self.assertEqual(report["steps"]["idle"]["completed"], len(SUPIS))
        self.assertEqual(sorted(it["supi"] for it in sessions), SUPIS)
        self.assertEqual({it["ipv4"].rpartition(".")[0] for it in sessions}, {"10.45.0"})
        trials = json.loads((STORED / "case.json").read_text())["trials"]
        self.assertEqual(verdict["mutants"], sum(len(it["mutants"]) for it in trials))

    def test_exported_subscribers(self) -> None:
        lines = (STORED / "exported.csv").read_text().splitlines(keepends=True)
        # The settings themselves have the first.
        (self.typed / "subscribers.csv").write_text("".join([lines[0], *lines[2:]]))
        with serving(self.typed / "serve.yaml") as server:
            report = json.loads(run(*server.load(self.typed / "load.yaml")))
        self.assertEqual(report["completed"], len(SUPIS))

    def test_state_file(self) -> None:
        (self.typed / "state").mkdir()
        shutil.copy(STORED / "machines", self.typed / "state")
        with serving(self.typed / "serve.yaml") as server:
            held = ("n1n2_amf_ues", "n1n2_smf_sessions", "n1n2_smf_addresses")
            wait_until(lambda: all(server.metric(name) == len(SUPIS) for name in held))


class Store(Case):
    def test_redis(self) -> None:
        with redis_in(self.typed) as redis:
            for command in stored_rows("redis-commands.json"):
                redis(*command)
            records = rows_of(run(BUILD / "tests/compatibility/read_store", redis.path))
        self.assert_whole(stored_rows("redis-ues.json"), records)
        self.assertEqual(sorted(it["supi"] for it in records if "guti" in it), SUPIS)
        addresses = {it["ipv4"].rpartition(".")[0] for it in records[1::2]}
        self.assertEqual(addresses, {"10.45.0"})


class Python(Case):
    def setUp(self) -> None:
        import n1n2

        self.n1n2: Any = n1n2

    def test_names(self) -> None:
        self.assert_names("python")

    def test_messages_as_protobuf(self) -> None:
        rows = [
            line.split() for line in (STORED / "messages.protobuf.txt").read_text().splitlines()
        ]
        for protocol in names.PROTOCOLS:
            read = getattr(self.n1n2, protocol).Pdu.from_protobuf
            wires = [
                read(bytes.fromhex(it)).encode().hex() for name, it in rows if name == protocol
            ]
            self.assertEqual(wires, (STORED / f"{protocol}.hex").read_text().split())

    def test_records_as_json_protobuf_and_a_pickle(self) -> None:
        pickled = pickle.loads((STORED / "records.pickle").read_bytes())
        for row, third in zip(stored_rows("records.json"), pickled, strict=True):
            family = getattr(self.n1n2.fsm, row["family"])
            first = family.from_json(json.dumps(row["json"]))
            for record in (first, family.from_protobuf(bytes.fromhex(row["protobuf"])), third):
                self.assert_whole(row["json"], record.to_dict(named=True, secrets=True))

    def test_configurations_and_their_defaults(self) -> None:
        for role, stored in stored_rows("defaults.json"):
            config = getattr(self.n1n2, role).Config
            self.assert_whole(stored, config().to_dict(secrets=True))
            self.assertEqual(config.from_json(json.dumps(stored)), config())
