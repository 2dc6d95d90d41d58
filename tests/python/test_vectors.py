from support import TRAFFIC, Case, needs_traffic

import n1n2

DIRECTIONS = {"UL": "uplink", "DL": "downlink"}


def rebuilt(value):
    """From attributes and constructors alone, so none of the decoded memory is in the result."""
    if isinstance(value, list):
        return [rebuilt(element) for element in value]
    if not isinstance(value, n1n2.Value):
        return value
    return type(value)(**{name: rebuilt(getattr(value, name)) for name in value._members})


def without_surplus(wire):
    """An NGAP or S1AP PDU as far as its length determinant says (X.691 §11.9.3)."""
    return wire[: 4 + wire[3] if wire[3] < 0x80 else 5 + ((wire[3] & 0x3F) << 8 | wire[4])]


@needs_traffic
class Vectors(Case):
    def check_row(self, module, row):
        wire = expected = bytes.fromhex(row[0])
        options = {"allow_missing": True, "nas_direction": DIRECTIONS.get(row[-1])}
        pdu = module.decode(wire, **options)
        codes = {finding.code for finding in pdu.findings}
        # The codec reports these two irregularities, and does not send them again.
        if row[-1] == "trailing":
            expected = without_surplus(wire)
            self.assertIn("trailing_bytes", codes)
        elif row[-1] == "noncanonical":
            expected = pdu.encode()
            self.assertLess(len(expected), len(wire))
            self.assertTrue(codes & {"longer_than_needed", "trailing_bytes"})
        self.assertEqual(pdu.encode(), expected)
        self.assertEqual(rebuilt(pdu).encode(), expected)

        opened = module.decode(wire, nested=True, null_ciphering=True, **options)
        if opened != pdu:
            untouched = opened.encode()
            self.assertEqual(rebuilt(opened).encode(), untouched)
            self.assertTrue(untouched == expected or len(opened.findings) > len(pdu.findings))

    def check(self, protocol, least_rows):
        rows = (TRAFFIC / "vectors" / f"{protocol}.tsv").read_text().splitlines()
        self.assertGreaterEqual(len(rows), least_rows)
        for number, row in enumerate(rows, start=1):
            with self.subTest(row=number):
                self.check_row(getattr(n1n2, protocol), row.split("\t"))

    def test_ngap(self):
        self.check("ngap", 1935)

    def test_s1ap(self):
        self.check("s1ap", 922)

    def test_nas5gs(self):
        self.check("nas5gs", 933)

    def test_naseps(self):
        self.check("naseps", 400)

    def test_pfcp(self):
        self.check("pfcp", 1462)

    def test_gtpv2(self):
        self.check("gtpv2", 558)
