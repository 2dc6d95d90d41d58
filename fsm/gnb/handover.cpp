#include "handover.h"

#include <algorithm>
#include <array>

namespace n1n2::gnb::detail {
namespace {

constexpr std::uint8_t max_drb_id = 32;
constexpr unsigned short_sn_bits = 12;
constexpr unsigned long_sn_bits = 18;

template <class Enumeration>
std::string_view name_of(const Enumeration* value) {
  const auto* named =
      reflect::type_of<Enumeration>().find_enumerator(static_cast<unsigned>(*value));
  return named != nullptr ? named->name : "";
}

std::uint32_t count_of(const ngap::CountValueForPdcpSn12& count) {
  return std::uint32_t{count.hfn_pdcp_sn12} << short_sn_bits | count.pdcp_sn12;
}

std::uint32_t count_of(const ngap::CountValueForPdcpSn18& count) {
  return std::uint32_t{count.hfn_pdcp_sn18} << long_sn_bits | count.pdcp_sn18;
}

ngap::CountValueForPdcpSn18 to_count(std::uint32_t count) {
  return {count & ((1U << long_sn_bits) - 1), static_cast<std::uint16_t>(count >> long_sn_bits)};
}

// Each container is the shortest TS 38.331 message, in unaligned PER, that holds an
// RRCReconfiguration. Our facts are that message's lateNonCriticalExtension, an octet string.
// All the fields are whole half-octets, which is therefore the unit here.
struct Envelope {
  /// The choices and presence bits before the length of the RRCReconfiguration.
  std::uint16_t head;
  std::size_t head_nibbles;
  std::size_t fact_octets;

  constexpr std::size_t octets() const { return (head_nibbles + 1) / 2 + 3 + fact_octets; }
};

/// HandoverPreparationInformation, with no capabilities and with a sourceConfig.
constexpr Envelope preparation_envelope = {0x100, 3, 12};
constexpr Envelope command_envelope = {0x0, 1, 20 + SessionSet::id_count / 8};
/// Transaction 0, and no member but the lateNonCriticalExtension.
constexpr std::uint8_t reconfiguration_head = 0x02;

class Writer {
 public:
  Writer(const Envelope& envelope, Arena& arena)
      : out_(arena.make_list<std::uint8_t>(envelope.octets())) {
    put_nibbles(envelope.head, envelope.head_nibbles);
    put(envelope.fact_octets + 2, 1);
    put(reconfiguration_head, 1);
    put(envelope.fact_octets, 1);
  }

  void put(std::uint64_t value, std::size_t octets) { put_nibbles(value, octets * 2); }
  Bytes bytes() const { return out_; }

 private:
  void put_nibbles(std::uint64_t value, std::size_t count) {
    for (; count > 0 && at_ / 2 < out_.size(); --count, ++at_) {
      const auto nibble = static_cast<unsigned>(value >> (count - 1) * 4 & 0xf);
      out_[at_ / 2] = static_cast<std::uint8_t>(out_[at_ / 2] | nibble << (at_ % 2 == 0 ? 4 : 0));
    }
  }

  std::span<std::uint8_t> out_;
  std::size_t at_ = 0;
};

class Reader {
 public:
  explicit Reader(Bytes in) : in_(in) {}

  /// If it is true, all the envelope's facts can be taken.
  bool open(const Envelope& envelope) {
    return in_.size() == envelope.octets() &&
           take_nibbles(envelope.head_nibbles) == envelope.head &&
           take(1) == envelope.fact_octets + 2 && take(1) == reconfiguration_head &&
           take(1) == envelope.fact_octets;
  }

  std::uint32_t take(std::size_t octets) { return take_nibbles(octets * 2); }

 private:
  std::uint32_t take_nibbles(std::size_t count) {
    std::uint32_t value = 0;
    for (; count > 0; --count, ++at_)
      value = value << 4 | (unsigned{in_[at_ / 2]} >> (at_ % 2 == 0 ? 4 : 0) & 0xf);
    return value;
  }

