import json

from support import COMPLETE, TRAFFIC, Case, needs_program, needs_traffic, run_program

from n1n2 import capture, ngap


class Captures(Case):
    @needs_traffic
    @needs_program
    def test_a_capture_has_the_messages_that_the_command_line_finds(self):
        path = TRAFFIC / "captures" / "fasferraz-enb.pcapng"
        lines = map(json.loads, run_program("decode", "-f", "json", path).splitlines())
        ours = [(it.frame, it.protocol, it.decode().__doc__) for it in capture.read(path)]
        self.assertEqual(ours, [(it["frame"], it["protocol"], it["message"]) for it in lines])
        self.assertEqual({it.protocol for it in capture.read(path, protocol="pfcp")}, {"pfcp"})

    def test_what_is_written_is_read(self):
        path = self.folder() / "n2.pcap"
        with capture.NetworkWriter(path) as writer:
            ends = {"source": writer.add_node(), "destination": "192.0.2.9"}
            writer.write(ngap.decode(COMPLETE), time_ns=5_000, stream=3, **ends)
        (pdu,) = capture.read(path)
        self.assertEqual((pdu.data, pdu.frame, pdu.time_ns, pdu.stream), (COMPLETE, 1, 5_000, 3))
        self.assertEqual((pdu.source.address, pdu.destination), ("10.0.0.1", ("192.0.2.9", 38412)))
        with self.refuses("closed"):
            writer.write(COMPLETE, "ngap", **ends)

    def test_a_failure_leaves_the_old_file(self):
        path = self.folder() / "old.pcap"
        path.write_text("old")
        with self.refuses("protocol"), capture.PduWriter(path) as writer:
            writer.write(COMPLETE, "ngap")
            writer.write(COMPLETE)
        self.assertEqual([it.read_text() for it in path.parent.iterdir()], ["old"])

    def test_a_cut_capture_warns_and_yields_what_it_has(self):
        path = self.folder() / "cut.pcap"
        with capture.PduWriter(path) as writer:
            writer.write(COMPLETE, "ngap")
            writer.write(COMPLETE, "ngap")
        path.write_bytes(path.read_bytes()[:-3])
        with self.assertWarns(capture.CaptureWarning):
            self.assertEqual(
                [(it.data, it.source) for it in capture.read(path)], [(COMPLETE, None)]
            )

    def test_hex_needs_a_protocol_and_a_bad_line_is_named(self):
        path, problems = self.folder() / "lines.txt", []
        path.write_text(f"{COMPLETE.hex()}\n00zz\n{COMPLETE.hex()}\n")
        with self.refuses("name its protocol"):
            list(capture.read(path))
        with self.refuses("line 2", str(path)):
            list(capture.read(path, protocol="ngap"))
        found = capture.read(path, protocol="ngap", on_problem=problems.append)
        self.assertEqual(([it.line for it in found], len(problems)), ([1, 3], 1))

    def test_bad_arguments_are_refused_at_once(self):
        self.assertRaises(FileNotFoundError, capture.read, self.folder() / "absent")
        self.assertRaises(FileNotFoundError, capture.PduWriter, self.folder() / "absent" / "a")
        with self.refuses("did you mean 'ngap'?"):
            capture.read(__file__, protocol="ngp")
