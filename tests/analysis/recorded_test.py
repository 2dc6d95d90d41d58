"""Other stacks' captures: their keys, and each fault that is reported, held against tshark."""

import csv
import json
import os
import re
import subprocess
import unittest
from collections import Counter
from pathlib import Path

from program import faults, n1n2

TRAFFIC = Path(os.environ.get("N1N2_TRAFFIC", "absent"))
KEYS = TRAFFIC / "KEYS.tsv"

FIELDS = {
    "info": ["_ws.col.Info"],
    "source": ["ip.src"],
    "nas": ["ngap.NAS_PDU", "s1ap.NAS_PDU"],
    "count": ["nas_5gs.seq_no", "nas_eps.seq_no", "nas_eps.seq_no_short"],
    "cause": [
        "nas_5gs.mm.5gmm_cause",
        "nas_5gs.sm.5gsm_cause",
        "nas_eps.emm.cause",
        "nas_eps.esm.cause",
        "gtpv2.cause",
        "pfcp.cause",
    ],
    "ies": ["s1ap.id", "gtpv2.ie_type"],
    "sequence": ["pfcp.seqno", "gtpv2.seq"],
    "type": ["pfcp.msg_type", "gtpv2.message_type"],
    "teid": ["gtpv2.teid"],
    "procedure": ["ngap.procedureCode", "s1ap.procedureCode"],
    "outcome": [
        "ngap.successfulOutcome_element",
        "ngap.unsuccessfulOutcome_element",
        "s1ap.successfulOutcome_element",
        "s1ap.unsuccessfulOutcome_element",
    ],
    "ue": ["ngap.AMF_UE_NGAP_ID", "s1ap.MME_UE_S1AP_ID"],
}
IE_TYPES = {
    "apn": 71,
    "apn_ambr": 72,
    "bearer_contexts_to_be_created": 93,
    "cause": 2,
    "default_paging_drx": 137,
    "rat_type": 82,
    "recovery": 3,
    "sender_f_teid_for_control_plane": 87,
}


def tshark(path):
    """By frame number, the values of each group of fields."""
    names = [name for group in FIELDS.values() for name in group]
    command = ["tshark", "-n", "-r", path, "-T", "json", "-o", "nas-5gs.null_decipher:TRUE"]
    for link, protocol in [(3, "s1ap"), (5, "ngap")]:
        command += [
            "-o",
            f'uat:user_dlts:"User {link} (DLT={147 + link})","{protocol}","0","","0",""',
        ]
    done = subprocess.run(
        command + [f"-e{name}" for name in names], capture_output=True, check=True
    )
    layers = [packet["_source"]["layers"] for packet in json.loads(done.stdout)]
    return {
        number: {
            key: [value for name in group for value in layer.get(name, [])]
            for key, group in FIELDS.items()
        }
        for number, layer in enumerate(layers, 1)
    }


def letters(text):
    return re.sub("[^a-z0-9]", "", text.lower())


