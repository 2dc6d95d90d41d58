"""n1n2 mutate."""

import hashlib
import hmac
import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

COMPLETE = "20290018000003000a4002000700554002002a003c00050100050006"
COMMAND = "0029000e000002007200024009000f40018a"


def n1n2(*arguments, text=""):
    command = [os.environ["N1N2_PROGRAM"], *map(str, arguments)]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False)


class Mutate(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_hex_and_a_capture_get_the_same_mutants_of_a_seed(self):
        call = ["mutate", "-p", "ngap", "--count", 40, "--keep", "amf_ue_ngap_id", "-"]
        text = f"{COMPLETE}\n{COMMAND}\n"
        done = n1n2(*call, "--seed", 7, "--explain", text=text)
        mutants = done.stdout.split()
        self.assertEqual((done.returncode, len(mutants)), (0, 40))
        self.assertFalse({COMPLETE, COMMAND} & set(mutants))
        self.assertRegex(done.stderr, "mutant 40: [a-z_]+")
        self.assertNotEqual(n1n2(*call, "--seed", 8, text=text).stdout, done.stdout)

        capture = self.folder / "mutants.pcap"
        self.assertEqual(n1n2(*call, "--seed", 7, "--pcap", capture, text=text).returncode, 0)
        self.assertIn(bytes.fromhex(mutants[-1]), capture.read_bytes())
        again = n1n2("mutate", "--count", 3, capture)
        self.assertEqual((again.returncode, len(again.stdout.split())), (0, 3))

    def test_a_bad_message_does_not_stop_the_rest(self):
        done = n1n2("mutate", "-p", "ngap", "--count", 2, "-", text=f"2029\n{COMPLETE}\n")
        self.assertEqual((done.returncode, len(done.stdout.split())), (1, 2))
        self.assertIn("line 1", done.stderr)

    def test_refusals(self):
        done = n1n2("mutate", "-p", "ngap", "--mutations", "drop,repaet", COMPLETE)
        self.assertEqual(done.returncode, 2)
        self.assertIn('did you mean "repeat"', done.stderr)
        done = n1n2("mutate", "-p", "nas5gs", "--mutations", "reorder", "7e0043")
        self.assertEqual((done.returncode, done.stdout), (1, ""))
        self.assertIn("none of these mutations applies", done.stderr)
        done = n1n2("mutate", "-p", "ngap", "--keep", "amf_ue_ngap_ID", COMPLETE)
        self.assertEqual(done.returncode, 2)
        self.assertIn('did you mean "amf_ue_ngap_id"', done.stderr)
        done = n1n2("mutate", "-p", "naseps", "--kamf-file", "-", "0746", text="00" * 32)
        self.assertEqual(done.returncode, 2)
        self.assertIn("only 5GS NAS", done.stderr)

    def test_a_wrong_key_or_cipher_gets_a_warning(self):
        call = ["mutate", "-p", "nas5gs", "--kamf-file", "-", "7e0224fde9750017ae2371"]
        key = bytes(range(32)).hex()
        self.assertEqual(n1n2(*call, "--cipher", 2, text=key).stderr, "")
        self.assertIn("does not verify", n1n2(*call, text=key).stderr)
        self.assertIn("does not verify", n1n2(*call, "--cipher", 2, text="00" * 32).stderr)

    def test_a_handovers_nas_container_is_not_protected(self):
        request = n1n2("generate", "-p", "ngap", "--type", "HandoverRequest", "--present", 0).stdout
        message = json.loads(n1n2("decode", "-p", "ngap", "-f", "json", request.strip()).stdout)
        message["value"]["nasc"] = {"hex": "5ec2e75ec2e75ec2"}
        request = n1n2("encode", json.dumps(message)).stdout.strip()
        call = [
            "mutate",
            "--type",
            "HandoverRequest",
            "-p",
            "ngap",
            "--kamf-file",
            "-",
            "--keep",
            "nasc",
        ]
        mutant = n1n2(*call, "--mutations", "change", request, text="00" * 32).stdout
        self.assertIn("085ec2e75ec2e75ec2", mutant)

    def test_the_mac_is_the_one_that_openssl_computes(self):
        kamf, count = bytes(range(32)), 5
        call = ["mutate", "-p", "nas5gs", "--kamf-file", "-", "--nas-count", count, "7e0043"]
        done = n1n2(*call, text=kamf.hex() + "\n")
        self.assertEqual(done.returncode, 0, done.stderr)
        mutant = bytes.fromhex(done.stdout)

        # TS 33.501 §A.8 and TS 33.401 §B.2.3.
        key = hmac.digest(kamf, bytes.fromhex("69020001020001"), hashlib.sha256)[16:]
        covered = count.to_bytes(4, "big") + bytes([1 << 3, 0, 0, 0]) + mutant[6:]
        cmac = ["openssl", "mac", "-cipher", "AES-128-CBC", "-macopt", f"hexkey:{key.hex()}"]
        mac = subprocess.run(
            [*cmac, "-binary", "CMAC"], input=covered, capture_output=True, check=True
        )
        self.assertEqual(mutant[:7], b"\x7e\x02" + mac.stdout[:4] + bytes([count]))

    def test_a_bad_key_is_not_quoted(self):
        done = n1n2("mutate", "-p", "nas5gs", "--kamf-file", "-", "7e0043", text="5ec2e75ec2e7")
        self.assertEqual(done.returncode, 2)
        self.assertIn("64 hex digits", done.stderr)
        self.assertNotIn("5ec2e7", done.stderr)
        for flag in ("--kamf", "--kamf-file"):
            done = n1n2("mutate", "-p", "nas5gs", flag, "5ec2e7" * 8, "7e0043")
            self.assertEqual(done.returncode, 2)
            self.assertNotIn("5ec2e7", done.stderr)

    def test_a_key_is_given_itself_or_in_a_file(self):
        call, key = ["mutate", "-p", "nas5gs", "7e0043"], bytes(range(32)).hex()
        done = n1n2(*call, "--kamf", key)
        self.assertEqual(done.returncode, 0, done.stderr)
        self.assertEqual(done.stdout, n1n2(*call, "--kamf-file", "-", text=key).stdout)
        self.assertIn("not both", n1n2(*call, "--kamf", key, "--kamf-file", "-", text=key).stderr)
