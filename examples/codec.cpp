// Encodes a UE Context Release Complete, and reads its sessions back.
#include <cstdio>

#include <n1n2/ngap.h>

using namespace n1n2::ngap;

int main() {
  const PduSessionResourceItemCxtRelCpl items[] = {{.pdu_session_id = 5}, {.pdu_session_id = 6}};
  const UeContextReleaseComplete complete = {
      .amf_ue_ngap_id = 7, .ran_ue_ngap_id = 42, .pdu_session_resource_list_cxt_rel_cpl = items};
  std::uint8_t buffer[256];
  const auto wire = encode(complete, buffer);
  if (!wire) return 1;

  n1n2::InlineArena<4096> arena;
  const auto pdu = decode(*wire, arena);
  if (!pdu) {
    std::puts(pdu.error().message().c_str());
  } else if (const auto* done = pdu->as<UeContextReleaseComplete>()) {
    std::puts(to_string(active_sessions(*done)).c_str());  // {5,6}
  }
}
