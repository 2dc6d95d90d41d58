// Names, roles and paths, as C++ uses them. ../c has the paths' errors.
#include <set>

#include <gmock/gmock.h>

#include <n1n2/ngap.h>
#include <n1n2/reflect/path.h>
#include <n1n2/roles.h>

#include "support/data.h"

namespace n1n2 {
namespace {

using reflect::Path;
using reflect::Ref;
using reflect::Type;
using reflect::type_of;

const Registry* all() { return &catalog::machine_registry(); }

Path path(const Type& root, std::string_view text) {
  auto parsed = Path::parse(root, text, all());
  if (!parsed) throw std::runtime_error(parsed.error().message());
  return *std::move(parsed);
}

/// Fails for each record, choice, family or enumeration below `type` that has no schema.
void expect_closed(const Type& type, std::set<const Type*>& seen) {
  if (!seen.insert(&type).second) return;
  if (!type.fields.empty() || !type.enumerators.empty() || type.kind == reflect::Kind::family) {
    EXPECT_NE(reflect::schema_of(type, all()), nullptr) << type.name;
  }
  if (type.element != nullptr) expect_closed(*type.element, seen);
  for (const reflect::Field& field : type.fields) expect_closed(*field.type, seen);
}

TEST(Catalog, HasEverySchemaThatItsTypesReachAndFindsEachByItsQualifiedName) {
  std::set<const Type*> seen;
  for (const reflect::Schema* schema : all()->protocols) {
    for (const Type* type : schema->types) {
      expect_closed(*type, seen);
      if (schema->decode != nullptr) continue;
      const auto found = catalog::find_type(reflect::qualified_name(*type, all()), nullptr, *all());
      ASSERT_OK(found);
      EXPECT_EQ(*found, type);
    }
  }
  EXPECT_GT(seen.size(), 3000U);
}

TEST(Catalog, AnOpenFamilyHasTheRecordsOfOtherSchemasInTheirOrder) {
  const Type& input = type_of<fsm::Input>();
  std::vector<std::string> of_udm;
  for (const Type* record : reflect::members_of(input, all())) {
    const std::string name = reflect::member_name(*record, all());
    EXPECT_EQ(*reflect::find_member(input, name, all()), record);
    if (name.starts_with("udm.")) of_udm.push_back(name);
  }
  EXPECT_THAT(of_udm, testing::ElementsAre("udm.Provision", "udm.Withdraw"));
  EXPECT_OK(reflect::find_member(input, "provision", all()));
  EXPECT_FALSE(reflect::find_member(input, "Provision", nullptr));
  EXPECT_EQ(reflect::find_member(input, "udm.Provison", all()).error().message(),
            R"(there is no message "udm.Provison"; did you mean "udm.Provision"?)");
  EXPECT_FALSE(reflect::find_member(input, "udm.Config", all()));
}

TEST(Roles, MakeAMachineOnlyFromTheirOwnValidConfiguration) {
  HeapArena arena;
  const catalog::Role& udm = **catalog::find_role("udm");
  const catalog::Role& amf = **catalog::find_role("amf");
  const Ref config = *reflect::Mut::make(*udm.config, arena);
  EXPECT_OK(catalog::Instance::create(udm, config));
  EXPECT_EQ(catalog::Instance::create(amf, config).error().message(),
            "expected a value of type amf.Config");
  EXPECT_FALSE(catalog::Instance::create(amf, *reflect::Mut::make(*amf.config, arena)));
  EXPECT_EQ(catalog::find_role("amff").error().message(),
            R"(there is no role "amff"; did you mean "amf"?)");
}

TEST(Paths, AnEditLeavesWhatTheValueBorrowsAsItWas) {
  const ngap::PduSessionResourceItemCxtRelCpl items[] = {{.pdu_session_id = 5},
                                                         {.pdu_session_id = 6}};
  const ngap::UeContextReleaseComplete original = {.pdu_session_resource_list_cxt_rel_cpl = items};
  ngap::Pdu pdu = original;
  HeapArena arena;
  const std::string list = "UeContextReleaseComplete.pdu_session_resource_list_cxt_rel_cpl";
  const Path id = path(type_of<ngap::Pdu>(), list + "[1].pdu_session_id");
  ASSERT_OK(id.make(reflect::mut(pdu, &arena), arena)->set_number(9));
  EXPECT_EQ(id.get(reflect::ref(pdu)).number(), 9U);
  EXPECT_TRUE(path(type_of<ngap::Pdu>(), list + "[0]").remove(reflect::mut(pdu, &arena), arena));
  EXPECT_EQ(active_sessions(*pdu.as<ngap::UeContextReleaseComplete>()), SessionSet{9});
  EXPECT_EQ(active_sessions(original), (SessionSet{5, 6}));
}

TEST(Paths, ThatOfAnErrorLeadsToTheFault) {
  const ngap::PduSessionResourceSetupResponseTransfer transfer = {};
  const ngap::PduSessionResourceSetupItemSuRes items[] = {
      {.pdu_session_resource_setup_response_transfer = transfer}};
  const ngap::PduSessionResourceSetupResponse response = {.pdu_session_resource_setup_list_su_res =
                                                              items};
  std::uint8_t buffer[256];
  const Result<Bytes> wire = encode(response, buffer);
  ASSERT_FALSE(wire);
  const Ref fault = path(type_of<ngap::Pdu>(), wire.error().path()).get(reflect::ref(response));
  ASSERT_TRUE(fault) << wire.error();
  EXPECT_EQ(fault.address(),
            &transfer.dl_qos_flow_per_tnl_information.up_transport_layer_information);
}

TEST(Paths, AContainerWhoseBytesAreMalformedIsNotOverwritten) {
  const std::uint8_t cut_short[] = {0x7e, 0x00};
  ngap::UplinkNasTransport message = {.nas_pdu = cut_short};
  HeapArena arena;
  const auto made = path(type_of<ngap::UplinkNasTransport>(), "nas_pdu.RegistrationRequest")
                        .make(reflect::mut(message, &arena), arena);
  ASSERT_FALSE(made);
  EXPECT_THAT(made.error().path, testing::StartsWith("nas_pdu"));
  EXPECT_EQ(to_hex(message.nas_pdu.bytes()), "7e00");
}

TEST(Paths, GoThroughOpenFamiliesAndHaveALimit) {
  EXPECT_EQ(path(type_of<fsm::Output>(), "fsm.SendRadio.message.radio.Setup.nas").type().kind,
            reflect::Kind::octets);
  std::string endless = "SecurityModeComplete";
  for (std::size_t i = 0; i < Path::max_steps; ++i) {
    endless += ".nas_message_container.SecurityModeComplete";
  }
  EXPECT_EQ(Path::parse(**catalog::find_type("nas5gs.Pdu"), endless).error().code,
            ErrorCode::limit_exceeded);
}

}  // namespace
}  // namespace n1n2
