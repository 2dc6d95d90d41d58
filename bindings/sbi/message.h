// One request or response while it is written or read, and the operations that do so.
#pragma once

#include <initializer_list>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "site.h"
#include "values.h"

namespace n1n2::sbi::detail {

namespace http {
enum Status : std::uint16_t {
  ok = 200,
  created = 201,
  accepted = 202,
  no_content = 204,
  bad_request = 400,
  forbidden = 403,
  not_found = 404,
  method_not_allowed = 405,
  conflict = 409,
  too_large = 413,
  uri_too_long = 414,
  unsupported_media_type = 415,
  server_error = 500,
  not_implemented = 501,
  bad_gateway = 502,
  unavailable = 503,
  gateway_timeout = 504,
};

constexpr bool is_success(std::uint16_t status) { return status / 100 == 2; }
}  // namespace http

inline constexpr std::string_view problem_type = "application/problem+json";

class Message;

/// A method on a resource. A call becomes the requests of all the operations that have its type.
struct Operation {
  std::string_view method{};
  /// Below the API root, with "{}" for each segment that varies.
  std::string_view path{};
  /// Null for any call that has no operation of its own.
  const reflect::Type* call{};
  /// Who may make the request. `other` stands for any peer.
  NfType caller = NfType::other;
  void (*request)(Message& m){};
  /// A failure that it does not take is plain ProblemDetails.
  void (*response)(Message& m){};
  /// How many such requests a call needs. Without it, one.
  std::size_t (*count)(const fsm::Request& call, const Party& peer){};
  /// Of a call's first operation: makes one reply of several. Without it, the first counts.
  fsm::Response (*join)(const fsm::Request& call, std::span<const fsm::Response> replies,
                        Arena& arena){};
};

/// For a request that our own functions do without.
inline std::size_t if_standard(const fsm::Request& /*call*/, const Party& peer) {
  return peer.ours ? 0 : 1;
}

/// For one that only other functions make.
inline std::size_t never(const fsm::Request& /*call*/, const Party& /*peer*/) { return 0; }

std::span<const Operation> nausf_operations();
std::span<const Operation> nudm_operations();
std::span<const Operation> nsmf_operations();
std::span<const Operation> nsmf_eps_operations();
std::span<const Operation> namf_operations();

/// What lasts from a call to its reply, at either end.
struct Transaction {
  HeapArena arena;
  fsm::PeerId peer{};
  fsm::Token token{};
  fsm::Request call{};
  /// The caller has one for each request. The callee has the one that it got.
  std::vector<const Operation*> operations{};
  /// At the caller: the status of the reply if there are no requests.
  std::uint16_t refusal{};
  /// At the callee: which of its call's requests it has, the callback URI in it, and its JSON if
  /// the response is to repeat that.
  std::uint32_t part{};
  std::string callback{};
  Node echo{};
};

class Message : public Form {
  Node path_;
  Node query_;

 public:
  Message(bool is_writing, Site& own, const Party& other, Transaction& whole, std::size_t index,
          Arena& memory);

  // Requests

  /// The call's record to map: a copy when writing, and else a new one.
  template <class Call>
  Call& request() {
    Call& record = copy_of<Call>(writing ? transaction.call.as<Call>() : nullptr);
    if (!writing) transaction.call = record;
    return record;
  }
  /// Reading: it is for the next operation with this method and path.
  bool passed = false;
  /// Reading: no machine has to hear of it, and it is answered with NoContent.
  bool acknowledged = false;
  /// Writing: a URI that the peer has given, in place of the operation's path.
  std::string target;

  std::vector<std::string> segments() const;
  std::string query_text() const;
  /// False if the query is malformed.
  bool set_target(const std::vector<std::string>& segments, std::string_view query_text);

  /// Writes one of our URIs. Reads one into the transaction, if it leads to the peer that gives it.
  void callback(Place at, std::string_view pattern, const std::vector<std::string>& values);
  /// Has a request for a standard peer go to the URI that it gave.
  void call_back(Topic topic, Key key);
  /// A peer's resource in a path. A machine knows it by a number, which is often its name.
  void resource(Place at, Topic topic, std::uint64_t& number);
  std::string name_of(const Party& owner, Topic topic, std::uint64_t number);
  /// The number for the resource that follows `collection` in a URI.
  std::uint64_t number_of(const Party& owner, Topic topic, std::string_view uri,
                          std::string_view collection, std::optional<Key> holder = {});

  // Responses

  template <class Call>
  const Call& call() const {
    return *transaction.call.as<Call>();
  }
  /// The reply's record to map, or null if it is of another type. A response is read as this type
  /// if `fits`, and if both it and `code` are successes, or neither is.
  template <class Reply>
  Reply* reply_as(std::uint16_t code, bool fits = true) {
    const Reply* given = reply.as<Reply>();
    if (replied ||
        (writing ? given == nullptr : !fits || http::is_success(code) != http::is_success(status)))
      return nullptr;
    Reply& record = copy_of<Reply>(given);
    reply = record;
    replied = true;
    if (writing) status = code;
    return &record;
  }
  /// Any failure. With one of these statuses it is the `error` of the operation's own type.
  void problem(std::initializer_list<std::uint16_t> wrapped = {});
  /// ProblemDetails.
  void details(Place at, services::ProblemCause& cause);
  /// Whether the call has had an answer that another try would not change.
  bool is_settled() const { return status != 0 && status < http::server_error; }

  fsm::Response reply{};
  bool replied = false;
  std::uint16_t status = 0;
  std::string location;
  /// Reading: by its content type.
  bool has_problem_details = false;

  // Both

  /// The members that have no standard form. They travel only between our own functions.
  template <class Record>
  void added(Record& record, std::initializer_list<std::string_view> members) {
    added(json, record, members);
  }
  template <class Record>
  void added(Place at, Record& record, std::initializer_list<std::string_view> members) {
    if (peer.ours) reflected(at[added_attribute], reflect::mut(record, &arena), members);
  }
  std::string own_uri(std::string_view pattern, const std::vector<std::string>& values) const;
  /// For what is remembered about a UE, or one of its sessions.
  Key key(const Supi& supi, std::uint8_t id = 0) const;

  Site& site;
  const Party& peer;
  Transaction& transaction;
  /// Which of its call's requests this is, or answers.
  const std::size_t part;
  const Place path = root(path_, "path");
  const Place query = root(query_, "query");
  const Place json = root(body.json, "");

 private:
  /// TS 29.500 §6.6.3, with the enterprise number that RFC 5612 keeps for documentation.
  static constexpr std::string_view added_attribute = "vendorSpecific-032473";

  template <class Record>
  Record& copy_of(const Record* original) {
    Record* record = arena.make<Record>();
    // The arena's cap is far above what the limits let in.
    assert(record != nullptr);
    if (original != nullptr) *record = *original;
    return *record;
  }
};

/// For an operation that returns nothing.
void no_content(Message& m);

}  // namespace n1n2::sbi::detail
