"""Converts the specification's names mechanically: AMF-UE-NGAP-ID is amf_ue_ngap_id."""

import re
from functools import cache

# Phrases whose capitals do not mark their words, as in NRencryption, QoS and Listfor.
_PHRASES = re.findall(
    r"\S+",
    """5GC 5QI A2X AIoTF AIoT CE-capab CE-mode-B-restricted CE-mode-B CIoT CN-packet CN-subgroup
    DAPS-response-indicator Data-for Day-of eDRX eNodeB eRedCap Estimate-of EUTRA-encryption
    EUTRA-integrity EUTRAN-to Failed-to Failure-cell Failure-for Follow-on Global-eNB Global-gNB
    gNodeB IEs IoT IPsec IPv4v6 IPv4 IPv6 List-for Mapping-and Marking-or MBS-qos MH-UE-to
    NGRAN-node NGRAN-to No-of NR-encryption NR-integrity Nr-of NRPPa NSSAI-in PDU-set-based PDU-set
    PEIPS-assistance PLMN-identity ProSe-PC5 ProSe PSCell PCell QoE QoS RAN-feedback-type RedCap
    Reestablishment-cell Request-on Scope-of Setup-or SNPN-cell Source-cell Source-eNB Source-en-gNB
    Source-to Target-cell-in Target-cell Target-eNB Target-gNB Target-to Time-of Time Traceable-to
    UE-subscription UE-to UL-end-marker-expected V2X Connection-with Paging-eDRX""",
)
# Those that only S1AP has.
_PHRASES += re.findall(
    r"\S+",
    """Aggressor-eCGI Broadcast-5GS-TAI Cancelled-cell-in CDMA2000-and-UTRAN Completed-cell-in
    Connected-en-gNB Context-at COUNT-value CS-only Downlink-S1-CDMA2000-tunnelling EN-DC-SON-en-gNB
    EN-DC-SON-eNB eNB-name eNB-X2-GTP-TLAs eNB-X2-TLAs eNB-X2 Extended-coverage Five-GS-TAC
    Five-GS-TAI GERAN-and-UTRAN GERAN-to-LTE Global-en-gNB GTP-TLAa HFN-for-PDCP
    IMS-voice-EPS-fallback-from-5G kHz120 kHz15 kHz240 kHz30 kHz480 kHz60 kHz960 Logged-MBSFN-MDT
    LPPa LTE-to-GERAN LTE-to-UTRAN Mapped-from-5G MME-name NR-restricted-in-5GS
    NR-restricted-in-EPS-as NR-restriction-in-5GS NR-restriction-in-EPS-as Number-of-broadcast
    One-X-MEID One-X-MSI One-X-RAND One-X-SRVCC Parameters-from Parameters-to Profile-ID-for
    PS-and-CS PWS-failed RAB-level RAB-subject-to RAB-to Receive-status-of-UL-PDCP-SDUs Reference-at
    SN-length SN-length12 SN-length15 SN-length18 Source-of-UE SSB-frequencies Target-en-gNB
    Transfer-type TS1-reloc-overall TS1-reloc-prep TX2-reloc-overall UE-aggregate
    Uplink-S1-CDMA2000-tunnelling UTRAN-to-LTE X2-TNL""",
)
_PHRASE_WORDS = {phrase.replace("-", "").lower(): phrase.lower().split("-") for phrase in _PHRASES}
_PHRASE = re.compile(
    "(?:^|(?=[A-Z5]))((?i:" + "|".join(sorted(_PHRASE_WORDS, key=len, reverse=True)) + "))(?![a-z])"
)

# Acronyms that the modules run together, as in NGRANCGI. Any other run of capitals stays whole.
_ACRONYMS = frozenset(
    re.findall(
        r"\w+",
        """AMBR AMF AOI ARFCN AS CAG CE CGI CN COUNT CP CU DAPS DC DL DRB DRX DU ECN EN ENB EPS
        ERAB EUTRA EUTRAN FEC GBR GNB GTP GUAMI HO HOF IAB ID IE IMEISV IP IWF LAI LPWUS LTE LTM
        MBS MDT MME MRB MT NAS NB NG NGAP NGU NGRAN NID NPN NR NRPPA NSAG NSSAI NTN PC5 PDB PDCP
        PDU PLMN PNI PS QMC RAB RAN RAT RIM RLF RNC RRC RS RSRP RSRQ SDT SINR SL SNPN SN SON
        SRVCC TA TAC TAI TEID TLA TNGF TNL TNLA TSC TSS TWIF UE UL UP UPF URI UTRA UTRAN WLAN
        WUS""",
    )
)


@cache
def _split_run(run: str) -> tuple[str, ...] | None:
    """The fewest acronyms that a run of capitals is made of."""
    if run in _ACRONYMS:
        return (run,)
    splits = [
        (run[:at], *rest)
        for at in range(len(run) - 1, 1, -1)
        if run[:at] in _ACRONYMS and (rest := _split_run(run[at:]))
    ]
    return min(splits, key=len) if splits else None


def words(name: str) -> list[str]:
    found: list[str] = []
    for part in name.split("-"):
        part = _PHRASE.sub(lambda match: f" {' '.join(_PHRASE_WORDS[match[1].lower()])} ", part)
        # A member's name starts in lower case even when its first word is an acronym.
        part = re.sub(r"^[a-z](?=\d*[A-Z]{2}|[A-Z]\d*$|[A-Z]\d* )", lambda m: m[0].upper(), part)
        for word in re.findall(r"[A-Z]{2,}s(?![a-z])|[A-Z0-9]+(?![a-z])|[A-Z]?[a-z0-9]+", part):
            found += _split_run(word) or [word]
    return [word.lower() for word in found]


def member_name(name: str) -> str:
    parts = words(name)
    if parts[0][0].isdigit():
        parts[0:1] = ["five", parts[0][1:]] if parts[0][0] == "5" else [f"n{parts[0]}"]
    return "_".join(filter(None, parts))


def type_name(name: str) -> str:
    return "".join(word.capitalize() for word in member_name(name).split("_"))
