#include <algorithm>
#include <set>
#include <tuple>

#include <n1n2/analysis/diagram.h>
#include <n1n2/core/hex.h>
#include <n1n2/reflect/text.h>

namespace n1n2::analysis {
namespace {

constexpr std::ptrdiff_t max_nodes_an_address = 16;

bool is_radio(Role role) { return role == Role::gnb || role == Role::enb; }
bool is_gateway(Role role) { return role == Role::sgw || role == Role::pgw; }

/// A node that speaks two protocols from one address is one column.
bool is_same(const Node& one, const Node& other) {
  if (is_radio(one.role) || is_radio(other.role) || one.address == TransportAddress()) return false;
  if (!one.name.empty() && !other.name.empty() && one.name != other.name) return false;
  const auto joins = [](Role known, Role second) {
    return second == Role::unknown || (is_gateway(known) && second == Role::smf);
  };
  return one.role == other.role ? one.role != Role::unknown
                                : joins(one.role, other.role) || joins(other.role, one.role);
}

/// Nodes without a name of their own are numbered, if their role has several.
void name_columns(std::vector<Diagram::Column>& columns) {
  std::map<std::string, std::size_t> uses;
  for (Diagram::Column& column : columns) {
    if (column.name.empty()) column.name = to_string(column.role);
    ++uses[column.name];
  }
  std::map<std::string, std::size_t> seen;
  for (Diagram::Column& column : columns) {
    if (uses[column.name] == 1) continue;
    const std::string number = std::to_string(++seen[column.name]);
    column.name += column.name == to_string(column.role) ? number : " (" + number + ")";
  }
}

std::string label_of(const Message& message) {
  if (!message.value) return "(cannot be read)";
  std::string label = reflect::to_summary(reflect::ref(message.value));
  if (message.protection >= Protection::ciphered)
    label.append(" nas=").append(to_string(message.protection));
  return label;
}

}  // namespace

std::string fields_of(const Message& message, ByteSpan wire) {
  if (!message.value) return message.status.error().message() + "\n" + to_hex(wire) + "\n";
  std::string text = reflect::to_text(reflect::ref(message.value));
  for (const Finding& finding : message.findings)
    text.append("finding: ").append(finding.message()) += '\n';
  if (message.protection != Protection::none)
    text.append("nas: ").append(to_string(message.protection)) += '\n';
  return text;
}

DiagramBuilder::DiagramBuilder(std::string title, DiagramOptions options)
    : options_(std::move(options)), diagram_{.title = std::move(title)} {}

FollowOptions DiagramBuilder::observe(FollowOptions options) {
  options.on_fault = [this](Fault fault) {
    if (keeps(fault.ue)) report_.add(std::move(fault));
  };
  options.on_identity = [this](UeId ue, const Identity& identity) { note(ue, identity); };
  options.on_merge = [this](UeId from, UeId into) {
    if (!keeps(into)) return;
    numbers_.merge(from, into);
    if (const auto gone = identities_.extract(from)) {
      for (const Identity& identity : gone.mapped()) note(into, identity);
    }
  };
  options.on_session = [this](const SessionChange& change) {
    if (keeps(change.ue)) diagram_.sessions.push_back(change);
  };
  return options;
}

void DiagramBuilder::note(UeId ue, const Identity& identity) {
  if (!keeps(ue)) return;
  std::vector<Identity>& known = identities_[ue];
  const auto same_kind = std::ranges::equal_range(known, identity.kind, {}, &Identity::kind);
  if (same_kind.size() < max_identities && std::ranges::count(same_kind, identity) == 0)
    known.insert(same_kind.end(), identity);
}

void DiagramBuilder::add(const capture::Pdu& pdu, const Message& message) {
  if (!keeps(message.ue)) return;
  diagram_.rows.push_back(
      {pdu.frame, pdu.time, message.from, message.to,
       message.has_direction ? Diagram::Row::Line::arrow : Diagram::Row::Line::undirected,
       message.ue, std::string(pdu.protocol), label_of(message),
       options_.with_fields ? fields_of(message, pdu.bytes) : ""});
}

void DiagramBuilder::place_columns(std::span<const Node> nodes) {
  std::set<NodeId> used;
  for (const Diagram::Row& row : diagram_.rows) used.insert({row.from, row.to});
  for (const SessionChange& change : diagram_.sessions) {
    if (change.radio_node) used.insert(*change.radio_node);
  }
  // From the radio to the user plane, and then those of no known role.
  std::vector<NodeId> order(used.begin(), used.end());
  std::ranges::sort(order, {}, [&](NodeId id) {
    return std::tuple(nodes[id].role == Role::unknown, nodes[id].role, id);
  });

  std::map<NodeId, NodeId> places;
  std::multimap<std::string, NodeId> by_address;
  for (const NodeId id : order) {
    const Node& node = nodes[id];
    const std::string address = to_string(node.address);
    const auto [first, last] = by_address.equal_range(address);
    const auto same = std::find_if(
        first, last, [&](const auto& other) { return is_same(nodes[other.second], node); });
    if (same != last) {
      places[id] = places[same->second];
      continue;
    }
    // Others join only one of known role, and an address has few of those.
    if (!is_radio(node.role) && node.role != Role::unknown &&
        std::distance(first, last) < max_nodes_an_address)
      by_address.emplace(address, id);
    places[id] = static_cast<NodeId>(diagram_.columns.size());
    const auto given = options_.names.find(address);
    diagram_.columns.push_back(
        {given != options_.names.end() ? given->second : node.name, node.role, address});
  }
  name_columns(diagram_.columns);
  for (Diagram::Row& row : diagram_.rows) {
    row.from = places[row.from];
    row.to = places[row.to];
  }
  for (SessionChange& change : diagram_.sessions) {
    if (change.radio_node) change.radio_node = places[*change.radio_node];
  }
}

void DiagramBuilder::name_ues() {
  for (SessionChange& change : diagram_.sessions) change.ue = numbers_.first_of(change.ue);
  for (Fault& fault : diagram_.faults) fault.ue = numbers_.first_of(fault.ue);
  for (Diagram::Row& row : diagram_.rows) {
    row.ue = numbers_.first_of(row.ue);
    if (row.ue == 0 || diagram_.ues.contains(row.ue)) continue;
    std::vector<std::string>& names = diagram_.ues[row.ue];
    for (const Identity& identity : identities_[row.ue]) names.push_back(to_string(identity));
    if (names.empty()) names.push_back("UE of frame " + std::to_string(row.frame));
  }
}

Diagram DiagramBuilder::take(std::span<const Node> nodes) {
  diagram_.faults = report_.faults();
  place_columns(nodes);
  name_ues();
  return std::move(diagram_);
}

}  // namespace n1n2::analysis
