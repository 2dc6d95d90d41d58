// Finds a call's or a request's operations, and turns what they write and read into HTTP.
#include <algorithm>

#include <n1n2/reflect/algorithms.h>

#include "message.h"

namespace n1n2::sbi {
namespace {

using namespace detail;
using services::Problem;

/// The caller's token, between our own functions.
constexpr std::string_view token_header = "n1n2-token";

// A call that has no standard form travels whole, in the form of <n1n2/json.h>.
template <class Family>
void whole_record(Message& m, Family& record) {
  if (!m.peer.ours || m.site.registry == nullptr) {
    return m.fail({.code = ErrorCode::unsupported,
                   .reason = m.peer.ours ? "it has no standard form, and there is no registry"
                                         : "it has no standard form, and the peer is not ours"});
  }
  if (m.writing) {
    return m.json.put(Node::Kind::number,
                      json::write(record, {.secrets = true, .registry = m.site.registry}));
  }
  const auto read = json::read<Family>(print(m.body.json), m.arena, {.registry = m.site.registry});
  if (!read || !*read) return m.fail({.reason = "the body is not a record that we know"});
  record = *read;
  m.json.skip();
}

void whole_reply(Message& m) {
  if (!m.writing && !http::is_success(m.status)) return;
  whole_record(m, m.reply);
  m.status = http::ok;
  m.replied = true;
}

constexpr Operation own_operation = {
    .method = "POST",
    .path = "/n1n2-calls/v1/calls",
    .request = [](Message& m) { whole_record(m, m.transaction.call); },
    .response = whole_reply};

const std::vector<const Operation*>& operations() {
  static const std::vector<const Operation*> all = [] {
    std::vector<const Operation*> found = {&own_operation};
    for (const auto service : {nausf_operations(), nudm_operations(), nsmf_operations(),
                               nsmf_eps_operations(), namf_operations()}) {
      for (const Operation& each : service) found.push_back(&each);
    }
    return found;
  }();
  return all;
}

bool has_standard_form(const fsm::Request& call) {
  return std::ranges::count(operations(), &call.type(), &Operation::call) != 0;
}

bool may_call(const Party& peer, const Operation& operation) {
  return peer.type == operation.caller || peer.type == NfType::other ||
         operation.caller == NfType::other;
}

/// One for each request.
std::vector<const Operation*> operations_of(const fsm::Request& call, const Party& peer) {
  std::vector<const Operation*> found;
  if (!has_standard_form(call)) return {&own_operation};
  for (const Operation* each : operations()) {
    if (each->call == &call.type())
      found.insert(found.end(), each->count != nullptr ? each->count(call, peer) : 1, each);
  }
  return found;
}

/// Among the operations of its call.
std::uint32_t rank_of(const Operation* operation) {
  const auto& all = operations();
  return static_cast<std::uint32_t>(std::ranges::count(
      all.begin(), std::ranges::find(all, operation), operation->call, &Operation::call));
}

// What is unknown in a body waits in the record's side record, as an addition: the number of its
// request as `id`, the rest of the body as `value`, and that body's content type as `surplus`.

ByteSpan octets_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

std::string_view text_of(Bytes bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

void collect_unknown(const Message& m, List<WireIe>& additions) {
  std::string type;
  const std::string rest = write_body(m.leftovers(), type);
  if (rest.empty()) return;
  additions.append(m.arena, {.id = static_cast<std::uint32_t>(m.part),
                             .role = IeRole::unknown,
                             .value = m.arena.copy(octets_of(rest)),
                             .surplus = m.arena.copy(octets_of(type))});
}

/// The record is one that we have made.
void keep_unknown(const AnyValue& record, List<WireIe> additions, Arena& arena) {
  if (additions.empty()) return;
  const reflect::Mut mutable_record(record.type(), const_cast<void*>(record.address()), &arena);
  if (const Result<reflect::Mut> extras = mutable_record.extras())
    static_cast<Extras*>(extras->address())->additions = additions;
}

void restore_unknown(const AnyValue& record, Message& m) {
  const reflect::Ref extras = reflect::ref(record).extras();
  // A record that travels whole has its side record with it.
  if (!extras || m.body.json.is(Node::Kind::number) || m.status == http::no_content) return;
  for (const WireIe& each : static_cast<const Extras*>(extras.address())->additions) {
    Body unknown;
    if (each.id == m.part && !read_body(text_of(each.surplus), text_of(each.value), unknown))
      m.restore(std::move(unknown));
  }
}

/// Adds the content type to the headers.
std::string body_of(const Message& m, std::vector<Header>& headers) {
  std::string type;
  std::string text = write_body(m.body, type);
  if (!text.empty()) headers.push_back({"content-type", std::move(type)});
  return text;
}

std::uint16_t status_for(ErrorCode code) {
  switch (code) {
    case ErrorCode::not_found: return http::not_found;
    case ErrorCode::unsupported: return http::not_implemented;
    case ErrorCode::limit_exceeded: return http::too_large;
    default: return http::bad_request;
  }
}

/// With the causes of TS 29.500 §5.2.7.2.
Response refusal(std::uint16_t status, const ReadError& error) {
  const auto text = [](const char* key, std::string value) {
    return Node{.kind = Node::Kind::string, .key = key, .text = std::move(value)};
  };
  Node details = {
      .kind = Node::Kind::object,
      .children = {{.kind = Node::Kind::number, .key = "status", .text = std::to_string(status)},
                   text("detail", error.message())}};
  if (status == http::not_found)
    details.children.push_back(text("cause", "RESOURCE_URI_STRUCTURE_NOT_FOUND"));
  if (status == http::bad_request) {
    details.children.push_back(text("cause", error.path.empty() ? "INVALID_MSG_FORMAT"
                                             : error.code == ErrorCode::missing
                                                 ? "MANDATORY_IE_MISSING"
                                                 : "MANDATORY_IE_INCORRECT"));
  }
  return {status, {{"content-type", std::string(problem_type)}}, print(details)};
}

std::string fault_of(const fsm::Request& call, const ReadError& error) {
  return call ? std::string(call.name()).append(": ").append(error.message()) : error.message();
}

Exchange write_request(Message& m, const Operation& operation) {
  operation.request(m);
  if (m.error) return {};
  restore_unknown(m.transaction.call, m);
  // A callback URI was checked when it came.
  const std::optional<Uri> given = Uri::parse(m.target);
  const Party& to = given ? *m.site.owner_of(*given) : m.peer;
  Request request = {
      .method = std::string(operation.method),
      .scheme = to.root.scheme,
      .authority = to.root.authority,
      .path = given ? given->path
                    : to.root.path + expand(operation.path, m.segments()) + m.query_text(),
      .headers = {{"user-agent", m.site.user_agent()}}};
  if (m.peer.ours && m.transaction.token != 0)
    request.headers.push_back({std::string(token_header), std::to_string(m.transaction.token)});
  request.body = body_of(m, request.headers);
  return {.peer = to.id, .request = std::move(request)};
}

void read_response(Message& m, const Operation& operation, const Response& response) {
  m.status = response.status;
  m.location = header(response.headers, "location");
  const std::string_view type = header(response.headers, "content-type");
  m.has_problem_details = equal_ignoring_case(type.substr(0, problem_type.size()), problem_type);
  m.error = read_body(type, response.body, m.body);
  // A proxy's page of HTML, or a body that is cut short, still comes with a status.
  if (m.error) m.body = {};
  if (m.error && http::is_success(m.status)) return;
  operation.response(m);
  m.problem();
  if (!m.replied) m.fail({.reason = "the response is none that this request has"});
}

/// The status with which to refuse it, or 0. Each operation that fits has a try of its own.
std::uint16_t read_request(Site& site, const Party& peer, const Request& request,
                           Transaction& transaction, ReadError& error, bool& acknowledged) {
  std::string_view query = request.path;
  const std::string_view path = cut(query, "?");
  const std::string& prefix = site.self.root.path;
  std::uint16_t status = http::not_found;
  for (const Operation* operation : operations()) {
    const auto segments = match(operation->path, path.substr(std::min(prefix.size(), path.size())));
    if (!segments || !path.starts_with(prefix)) continue;
    status = http::method_not_allowed;
    if (operation->method != request.method) continue;
    if (!may_call(peer, *operation)) {
      error = {.reason = "a function of the caller's type does not make this request"};
      return http::forbidden;
    }
    transaction.part = rank_of(operation);
    Message m(false, site, peer, transaction, transaction.part, transaction.arena);
    if (auto unread = read_body(header(request.headers, "content-type"), request.body, m.body)) {
      error = *unread;
      return error.code == ErrorCode::unsupported ? std::uint16_t{http::unsupported_media_type}
                                                  : status_for(error.code);
    }
    if (!m.set_target(*segments, query)) m.fail({.reason = "the query is malformed"});
    if (!m.error) operation->request(m);
    if (!m.error && operation == &own_operation && has_standard_form(transaction.call))
      m.fail({.reason = "it must come in its standard form"});
    if (m.error) {
      error = *m.error;
      return status_for(error.code);
    }
    if (m.passed) continue;
    List<WireIe> unknown;
    collect_unknown(m, unknown);
    keep_unknown(transaction.call, unknown, transaction.arena);
    transaction.operations = {operation};
    acknowledged = m.acknowledged;
    return 0;
  }
  error = {.reason = status == http::not_found ? "no operation has this path"
                                               : "no operation on this path has this method"};
  return status;
}

}  // namespace

Outgoing::Outgoing() : transaction_(std::make_unique<Transaction>()) {}
Outgoing::Outgoing(Outgoing&& other) noexcept = default;
Outgoing& Outgoing::operator=(Outgoing&& other) noexcept = default;
Outgoing::~Outgoing() = default;

Incoming::Incoming() : transaction_(std::make_unique<Transaction>()) {}
Incoming::Incoming(Incoming&& other) noexcept = default;
Incoming& Incoming::operator=(Incoming&& other) noexcept = default;
Incoming::~Incoming() = default;

Endpoint::Endpoint() = default;
Endpoint::~Endpoint() = default;

reflect::Parsed<std::unique_ptr<Endpoint>> Endpoint::create(const Config& config) {
  if (auto error = check(config)) return std::move(*error);
  std::unique_ptr<Endpoint> endpoint(new Endpoint);
  endpoint->site_ = std::make_unique<Site>(config);
  return endpoint;
}

Outgoing Endpoint::call(const fsm::SendCall& call) {
  Outgoing out;
  Transaction& transaction = *out.transaction_;
  transaction.peer = call.peer;
  transaction.token = call.token;
  const auto refuse = [&](std::uint16_t status, const ReadError& error) {
    transaction.refusal = status;
    out.exchanges_.clear();
    out.fault_ = fault_of(call.request, error);
    return std::move(out);
  };
  const Party* peer = site_->find(call.peer);
  if (peer == nullptr) return refuse(http::unavailable, {.reason = "the peer is not configured"});
  if (const Result<fsm::Request> copy = clone(call.request, transaction.arena); copy && *copy) {
    transaction.call = *copy;
    transaction.operations = operations_of(transaction.call, *peer);
  }
  if (transaction.operations.empty())
    return refuse(http::bad_request, {.reason = "there is nothing to send"});
  for (const Operation* operation : transaction.operations) {
    Message m(true, *site_, *peer, transaction, out.exchanges_.size(), transaction.arena);
    out.exchanges_.push_back(write_request(m, *operation));
    if (m.error) return refuse(status_for(m.error->code), *m.error);
  }
  return out;
}

fsm::ReplyReceived Endpoint::finish(Outgoing& call) {
  Transaction& transaction = *call.transaction_;
  Arena& arena = transaction.arena;
  fsm::ReplyReceived received = {.peer = transaction.peer, .token = transaction.token};
  if (call.exchanges_.empty()) {
    const bool is_gone = transaction.refusal == http::not_found;
    received.response = arena.keep(Problem{
        .status = transaction.refusal,
        .cause = is_gone ? services::ProblemCause::context_not_found : services::ProblemCause{}});
    return received;
  }
  std::vector<fsm::Response> replies;
  List<WireIe> unknown;
  for (const Exchange& exchange : call.exchanges_) {
    Message m(false, *site_, *site_->find(transaction.peer), transaction, replies.size(), arena);
    read_response(m, *transaction.operations[replies.size()], exchange.response);
    if (m.error) {
      // An unusable success is the peer's failure.
      const bool keeps_status = m.status >= http::bad_request && m.status < 600;
      const std::uint16_t status = keeps_status ? m.status : std::uint16_t{http::bad_gateway};
      m.reply = arena.keep(Problem{.status = status});
      if (call.fault_.empty()) call.fault_ = fault_of(transaction.call, *m.error);
    } else {
      collect_unknown(m, unknown);
    }
    replies.push_back(m.reply);
  }
  const auto join = transaction.operations.front()->join;
  received.response = join != nullptr ? join(transaction.call, replies, arena) : replies.front();
  // A failure has no place for what came with another request's success.
  if (&received.response.type() == &replies.front().type())
    keep_unknown(received.response, unknown, arena);
  return received;
}

fsm::PeerId Endpoint::identify(const Request& request) const {
  const Party* peer = site_->named_by(header(request.headers, "user-agent"));
  return peer != nullptr ? peer->id : 0;
}

Incoming Endpoint::receive(fsm::PeerId peer, fsm::Token token, const Request& request) {
  Incoming in;
  Transaction& transaction = *in.transaction_;
  transaction.peer = peer;
  const Party* party = site_->find(peer);
  ReadError error;
  bool acknowledged = false;
  std::uint16_t status = 0;
  if (party == nullptr) {
    status = http::forbidden;
    error.reason = "the caller is not a configured peer";
  } else if (request.path.size() > max_uri_bytes) {
    status = http::uri_too_long;
    error.reason = "the path is too long";
  } else {
    status = read_request(*site_, *party, request, transaction, error, acknowledged);
  }
  if (status != 0) {
    in.response_ = refusal(status, error);
    in.fault_ = fault_of(transaction.call, error);
  } else if (acknowledged) {
    const services::NoContent done;
    in.response_ = answer(in, done);
  } else {
    if (party->ours) token = number_in(header(request.headers, token_header)).value_or(token);
    in.call_ = {peer, token, transaction.call};
  }
  return in;
}

Response Endpoint::answer(const Incoming& call, const fsm::Response& reply) {
  Transaction& transaction = *call.transaction_;
  if (transaction.operations.empty()) return call.response_;
  HeapArena arena;
  Message m(true, *site_, *site_->find(transaction.peer), transaction, transaction.part, arena);
  m.reply = reply;
  if (reply) transaction.operations.front()->response(m);
  m.problem();
  if (!m.replied) m.fail({.reason = "the reply is none that this request has"});
  if (m.error) return refusal(http::server_error, *m.error);
  restore_unknown(reply, m);
  Response response = {.status = m.status};
  if (!m.location.empty()) response.headers.push_back({"location", m.location});
  response.body = body_of(m, response.headers);
  return response;
}

std::size_t Endpoint::remembered() const { return site_->memory.size(); }

}  // namespace n1n2::sbi
