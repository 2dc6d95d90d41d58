// A part of NGAP as a product on osmocom's runtime has it. It is written by hand from TS 38.413
// §9.4, in the shape of the asn1c compiler's output, and shares nothing with our schema.
#pragma once

#include <ANY.h>
#include <INTEGER.h>
#include <asn_SEQUENCE_OF.h>

enum { id_UEContextRelease = 41 };
enum { id_AMF_UE_NGAP_ID = 10, id_PDUSessionResourceListCxtRelCpl = 60 };

using AMF_UE_NGAP_ID_t = INTEGER_t;

struct ProtocolIE_Field_t {
  long id;
  long criticality;
  ANY_t value;
  asn_struct_ctx_t _asn_ctx;
};

struct ProtocolIE_Container_t {
  A_SEQUENCE_OF(ProtocolIE_Field_t) list;
  asn_struct_ctx_t _asn_ctx;
};

struct PDUSessionResourceItemCxtRelCpl_t {
  long pDUSessionID;
  ProtocolIE_Container_t* iE_Extensions;
  asn_struct_ctx_t _asn_ctx;
};

struct PDUSessionResourceListCxtRelCpl_t {
  A_SEQUENCE_OF(PDUSessionResourceItemCxtRelCpl_t) list;
  asn_struct_ctx_t _asn_ctx;
};

struct HandoverRequiredTransfer_t {
  long* directForwardingPathAvailability;
  ProtocolIE_Container_t* iE_Extensions;
  asn_struct_ctx_t _asn_ctx;
};

struct UEContextReleaseComplete_t {
  ProtocolIE_Container_t protocolIEs;
  asn_struct_ctx_t _asn_ctx;
};

struct SuccessfulOutcome_t {
  long procedureCode;
  long criticality;
  ANY_t value;
  asn_struct_ctx_t _asn_ctx;
};

enum NGAP_PDU_PR {
  NGAP_PDU_PR_NOTHING,
  NGAP_PDU_PR_initiatingMessage,
  NGAP_PDU_PR_successfulOutcome,
  NGAP_PDU_PR_unsuccessfulOutcome,
};

struct NGAP_PDU_t {
  NGAP_PDU_PR present;
  union {
    SuccessfulOutcome_t initiatingMessage;
    SuccessfulOutcome_t successfulOutcome;
    SuccessfulOutcome_t unsuccessfulOutcome;
  } choice;
  asn_struct_ctx_t _asn_ctx;
};

extern asn_TYPE_descriptor_t asn_DEF_AMF_UE_NGAP_ID;
extern asn_TYPE_descriptor_t asn_DEF_PDUSessionResourceListCxtRelCpl;
extern asn_TYPE_descriptor_t asn_DEF_HandoverRequiredTransfer;
extern asn_TYPE_descriptor_t asn_DEF_UEContextReleaseComplete;
extern asn_TYPE_descriptor_t asn_DEF_NGAP_PDU;

/// How many blocks the product's runtime holds, as talloc counts them.
std::size_t blocks_of_the_product();
