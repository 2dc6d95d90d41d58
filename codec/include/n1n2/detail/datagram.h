// What PFCP and GTPv2-C have in common: their header, several messages in one datagram, the error
// rules of TS 29.244 §7.6 and TS 29.274 §7.7, and their timer.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string_view>

#include <n1n2/core.h>
#include <n1n2/core/action.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::detail::datagram {

struct HeaderFormat {
  /// The flags of the first octet: another message follows; the header has an SEID or a TEID.
  std::uint8_t more_flag{};
  std::uint8_t endpoint_flag{};
  std::uint8_t endpoint_octets{};
  const char* too_short{};
};

struct Header {
  std::uint8_t version{};
  std::uint8_t message_type{};
  bool more{};
  /// Of the header alone, and of the message as the header states it.
  std::size_t header_octets{};
  std::size_t size_octets{};
  Opt<std::uint64_t> endpoint{};
  std::uint32_t sequence_number{};
};

Result<Header> read_header(const HeaderFormat& format, ByteSpan wire);

/// Appends a message to the `used` octets at the start of `buffer`, and says whether more follow.
Status append(const HeaderFormat& format, AnyValue message, bool more, MutableBytes buffer,
              std::size_t& used, const EncodeOptions& options);

/// What a message's type expects of its receiver.
enum class Role : std::uint8_t {
  unknown,
  request,
  /// A Heartbeat or an Echo Request, whose response has no cause.
  probe,
  /// An initial message that nothing answers.
  notice,
  response,
};

enum class Fault : std::uint8_t {
  none,
  short_header,
  version,
  unknown_message,
  message_length,
  undecodable,
  ie_length,
  mandatory_ie_missing,
  conditional_ie_missing,
  mandatory_ie_incorrect,
};

/// In words, for a log. Empty for `none`.
std::string_view reason_for(Fault fault);

struct Dialect {
  HeaderFormat header{};
  std::uint8_t version{};
  /// Whether a message of a lower version is told of ours, as one of a higher version is.
  bool answers_lower_versions{};
  /// The type of the message that tells it.
  std::uint8_t version_not_supported{};
  Role (*role_of)(std::uint8_t message_type){};
  /// Whether a null length asks to remove this group, which then lacks nothing. Null if none does.
  bool (*is_removable)(const reflect::Type& owner, const reflect::Field& group){};
};

/// Whether the value of an IE takes no octets: an empty string, or a group without IEs.
bool has_null_length(reflect::Ref value);

struct Assessment {
  error_rules::Action action{};
  Fault fault{};
  Header header{};
  /// The message's own octets, and those of the messages after it.
  Bytes wire{};
  Bytes rest{};
  /// The ids of the IE at fault, and of the innermost and the outermost group that hold it.
  Opt<std::uint32_t> ie{};
  std::uint32_t inner_group{};
  std::uint32_t outer_group{};
};

/// Applies the rules that need only the header and the length. Unless `may_have_more`, the message
/// must fill the datagram whatever its flag says.
Assessment assess_header(const Dialect& dialect, Bytes datagram, bool may_have_more = true);

/// Applies the rest, if the header passed. `message` was decoded with `allow_missing`, or is null.
void assess_contents(const Dialect& dialect, AnyValue message, List<Finding> findings,
                     Assessment& assessment);

/// Decodes the message for `assess_contents`, unless its header did not pass.
void decode_and_assess(const Dialect& dialect, const reflect::Type& family, Arena& arena,
                       AnyValue& message, List<Finding>& findings, Assessment& assessment);

/// Records a fault, with the action that it calls for in a message of this type.
void blame(const Dialect& dialect, Fault fault, Assessment& assessment);

/// The empty response or Version Not Supported, with the request's sequence number.
Result<reflect::Mut> start_answer(const Dialect& dialect, const reflect::Type& family,
                                  const Header& request, bool is_refused, Arena& arena);

/// Each does nothing if the message has no such member.
Status set_member(reflect::Mut message, std::string_view name, reflect::Ref value);
Status set_member(reflect::Mut message, std::string_view name, std::uint64_t number);

/// The timer of TS 29.244 §8.2.35 and TS 29.274 §8.87.
struct Timer {
  std::uint8_t unit{};
  std::uint8_t value{};
};

/// None if it is infinite.
Opt<std::uint32_t> to_seconds(Timer timer);
/// Fails unless a unit gives exactly this time.
Result<Timer> to_timer(std::uint32_t seconds);

}  // namespace n1n2::detail::datagram
