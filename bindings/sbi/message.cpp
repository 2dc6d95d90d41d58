#include "message.h"

#include <algorithm>

#include <n1n2/fsm/index.h>

namespace n1n2::sbi::detail {
namespace {

using services::ProblemCause;

/// Marks the number of a resource whose name is not one.
constexpr std::uint64_t named_bit = std::uint64_t{1} << 63;

/// The standard's finer causes, by how they start (TS 29.502 §6.1.7.3).
constexpr std::pair<std::string_view, ProblemCause> kindred_causes[] = {
    {"INSUFFICIENT_RESOURCES", ProblemCause::insufficient_resources},
    {"DNN_NOT_SUPPORTED", ProblemCause::dnn_denied},
    {"SUBSCRIPTION_DENIED", ProblemCause::dnn_denied},
    {"DATA_NOT_FOUND", ProblemCause::user_not_found},
};

/// What a 404 without a cause has not found. Any server says 404 to a wrong API root, so it takes
/// ProblemDetails to bar a subscriber.
ProblemCause missing_in(const fsm::Request& call, bool has_problem_details) {
  const bool names_subscriber = call.as<services::Authenticate>() != nullptr ||
                                call.as<services::RegisterAmf>() != nullptr ||
                                call.as<services::GetAccessAndMobilityData>() != nullptr ||
                                call.as<services::GetSessionManagementData>() != nullptr;
  if (!names_subscriber) return ProblemCause::context_not_found;
  return has_problem_details ? ProblemCause::user_not_found : ProblemCause::unspecified;
}

}  // namespace

Message::Message(bool is_writing, Site& own, const Party& other, Transaction& whole,
                 std::size_t index, Arena& memory)
    : Form(is_writing, memory), site(own), peer(other), transaction(whole), part(index) {}

std::vector<std::string> Message::segments() const {
  std::vector<std::string> values;
  values.reserve(path_.children.size());
  for (const Node& segment : path_.children) values.push_back(segment.text);
  return values;
}

std::string Message::query_text() const {
  std::string text;
  for (const Node& each : query_.children) {
    text.append(text.empty() ? "?" : "&").append(each.key).append("=");
    text.append(percent_encoded(each.is(Node::Kind::string) ? each.text : print(each)));
  }
  return text;
}

bool Message::set_target(const std::vector<std::string>& segments, std::string_view query_text) {
  path_.kind = Node::Kind::array;
  for (const std::string& segment : segments)
    path_.children.push_back({.kind = Node::Kind::string, .text = segment});
  query_.kind = Node::Kind::object;
  while (!query_text.empty()) {
    std::string_view pair = cut(query_text, "&");
    const std::string name(cut(pair, "="));
    const std::optional<std::string> value = percent_decoded(pair);
    if (!value) return false;
    Node node = {.kind = Node::Kind::string, .text = *value};
    // An object travels as JSON (TS 29.501 §5.3.13).
    if (value->starts_with('{') && json::detail::parse(*value, 1, node)) return false;
    node.key = name;
    query_.children.push_back(std::move(node));
  }
  return true;
}

void Message::callback(Place at, std::string_view pattern, const std::vector<std::string>& values) {
  spelled(
      at, "a URI of the caller", [&] { return own_uri(pattern, values); },
      [&](std::string_view text) {
        // Our own are called where the configuration says.
        if (peer.ours) return true;
        const std::optional<Uri> uri = Uri::parse(text);
        transaction.callback = text;
        return uri && site.owner_of(*uri) == &peer && uri->has_plain_path();
      });
}

void Message::call_back(Topic topic, Key key) {
  if (!writing || peer.ours) return;
  target = site.memory.get(topic, key).value_or("");
  if (target.empty())
    fail({.code = ErrorCode::not_found, .reason = "the peer has given no callback URI for it"});
}

void Message::resource(Place at, Topic topic, std::uint64_t& number) {
  if (writing) return at.put(Node::Kind::string, name_of(peer, topic, number));
  // We give no other names, and 0 to nothing. So the machine answers that it has no such thing.
  number = number_in(at.node()->text).value_or(0);
}

std::string Message::name_of(const Party& owner, Topic topic, std::uint64_t number) {
  if (owner.ours || number < named_bit) return std::to_string(number);
  const std::optional<std::string> name = site.memory.get(topic, {owner.id, number});
  if (!name) fail({.code = ErrorCode::not_found, .reason = "the peer's name for it is forgotten"});
  return name.value_or("");
}

std::uint64_t Message::number_of(const Party& owner, Topic topic, std::string_view uri,
                                 std::string_view collection, std::optional<Key> holder) {
  const std::optional<std::string> name = name_in(uri, collection);
  const std::uint64_t plain = number_in(name.value_or("")).value_or(0);
  if (name == std::to_string(plain) && (owner.ours || (plain != 0 && plain < named_bit)))
    return plain;
  if (!name || owner.ours) {
    fail({.reason = std::string("no URI names a resource in ").append(collection)});
    return 0;
  }
  const std::uint64_t number = std::hash<std::string>()(*name) | named_bit;
  site.memory.put(topic, {owner.id, number}, *name, holder);
  return number;
}

void Message::details(Place at, ProblemCause& cause) {
  fixed_json(at["status"], std::to_string(status));
  const Place given = at["cause"];
  if ((writing && cause == ProblemCause::unspecified) || enumerator(given, cause)) return;
  if (!given && status == http::not_found)
    cause = missing_in(transaction.call, has_problem_details);
  for (const auto& [start, kindred] : kindred_causes) {
    if (given && given.node()->text.starts_with(start)) cause = kindred;
  }
}

void Message::problem(std::initializer_list<std::uint16_t> wrapped) {
  services::Problem* record = reply_as<services::Problem>(http::server_error);
  if (record == nullptr) return;
  const std::uint16_t given = writing ? record->status : status;
  const bool is_failure = given / 100 == 4 || given / 100 == 5;
  // A redirection is not followed, since it may lead anywhere.
  record->status = status = is_failure ? given : std::uint16_t{http::bad_gateway};
  if (writing ? std::ranges::count(wrapped, status) == 0 : !json["error"]) {
    body.type = problem_type;
    return details(json, record->cause);
  }
  details(json["error"], record->cause);
  optional(json["n1SmMsg"], record->n1_sm_message, nas_part);
}

std::string Message::own_uri(std::string_view pattern,
                             const std::vector<std::string>& values) const {
  return site.self.root.text() + expand(pattern, values);
}

Key Message::key(const Supi& supi, std::uint8_t id) const {
  return {peer.id, fsm::key_of(supi) << 8 | id};
}

void no_content(Message& m) { m.reply_as<services::NoContent>(http::no_content); }

}  // namespace n1n2::sbi::detail
