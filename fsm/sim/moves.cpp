// The invariants of a testbed that has both systems.
#include "moves.h"

#include <n1n2/interworking/mapping.h>

#include "invariants.h"

namespace n1n2::sim {
namespace {

using namespace detail;
using security::System;

/// A line for each flow and rule, so that two holders' can be compared and shown.
using Lines = std::set<std::string>;

std::string flow_line(unsigned qfi, unsigned five_qi, unsigned ebi, std::uint64_t guaranteed) {
  std::string line = "flow " + std::to_string(qfi) + " of 5QI " + std::to_string(five_qi);
  if (guaranteed != 0) line += " at " + std::to_string(guaranteed) + " bit/s";
  return ebi != 0 ? line + " on bearer " + std::to_string(ebi) : line;
}

std::string rule_line(unsigned id, unsigned qfi, unsigned precedence) {
  return "rule " + std::to_string(id) + " of precedence " + std::to_string(precedence) +
         " for flow " + std::to_string(qfi);
}

std::string difference(const Lines& at_ue, const Lines& at_smf, const std::string& where) {
  for (const std::string& line : at_ue) {
    if (!at_smf.contains(line)) return std::string("only the UE has ").append(line).append(where);
  }
  for (const std::string& line : at_smf) {
    if (!at_ue.contains(line)) return std::string("only the SMF has ").append(line).append(where);
  }
  return {};
}

Lines lines_of(const ue::Session& session) {
  Lines lines;
  for (const ue::QosFlow& flow : session.qos_flows) {
    lines.insert(
        flow_line(flow.qfi, flow.five_qi, 0, flow.guaranteed ? flow.guaranteed->downlink : 0));
  }
  for (const ue::QosRule& rule : session.qos_rules) {
    lines.insert(rule_line(rule.id, rule.qfi, rule.precedence));
  }
  return lines;
}

Lines lines_of(const smf::Qos& qos) {
  Lines lines;
  for (const smf::QosFlow& flow : qos.flows) {
    lines.insert(
        flow_line(flow.qfi, flow.five_qi, 0, flow.gbr ? flow.gbr->guaranteed.downlink : 0));
  }
  for (const smf::QosRule& rule : qos.rules)
    lines.insert(rule_line(rule.id, rule.qfi, rule.precedence));
  if (qos.flows.empty()) return lines;
  lines.insert(
      rule_line(interworking::default_rule_id, qos.flows[0].qfi, interworking::default_precedence));
  return lines;
}

std::string same_flows_in_5gs(const View& view, const Testbed& bed, std::size_t ue) {
  const auto& [node, config] = bed.ues[ue];
  HeapArena arena;
  for (const ue::Session& session : view.as<ue::Ue>(node).sessions()) {
    Lines at_smf;
    for (const auto& member : bed.smfs) {
      for (const smf::Smf* shard : shards_of<smf::Smf>(view, member.node)) {
        at_smf.merge(lines_of(shard->qos(config.supi, session.id, arena)));
      }
    }
    std::string reason =
        difference(lines_of(session), at_smf, " in session " + std::to_string(session.id));
    if (!reason.empty()) return reason;
  }
  return {};
}

// Rates are left out: a UE whose Accept was lost has a modification that the network has undone.
std::string same_flows_in_eps(const View& view, const Testbed& bed, std::size_t ue) {
  const auto& [node, config] = bed.ues[ue];
  const auto& phone = view.as<ue::Ue>(node);
  HeapArena arena;
  Lines at_ue;
  for (const ue::Session& session : phone.sessions()) {
    for (const interworking::Flow& flow : phone.mapping(session.id, arena).flows) {
      at_ue.insert(flow_line(flow.qfi, flow.five_qi, flow.ebi, 0));
    }
  }
  Lines at_smf;
  for (const auto& member : bed.smfs) {
    // Until the move, a late mapping is the SMF's alone.
    if (member.config.interworking.timing == interworking::Timing::late) continue;
    for (const smf::Smf* shard : shards_of<smf::Smf>(view, member.node)) {
      for (const smf::PdnView& connection : shard->connections(config.supi)) {
        for (const smf::BearerView& bearer : connection.bearers) {
          if (bearer.mapped) at_smf.insert(flow_line(bearer.qfi, bearer.qos.qci, bearer.ebi, 0));
        }
      }
    }
  }
  return difference(at_ue, at_smf, "");
}

std::string nothing_left_in_eps(const View& view, const Testbed& bed, std::size_t ue) {
  const Supi& supi = bed.ues[ue].config.supi;
  const auto left = [&](NodeId node) {
    return "the UE is in 5GS, but " + name(view, node) + " still has it in EPS";
  };
  for (const auto& member : bed.mmes) {
    if (view.as<mme::Mme>(member.node).ue(supi)) return left(member.node);
  }
  for (const BearerPath& path : bearer_paths(view, bed, ue)) {
    if (!path.kept) return left(path.sgw);
  }
  for (const auto& member : bed.smfs) {
    for (const smf::Smf* shard : shards_of<smf::Smf>(view, member.node)) {
      if (!shard->connections(supi).empty()) return left(member.node);
    }
  }
  return {};
}

std::string nothing_left_in_5gs(const View& view, const Testbed& bed, std::size_t ue) {
  const auto left = [&](NodeId node) {
    return "the UE is in EPS, but " + name(view, node) + " still has it in 5GS";
  };
  for (const auto& member : bed.amfs) {
    for (const amf::Amf* shard : shards_of<amf::Amf>(view, member.node)) {
      if (shard->ue(bed.ues[ue].config.supi)) return left(member.node);
    }
  }
  const std::vector<SessionPath> paths = session_paths(view, bed, ue);
  return paths.empty() ? "" : left(paths[0].smf);
}

Opt<Ipv4Address> ipv4_of(const ue::Session& session) {
  for (const ue::Address& address : session.addresses) {
    if (address.ipv4) return address.ipv4;
  }
  return {};
}

std::string address_text(const Opt<Ipv4Address>& address) {
  return address ? to_string(*address) : "no IPv4 address";
}

std::string changed(const std::string& holder, const Opt<Ipv4Address>& now, const Mover& mover) {
  if (now == mover.address) return {};
  return holder + " has " + address_text(now) + " in place of " + to_string(mover.address);
}

Opt<Ipv4Address> address_at(const View& view, NodeId node, std::uint8_t id) {
  for (const ue::Session& session : view.as<ue::Ue>(node).sessions()) {
    if (session.id == id) return ipv4_of(session);
  }
  return {};
}

constexpr const char* s1_losses = "losses of S1";

std::string moves_of(const Supi& supi) { return "moves of " + to_string(supi); }

}  // namespace

void detail::add_interworking_invariants(Invariants& invariants) {
  invariants.at_rest("same-flows", for_each_ue<System::five_gs, same_flows_in_5gs>);
  invariants.at_rest("same-flows", for_each_ue<System::eps, same_flows_in_eps>);
  invariants.at_rest("no-leak", for_each_ue<System::five_gs, nothing_left_in_eps>);
  invariants.at_rest("no-leak", for_each_ue<System::eps, nothing_left_in_5gs>);
}

void detail::watch_move(Experiment& experiment, const Mover& mover) {
  const NodeId phone = experiment.testbed.ues[mover.ue].node;
  const NodeId anchor = experiment.testbed.smfs[mover.smf].node;
  const Supi supi = experiment.testbed.ues[mover.ue].config.supi;
  // The set-up gives the address out, so only a session that has been established counts.
  const auto at_ue = [=](const View& view) {
    const Opt<Ipv4Address> address = address_at(view, phone, mover.session);
    return address ? changed(name(view, phone), address, mover) : "";
  };
  const auto at_smf = [=](const View& view) {
    const auto& gateway = view.as<smf::Smf>(anchor);
    if (const Opt<smf::SessionView> session = gateway.session(supi, mover.session)) {
      return changed(name(view, anchor), session->ipv4, mover);
    }
    const std::vector<smf::PdnView> connections = gateway.connections(supi);
    return connections.empty() ? "" : changed(name(view, anchor), connections[0].ipv4, mover);
  };
  const auto at_the_end = [=](const View& view) {
    return changed(name(view, phone), address_at(view, phone, mover.session), mover);
  };
  std::vector<Invariant>& invariants = experiment.scenario.invariants;
  invariants.insert(invariants.begin(), {{"address-kept", When::always, at_ue},
                                         {"address-kept", When::always, at_smf},
                                         {"address-kept", When::quiescent, at_the_end}});
  if (mover.bearers.empty()) return;

  experiment.scenario.network.add_watcher(
      phone, [supi](const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
        if (outbox.find<ue::SessionTransferred>() != nullptr) watch.note(moves_of(supi), 'm');
      });
  for (const auto& member : experiment.testbed.mmes) {
    experiment.scenario.network.add_watcher(
        member.node, [](const fsm::Input& input, const fsm::Outbox& /*outbox*/, Watch& watch) {
          if (input.as<fsm::LinkDown>() != nullptr) watch.note(s1_losses, 'l');
        });
  }
  // views-agree and same-flows hold the network to what the UE has.
  const auto whole = [=](const View& view) -> std::string {
    if (view.history().stories.contains(moves_of(supi))) return {};
    const SessionSet left = view.as<ue::Ue>(phone).summary().eps_bearers;
    const SessionSet excused =
        view.history().stories.contains(s1_losses) ? mover.guaranteed : SessionSet();
    if (left - excused == mover.bearers - excused) return {};
    return name(view, phone) + " has not moved, but has the bearers " + to_string(left) +
           " in place of " + to_string(mover.bearers);
  };
  invariants.insert(invariants.begin(), {"eps-state-whole", When::quiescent, whole});
}

std::string describe_flows(const View& view, const Testbed& testbed, std::size_t ue) {
  const auto& phone = view.as<ue::Ue>(testbed.ues[ue].node);
  std::string text = system_of(view, testbed, ue) == System::eps ? "EPS" : "5GS";
  const char* separator = " ";
  HeapArena arena;
  for (const ue::Session& session : phone.sessions()) {
    const std::string id = std::to_string(session.id);
    const List<interworking::Flow> flows = phone.mapping(session.id, arena).flows;
    text += std::exchange(separator, ", ");
    for (const interworking::Flow& flow : flows)
      text.append(id).append(":").append(std::to_string(flow.qfi)) += ' ';
    if (flows.empty()) text += "unmapped ";
    text.append("on ")
        .append(to_string(session.eps_bearers))
        .append(" at ")
        .append(address_text(ipv4_of(session)));
  }
  return phone.sessions().empty() ? text + " with no session" : text;
}

}  // namespace n1n2::sim
