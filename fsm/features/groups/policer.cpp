#include "policer.h"

namespace n1n2::groups::detail {
namespace {

/// After a pause, what the rate carries in so long may pass at once.
constexpr std::uint64_t burst_us = 100'000;
constexpr std::uint64_t microbits_an_octet = 8'000'000;

/// A packet passes unless the bucket is full. So even one that is larger than a burst does, and
/// those after it make up for that.
bool conforms(Meter& meter, fsm::Time now, std::uint64_t bits_a_second, std::size_t octets) {
  const std::uint64_t rate = std::min(bits_a_second, max_bit_rate);
  if (rate == 0) return false;
  const std::uint64_t elapsed_us = now > meter.read_at ? (now - meter.read_at).count() : 0;
  const bool has_emptied = elapsed_us > meter.microbits / rate;
  meter = {now, has_emptied ? 0 : meter.microbits - elapsed_us * rate};
  if (meter.microbits >= rate * burst_us) return false;
  meter.microbits += octets * microbits_an_octet;
  return true;
}

}  // namespace

bool police(fsm::Step& step, const GroupId& group, SharedId shared_id, Meters& meters,
            const services::Ambr& rates, bool uplink, std::size_t octets) {
  const bool passes = uplink ? conforms(meters.uplink, step.now, rates.uplink, octets)
                             : conforms(meters.downlink, step.now, rates.downlink, octets);
  if (!passes) step.emit(PacketPoliced{group, shared_id, uplink});
  return passes;
}

}  // namespace n1n2::groups::detail
