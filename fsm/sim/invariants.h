// What the invariants of 5GS and of EPS are written with.
#pragma once

#include <algorithm>
#include <memory>
#include <set>
#include <string>
#include <tuple>
#include <vector>

#include <n1n2/sim/shards.h>
#include <n1n2/sim/testbed.h>

#include "eps_testbed.h"

namespace n1n2::sim::detail {

inline const std::string& name(const View& view, NodeId node) {
  return view.network().node(node).name;
}

inline ue::Summary summary_of(const View& view, const Testbed& bed, std::size_t ue) {
  return view.as<ue::Ue>(bed.ues[ue].node).summary();
}

/// What a query lists, on all of a node's shards.
template <class Machine, class Element>
std::vector<Element> gather(const View& view, NodeId node,
                            std::vector<Element> (Machine::*query)() const) {
  std::vector<Element> all;
  for (const Machine* shard : shards_of<Machine>(view, node)) {
    for (Element& element : (shard->*query)()) all.push_back(std::move(element));
  }
  return all;
}

/// The one that has the UE's sessions.
inline security::System system_of(const View& view, const Testbed& bed, std::size_t ue) {
  if (bed.mmes.empty()) return security::System::five_gs;
  if (bed.amfs.empty()) return security::System::eps;
  const ue::Summary phone = summary_of(view, bed, ue);
  return is_in_eps(phone) != phone.moving ? security::System::eps : security::System::five_gs;
}

/// The first complaint of `check` about any UE that is in this system.
template <security::System system, auto check>
std::string for_each_ue(const View& view, const Testbed& bed) {
  for (std::size_t ue = 0; ue < bed.ues.size(); ++ue) {
    if (system_of(view, bed, ue) != system) continue;
    std::string reason = check(view, bed, ue);
    if (reason.empty()) continue;
    return bed.ues.size() > 1 ? name(view, bed.ues[ue].node) + ": " + reason : reason;
  }
  return {};
}

using Opinions = std::vector<std::pair<std::string_view, SessionSet>>;

inline std::string disagreement(std::string_view question, const Opinions& opinions) {
  const auto agrees = [&](const auto& opinion) { return opinion.second == opinions[0].second; };
  if (std::ranges::all_of(opinions, agrees)) return {};
  std::string text(question);
  for (const auto& [holder, sessions] : opinions) {
    text.append(holder == opinions[0].first ? ": " : ", ").append(holder);
    text.append(" ").append(to_string(sessions));
  }
  return text;
}

/// Collects one node's identifiers, and remembers the first kind of which two were equal.
class Identifiers {
 public:
  void add(std::string_view kind, std::uint64_t value, std::string_view text = {}) {
    if (!seen_.emplace(kind, value, text).second && repeated_.empty()) repeated_ = kind;
  }
  std::string verdict(const std::string& holder) const {
    return repeated_.empty() ? "" : holder + " gave out the same " + repeated_ + " twice";
  }

 private:
  std::set<std::tuple<std::string_view, std::uint64_t, std::string>> seen_;
  std::string repeated_;
};

/// Collects invariants that share one copy of their testbed.
class Invariants {
 public:
  explicit Invariants(const Testbed& testbed) : bed_(std::make_shared<const Testbed>(testbed)) {}

  template <class Check>
  void add(const char* title, When when, Check&& check) {
    all.push_back({title, when, [bed = bed_, check = std::forward<Check>(check)](const View& view) {
                     return check(view, *bed);
                   }});
  }
  void at_rest(const char* title, std::string (*check)(const View&, const Testbed&)) {
    add(title, When::quiescent, check);
  }

  /// One invariant for each node, so that a search checks it once for each state of that node.
  template <class Machine, class Members>
  void add_uniqueness(const Members& members, void (*collect)(const Machine&, Identifiers&)) {
    for (const auto& member : members) {
      all.push_back(
          {"unique-identifiers", When::always, [collect, node = member.node](const View& view) {
             Identifiers ids;
             for (const Machine* shard : shards_of<Machine>(view, node)) collect(*shard, ids);
             return ids.verdict(name(view, node));
           }});
    }
  }

  std::vector<Invariant> all;

 private:
  std::shared_ptr<const Testbed> bed_;
};

/// Whether the home network has authenticated the UE, has given an MME the means to, or has
/// withdrawn it and so keeps nothing.
bool is_authenticated(const View& view, const Testbed& bed, const Supi& supi);
/// Whether the UE is at the node, as far as a context of its radio connection is concerned.
bool is_at(const View& view, NodeId ue, NodeId station);

void add_eps_invariants(const Testbed& bed, Invariants& invariants);
void add_interworking_invariants(Invariants& invariants);

}  // namespace n1n2::sim::detail