@unittest.skipUnless(KEYS.exists(), "N1N2_TRAFFIC is not set")
class Recorded(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        paths = sorted((TRAFFIC / "captures").iterdir())
        cls.faults = {path: faults("--keys", KEYS, path) for path in paths}
        cls.views = {path: tshark(path) for path in paths}

    def frames_of(self, kind):
        return {
            (path.stem, fault["frames"][0])
            for path, found in self.faults.items()
            for fault in found
            if fault["kind"] == kind
        }

    def test_each_ue_with_keys_is_verified_and_reads_as_in_tshark(self):
        with KEYS.open() as table:
            keyed = {row["file"] for row in csv.DictReader(table, delimiter="\t") if row["K"]}
        seen, ciphered = Counter(), set()
        for path in [TRAFFIC / name for name in sorted(keyed)]:
            for line in n1n2("decode", "-f", "summary", "--keys", KEYS, path).out.splitlines():
                frame, protection = int(line.split()[0]), re.search(r" nas=(\w+)|$", line)[1]
                seen[protection] += 1
                if "Security mode command" in line:
                    self.assertEqual(protection, "verified", f"{path.name}: {line}")
                if protection == "ciphered":
                    ciphered.add((path.stem, frame))
                if protection == "verified":
                    inner = letters(re.search(r"\[([^[\](]+)", line)[1])
                    theirs = letters(self.views[path][frame]["info"][0])
                    self.assertNotIn("securityprotected", inner)
                    seen["as tshark" if inner in theirs else "deciphered"] += 1
                    self.assertTrue(
                        inner in theirs or path.stem in {"oai-ueransim", "oai-slicing"},
                        f"{path.name}: {line}",
                    )
        # The capture lacks that UE's challenge.
        self.assertEqual(ciphered, {("oai-slicing", frame) for frame in [156, 157, 158, 159]})
        self.assertGreater(seen["as tshark"], 2000)
        self.assertGreaterEqual(seen["deciphered"], 10)
        print(dict(seen))

    def test_the_known_faults_are_found_with_or_without_keys(self):
        altered = {
            ("oai-gnbsim", 59),
            ("oai-gnbsim-vpp", 43),
            ("oai-my5grantester", 14),
            ("oai-slicing", 212),
        }
        self.assertEqual(self.frames_of("altered-capabilities"), altered)
        self.assertIn(("oai-slicing", 236), self.frames_of("reused-count"))
        keyless = {
            (fault["kind"], fault["frames"][0])
            for fault in faults(TRAFFIC / "captures/oai-slicing.pcap")
        }
        self.assertLessEqual({("altered-capabilities", 212), ("reused-count", 236)}, keyless)

    def test_no_reject_that_tshark_shows_is_missed(self):
        for path, view in self.views.items():
            theirs = {
                number
                for number, frame in view.items()
                if re.search("reject|Failure|failure|ErrorIndication|MM status", frame["info"][0])
            }
            ours = {
                frame
                for fault in self.faults[path]
                if fault["kind"] == "rejected"
                for frame in fault["frames"]
            }
            self.assertEqual(ours, theirs, path.name)

    def test_tshark_bears_out_each_fault(self):
        confirmed = Counter()
        for path, found in self.faults.items():
            for fault in found:
                with self.subTest(f"{path.name}: {fault}"):
                    confirm = getattr(self, "confirm_" + fault["kind"].replace("-", "_"))
                    confirm(self.views[path], fault["frames"], fault["text"])
                    confirmed[fault["kind"]] += 1
        print(dict(confirmed))

    def confirm_rejected(self, view, frames, text):
        frame = view[frames[0]]
        self.assertIn(letters(re.split(",| from | for ", text)[0]), letters(frame["info"][0]))
        if cause := re.search(r"#(\d+)", text):
            self.assertIn(cause[1], frame["cause"])

    def confirm_altered_capabilities(self, view, frames, text):
        replayed, sent = re.findall(r"\b[0-9a-f]{4,}\b", text)[:2]
        command, request = (view[frame]["nas"][0].replace(":", "") for frame in frames)
        self.assertRegex(command, f"7e005d....{len(replayed) // 2:02x}{replayed}")
        self.assertIn(f"2e{len(sent) // 2:02x}{sent}", request)
        self.assertNotEqual(replayed, sent)

    def confirm_reused_count(self, view, frames, text):
        later, earlier = (view[frame] for frame in frames)
        self.assertEqual((later["source"], later["count"]), (earlier["source"], earlier["count"]))
        self.assertTrue(later["count"])

    def confirm_bad_mac(self, view, frames, text):
        """tshark has no keys. The network's reply shows that it did not accept the MAC either."""
        answer = next(
            frame
            for number, frame in view.items()
            if number > frames[0] and frame["nas"] and "Downlink" in frame["info"][0]
        )
        self.assertRegex(
            answer["info"][0],
            "Service reject|(Identity|Authentication) request|Security mode command",
        )

    def confirm_missing_ie(self, view, frames, text):
        ies = view[frames[0]]["ies"]
        # A grouped IE lacks the cause that the message itself has.
        self.assertEqual(ies.count(str(IE_TYPES[text.split()[-1]])), " in " in text)
        self.assertTrue(view[frames[0]]["type"] or view[frames[0]]["procedure"])

    def confirm_stale_tunnel(self, view, frames, text):
        start, until = frames[0], re.search(r"until frame (\d+)", text)
        end = int(until[1]) if until else len(view)
        self.assertIn("S1SetupRequest", view[start]["info"][0])
        # The request that set the tunnel has the S-GW's TEID for this UE.
        teid = view[int(re.search(r"in frame (\d+)", text)[1])]["teid"]
        between = [view[number] for number in range(start, end) if view[number]["teid"] == teid]
        self.assertNotRegex(
            "".join(frame["info"][0] for frame in between), "Release Access Bearers"
        )

    def confirm_unanswered(self, view, frames, text):
        request = view[frames[0]]
        later = [frame for number, frame in view.items() if number > frames[0]]
        self.assertIn(letters(text.split(" got ")[0]), letters(request["info"][0]))
        if request["type"]:
            answer = (request["sequence"], [str(int(request["type"][0]) + 1)])
            self.assertNotIn(
                answer,
                [
                    (frame["sequence"], frame["type"])
                    for frame in later
                    if frame["source"] != request["source"]
                ],
            )
        elif " " in text.split(" got ")[0]:
            self.assertFalse([frame for frame in later if frame["nas"]])
        else:
            # Until its connection or its ID is given up.
            for frame in later:
                if "SetupRequest" in frame["info"][0] and not frame["ue"]:
                    break
                same = (
                    frame["ue"][:1] == request["ue"][:1]
                    and request["procedure"][0] in frame["procedure"]
                )
                self.assertFalse(same and frame["outcome"], frame["info"])
