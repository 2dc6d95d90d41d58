// The rules of each UPF of a session (TS 23.501 §5.6.4, TS 29.244 §5.2).
//
// An anchor has the rules of a session with one UPF, so it marks the QoS flows. A UPF before it
// only forwards, and enforces the session's AMBR over all the anchors together (TS 23.501
// §5.7.1.8).
#include <algorithm>
#include <array>

#include "anchoring.h"
#include "packet_filters.h"

namespace n1n2::anchors::detail {
namespace {

using pfcp::SourceInterface;
using smf::detail::downlink_rule;
using smf::detail::session_qer;

// The PDRs of the QoS rules are below these. Those that forward are followed by one for GBR flows.
constexpr std::uint16_t solicitation_pdr = 127;
constexpr std::uint16_t first_branch_pdr = 128;
constexpr std::uint16_t downlink_pdr = 140;
constexpr std::uint16_t control_pdr = 142;
constexpr std::uint32_t solicitation_far = 3;
constexpr std::uint32_t first_branch_far = 16;
/// That of an intermediate UPF's rules for the branch.
constexpr std::uint8_t branch_slot = max_anchors;

// A classifier's filters come before the QoS rules of an anchor in the same UPF.
constexpr std::uint32_t first_qos_precedence = 256;
constexpr std::uint32_t last_precedence = 1024;

constexpr pfcp::OuterHeaderRemoval gtpu = {.description = pfcp::OuterHeader::gtpu_udp_ipv4};
constexpr std::size_t max_filter_octets = 4096;

/// Also its Choose ID.
enum class Tunnel : std::uint8_t { uplink = 1, downlink, control };

Tunnel tunnel_of(std::uint16_t pdr) {
  if (pdr == control_pdr) return Tunnel::control;
  return pdr >= downlink_pdr ? Tunnel::downlink : Tunnel::uplink;
}

Opt<fsm::TunnelEndpoint> known_tunnel(const AnchorStep& scope, fsm::LinkId upf, Tunnel which) {
  const Station* station = station_at(scope, upf);
  if (station == nullptr) return {};
  if (which != Tunnel::uplink)
    return which == Tunnel::control ? station->control : station->downlink;
  const fsm::TunnelEndpoint& uplink = leg_at(scope, upf)->cn_tunnel;
  return uplink.address.ipv4 || uplink.address.ipv6 ? uplink : Opt<fsm::TunnelEndpoint>();
}

/// Without a tunnel it drops.
pfcp::CreateFar far_into(std::uint32_t id, pfcp::DestinationInterface side,
                         const Opt<fsm::TunnelEndpoint>& tunnel, Arena& arena) {
  pfcp::ForwardingParameters parameters = {.destination_interface = side};
  if (tunnel) parameters.outer_header_creation = pfcp::gtpu_header(tunnel->address, tunnel->teid);
  return {.far_id = id,
          .apply_action = tunnel ? smf::detail::forward : pfcp::ApplyAction{.drop = true},
          .forwarding_parameters = arena.keep(parameters)};
}

class Builder {
 public:
  Builder(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos)
      : scope_(scope), arena_(scope.step.arena), upf_(upf), qos_(qos) {}

  UpfRules build() {
    const Path& path = scope_.own.path;
    const UpfRules common = smf::detail::common_rules(scope_, qos_);
    rules_.qers = common.qers;
    for (const Anchor& anchor : scope_.anchors()) {
      if (!anchor.in_path) continue;
      if (anchor.upf == upf_) {
        rules_.fars.append(arena_, common.fars.front());
        add_anchor(anchor);
      } else if (parent_of(path, anchor.upf) == upf_ && path.branch != anchor.upf) {
        add_branch(anchor.upf, anchor.slot, selector_of(anchor));
      }
    }
    if (path.branch && parent_of(path, *path.branch) == upf_)
      add_branch(*path.branch, branch_slot, {.precedence = last_precedence});
    if (has_branches_) {
      add_forwarding({.pdr_id = downlink_pdr,
                      .precedence = last_precedence,
                      .pdi = {.source_interface = SourceInterface::core},
                      .far_id = std::uint32_t{downlink_rule}});
    }
    if (upf_ == access_upf(scope_) && oldest_anchor(scope_)->prefix) add_solicitations();
    add_downlink_far();
    return rules_;
  }

