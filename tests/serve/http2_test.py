"""The host's HTTP/2 and TLS, as curl, nghttp and nghttpd find them. All is on the loopback."""

import json
import socket
import ssl
import subprocess
import sys
import tempfile
import time
import unittest
from collections.abc import Callable
from pathlib import Path

PROGRAM = sys.argv.pop(1)
SUPI = "imsi-001010000000001"
AM_DATA = f"/nudm-sdm/v2/{SUPI}/am-data"
AUTHENTICATIONS = "/nausf-auth/v1/ue-authentications"
FIRST, SECOND = (f"7f0c2a54-9d1e-4b3a-8c55-00000000000{n}" for n in (1, 2))
PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes([0, 0, 0, 4, 0, 0, 0, 0, 0])


def run(*command: str, body: str = "") -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, input=body, capture_output=True, text=True, check=False)


class Case(unittest.TestCase):
    """Our UDM, with two AMFs as its peers."""

    scheme = "http"

    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.ports = [self.reserve().getsockname()[1] for _ in range(2)]
        self.amfs = [f"{self.scheme}://127.0.0.1:{port}" for port in self.ports]

    def reserve(self) -> socket.socket:
        held = self.enterContext(socket.socket())
        held.bind(("127.0.0.1", 0))
        held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        return held

    def spawn(self, name: str, *command: str) -> Callable[[], str]:
        """Returns what reads its output."""
        output = self.folder / f"{name}.log"
        with output.open("w") as file:
            process = subprocess.Popen(command, stdout=file, stderr=file)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        return lambda: output.read_text(errors="replace")

    def wait_for(self, text: str, read: Callable[[], str]) -> None:
        deadline = time.monotonic() + 60
        while text not in read() and time.monotonic() < deadline:
            time.sleep(0.01)
        self.assertIn(text, read())

    def serve(self, function: str, sbi: dict[str, object], **more: object) -> Callable[[], str]:
        config = self.folder / f"{function}.yaml"
        config.write_text(json.dumps({"function": function, "sbi": sbi, **more}))
        any_ports = ["--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"]
        log = self.spawn(function, PROGRAM, "serve", "--config", str(config), *any_ports)
        self.wait_for("Metrics on", log)
        return log

    def start(self, function: str = "udm", **sbi: object) -> None:
        peers = [
            {"type": "amf", "api_root": root, "instance_id": instance}
            for root, instance in zip(self.amfs, (FIRST, SECOND), strict=True)
        ]
        self.log = self.serve(function, {"address": "127.0.0.1:0", "peers": peers, **sbi})
        self.root = self.log().split("Services on ")[1].split(",")[0]
        self.address = ("127.0.0.1", int(self.root.split(":")[-1]))

    def curl(self, path: str, *options: str, body: str = "", by: str = FIRST) -> tuple[int, str]:
        """The status is 0 if there is none."""
        command = ["curl", "-qsS", "--noproxy", "*", "--http2-prior-knowledge", "-A", f"AMF-{by}"]
        if body:
            command += ["-H", "content-type: application/json", "--data-binary", "@-"]
        result = run(*command, "-w", "%{http_code}", *options, self.root + path, body=body)
        return int(result.stdout[-3:]), result.stdout[:-3] + result.stderr

    def register(self, by: str, callback: str, *options: str) -> int:
        guami = {"plmnId": {"mcc": "001", "mnc": "01"}, "amfId": "01004" + by[-1]}
        body = {"amfInstanceId": by, "deregCallbackUri": callback, "guami": guami, "ratType": "NR"}
        path = f"/nudm-uecm/v1/{SUPI}/registrations/amf-3gpp-access"
        return self.curl(path, "-X", "PUT", *options, body=json.dumps(body), by=by)[0]

    def nghttpd(self, *options: str) -> Callable[[], str]:
        """In the place of the first AMF."""
        command = ["nghttpd", "-v", "-a", "127.0.0.1", "-d", str(self.folder), str(self.ports[0])]
        log = self.spawn("nghttpd", "stdbuf", "-oL", *command, *options)
        self.wait_for("listen", log)
        return log


