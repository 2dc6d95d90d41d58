#include "product.h"

#include <cstddef>
#include <span>

#include <NativeEnumerated.h>
#include <NativeInteger.h>
#include <constr_CHOICE.h>
#include <constr_SEQUENCE.h>
#include <constr_SEQUENCE_OF.h>
#include <talloc.h>

extern "C" {
void* talloc_asn1_ctx = talloc_new(nullptr);
}

std::size_t blocks_of_the_product() { return talloc_total_blocks(talloc_asn1_ctx) - 1; }

namespace {

using Limit = asn_per_constraint_s;
using Members = std::span<asn_TYPE_member_t>;

const struct FreedAtExit {
  ~FreedAtExit() { talloc_free(talloc_asn1_ctx); }
} freed_at_exit;

constexpr auto closed = Limit::APC_CONSTRAINED;
constexpr auto extensible =
    static_cast<Limit::asn_per_constraint_flags>(Limit::APC_CONSTRAINED | Limit::APC_EXTENSIBLE);

constexpr asn_per_constraints_s values(Limit limit) { return {limit, {}, nullptr, nullptr}; }
constexpr asn_per_constraints_s sizes(Limit limit) { return {{}, limit, nullptr, nullptr}; }

asn_TYPE_descriptor_t derived(const char* name, asn_TYPE_descriptor_t type,
                              const asn_per_constraints_s* limits, const void* specifics = nullptr,
                              Members members = {}) {
  type.name = type.xml_tag = name;
  type.per_constraints = limits;
  type.specifics = specifics;
  type.elements = members.data();
  type.elements_count = static_cast<int>(members.size());
  return type;
}

asn_TYPE_descriptor_t coded_by(asn_struct_free_f* free, per_type_decoder_f* decode,
                               per_type_encoder_f* encode) {
  asn_TYPE_descriptor_t type{};
  type.free_struct = free;
  type.aper_decoder = decode;
  type.aper_encoder = encode;
  return type;
}

asn_TYPE_member_t member(const char* name, std::size_t offset, asn_TYPE_descriptor_t& type,
                         bool optional = false) {
  asn_TYPE_member_t made{};
  made.flags = optional ? ATF_POINTER : ATF_NOFLAGS;
  made.optional = optional ? 1 : 0;
  made.memb_offset = static_cast<int>(offset);
  made.type = &type;
  made.name = name;
  return made;
}

/// `root` is the number of members before the extension marker, or 0 if there is none.
template <class T>
constexpr asn_SEQUENCE_specifics_s sequence_of_members(int root,
                                                       std::span<const int> optional = {}) {
  return {sizeof(T),
          offsetof(T, _asn_ctx),
          nullptr,
          0,
          optional.data(),
          static_cast<int>(optional.size()),
          0,
          root - 1,
          root != 0 ? root + 1 : -1};
}

template <class T>
constexpr asn_SET_OF_specifics_s list_specifics = {sizeof(T), offsetof(T, _asn_ctx), 0};

const auto sequence = coded_by(SEQUENCE_free, SEQUENCE_decode_aper, SEQUENCE_encode_aper);
const auto list = coded_by(SEQUENCE_OF_free, SEQUENCE_OF_decode_aper, SEQUENCE_OF_encode_aper);
const auto choice = coded_by(CHOICE_free, CHOICE_decode_aper, CHOICE_encode_aper);

constexpr auto one_octet = values({closed, 8, 8, 0, 255});
constexpr auto two_octets = values({closed, 16, 16, 0, 65535});
auto procedure_code = derived("ProcedureCode", asn_DEF_NativeInteger, &one_octet);
auto session_id = derived("PDUSessionID", asn_DEF_NativeInteger, &one_octet);
auto ie_id = derived("ProtocolIE-ID", asn_DEF_NativeInteger, &two_octets);

constexpr asn_INTEGER_enum_map_t criticalities[] = {
    {0, 6, "reject"}, {1, 6, "ignore"}, {2, 6, "notify"}};
constexpr asn_INTEGER_specifics_s criticality_specifics = {criticalities, nullptr, 3, 0, 1, 0, 0};
constexpr auto criticality_limits = values({closed, 2, 2, 0, 2});
auto criticality =
    derived("Criticality", asn_DEF_NativeEnumerated, &criticality_limits, &criticality_specifics);

constexpr asn_INTEGER_enum_map_t paths[] = {{0, 21, "direct-path-available"}};
constexpr asn_INTEGER_specifics_s path_specifics = {paths, nullptr, 1, 2, 1, 0, 0};
constexpr auto path_limits = values({extensible, 0, 0, 0, 0});
auto path = derived("DirectForwardingPathAvailability", asn_DEF_NativeEnumerated, &path_limits,
                    &path_specifics);

asn_TYPE_member_t field_members[] = {
    member("id", offsetof(ProtocolIE_Field_t, id), ie_id),
    member("criticality", offsetof(ProtocolIE_Field_t, criticality), criticality),
    member("value", offsetof(ProtocolIE_Field_t, value), asn_DEF_ANY)};
constexpr auto field_specifics = sequence_of_members<ProtocolIE_Field_t>(0);
auto field = derived("ProtocolIE-Field", sequence, nullptr, &field_specifics, field_members);

asn_TYPE_member_t container_members[] = {member("", 0, field)};
constexpr auto ie_counts = sizes({closed, 16, 16, 0, 65535});
constexpr auto extension_counts = sizes({closed, 16, 16, 1, 65535});
auto ies = derived("ProtocolIE-Container", list, &ie_counts,
                   &list_specifics<ProtocolIE_Container_t>, container_members);
auto extensions = derived("ProtocolExtensionContainer", list, &extension_counts,
                          &list_specifics<ProtocolIE_Container_t>, container_members);

using Item = PDUSessionResourceItemCxtRelCpl_t;
asn_TYPE_member_t item_members[] = {
    member("pDUSessionID", offsetof(Item, pDUSessionID), session_id),
    member("iE-Extensions", offsetof(Item, iE_Extensions), extensions, true)};
constexpr int item_optional[] = {1};
constexpr auto item_specifics = sequence_of_members<Item>(2, item_optional);
auto item =
    derived("PDUSessionResourceItemCxtRelCpl", sequence, nullptr, &item_specifics, item_members);
asn_TYPE_member_t items_members[] = {member("", 0, item)};
constexpr auto item_counts = sizes({closed, 8, 8, 1, 256});

using Transfer = HandoverRequiredTransfer_t;
asn_TYPE_member_t transfer_members[] = {
    member("directForwardingPathAvailability", offsetof(Transfer, directForwardingPathAvailability),
           path, true),
    member("iE-Extensions", offsetof(Transfer, iE_Extensions), extensions, true)};
constexpr int transfer_optional[] = {0, 1};
constexpr auto transfer_specifics = sequence_of_members<Transfer>(2, transfer_optional);

asn_TYPE_member_t complete_members[] = {member("protocolIEs", 0, ies)};
constexpr auto complete_specifics = sequence_of_members<UEContextReleaseComplete_t>(1);

asn_TYPE_member_t outcome_members[] = {
    member("procedureCode", offsetof(SuccessfulOutcome_t, procedureCode), procedure_code),
    member("criticality", offsetof(SuccessfulOutcome_t, criticality), criticality),
    member("value", offsetof(SuccessfulOutcome_t, value), asn_DEF_ANY)};
constexpr auto outcome_specifics = sequence_of_members<SuccessfulOutcome_t>(0);
auto outcome = derived("SuccessfulOutcome", sequence, nullptr, &outcome_specifics, outcome_members);

asn_TYPE_member_t pdu_members[] = {
    member("initiatingMessage", offsetof(NGAP_PDU_t, choice), outcome),
    member("successfulOutcome", offsetof(NGAP_PDU_t, choice), outcome),
    member("unsuccessfulOutcome", offsetof(NGAP_PDU_t, choice), outcome)};
constexpr asn_CHOICE_specifics_s pdu_specifics = {sizeof(NGAP_PDU_t),
                                                  offsetof(NGAP_PDU_t, _asn_ctx),
                                                  0,
                                                  sizeof(NGAP_PDU_PR),
                                                  nullptr,
                                                  0,
                                                  nullptr,
                                                  3};
constexpr auto pdu_limits = values({extensible, 2, 2, 0, 2});

constexpr auto ue_id_limits = values({closed, 40, -1, 0, 1099511627775});

}  // namespace

asn_TYPE_descriptor_t asn_DEF_AMF_UE_NGAP_ID =
    derived("AMF-UE-NGAP-ID", asn_DEF_INTEGER, &ue_id_limits);
asn_TYPE_descriptor_t asn_DEF_PDUSessionResourceListCxtRelCpl =
    derived("PDUSessionResourceListCxtRelCpl", list, &item_counts,
            &list_specifics<PDUSessionResourceListCxtRelCpl_t>, items_members);
asn_TYPE_descriptor_t asn_DEF_HandoverRequiredTransfer =
    derived("HandoverRequiredTransfer", sequence, nullptr, &transfer_specifics, transfer_members);
asn_TYPE_descriptor_t asn_DEF_UEContextReleaseComplete =
    derived("UEContextReleaseComplete", sequence, nullptr, &complete_specifics, complete_members);
asn_TYPE_descriptor_t asn_DEF_NGAP_PDU =
    derived("NGAP-PDU", choice, &pdu_limits, &pdu_specifics, pdu_members);
