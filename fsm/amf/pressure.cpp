// The limits on what strangers and one gNB can make the AMF keep, and how it sheds what is past
// them (TS 23.501 §5.19.5.2, §5.19.7.2).
//
// Every action of Overload Start bars registered UEs too. So strangers are stopped earlier, and by
// NAS, and a gNB is told only when nothing more fits.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

constexpr fsm::Duration crowding_interval = fsm::seconds(1);

/// Whether the gNB has at least so many eighths of the connections that it may have.
bool has_eighths(const GnbStep& gnb, std::uint64_t eighths) {
  const Opt<std::uint32_t>& limit = gnb.amf.config.max_connections_per_gnb;
  if (!limit) return false;
  const auto entry = gnb.amf.by_link.find(gnb.self.id);
  return entry != gnb.amf.by_link.end() && entry->second.size() * 8 >= *limit * eighths;
}

}  // namespace

bool takes_connection(GnbStep& gnb) {
  if (!has_eighths(gnb, 8)) return true;
  // Connections spread evenly over the shards, so the first speaks for all.
  if (fsm::is_first(gnb.amf.config.shard) && !gnb.self.crowding.running) {
    gnb.self.crowding.start(gnb.step.now, crowding_interval);
    tell_load(gnb);
    report(gnb, GnbChange::crowded);
  }
  return false;
}

void review_crowding(GnbStep& gnb) {
  if (has_eighths(gnb, 7)) return gnb.self.crowding.start(gnb.step.now, crowding_interval);
  gnb.self.crowding.stop();
  tell_load(gnb);
  report(gnb, GnbChange::relieved);
}

bool takes_stranger(const GnbStep& gnb, const Connection& connection) {
  const Node& amf = gnb.amf;
  if (const Opt<std::uint32_t>& limit = amf.config.max_unproven_ues) {
    const std::size_t reserve = connection.has_priority ? *limit / 8 : 0;
    if (amf.unproven_ues() >= *limit + reserve) return false;
  }
  return connection.has_priority || !has_eighths(gnb, 6);
}

// TS 24.501 §5.3.9. It keeps nothing, so a gNB that never answers the release costs no memory.
void shed(GnbStep& gnb, std::uint16_t stream, const Connection& connection, AnyValue message) {
  if (message.as<nas::RegistrationRequest>() != nullptr && !connection.has_priority) {
    const nas::RegistrationReject reject = {.cause = nas::MmCause::congestion,
                                            .t3346_value = to_gprs_timer(gnb.amf.config.back_off)};
    if (const Bytes plain = gnb.step.encode({}, reject); !plain.empty()) {
      send(gnb, stream,
           ngap::DownlinkNasTransport{.amf_ue_ngap_id = connection.id,
                                      .ran_ue_ngap_id = *connection.ran_ue_ngap_id,
                                      .nas_pdu = plain});
    }
    gnb.step.emit(RegistrationFailed{.cause = reject.cause, .reason = "the AMF is at a limit"});
  }
  turn_away(gnb, stream, connection);
}

}  // namespace n1n2::amf::detail
