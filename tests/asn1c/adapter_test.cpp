// The adapter against a product's structs: on osmocom's real runtime, and on a mock of the fork's.
#include <cstring>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/asn1c.h>
#include <n1n2/ngap.h>
#include <n1n2/reflect.h>
#include <n1n2/xer.h>

#include "product.h"
#include "support/data.h"

/// The declarations of the mouse07410 fork. Its one struct holds the octets that it was given.
namespace fork_of_asn1c {

struct asn_TYPE_descriptor_s;
struct asn_per_constraints_s;
enum asn_struct_free_method { ASFM_FREE_EVERYTHING, ASFM_FREE_UNDERLYING };

struct asn_TYPE_operation_s {
  void (*free_struct)(const asn_TYPE_descriptor_s*, void*, asn_struct_free_method);
};
struct asn_TYPE_descriptor_s {
  const char* name;
  const char* xml_tag;
  const asn_TYPE_operation_s* op;
};
struct asn_enc_rval_t {
  ssize_t encoded;
  const asn_TYPE_descriptor_s* failed_type;
  const void* structure_ptr;
};

using Held = std::vector<std::uint8_t>;
int structs_in_use = 0;

asn_dec_rval_t aper_decode_complete(const asn_codec_ctx_s*, const asn_TYPE_descriptor_s*,
                                    void** value, const void* buffer, std::size_t size) {
  const auto* octets = static_cast<const std::uint8_t*>(buffer);
  *value = new Held(octets, octets + size);
  ++structs_in_use;
  return {RC_OK, size};
}

asn_enc_rval_t aper_encode_to_buffer(const asn_TYPE_descriptor_s* type,
                                     const asn_per_constraints_s*, const void* value, void* buffer,
                                     std::size_t size) {
  const auto& held = *static_cast<const Held*>(value);
  if (held.size() > size) return {-1, type, value};
  std::ranges::copy(held, static_cast<std::uint8_t*>(buffer));
  return {static_cast<ssize_t>(held.size() * 8), nullptr, nullptr};
}

constexpr asn_TYPE_operation_s operations = {
    [](const asn_TYPE_descriptor_s*, void* value, asn_struct_free_method method) {
      EXPECT_EQ(method, ASFM_FREE_EVERYTHING);
      delete static_cast<Held*>(value);
      --structs_in_use;
    }};
constexpr asn_TYPE_descriptor_s asn_DEF_NGAP_PDU = {"NGAP-PDU", "NGAP-PDU", &operations};

}  // namespace fork_of_asn1c

namespace n1n2 {
namespace {

using test::octets;
using testing::ElementsAre;

struct Release {
  std::uint64_t ue = 0;
  std::vector<long> sessions;
};

#include "asn1c/new_handler.inc"
#include "asn1c/old_handler.inc"
//
#include "asn1c/migration.inc"

const ngap::PduSessionResourceItemCxtRelCpl items[] = {{.pdu_session_id = 5},
                                                       {.pdu_session_id = 6}};
const ngap::UeContextReleaseComplete complete = {.amf_ue_ngap_id = 0xfedcba9876,
                                                 .ran_ue_ngap_id = 42,
                                                 .pdu_session_resource_list_cxt_rel_cpl = items};

class Adapter : public testing::Test {
 protected:
  void TearDown() override {
    EXPECT_EQ(blocks_of_the_product(), 0U);
    EXPECT_EQ(fork_of_asn1c::structs_in_use, 0);
  }

  HeapArena arena;
};

TEST_F(Adapter, TheGuidesHandlersAgreeInBothDirections) {
  const auto theirs = asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, complete);
  ASSERT_OK(theirs);
  Release results[4];
  EXPECT_TRUE(old_handler(theirs->get(), &results[0]));
  EXPECT_TRUE(new_handler(complete, &results[1]));
  EXPECT_TRUE(dispatch(theirs->get(), &results[2]));
  EXPECT_TRUE(hand_back(complete, &results[3]));
  for (const Release& result : results) {
    EXPECT_EQ(result.ue, 0xfedcba9876U);
    EXPECT_THAT(result.sessions, ElementsAre(5, 6));
  }
}

TEST_F(Adapter, GivesTheMessageThatIsAskedForOrSaysThatItIsAnother) {
  const auto theirs = asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, ngap::Pdu(complete));
  ASSERT_OK(theirs);
  const auto ours =
      asn1c::from_struct<ngap::UeContextReleaseComplete>(asn_DEF_NGAP_PDU, theirs->get(), arena);
  ASSERT_OK(ours);
  EXPECT_TRUE(equal(*ours, complete));
  const auto other = asn1c::from_struct<ngap::Paging>(asn_DEF_NGAP_PDU, theirs->get(), arena);
  ASSERT_FALSE(other);
  EXPECT_EQ(other.error().reason(), "this is another message");
}

TEST_F(Adapter, ConvertsABareTransfer) {
  long direct = 0;
  const HandoverRequiredTransfer_t built = {&direct, nullptr, {}};
  const auto ours = asn1c::from_struct<ngap::HandoverRequiredTransfer>(
      asn_DEF_HandoverRequiredTransfer, &built, arena);
  ASSERT_OK(ours);
  EXPECT_TRUE(ours->direct_forwarding_path_availability.has_value());

  const auto theirs =
      asn1c::to_struct<HandoverRequiredTransfer_t>(asn_DEF_HandoverRequiredTransfer, *ours);
  ASSERT_OK(theirs);
  EXPECT_NE((*theirs)->directForwardingPathAvailability, nullptr);
  EXPECT_EQ((*theirs)->iE_Extensions, nullptr);
}

