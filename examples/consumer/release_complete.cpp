// Decodes a UE Context Release Complete as it comes from a gNB, and prints what it says.
#include <cstdint>
#include <iostream>

#include <n1n2/ngap.h>

namespace ngap = n1n2::ngap;

int main() {
  const std::uint8_t wire[] = {0x20, 0x29, 0x00, 0x1c, 0x00, 0x00, 0x03, 0x00, 0x0a, 0x40, 0x02,
                               0x00, 0x07, 0x00, 0x55, 0x40, 0x02, 0x00, 0x2a, 0x00, 0x3c, 0x00,
                               0x09, 0x03, 0x00, 0x02, 0x00, 0x04, 0x00, 0x05, 0x00, 0x06};

  // The message borrows from the bytes and the arena, so it must not outlive them.
  n1n2::InlineArena<4096> arena;
  const auto pdu = ngap::decode(wire, arena);
  if (!pdu) {
    std::cerr << pdu.error().message() << "\n";
    return 1;
  }
  const auto* complete = pdu->as<ngap::UeContextReleaseComplete>();
  if (complete == nullptr) {
    std::cerr << "This is another message.\n";
    return 1;
  }
  std::cout << "UE " << complete->amf_ue_ngap_id << " had sessions "
            << to_string(active_sessions(*complete)) << "\n";
}