class Plain(Case):
    def test_answers_curl(self) -> None:
        self.start()
        request = {"supiOrSuci": SUPI, "servingNetworkName": "5G:mnc001.mcc001.3gppnetwork.org"}
        status, text = self.curl(AUTHENTICATIONS, "-i", body=json.dumps(request))
        self.assertEqual(status, 201, text)
        self.assertIn(f"location: {self.root}{AUTHENTICATIONS}/", text)
        self.assertEqual(json.loads(text.split("\n\n")[1])["authType"], "5G_AKA")
        self.assertEqual(self.curl("/nowhere")[0], 404)
        self.assertEqual(self.curl(AM_DATA, "--head")[0], 405)
        self.assertEqual(self.curl(AUTHENTICATIONS, body="{")[0], 400)
        self.assertEqual(self.curl(AM_DATA, by="unknown")[0], 403)

    def test_answers_more_streams_than_may_be_open_through_a_small_window(self) -> None:
        self.start()
        options = ["-n", "-s", "-m", "1100", "-w", "6", "-H", f"user-agent: AMF-{FIRST}"]
        result = run("nghttp", *options, self.root + AM_DATA)
        self.assertEqual(result.stdout.count(" 200 "), 1100, result.stderr)

    def test_refuses_what_is_past_a_limit(self) -> None:
        self.start()
        request = json.dumps({"supiOrSuci": SUPI, "servingNetworkName": "x"})
        self.assertNotIn(self.curl(AUTHENTICATIONS, body=request.ljust(512 << 10))[0], (0, 413))
        self.assertEqual(self.curl(AUTHENTICATIONS, body=request.ljust(600 << 10))[0], 413)
        self.assertEqual(self.curl("/" + "x" * 3000)[0], 414)
        self.assertEqual(self.curl(AM_DATA, "-H", "filler: " + "x" * 15000)[0], 200)
        self.assertEqual(self.curl(AM_DATA, "-H", "filler: " + "x" * 17000)[0], 0)
        self.assertEqual(self.curl(AM_DATA, "--http1.1")[0], 0)
        self.assertEqual(self.curl(AM_DATA)[0], 200)

    def test_holds_only_so_much_for_one_connection(self) -> None:
        self.start()
        body = self.folder / "body"
        body.write_text(" " * (500 << 10))
        outputs = [
            run("nghttp", "-nv", "-m", streams, "-d", str(body), self.root + AM_DATA).stdout
            for streams in ("8", "16")
        ]
        self.assertEqual(outputs[0].count(":status: 403"), 8)
        self.assertIn("ENHANCE_YOUR_CALM", outputs[1])

    def test_resets_a_request_that_never_ends(self) -> None:
        self.start(timeout="100ms")
        client = self.enterContext(socket.create_connection(self.address, timeout=60))
        # HEADERS on stream 1, without END_STREAM: POST, http, / and an authority.
        client.sendall(PREFACE + bytes([0, 0, 6, 1, 4, 0, 0, 0, 1, 0x83, 0x86, 0x84, 1, 1, 0x78]))
        heard = b""
        while not heard.endswith(bytes([0, 0, 4, 3, 0, 0, 0, 0, 1, 0, 0, 0, 8])):
            more = client.recv(4096)
            self.assertTrue(more)
            heard += more

    def test_says_504_when_its_machine_gives_no_answer(self) -> None:
        silent = self.reserve()
        silent.listen()
        udm = {"type": "udm", "api_root": f"http://127.0.0.1:{silent.getsockname()[1]}"}
        self.start("smf", timeout="100ms", peers=[{"type": "amf", "api_root": self.amfs[0]}, udm])
        data = {
            "supi": SUPI,
            "pduSessionId": 5,
            "dnn": "internet",
            "sNssai": {"sst": 1},
            "n1SmMsg": {"contentId": "sm"},
            "smContextStatusUri": f"{self.amfs[0]}/status",
        }
        body = self.folder / "body"
        body.write_bytes(
            b"--x\r\nContent-Type: application/json\r\n\r\n%b\r\n--x\r\nContent-Id: sm\r\n\r\n"
            b"\x2e\x05\x01\xc1\xff\xff\r\n--x--" % json.dumps(data).encode()
        )
        options = ["-H", "content-type: multipart/related; boundary=x", "--data-binary", f"@{body}"]
        self.assertEqual(self.curl("/nsmf-pdusession/v1/sm-contexts", *options), (504, ""))

    def test_closes_a_connection_that_brings_no_request(self) -> None:
        self.start(timeout="100ms")
        idle = self.enterContext(socket.create_connection(self.address, 60))
        while idle.recv(4096):
            pass
        self.wait_for("no peer's request in time", self.log)

    def test_serves_no_other_instance_than_the_one_configured(self) -> None:
        self.start(peers=[{"type": "amf", "api_root": self.amfs[0], "instance_id": FIRST}])
        self.assertEqual([self.curl(AM_DATA, by=by)[0] for by in (FIRST, SECOND)], [200, 403])

    def test_lets_a_peer_in_past_idle_strangers(self) -> None:
        self.start(max_connections=4)
        idle = [self.enterContext(socket.create_connection(self.address, 60)) for _ in range(8)]
        self.assertEqual(self.curl(AM_DATA)[0], 200)
        while idle[0].recv(4096):
            pass

    def test_calls_back_only_a_configured_peer(self) -> None:
        self.start()
        amf = self.nghttpd("--no-tls")
        stranger = self.reserve()
        stranger.listen()
        elsewhere = f"127.0.0.1:{stranger.getsockname()[1]}"
        for root in (f"http://{elsewhere}", f"{self.amfs[0]}@{elsewhere}", self.amfs[1]):
            self.assertEqual(self.register(FIRST, f"{root}/gone"), 400)
        self.assertEqual(self.register(FIRST, f"{self.amfs[0]}/gone"), 201)
        self.assertEqual(self.register(SECOND, f"{self.amfs[1]}/gone"), 201)
        self.wait_for(":path: /gone", amf)
        self.wait_for(":status: 404", amf)
        stranger.setblocking(False)
        self.assertRaises(BlockingIOError, stranger.accept)


