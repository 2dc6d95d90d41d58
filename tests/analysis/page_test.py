"""The HTML page, in headless Chromium."""

import json
import struct

from browser import Browser
from program import WithFolder, n1n2

MARKUP = "</script><img src=x onerror=\"document.title='taken'\"><!--\u2028\\"


class Page(WithFolder):
    @classmethod
    def setUpClass(cls):
        super().setUpClass()
        cls.browser = Browser(cls.folder / "profile")
        cls.addClassCleanup(cls.browser.close)

    def show(self, *arguments):
        page = self.folder / f"{self.id()}.html"
        self.assertEqual(n1n2("flow", "-o", page, *arguments).err, "")
        self.browser.open(page)
        self.browser.settle()
        return self.browser

    def tearDown(self):
        self.assertEqual(self.browser.seen("Runtime.exceptionThrown"), [])
        self.assertEqual(self.browser.seen("Log.entryAdded"), [])
        loaded = {
            event["request"]["url"] for event in self.browser.seen("Network.requestWillBeSent")
        }
        self.assertEqual(len(loaded), 1, "the page loads only itself")

    def test_it_opens_at_the_fault_and_shows_each_sessions_states(self):
        page = self.show(self.capture("naive"))
        self.assertEqual(page.texts(".head b")[:4], ["gNB1", "gNB2", "AMF", "SMF1"])
        self.assertEqual(page.texts("#faults h2"), ["2 faults"])
        self.assertIn("buff: true", page.texts("#detail pre")[0])
        self.assertEqual(
            page.texts(".lane button:last-of-type"),
            ["active at gNB2", "interrupted at gNB2"] * 2 + ["inactive"] * 2,
        )
        page.click(".lane:nth-child(2) .requested")
        self.assertIn("PDU session establishment request", page.texts("#detail pre")[0])

    def test_search_finds_fields_and_a_click_shows_them(self):
        page = self.show(self.capture("naive"))
        page.type("#search", "Uplink_Data_Status: {1,2,3,4}")
        self.assertEqual(page.texts("#count"), ["1 of 111 messages"])
        page.click(".row")
        self.assertRegex(page.texts("#detail h2")[0], "Frame \\d+: gNB2 \u2192 AMF")
        self.assertIn("uplink_data_status:", page.texts("#detail mark"))
        page.type("#search", "(no such thing")
        self.assertEqual(page.texts(".row"), [])

    def test_the_filter_keeps_one_ue(self):
        path = self.capture("restart-many-ues", "--ues", "3")
        page = self.show(path)
        self.assertEqual(len(page.texts(".lane")), 3)
        identity = page.ask("document.querySelector('#ues option:last-child').value")
        page.type("#ue", identity)
        own = len(n1n2("decode", "-f", "summary", "--ue", identity, path).out.splitlines())
        self.assertRegex(page.texts("#count")[0], f"^{own} of")
        self.assertEqual(page.texts(".lane > span"), ["Bearer 5"])

    def test_markup_in_a_name_shows_as_text(self):
        # One name comes from the command line, and one from a peer.
        name = "<i>x</i>"
        setup = n1n2("decode", "-f", "json", "-p", "ngap", self.capture("naive")).out.splitlines()[
            0
        ]
        renamed = json.loads(setup)
        renamed["value"]["ran_node_name"] = "x" * len(name)
        octets = bytes.fromhex(n1n2("encode", data=json.dumps(renamed).encode()).out)
        path = self.folder / "named.pcap"
        path.write_bytes(bare_ngap([octets.replace(b"x" * len(name), name.encode())]))
        page = self.show(path)
        page.click(".row")
        self.assertEqual(page.texts(".head b")[0], name)
        self.assertIn(name, page.texts("#detail pre")[0])

        page = self.show(self.capture("naive"), "--name", f"192.0.2.41={MARKUP}")
        self.assertIn(MARKUP, page.texts(".head b"))
        self.assertEqual(page.texts("img, i"), [])
        self.assertNotEqual(page.ask("document.title"), "taken")

    def test_ten_thousand_messages_take_no_more_elements_than_a_screenful(self):
        complete = "2029000f 000002 000a400200{0:02x} 0055400200{0:02x}"
        path = self.folder / "long.pcap"
        path.write_bytes(bare_ngap(bytes.fromhex(complete.format(n % 250)) for n in range(10_000)))
        page = self.show(path)
        self.assertEqual(page.texts("#count"), ["10000 messages"])
        page.click(".row")
        page.press("End")
        self.assertEqual(page.texts(".row[aria-selected=true] .when")[0].split()[0], "10000")
        self.assertLess(page.ask("document.querySelectorAll('*').length"), 1000)
        page.type("#search", "amf_ue_ngap_id=249")
        self.assertEqual(page.texts("#count"), ["40 of 10000 messages"])


def bare_ngap(messages):
    """A capture as a base station writes it."""
    frames = (
        struct.pack("<4I", n, 0, len(each), len(each)) + each for n, each in enumerate(messages)
    )
    return struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 152) + b"".join(frames)