TEST_F(Adapter, ConvertsABareIeThatHasNoTypeOfItsOwn) {
  const reflect::Type& type = *ngap::protocol.find_type("AMF-UE-NGAP-ID");
  const auto theirs = asn1c::to_struct<AMF_UE_NGAP_ID_t>(asn_DEF_AMF_UE_NGAP_ID,
                                                         AnyValue(type, &complete.amf_ue_ngap_id));
  ASSERT_OK(theirs);
  EXPECT_EQ(to_hex({(*theirs)->buf, static_cast<std::size_t>((*theirs)->size)}), "00fedcba9876");
  const auto ours = asn1c::from_struct(asn_DEF_AMF_UE_NGAP_ID, theirs->get(), type, arena);
  ASSERT_OK(ours);
  EXPECT_EQ(reflect::ref(*ours).number(), 0xfedcba9876U);
}

TEST_F(Adapter, AReleasedStructIsTheProductsToFree) {
  NGAP_PDU_t* theirs = asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, complete)->release();
  const std::size_t held = blocks_of_the_product();
  EXPECT_GT(held, 0U);
  // Our own copy of the runtime shares neither code nor memory with the product's.
  EXPECT_OK(xer::write(complete));
  EXPECT_EQ(blocks_of_the_product(), held);
  const asn1c::Ptr<NGAP_PDU_t> adopted(theirs, asn1c::Deleter(asn_DEF_NGAP_PDU));
}

TEST_F(Adapter, SaysWhichSideFailedAndWhere) {
  ngap::UeContextReleaseComplete invalid = complete;
  invalid.amf_ue_ngap_id = std::uint64_t{1} << 40;
  EXPECT_EQ(asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, invalid).error().path(),
            "UEContextReleaseComplete.amf_ue_ngap_id");

  const ngap::HandoverRequiredTransfer later = {.direct_forwarding_path_availability =
                                                    ngap::DirectForwardingPathAvailability{1}};
  EXPECT_EQ(asn1c::to_struct<HandoverRequiredTransfer_t>(asn_DEF_HandoverRequiredTransfer, later)
                .error()
                .message(),
            "HandoverRequiredTransfer: the asn1c runtime cannot decode this value");

  NGAP_PDU_t built{};
  built.present = NGAP_PDU_PR_successfulOutcome;
  built.choice.successfulOutcome.procedureCode = 256;
  EXPECT_EQ(asn1c::from_struct<ngap::Pdu>(asn_DEF_NGAP_PDU, &built, arena).error().message(),
            "NGAP-PDU.ProcedureCode: the asn1c runtime cannot encode this struct");
  EXPECT_EQ(asn1c::from_struct<ngap::Pdu>(asn_DEF_NGAP_PDU, nullptr, arena).error().code(),
            ErrorCode::invalid_argument);

  built.choice.successfulOutcome.procedureCode = id_UEContextRelease;
  InlineArena<8> small;
  ASSERT_NE(small.allocate(8), nullptr);
  EXPECT_EQ(asn1c::from_struct<ngap::Pdu>(asn_DEF_NGAP_PDU, &built, small).error().code(),
            ErrorCode::arena_exhausted);
}

TEST_F(Adapter, RefusesWhatTheRuntimeWouldSilentlyCut) {
  const std::vector<std::uint8_t> nas(20000, 0x7e);
  const ngap::DownlinkNasTransport transport = {.nas_pdu = nas};
  const auto theirs = asn1c::to_struct<NGAP_PDU_t>(asn_DEF_NGAP_PDU, transport);
  ASSERT_FALSE(theirs);
  EXPECT_EQ(theirs.error().reason(), "the asn1c runtime read only a part of this value");
}

TEST_F(Adapter, SpeaksTheForksSignatures) {
  const auto& descriptor = fork_of_asn1c::asn_DEF_NGAP_PDU;
  const auto theirs = asn1c::to_struct<fork_of_asn1c::Held>(descriptor, complete);
  ASSERT_OK(theirs);
  EXPECT_EQ(**theirs, octets("2029001c 000003 000a400680fedcba9876 00554002002a"
                             "003c00050100050006"));
  const auto ours = asn1c::from_struct<ngap::Pdu>(descriptor, theirs->get(), arena);
  ASSERT_OK(ours);
  EXPECT_TRUE(equal(*ours, ngap::Pdu(complete)));
}

TEST_F(Adapter, GrowsItsBufferUpToTheLimit) {
  const auto& descriptor = fork_of_asn1c::asn_DEF_NGAP_PDU;
  const std::vector<std::uint8_t> nas(70000, 0x7e);
  const auto theirs =
      asn1c::to_struct<fork_of_asn1c::Held>(descriptor, ngap::DownlinkNasTransport{.nas_pdu = nas});
  ASSERT_OK(theirs);
  const auto ours =
      asn1c::from_struct<ngap::DownlinkNasTransport>(descriptor, theirs->get(), arena);
  ASSERT_OK(ours);
  EXPECT_EQ(ours->nas_pdu.bytes(), Bytes(nas));

  const auto huge = std::make_unique<std::uint8_t[]>(asn1c::max_encoded_octets);
  const ngap::DownlinkNasTransport too_long = {.nas_pdu =
                                                   Bytes(huge.get(), asn1c::max_encoded_octets)};
  EXPECT_EQ(asn1c::to_struct<fork_of_asn1c::Held>(descriptor, too_long).error().code(),
            ErrorCode::limit_exceeded);
}

}  // namespace
}  // namespace n1n2
