// What must hold of IMS on a multi-homed session. Each is judged by what travels, and not by the
// UE's own account of its reasons.
#include <algorithm>

#include <n1n2/fsm/user_plane.h>

#include "../node_host.h"
#include "nodes.h"

namespace n1n2::sim::detail {
namespace {

// The letters of each address's story, and of the one about additions.
constexpr char for_media = 'm';
constexpr char for_registration = 'r';
constexpr char sent_register = 'R';
constexpr char has_cause = 'c';
constexpr std::string_view additions = "REGISTER from an added address";

constexpr std::size_t max_hops = 16;

bool gives_cause(Bytes packet, const address_policy::Carriers& carriers) {
  HeapArena arena;
  const Result<packets::Advertisement> read = packets::read_advertisement(packet, arena);
  if (!read) return false;
  const auto block = address_policy::read_block(find_block(*read, carriers).value_or({}));
  return std::ranges::count(read->prefixes, 0U, &packets::PrefixInformation::preferred_seconds) !=
             0 ||
         (block &&
          (block->p_cscf || block->directive == address_policy::Directive::register_address));
}

/// Whether the UE has been told something that could have it register a further address.
bool gives_cause(const fsm::Output& output, const address_policy::Carriers& carriers) {
  if (const auto* delivered = output.as<user_plane::SendPacket>())
    return gives_cause(delivered->packet, carriers);
  if (const auto* established = output.as<ue::SessionEstablished>())
    return established->session.slice.value_or({.sst = 1}).sst != 1;
  return output.as<ue::SessionModified>() != nullptr || output.as<ue::SessionEnded>() != nullptr;
}

void note_register(const fsm::SendRadio& sent, Watch& watch) {
  const auto* carried = sent.message.as<user_plane::RadioPacket>();
  const auto datagram = carried != nullptr ? sip::read_datagram(carried->packet) : std::nullopt;
  if (!datagram || datagram->message.method != "REGISTER") return;
  watch.note(to_string(datagram->flow.source), sent_register);
  if (datagram->flow.source != first_address()) watch.note(additions, sent_register);
}

Watcher watch_ue(const address_policy::Carriers& carriers) {
  return [carriers](const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
    for (const fsm::Output& output : outbox) {
      if (gives_cause(output, carriers)) watch.note(additions, has_cause);
      if (const auto* report = output.as<ims::AddressReported>())
        watch.note(to_string(report->address),
                   report->uses.media_only ? for_media : for_registration);
      if (const auto* sent = output.as<fsm::SendRadio>()) note_register(*sent, watch);
    }
  };
}

std::string no_needless_register(const View& view, bool registers_additions) {
  const auto& stories = view.history().stories;
  // If the first establishment is lost, the UE's first address is another.
  const bool needs_cause = !registers_additions && stories.contains(to_string(first_address()));
  for (const auto& [subject, story] : stories) {
    if (story.find(std::string{for_media, sent_register}) != std::string::npos)
      return "a REGISTER came from " + subject + ", which is media-only";
    if (subject == additions && story.starts_with(sent_register) && needs_cause)
      return "an added address was registered with no hint or directive, while the first one lives";
  }
  return {};
}

/// Carries a packet through copies of the machines, and says whether it gets to `goal`.
bool arrives(const View& view, security::Provider& crypto, NodeId start, const fsm::Input& packet,
             NodeId goal) {
  NodeHost host(view.network(), crypto, 0);
  Result<Owned<fsm::Input>> input = Owned<fsm::Input>::copy_of(packet);
  NodeId node = start;
  for (std::size_t hop = 0; input && hop < max_hops && node != goal; ++hop) {
    const std::unique_ptr<fsm::Machine> copy = host.make(node);
    view.machine(node).save([&](reflect::Ref record) { (void)copy->load(record); });
    const Effects& effects = host.step(node, *copy, {}, **input);
    if (effects.sent.size() != 1) return false;
    node = effects.sent[0].lane.to;
    input = Owned<fsm::Input>::copy_of(effects.sent[0].input);
  }
  return node == goal;
}

/// The stub echoes the probe. Without a bearer it is enough that the SMF hears of the echo, and so
/// can page.
bool has_round_trip(const View& view, security::Provider& crypto, const Multihoming& plan,
                    const Testbed& bed, const ims::Address& own) {
  HeapArena arena;
  const packets::Flow flow = {own.address, media_address(), packets::udp, sip::first_media_port,
                              sip::first_media_port};
  const user_plane::PacketReceived probe = {packets::write_udp(flow, {}, arena).value_or({}),
                                            own.session};
  const NodeId ue = bed.ues[0].node;
  if (view.as<ue::Ue>(ue).summary().bearers.contains(own.session))
    return arrives(view, crypto, ue, probe, plan.phone);
  return arrives(view, crypto, plan.stub, probe, bed.smfs[0].node);
}

std::string reachable(const View& view, security::Provider& crypto, const Multihoming& plan,
                      const Testbed& bed) {
  const NodeId node = bed.ues[0].node;
  const ims::Steering steering = ue_ims::steering_of(view.as<ue::Ue>(node));
  const std::vector<Binding> bindings = bindings_of(view, plan);
  const bool may_register =
      ims::passes(plan.ue.gate, plan.ue.conditions,
                  {.voice_over_ps = bed.amfs[0].config.ims_voice, .session = true});
  if (bindings.empty() && may_register) return "IMS has no contact for the UE";
  for (const Binding& binding : bindings) {
    if (std::ranges::count(steering.addresses, binding.contact, &ims::Address::address) == 0)
      return "IMS has the contact " + to_string(binding.contact) + ", which the UE has lost";
  }
  for (const ims::Address& own : steering.addresses) {
    if (own.contact.has_value() !=
        (std::ranges::count(bindings, own.address, &Binding::contact) != 0))
      return "the UE and IMS differ on whether " + to_string(own.address) + " is a contact";
    if (!has_round_trip(view, crypto, plan, bed, own))
      return "a packet from " + to_string(own.address) + " does not get to IMS and back";
  }
  return {};
}

std::string no_leak(const View& view, const Testbed& bed) {
  const auto& manager = view.as<smf::Smf>(bed.smfs[0].node);
  const auto& phone = view.as<ue::Ue>(bed.ues[0].node);
  const ims::Steering steering = ue_ims::steering_of(phone);
  anchors::Counts in_use;
  std::size_t prefixes = 0;
  std::size_t untold = 0;
  for (const std::uint8_t id : phone.summary().sessions) {
    const auto session = anchors::session(manager, bed.ues[0].config.supi, id);
    if (!session) continue;
    if (session->changing) return "the SMF is in the middle of a change of anchors with no timer";
    if (session->telling && phone.summary().bearers.contains(id))
      return "the SMF keeps something from a UE that has a bearer";
    ++in_use.sessions;
    in_use.anchors += session->anchors.size();
    in_use.pfcp_sessions += session->upfs.size();
    for (const anchors::AnchorView& anchor : session->anchors) {
      if (!anchor.prefix) continue;
      ++prefixes;
      const auto is_in_it = [&](const ims::Address& own) {
        return contains(packets::prefix_of(*anchor.prefix), own.address);
      };
      if (std::ranges::any_of(steering.addresses, is_in_it)) continue;
      if (!session->telling)
        return "the SMF keeps an anchor for " + to_string(*anchor.prefix) +
               ", which the UE does not have";
      ++untold;
    }
  }
  if (anchors::counts(manager) != in_use) return "the SMF keeps an anchor that no session has";
  if (manager.counts().prefixes != prefixes) return "the SMF keeps a prefix that no anchor has";
  if (steering.addresses.size() != prefixes - untold)
    return "the UE keeps an address that has no anchor";
  std::size_t at_upfs = 0;
  for (const auto& member : bed.upfs) at_upfs += view.as<upf::Upf>(member.node).counts().sessions;
  return at_upfs != in_use.pfcp_sessions ? "the UPFs have other sessions than the SMF's" : "";
}

}  // namespace

void add_ims_invariants(const Multihoming& plan, const Testbed& testbed, Scenario& scenario) {
  scenario.network.add_watcher(testbed.ues[0].node, watch_ue(plan.ue.carriers));
  const auto& networks = plan.smf.networks;
  const Opt<address_policy::Directive> standing =
      networks.empty() ? Opt<address_policy::Directive>() : networks[0].standing_directive;
  const bool registers = standing ? *standing == address_policy::Directive::register_address
                                  : plan.ue.registers_additions;
  const auto bed = std::make_shared<const Testbed>(testbed);
  auto& all = scenario.invariants;
  all.push_back({"no-needless-register", When::always,
                 [registers](const View& view) { return no_needless_register(view, registers); }});
  all.push_back({"reachable", When::quiescent, [plan, bed](const View& view) {
                   const auto crypto = security::make_provider();
                   return crypto ? reachable(view, **crypto, plan, *bed) : crypto.error().message();
                 }});
  all.push_back(
      {"no-leak", When::quiescent, [bed](const View& view) { return no_leak(view, *bed); }});
}

}  // namespace n1n2::sim::detail
