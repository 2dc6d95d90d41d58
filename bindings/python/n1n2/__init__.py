"""5G signalling: codecs for NGAP, S1AP, NAS, PFCP and GTPv2-C, state machines and a simulator.

Each schema is a module of classes: `n1n2.ngap`, `n1n2.nas5gs`, `n1n2.amf` and so on.

    from n1n2 import ngap

    match ngap.decode(data):
        case ngap.UeContextReleaseComplete() as complete:
            print(complete.amf_ue_ngap_id, ngap.active_sessions(complete))
"""

from . import _modules, _native, capture, sim
from ._machine import Machine
from ._mutator import mutate
from ._values import ArgumentError, Bits, Choice, Enumeration, Error, Finding, List, Record, Value

__all__ = [
    "ArgumentError",
    "Bits",
    "Choice",
    "Enumeration",
    "Error",
    "Finding",
    "List",
    "Machine",
    "Record",
    "Value",
    "capture",
    "mutate",
    "sim",
]
__version__ = _native.version

globals().update(_modules.install())