 private:
  pfcp::FTeid f_teid(Tunnel which) const {
    if (const Opt<fsm::TunnelEndpoint> known = known_tunnel(scope_, upf_, which)) {
      return pfcp::FTeid::assigned(
          {.teid = known->teid, .ipv4 = known->address.ipv4, .ipv6 = known->address.ipv6});
    }
    return pfcp::FTeid::choose({.ipv4 = true, .choose_id = static_cast<std::uint8_t>(which)});
  }

  List<pfcp::UeIpAddress> addresses_of(const Anchor& anchor, bool downlink) const {
    if (!anchor.ipv4 && !anchor.prefix) return {};
    return arena_.list({pfcp::UeIpAddress{
        .is_destination = downlink, .ipv4 = anchor.ipv4, .ipv6 = anchor.prefix}});
  }

  bool is_filtered(const Anchor& anchor) const {
    return scope_.own.classified && &anchor != oldest_anchor(scope_);
  }

  /// The uplink packets that are an anchor's: by their source, or by a classifier's filters.
  pfcp::CreatePdr selector_of(const Anchor& anchor) const {
    pfcp::CreatePdr pdr = {.precedence = last_precedence};
    if (!scope_.own.path.branch) return pdr;
    pdr.pdi.ue_ip_address = addresses_of(anchor, false);
    if (!is_filtered(anchor)) return pdr;
    pdr.precedence = static_cast<std::uint32_t>(2 * (&anchor - scope_.anchors().data()) + 1);
    const auto stored = decode<nas5gs::QosRules>(scope_.copy(anchor.filters), arena_);
    if (!stored || stored->rules.empty()) return pdr;
    for (const nas5gs::PacketFilter& filter : stored->rules.front().packet_filters)
      smf::detail::add_filter(pdr.pdi, filter, scope_.session.type, arena_);
    return pdr;
  }

  // The session's AMBR does not hold for a GBR flow (TS 23.501 §5.7.2.6).
  void add_forwarding(pfcp::CreatePdr pdr) {
    pdr.pdi.local_f_teid = f_teid(tunnel_of(pdr.pdr_id));
    pdr.outer_header_removal = gtpu;
    pfcp::CreatePdr guaranteed = pdr;
    pdr.qer_id.append(arena_, session_qer);
    rules_.pdrs.append(arena_, pdr);
    for (const smf::QosFlow& flow : qos_.flows) {
      if (flow.gbr) guaranteed.pdi.qfi.append(arena_, flow.qfi);
    }
    if (guaranteed.pdi.qfi.empty()) return;
    ++guaranteed.pdr_id;
    guaranteed.precedence = *pdr.precedence - 1;
    rules_.pdrs.append(arena_, guaranteed);
  }

  void add_uplink(pfcp::CreatePdr selector, std::uint8_t slot, std::uint32_t far) {
    selector.pdr_id = static_cast<std::uint16_t>(first_branch_pdr + 2 * slot);
    selector.pdi.source_interface = SourceInterface::access;
    selector.far_id = far;
    add_forwarding(selector);
  }

  void add_branch(fsm::LinkId next, std::uint8_t slot, const pfcp::CreatePdr& selector) {
    has_branches_ = true;
    add_uplink(selector, slot, first_branch_far + slot);
    rules_.fars.append(arena_, far_into(first_branch_far + slot, pfcp::DestinationInterface::core,
                                        known_tunnel(scope_, next, Tunnel::uplink), arena_));
  }

  void add_anchor(const Anchor& anchor) {
    // The filters of one PDR are alternatives, so none can have a classifier's and a QoS rule's.
    const bool classifies = is_filtered(anchor) && scope_.own.path.branch == upf_;
    if (classifies) add_uplink(selector_of(anchor), anchor.slot, smf::detail::uplink_rule);
    for (pfcp::CreatePdr pdr : smf::detail::detection_rules(scope_, qos_, UINT64_MAX)) {
      const bool downlink = pdr.pdi.source_interface == SourceInterface::core;
      if (classifies && !downlink) continue;
      pdr.precedence = first_qos_precedence + *pdr.precedence;
      pdr.pdi.ue_ip_address = addresses_of(anchor, downlink);
      if (!downlink) pdr.pdi.local_f_teid = f_teid(Tunnel::uplink);
      rules_.pdrs.append(arena_, pdr);
    }
    for (const smf::QosFlow& flow : qos_.flows)
      rules_.qers.append(arena_, smf::detail::enforcement_rule(flow));
    if (!anchor.prefix || is_filtered(anchor)) return;
    // TS 29.244 §5.3.3.3.
    rules_.pdrs.append(
        arena_, {.pdr_id = control_pdr,
                 .precedence = last_precedence,
                 .pdi = {.source_interface = SourceInterface::cp_function,
                         .local_f_teid = f_teid(Tunnel::control)},
                 .outer_header_removal = gtpu,
                 .far_id = std::uint32_t{downlink_rule},
                 .qer_id = arena_.list({smf::detail::enforcement_rule(qos_.flows[0]).qer_id})});
  }