class MutualTls(Case):
    scheme = "https"

    def setUp(self) -> None:
        super().setUp()
        self.certify("ca", "")

    def certify(self, name: str, names: str = "IP:127.0.0.1", by: str = "ca") -> dict[str, str]:
        key, certificate = (str(self.folder / f"{name}.{end}") for end in ("key", "pem"))
        command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "group:P-256", "-noenc"]
        command += ["-subj", f"/CN={name}", "-keyout", key, "-out", certificate]
        if names:
            command += ["-addext", f"subjectAltName={names}"]
            command += ["-CA", f"{self.folder}/{by}.pem", "-CAkey", f"{self.folder}/{by}.key"]
        result = run(*command)
        self.assertEqual(result.returncode, 0, result.stderr)
        return {"certificate": certificate, "key": key, "authorities": f"{self.folder}/ca.pem"}

    def showing(self, name: str, names: str = "IP:127.0.0.1", by: str = "ca") -> list[str]:
        files = self.certify(name, names, by)
        return [
            "--cacert",
            files["authorities"],
            "--cert",
            files["certificate"],
            "--key",
            files["key"],
        ]

    def test_goes_by_the_certificate(self) -> None:
        self.start(tls=self.certify("udm"))
        first = self.showing("first", f"IP:127.0.0.1,URI:urn:uuid:{FIRST}")
        self.assertEqual(self.curl(AM_DATA, *first)[0], 200)
        self.assertEqual(self.curl(AM_DATA, *first, "--tls-max", "1.2")[0], 200)
        self.assertEqual(self.curl(AM_DATA, *first, by="unknown")[0], 200)
        self.assertEqual(self.curl(AM_DATA, *first, by=SECOND)[0], 403)
        self.assertEqual(self.curl(AM_DATA, *self.showing("host"), by=SECOND)[0], 200)
        self.assertEqual(self.curl(AM_DATA, *self.showing("other", "DNS:other.test"))[0], 403)

    def test_goes_by_the_host_of_a_peer_whose_id_it_was_not_told(self) -> None:
        peers = [{"type": "amf", "api_root": root} for root in self.amfs]
        peers[1] |= {"type": "smf", "instance_id": SECOND}
        self.start(tls=self.certify("udm"), peers=peers)
        amf = self.showing("amf", f"IP:127.0.0.1,URI:urn:uuid:{FIRST}")
        self.assertEqual(self.curl(AM_DATA, *amf)[0], 200)
        smf = self.showing("smf", f"IP:127.0.0.1,URI:urn:uuid:{SECOND}")
        self.assertEqual(self.curl(AM_DATA, *smf)[0], 403)
        self.wait_for(f"is for: 127.0.0.1 urn:uuid:{SECOND}", self.log)

    def test_says_that_it_closes(self) -> None:
        self.start(tls=self.certify("udm"), max_connections=1)
        files = self.certify("amf")
        context = ssl.create_default_context(cafile=files["authorities"])
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        context.options &= ~ssl.OP_IGNORE_UNEXPECTED_EOF
        context.load_cert_chain(files["certificate"], files["key"])
        context.set_alpn_protocols(["h2"])
        plain = socket.create_connection(self.address, 60)
        client = self.enterContext(
            context.wrap_socket(plain, server_hostname="127.0.0.1", suppress_ragged_eofs=False)
        )
        self.assertTrue(client.recv(4096))
        self.enterContext(socket.create_connection(self.address, 60))
        # Without close_notify this raises.
        while client.recv(4096):
            pass

    def test_takes_no_client_without_a_good_certificate(self) -> None:
        self.start(tls=self.certify("udm"))
        self.certify("rogue", "")
        self.assertEqual(self.curl(AM_DATA, "--cacert", f"{self.folder}/ca.pem")[0], 0)
        self.wait_for("peer did not return a certificate", self.log)
        self.assertEqual(self.curl(AM_DATA, *self.showing("forged", by="rogue"))[0], 0)
        self.wait_for("certificate verify failed", self.log)
        self.assertEqual(self.curl(AM_DATA, *self.showing("amf"), "--http1.1")[0], 0)
        self.root = self.root.replace("https", "http")
        self.assertEqual(self.curl(AM_DATA)[0], 0)

    def call_back(self, server: dict[str, str]) -> Callable[[], str]:
        self.start(tls=self.certify("udm"))
        amf = self.nghttpd("--verify-client", server["key"], server["certificate"])
        options = self.showing("amf")
        self.assertEqual(self.register(FIRST, f"{self.amfs[0]}/gone", *options), 201)
        self.assertEqual(self.register(SECOND, f"{self.amfs[1]}/gone", *options), 201)
        return amf

    def test_calls_a_server_with_a_good_certificate(self) -> None:
        self.wait_for(":path: /gone", self.call_back(self.certify("server")))

    def test_calls_no_server_with_another_hosts_certificate(self) -> None:
        amf = self.call_back(self.certify("server", "IP:127.0.0.2"))
        self.wait_for("IP address mismatch", self.log)
        self.assertNotIn(":path", amf())

    def test_calls_no_server_that_has_its_name_only_as_the_subject(self) -> None:
        named = {"api_root": "https://amf.test", "address": f"127.0.0.1:{self.ports[0]}"}
        peers = [
            {"type": "amf", "instance_id": FIRST, **named},
            {"type": "amf", "instance_id": SECOND, "api_root": self.amfs[1]},
        ]
        self.start(tls=self.certify("udm"), peers=peers)
        server = self.certify("amf.test", f"URI:urn:uuid:{FIRST}")
        self.nghttpd(server["key"], server["certificate"])
        first = self.showing("first", f"URI:urn:uuid:{FIRST}")
        self.assertEqual(self.register(FIRST, "https://amf.test/gone", *first), 201)
        self.assertEqual(self.register(SECOND, f"{self.amfs[1]}/gone", *self.showing("amf")), 201)
        self.wait_for("hostname mismatch", self.log)

    def test_calls_no_server_that_no_authority_vouches_for(self) -> None:
        self.certify("rogue", "")
        amf = self.call_back(self.certify("server", by="rogue"))
        self.wait_for("certificate verify failed", self.log)
        self.assertNotIn(":path", amf())

    def test_carries_a_load_between_named_hosts(self) -> None:
        ends = {
            name: {"api_root": f"https://{name}.test/core", "address": f"127.0.0.1:{port}"}
            for name, port in zip(("amf", "smf"), self.ports, strict=True)
        }
        for own, other in ("smf", "amf"), ("amf", "smf"):
            tls = self.certify(own, f"DNS:{own}.test")
            peers = [{"type": other, "ours": True, **ends[other]}]
            sbi: dict[str, object] = {**ends[own], "tls": tls, "peers": peers, "timeout": "10m"}
            log = self.serve(own, sbi, amf={"call_guard": "10m"}, smf={"calls": {"timeout": "10m"}})
        amf = log().split("NGAP on ")[1].split(",")[0]
        result = run(PROGRAM, "load", "--amf", amf, "--ues", "20")
        self.assertEqual(result.returncode, 0, result.stdout + result.stderr + log())

    def test_names_a_file_that_it_cannot_use(self) -> None:
        files = self.certify("udm")
        config = self.folder / "udm.yaml"
        for setting, wrong in ("certificate", "none"), ("key", "ca.key"), ("authorities", "ca.key"):
            sbi = {
                "tls": {**files, setting: wrong},
                "peers": {"type": "amf", "api_root": self.amfs[0]},
            }
            config.write_text(json.dumps({"function": "udm", "sbi": sbi}))
            result = run(PROGRAM, "serve", "--check", "--config", str(config))
            self.assertIn(f"sbi.tls.{setting}: it must be a PEM file", result.stderr)