  Bytes in_;
  std::size_t at_ = 0;
};

}  // namespace

const char* bar_to_handover(const Node& node, const UeContext& ue, const HandOver& command) {
  if (node.neighbour(command.target) == nullptr) return "the target is not a neighbour";
  if (command.route != HandoverRoute::xn && command.route != HandoverRoute::n2)
    return "the route is xn or n2";
  if (ue.handover != HandoverState::none) return "another handover has not ended";
  if (ue.connection != ConnectionState::established || ue.radio != RadioState::connected)
    return "the UE is not connected with AS security";
  // Neither Handover Required nor Path Switch Request can have an empty list.
  return ue.tunnels.empty() ? "the UE has no active session" : nullptr;
}

UeContext& expect_ue(Node& node, const xn::HandoverId& id, HandoverRoute route,
                     const LinkContext& link) {
  UeContext& ue = node.admit(id, link);
  ue.connection =
      route == HandoverRoute::xn ? ConnectionState::unassociated : ConnectionState::established;
  ue.radio = RadioState::expected;
  ue.route = route;
  ue.attempt = id.attempt;
  ue.status_due = true;
  return ue;
}

radio::HandoverCommand write_command(const UeStep& scope) {
  return {.connection = scope.ue.number,
          .tai = scope.node.served.tai,
          .pci = scope.node.config.pci,
          .arfcn = scope.node.config.arfcn,
          .ncc = scope.ue.security.ncc,
          .bearers = scope.node.tunnel_ids(scope.ue)};
}

HandoverState send_away(UeStep& scope, radio::HandoverCommand command, fsm::Duration overall) {
  command.gnb = scope.ue.partner;
  scope.step.transmit(scope.ue.peer, command);
  scope.step.raise(Departed{});
  scope.ue.handover_timer.start(scope.step.now, overall);
  return HandoverState::executing;
}

HandoverState end_handover(UeStep& scope, HandoverOutcome outcome, std::string_view cause) {
  UeContext& ue = scope.ue;
  ue.handover_timer.stop();
  scope.node.pool.free(ue.path_switch);
  scope.step.emit(HandoverEnded{.ue = ue.peer,
                                .route = ue.route,
                                .at_target = ue.radio == RadioState::expected ||
                                             ue.handover == HandoverState::expecting ||
                                             ue.handover == HandoverState::switching,
                                .outcome = outcome,
                                .cause = cause});
  return HandoverState::none;
}

std::string_view name_of(const ngap::Cause& cause) {
  if (const auto* radio = cause.as_radio_network()) return name_of(radio);
  if (const auto* transport = cause.as_transport()) return name_of(transport);
  if (const auto* nas = cause.as_nas()) return name_of(nas);
  if (const auto* protocol = cause.as_protocol()) return name_of(protocol);
  return cause.as_misc() != nullptr ? name_of(cause.as_misc()) : "";
}

List<BearerStatus> bearer_status(const SessionSet& bearers, Arena& arena) {
  List<BearerStatus> status;
  for (const std::uint8_t id : bearers) {
    if (id >= 1 && id <= max_drb_id) status.append(arena, {.bearer = id});
  }
  return status;
}

ngap::RanStatusTransferTransparentContainer to_wire(List<BearerStatus> bearers, Arena& arena) {
  const auto items = arena.make_list<ngap::DrbsSubjectToStatusTransferItem>(bearers.size());
  for (std::size_t i = 0; i < items.size(); ++i) {
    items[i] = {bearers[i].bearer,
                ngap::DrbStatusUl::drb_status_ul18(
                    arena.keep(ngap::DrbStatusUl18{to_count(bearers[i].uplink_count)})),
                ngap::DrbStatusDl::drb_status_dl18(
                    arena.keep(ngap::DrbStatusDl18{to_count(bearers[i].downlink_count)}))};
  }
  return {items};
}

List<BearerStatus> from_wire(const ngap::RanStatusTransferTransparentContainer& container,
                             Arena& arena) {
  List<BearerStatus> bearers;
  for (const auto& item : container.drbs_subject_to_status_transfer_list) {
    if (item.drb_id < 1 || item.drb_id > max_drb_id) continue;
    BearerStatus status = {.bearer = static_cast<std::uint8_t>(item.drb_id)};
    if (const auto* up = item.drb_status_ul.as_drb_status_ul12())
      status.uplink_count = count_of(up->ul_count_value);
    if (const auto* up = item.drb_status_ul.as_drb_status_ul18())
      status.uplink_count = count_of(up->ul_count_value);
    if (const auto* down = item.drb_status_dl.as_drb_status_dl12())
      status.downlink_count = count_of(down->dl_count_value);
    if (const auto* down = item.drb_status_dl.as_drb_status_dl18())
      status.downlink_count = count_of(down->dl_count_value);
    bearers.append(arena, status);
  }
  return bearers;
}

Bytes write_preparation(const xn::HandoverId& id, Arena& arena) {
  Writer writer(preparation_envelope, arena);
  for (const std::uint32_t fact : {id.ue, id.connection, id.attempt}) writer.put(fact, 4);
  return writer.bytes();
}

Opt<xn::HandoverId> read_preparation(Bytes container) {
  Reader reader(container);
  if (!reader.open(preparation_envelope)) return {};
  const xn::HandoverId id = {reader.take(4), reader.take(4), reader.take(4)};
  return id.ue != 0 ? id : Opt<xn::HandoverId>();
}

Bytes write_prepared(const PreparedCommand& prepared, Arena& arena) {
  const radio::HandoverCommand& command = prepared.command;
  Writer writer(command_envelope, arena);
  writer.put(prepared.attempt, 4);
  writer.put(command.connection, 4);
  for (const std::uint8_t octet : command.tai.plmn.octets) writer.put(octet, 1);
  writer.put(command.tai.tac, 3);
  writer.put(command.pci, 2);
  writer.put(command.arfcn, 3);
  writer.put(command.ncc, 1);
  std::array<std::uint8_t, SessionSet::id_count / 8> bitmap{};
  for (const std::uint8_t id : command.bearers)
    bitmap[id / 8] = static_cast<std::uint8_t>(bitmap[id / 8] | 1U << id % 8);
  for (const std::uint8_t octet : bitmap) writer.put(octet, 1);
  return writer.bytes();
}

Opt<PreparedCommand> read_prepared(Bytes container) {
  Reader reader(container);
  if (!reader.open(command_envelope)) return {};
  PreparedCommand prepared = {.attempt = reader.take(4)};
  radio::HandoverCommand& command = prepared.command;
  command.connection = reader.take(4);
  for (std::uint8_t& octet : command.tai.plmn.octets)
    octet = static_cast<std::uint8_t>(reader.take(1));
  command.tai.tac = reader.take(3);
  command.pci = static_cast<std::uint16_t>(reader.take(2));
  command.arfcn = reader.take(3);
  command.ncc = static_cast<std::uint8_t>(reader.take(1) & 7);
  for (unsigned first = 0; first < SessionSet::id_count; first += 8) {
    const std::uint32_t octet = reader.take(1);
    for (unsigned bit = 0; bit < 8; ++bit) {
      if ((octet >> bit & 1) != 0) command.bearers.insert(static_cast<std::uint8_t>(first + bit));
    }
  }
  return prepared;
}

}  // namespace n1n2::gnb::detail
