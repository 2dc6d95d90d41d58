import re
import shutil
import subprocess
import unittest
from pathlib import Path

from support import ROOT, Case

import n1n2

PROGRAM = """\
from n1n2 import ngap

pdu = ngap.decode(b"", nested=True)
assert isinstance(pdu, ngap.UeContextReleaseComplete)
item = ngap.PduSessionResourceItemCxtRelCpl(pdu_session_id=1)
pdu.pdu_session_resource_list_cxt_rel_cpl = (item,)
total: int = sum(it.pdu_session_id for it in pdu.pdu_session_resource_list_cxt_rel_cpl or [])
cause = ngap.Cause(nas=ngap.CauseNas.deregister)
pdu.amf_ue_ngapid  # attr-defined
pdu.ran_ue_ngapid = 1  # attr-defined
pdu.amf_ue_ngap_id = "7"  # assignment
ngap.UeContextReleaseComplete(amf_ue_ngap_id=1)  # call-arg
ngap.Cause(nas=ngap.CauseMisc.unspecified)  # arg-type
cause.nas.name  # union-attr
"""


@unittest.skipUnless(shutil.which("mypy"), "mypy is not installed")
class Stubs(Case):
    def test_mypy_accepts_the_examples_and_rejects_each_mistake(self):
        folder = self.folder()
        (folder / "n1n2").symlink_to(Path(n1n2.__file__).parent)
        (folder / "program.py").write_text(PROGRAM)
        examples = ROOT / "examples" / "python"
        command = ["mypy", "--strict", "--cache-dir=/dev/null", "program.py", examples]
        report = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
        lines = enumerate(PROGRAM.splitlines(), start=1)
        expected = [("program.py", str(n), it.split("# ")[1]) for n, it in lines if "#" in it]
        self.assertEqual(re.findall(r"(.+):(\d+): error: .*\[(.+)\]", report), expected, report)