class Settings(Case):
    def check(self, settings: str) -> str:
        config = self.folder / "core.yaml"
        config.write_text(settings)
        return run(PROGRAM, "serve", "--check", "--config", str(config)).stderr

    def test_refuses_those_that_cannot_work(self) -> None:
        smf = "type: smf, api_root: 'http://127.0.0.1:1'"
        for sbi, reason in {
            "{}": "needs sbi.peers",
            "{peers: {api_root: 'http://127.0.0.1:1'}}": "needs a type",
            "{peers: {type: smf, api_root: 127.0.0.1}}": "peers[0].api_root: it is not a URI",
            "{peers: {type: smf, api_root: 'http://smf.test'}}": "no name is looked up",
            "{peers: {type: smf, api_root: 'http://127.0.0.1:70000'}}": "its port is wrong",
            "{peers: {type: smf, api_root: 'https://127.0.0.1'}}": "https needs sbi.tls",
            "{peers: {type: amf, api_root: 'http://[::1]:1'}}": "needs its guami",
            "{peers: {type: ausf, api_root: 'http://127.0.0.1'}}": "UDM too",
            f"{{peers: {{{smf}, instance_id: x}}}}": "not a UUID",
            f"{{peers: [{{{smf}}}, {{{smf}}}]}}": "the same api_root",
            f"{{peers: {{{smf}}}, address: 0.0.0.0}}": "give sbi.api_root",
            f"{{peers: {{{smf}}}, tls: {{key: k}}}}": "needs certificate, key and authorities",
            f"{{peers: {{{smf}}}, timeout: 0}}": "must be positive",
        }.items():
            with self.subTest(sbi):
                self.assertIn(reason, self.check(f"function: amf\nsbi: {sbi}"))
        self.assertIn("runs alone", self.check(f"sbi: {{peers: {{{smf}}}}}"))
        public = f"function: udm\nsbi: {{address: 192.0.2.1, peers: {{{smf}}}}}"
        self.assertIn("only on the loopback", self.check(public))


if __name__ == "__main__":
    unittest.main()
