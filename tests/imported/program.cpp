// A program for NGAP 15.11.0 that uses what later releases renamed, split, dropped and extended.
// It is built on that release's schema, and again on the same with 19.2.0 merged into it.
#include <array>
#include <iostream>

#include HEADER

int main() {
  using namespace n1n2::SCHEMA;
  const auto print = [](const auto& value) {
    std::array<std::uint8_t, 256> buffer;
    const n1n2::Result<n1n2::Bytes> wire = encode(value, buffer);
    std::cout << (wire ? n1n2::to_hex(*wire) : wire.error().message()) << "\n";
  };
  const CriticalityDiagnostics diagnostics = {.triggering_message =
                                                  TriggeringMessage::unsuccessfull_outcome};
  print(NgSetupFailure{.cause = Cause::misc(CauseMisc::unknown_plmn),
                       .criticality_diagnostics = diagnostics});

  const UserLocationInformationN3iwf place = {.ip_address = n1n2::Bits::of(0xc0000201, 32),
                                              .port_number = 500};
  print(UeContextReleaseComplete{
      .amf_ue_ngap_id = 7,
      .ran_ue_ngap_id = 42,
      .user_location_information =
          UserLocationInformation::user_location_information_n3iwf(place)});

  const GlobalGnbId gnb = {.gnb_id = GnbId::gnb_id(n1n2::Bits::of(1, 22))};
  const TargetRanNodeId target = {.global_ran_node_id = GlobalRanNodeId::global_gnb_id(gnb)};
  const SonConfigurationTransfer transfer = {.target_ran_node_id = target};
  print(transfer.target_ran_node_id);
  print(QosFlowSetupResponseItemSuRes{.qos_flow_identifier = 9});
}
