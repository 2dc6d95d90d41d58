// The multi-homing testbed: its addresses, its routes, and the machines that it adds.
#include <set>

#include "../features.h"
#include "nodes.h"

namespace n1n2::sim {
namespace {

// From the range that RFC 3849 keeps for documentation.
packets::Prefix prefix(std::string_view text) { return *packets::parse_prefix(text); }
Ipv6Address address(std::string_view text) { return *Ipv6Address::parse(text); }

constexpr std::uint32_t prefixes_of_an_anchor = 256;
constexpr std::uint8_t ipv4_bits = 32;

void join_user_plane(Testbed& bed, const Multihoming& plan) {
  Network& network = bed.network;
  const auto host = [](const Ipv4Address& own) {
    return packets::Prefix{{.ipv4 = own}, ipv4_bits};
  };
  for (const auto& [upf, config] : bed.upfs) {
    const packets::Prefix own = host(config.n3_address);
    for (const auto& gnb : bed.gnbs) {
      network.add_route(gnb.node, own, upf);
      network.add_route(upf, host(*gnb.config.n3_address.ipv4), gnb.node);
    }
    for (const auto& other : bed.upfs) {
      if (other.node != upf) network.add_route(other.node, own, upf);
    }
    network.add_route(bed.smfs[0].node, own, upf);
    network.add_route(upf, host(bed.smfs[0].config.address), bed.smfs[0].node);
    network.add_route(upf, prefix("2001:db8:f::/64"), plan.stub);
  }
  network.add_route(plan.stub, prefix("2001:db8:1::/48"), bed.upfs[1].node);
  network.add_route(plan.stub, prefix("2001:db8:2::/48"), bed.upfs[2].node);
  network.add_route(bed.ues[0].node, prefix("::/0"), plan.phone);
  network.add_route(plan.phone, prefix("::/0"), bed.ues[0].node);
}

void join_sip_side(Network& network, NodeId ue, NodeId phone) {
  network.add_watcher(ue, [phone](const fsm::Input& /*input*/, const fsm::Outbox& outbox,
                                  Watch& watch) {
    for (const fsm::Output& output : outbox) {
      if (output.as<ims::SteeringChanged>() == nullptr && output.as<ims::RegisterDue>() == nullptr)
        continue;
      const UeEvent event = {output};
      watch.pass_on(phone, event);
    }
  });
  network.add_watcher(phone,
                      [ue](const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
                        for (const fsm::Output& output : outbox) {
                          if (const auto* told = output.as<UeCommand>())
                            watch.pass_on(ue, told->command);
                        }
                      });
}

std::string describe_anchors(const View& view, const Testbed& bed) {
  const NodeId smf = bed.smfs[0].node;
  const auto name = [&](fsm::LinkId link) {
    return view.network().node(view.network().link(link).other(smf)).name;
  };
  std::string text;
  for (const std::uint8_t id : view.as<ue::Ue>(bed.ues[0].node).summary().sessions) {
    const auto session = anchors::session(view.as<smf::Smf>(smf), bed.ues[0].config.supi, id);
    if (!session) continue;
    text += "; {" + std::to_string(id) + "} on";
    for (const anchors::AnchorView& anchor : session->anchors)
      text.append(" ").append(name(anchor.upf));
    if (session->branching_point) text += " behind " + name(*session->branching_point);
  }
  return text;
}

}  // namespace

TransportAddress detail::first_address() { return {.ipv6 = address("2001:db8:1::1")}; }
TransportAddress detail::media_address() { return {.ipv6 = address("2001:db8:f::10")}; }

Parsed<Multihoming> add_multihoming(Testbed& testbed) {
  Testbed& bed = testbed;
  if (!has_sip())
    return ReadError{.code = ErrorCode::unsupported,
                     .reason = "the simulator was built without libre, for SIP"};
  if (bed.ues.size() != 1 || bed.amfs.empty() || bed.smfs.size() != 1 || bed.upfs.size() != 3)
    return ReadError{.code = ErrorCode::invalid_argument,
                     .reason = "multi-homing needs 5GS with one UE, one SMF and three UPFs"};
  Multihoming plan = {.phone = bed.network.add_node("SIP"), .stub = bed.network.add_node("IMS")};
  for (std::size_t i = 0; i < plan.upfs.size(); ++i)
    plan.upfs[i] = *bed.network.find_link(bed.smfs[0].node, bed.upfs[i].node);
  join_user_plane(bed, plan);

  const Dnn ims = *Dnn::parse("ims");
  bed.smfs[0].config.data_networks[0] = {.dnn = ims,
                                         .upf = plan.upfs[1],
                                         .session_types = {nas5gs::PduSessionType::ipv6},
                                         .first_prefix = address("2001:db8:1::"),
                                         .prefix_count = prefixes_of_an_anchor};
  for (auto& member : bed.amfs) {
    member.config.smfs[0].dnn = ims;
    member.config.ims_voice = true;
  }
  plan.ue.carriers.enabled = plan.smf.carriers.enabled = true;
  plan.smf.networks = {anchors::Network{
      .dnn = ims, .intermediate_upf = plan.upfs[0], .p_cscf = address("2001:db8:f::1")}};
  plan.smf.sites = {anchors::Site{.upf = plan.upfs[2],
                                  .first_prefix = address("2001:db8:2::"),
                                  .prefix_count = prefixes_of_an_anchor,
                                  .p_cscf = address("2001:db8:f::2")}};
  return plan;
}

Parsed<void> install(const Multihoming& plan, const Testbed& testbed, Scenario& scenario) {
  Network& network = scenario.network;
  const Member<ue::Config>& phone = testbed.ues[0];
  Parsed<void> installed = detail::add_feature(network, phone.node, ue_ims::attach, plan.ue);
  if (installed)
    installed = detail::add_feature(network, testbed.smfs[0].node, anchors::attach, plan.smf);
  network.set_machine<detail::Phone>(plan.phone, phone.config.supi);
  network.set_machine<detail::Stub>(plan.stub, detail::media_address());
  join_sip_side(network, phone.node, plan.phone);
  detail::add_ims_invariants(plan, testbed, scenario);
  scenario.outcome = [plan, testbed](const View& view) {
    return describe_ims(view, plan, testbed);
  };
  return installed;
}

std::vector<Binding> bindings_of(const View& view, const Multihoming& plan) {
  const auto& bindings = view.as<detail::Stub>(plan.stub).state().bindings;
  return {bindings.begin(), bindings.end()};
}

std::string describe_ims(const View& view, const Multihoming& plan, const Testbed& testbed) {
  const ims::Steering steering = ue_ims::steering_of(view.as<ue::Ue>(testbed.ues[0].node));
  const std::vector<Binding> bindings = bindings_of(view, plan);
  std::set<std::string> call_ids;
  std::string text;
  for (const Binding& binding : bindings) {
    call_ids.emplace(binding.call_id.begin(), binding.call_id.end());
    text.append(" ").append(to_string(binding.contact));
  }
  text = call_ids.empty()
             ? "not registered"
             : std::to_string(call_ids.size()) +
                   (call_ids.size() == 1 ? " registration of" : " registrations of") + text;
  const Opt<ims::Address> primary = ims::select_for_sip(steering, {});
  if (bindings.size() > 1 && primary) text += ", primary " + to_string(primary->address);
  for (const ims::Address& each : steering.addresses) {
    if (each.uses.media_only) text += "; media-only " + to_string(each.address);
  }
  return text + describe_anchors(view, testbed);
}

}  // namespace n1n2::sim
