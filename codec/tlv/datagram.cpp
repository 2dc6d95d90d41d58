// Headers, bundles, answers and timers of PFCP and GTPv2-C.
#include <n1n2/detail/datagram.h>
#include <n1n2/reflect/algorithms.h>

namespace n1n2::detail::datagram {
namespace {

/// The octets before those that the length counts, and those after the SEID or the TEID.
constexpr std::size_t uncounted_octets = 4;
constexpr std::size_t closing_octets = 4;

constexpr std::uint32_t seconds_per_unit[] = {2, 60, 600, 3600, 36000, 60, 60};
constexpr std::uint8_t listed_units = 5;
constexpr std::uint32_t max_timer_value = 31;

std::uint64_t big_endian(ByteSpan octets) {
  std::uint64_t number = 0;
  for (const std::uint8_t octet : octets) number = number << 8 | octet;
  return number;
}

}  // namespace

Result<Header> read_header(const HeaderFormat& format, ByteSpan wire) {
  const bool has_endpoint = !wire.empty() && (wire[0] & format.endpoint_flag) != 0;
  const std::size_t closing_at = uncounted_octets + (has_endpoint ? format.endpoint_octets : 0);
  if (wire.size() < closing_at + closing_octets) {
    return Error(ErrorCode::truncated, format.too_short, wire.size() * 8);
  }
  Header header = {
      .version = static_cast<std::uint8_t>(wire[0] >> 5),
      .message_type = wire[1],
      .more = (wire[0] & format.more_flag) != 0,
      .header_octets = closing_at + closing_octets,
      .size_octets = uncounted_octets + big_endian(wire.subspan(2, 2)),
      .sequence_number = static_cast<std::uint32_t>(big_endian(wire.subspan(closing_at, 3)))};
  if (has_endpoint) {
    header.endpoint = big_endian(wire.subspan(uncounted_octets, format.endpoint_octets));
  }
  return header;
}

Status append(const HeaderFormat& format, AnyValue message, bool more, MutableBytes buffer,
              std::size_t& used, const EncodeOptions& options) {
  const Result<Bytes> wire = n1n2::encode(message, buffer.subspan(used), options);
  if (!wire) return wire.error();
  buffer[used] =
      static_cast<std::uint8_t>((buffer[used] & ~format.more_flag) | (more ? format.more_flag : 0));
  used += wire->size();
  return {};
}

Result<reflect::Mut> start_answer(const Dialect& dialect, const reflect::Type& family,
                                  const Header& request, bool is_refused, Arena& arena) {
  const bool is_ours = request.version == dialect.version;
  if (!is_refused || (is_ours && dialect.role_of(request.message_type) != Role::request)) {
    return Error(ErrorCode::invalid_argument, "only a request that is refused has an answer");
  }
  // In both protocols a response has the type after its request's.
  const std::uint32_t message_type =
      is_ours ? request.message_type + 1U : std::uint32_t{dialect.version_not_supported};
  for (const reflect::Type* type : family.members) {
    if (type->id != message_type) continue;
    Result<reflect::Mut> message = reflect::Mut::make(*type, arena);
    if (!message) return message;
    if (const Status set = set_member(*message, "sequence_number", request.sequence_number); !set) {
      return set.error();
    }
    return message;
  }
  return Error(ErrorCode::not_found, "no message has this type");
}

Status set_member(reflect::Mut message, std::string_view name, reflect::Ref value) {
  const reflect::Field* field = message.type().find_field(name);
  if (field == nullptr) return {};
  const Result<reflect::Mut> member = message.member(*field);
  return member ? reflect::copy(value, *member) : member.error();
}

Status set_member(reflect::Mut message, std::string_view name, std::uint64_t number) {
  const reflect::Field* field = message.type().find_field(name);
  if (field == nullptr) return {};
  const Result<reflect::Mut> member = message.member(*field);
  return member ? member->set_number(number) : member.error();
}

Opt<std::uint32_t> to_seconds(Timer timer) {
  if (timer.unit >= std::size(seconds_per_unit)) return {};
  return timer.value * seconds_per_unit[timer.unit];
}

Result<Timer> to_timer(std::uint32_t seconds) {
  for (std::uint8_t unit = 0; unit < listed_units; ++unit) {
    const std::uint32_t value = seconds / seconds_per_unit[unit];
    if (value <= max_timer_value && seconds % seconds_per_unit[unit] == 0) {
      return Timer{unit, static_cast<std::uint8_t>(value)};
    }
  }
  return Error(ErrorCode::out_of_range, "no unit of the timer gives exactly this time");
}

}  // namespace n1n2::detail::datagram
