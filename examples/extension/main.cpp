#include <array>
#include <cstdint>
#include <iostream>

#include <n1n2/acme/messages.h>
#include <n1n2/beacon/messages.h>
#include <n1n2/ngap.h>

namespace {

int report(const n1n2::Error& error) {
  std::cerr << error.message() << "\n";
  return 1;
}

}  // namespace

int main() {
  using namespace n1n2;
  InlineArena<4096> arena;
  std::array<std::uint8_t, 256> buffer;

  // The sender adds the private IE to an ordinary message.
  const ngap::UserLocationInformationNr cell;
  ngap::InitialUeMessage message = {
      .ran_ue_ngap_id = 42,
      .user_location_information =
          ngap::UserLocationInformation::user_location_information_nr(cell)};
  const Status added = set(message, acme::cell_load, {.percent = 80}, arena);
  if (!added) return report(added.error());
  const Result<Bytes> wire = encode(message, buffer);
  if (!wire) return report(wire.error());

  // With the key in its registry, the receiver does not take the IE for an unknown one.
  const AnyPrivateIe* const keys[] = {&acme::cell_load};
  const Registry registry = {.private_ies = keys};
  const auto received = decode<ngap::InitialUeMessage>(*wire, arena, {.registry = &registry});
  if (!received) return report(received.error());
  const Result<const acme::CellLoad*> load = get(*received, acme::cell_load, arena);
  if (!load) return report(load.error());
  if (*load != nullptr) std::cout << "load " << +(*load)->percent << "%, ";
  std::cout << received.findings().size() << " findings\n";

  // The imported protocol works like any other.
  const Result<Bytes> announcement = encode(beacon::Announcement{.site_name = "roof"}, buffer);
  if (!announcement) return report(announcement.error());
  std::cout << to_hex(*announcement) << "\n";
}