  // TS 29.244 §5.3.3.2. Their source is link-local, so no anchor would be chosen for them.
  void add_solicitations() {
    const pfcp::SdfFilter to_routers = {.flow_description =
                                            Text("permit out 58 from ff02::2/128 to any")};
    rules_.pdrs.append(arena_, {.pdr_id = solicitation_pdr,
                                .precedence = std::uint32_t{0},
                                .pdi = {.source_interface = SourceInterface::access,
                                        .local_f_teid = f_teid(Tunnel::uplink),
                                        .sdf_filter = arena_.list({to_routers})},
                                .outer_header_removal = gtpu,
                                .far_id = std::uint32_t{solicitation_far}});
    const fsm::TunnelEndpoint ours = {.address = {.ipv4 = scope_.core.config.address},
                                      .teid = teid_of(scope_.own)};
    rules_.fars.append(
        arena_, far_into(solicitation_far, pfcp::DestinationInterface::cp_function, ours, arena_));
  }

  // A new anchor sends nothing until the branch is ready for it (TS 23.502 §4.3.5.4 step 5).
  void add_downlink_far() {
    const Path& path = scope_.own.path;
    const Opt<fsm::LinkId> parent = parent_of(path, upf_);
    Opt<fsm::TunnelEndpoint> tunnel;
    if (parent && (is_on(path, upf_) || !station_at(scope_, upf_)->rules.empty()))
      tunnel = known_tunnel(scope_, *parent, Tunnel::downlink);
    rules_.fars.append(
        arena_, parent ? far_into(downlink_rule, pfcp::DestinationInterface::access, tunnel, arena_)
                       : access_far({}, arena_));
  }

  const AnchorStep& scope_;
  Arena& arena_;
  fsm::LinkId upf_;
  const Qos& qos_;
  UpfRules rules_;
  bool has_branches_ = false;
};

}  // namespace

UpfRules rules_at(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos) {
  return Builder(scope, upf, qos).build();
}

pfcp::CreateFar access_far(const Opt<fsm::TunnelEndpoint>& gnb, Arena& arena) {
  pfcp::CreateFar far = far_into(downlink_rule, pfcp::DestinationInterface::access, gnb, arena);
  if (!gnb) far.apply_action = smf::detail::buffer_and_notify;
  return far;
}

// A UPF frees a tunnel with the last PDR that has it (TS 29.244 §5.5.3).
bool note_tunnels(const AnchorStep& scope, fsm::LinkId upf, const Qos& qos,
                  List<pfcp::CreatedPdr> created) {
  std::array<Opt<fsm::TunnelEndpoint>, 4> tunnels;
  const auto of = [&](Tunnel which) -> auto& { return tunnels[static_cast<std::size_t>(which)]; };
  bool is_complete = true;
  for (const pfcp::CreatePdr& pdr : rules_at(scope, upf, qos).pdrs) {
    if (!pdr.pdi.local_f_teid) continue;
    const Tunnel which = tunnel_of(pdr.pdr_id);
    if (!of(which)) of(which) = known_tunnel(scope, upf, which);
    for (const pfcp::CreatedPdr& given : created) {
      if (!of(which) && tunnel_of(given.pdr_id) == which) of(which) = smf::detail::tunnel_of(given);
    }
    is_complete = is_complete && of(which).has_value();
  }
  leg_at(scope, upf)->cn_tunnel = of(Tunnel::uplink).value_or({});
  station_at(scope, upf)->downlink = of(Tunnel::downlink);
  station_at(scope, upf)->control = of(Tunnel::control);
  return is_complete;
}

Bytes encode_filters(List<nas5gs::PacketFilter> filters, Arena& arena) {
  nas5gs::QosRules rules;
  rules.rules.append(arena, smf::detail::to_nas({.id = 2, .qfi = 1, .packet_filters = filters}));
  std::array<std::uint8_t, max_filter_octets> buffer;
  return arena.copy(encode(rules, buffer).value_or({}));
}

}  // namespace n1n2::anchors::detail
