// The error rules of PFCP and GTPv2-C. TS 29.244 §7.6 and TS 29.274 §7.7 number their subclauses
// alike, so §x.3 here is that of both.
#include <algorithm>

#include <n1n2/detail/datagram.h>
#include <n1n2/detail/tlv_tables.h>

#include "framing.h"

namespace n1n2::detail::datagram {
namespace {

using error_rules::Action;
using reflect::Field;
using reflect::Kind;
using reflect::Ref;
using reflect::Type;

/// In both protocols the causes from here on reject.
constexpr std::uint64_t first_rejection = 64;

/// How a receiver views the mandatory IEs of a group (TS 29.244 §7.2.3.2, TS 29.274 §6.1.1).
enum class Weight : std::uint8_t { optional, conditional, mandatory };

/// Where the IEs of one type of record lie in a message.
struct Place {
  Weight weight = Weight::mandatory;
  std::uint32_t inner_group = 0;
  std::uint32_t outer_group = 0;
};

List<tlv::Ie> ies_of(const Type& record) { return tlv::root_of(record).shape->layout->ies; }

Weight weight_of(const tlv::Ie& ie, const Field& field) {
  if (tlv::is_mandatory(ie, field) || ie.need == tlv::Need::when_accepted) return Weight::mandatory;
  return ie.need == tlv::Need::conditional ? Weight::conditional : Weight::optional;
}

bool is_group(const tlv::Ie& ie) {
  return ie.shape->layout != nullptr && ie.shape->layout->framing != tlv::Framing::none;
}

/// The place of what a grouped IE holds.
Place inside(const tlv::Ie& group, const Field& field, const Place& here) {
  return {.weight = std::min(here.weight, weight_of(group, field)),
          .inner_group = group.id,
          .outer_group = here.outer_group != 0 ? here.outer_group : group.id};
}

/// The weightiest place of `group` in `record`, which is itself at `here`.
Opt<Place> locate(const Type& group, const Type& record, const Place& here = {}) {
  if (&group == &record) return here;
  Opt<Place> best;
  for (const tlv::Ie& ie : ies_of(record)) {
    if (!is_group(ie)) continue;
    const Field& field = record.fields[ie.field];
    const Opt<Place> found = locate(group, tlv::type_of_ie(ie, field), inside(ie, field, here));
    if (found && (!best || found->weight > best->weight)) best = found;
  }
  return best;
}

/// The subclauses are in order of priority (TS 29.274 §7.7.1). But an IE that runs past the end
/// comes first, since it hides whether those after it are missing.
enum class Rank : std::uint8_t { overrun, missing, too_short, incorrect, none };

/// A fault of an IE. Of several, the receiver answers the first of the lowest rank.
struct IeFault {
  Fault fault = Fault::none;
  Rank rank = Rank::none;
  std::uint32_t ie = Field::no_id;
  Place place{};
};

void consider(const IeFault& fault, IeFault& worst) {
  if (fault.rank < worst.rank) worst = fault;
}

/// Of an IE that did not decode.
IeFault fault_in(const Finding& finding, const Type& message) {
  if (finding.code != FindingCode::malformed_ie || finding.within == nullptr) return {};
  const Opt<Place> place = locate(*finding.within, message);
  if (!place) return {};
  // §x.7.
  if (finding.cause->reason() == tlv::ie_overrun) {
    return {Fault::ie_length, Rank::overrun, finding.id, *place};
  }
  // §x.8: a faulty IE that may be left out counts as absent.
  const tlv::Ie* ie = tlv::find_ie(*tlv::root_of(*finding.within).shape->layout, finding.id);
  if (ie == nullptr || weight_of(*ie, *finding.field) != Weight::mandatory ||
      place->weight == Weight::optional) {
    return {};
  }
  if (finding.cause->code() == ErrorCode::truncated) {
    return {Fault::ie_length, Rank::too_short, finding.id, *place};
  }
  return {Fault::mandatory_ie_incorrect, Rank::incorrect, finding.id, *place};
}

/// The enumeration that a Cause IE is, or starts with. Any other value is returned as it is.
Ref cause_value(const Field& field, Ref value) {
  const bool is_cause = value && std::string_view(field.name) == "cause";
  return is_cause && value.kind() == Kind::record ? value.member(value.type().fields.front())
                                                  : value;
}

/// Such a response or group needs no IE but its cause (TS 29.244 §7.2.3.2, TS 29.274 §6.1.1).
bool is_rejection(Ref record) {
  const Field* field = record.type().find_field("cause");
  const Ref cause = field != nullptr ? cause_value(*field, record.member(*field)) : Ref();
  return cause && cause.number() >= first_rejection;
}

/// Whether an IE without a value was there all the same. Its finding says what is wrong with it.
bool has_arrived(Ref record, const tlv::Ie& ie) {
  const auto* extras = static_cast<const Extras*>(record.extras().address());
  return extras != nullptr &&
         std::ranges::find(extras->ies, ie.id, &WireIe::id) != extras->ies.end();
}

/// Of a mandatory IE that is missing (§x.6), or is a zero that is reserved (§x.8).
IeFault fault_in(Ref record, const tlv::Ie& ie, const Place& place) {
  const Field& field = record.type().fields[ie.field];
  if (weight_of(ie, field) != Weight::mandatory) return {};
  const Ref value = cause_value(field, record.member(field));
  if (!value || (ie.repeats && value.size() == 0)) {
    if (has_arrived(record, ie)) return {};
    const bool conditional = place.weight == Weight::conditional;
    return {conditional ? Fault::conditional_ie_missing : Fault::mandatory_ie_missing,
            Rank::missing, ie.id, place};
  }
  if (value.kind() == Kind::enumeration && value.number() == 0 &&
      value.type().find_enumerator(std::uint64_t{0}) == nullptr) {
    return {Fault::mandatory_ie_incorrect, Rank::incorrect, ie.id, place};
  }
  return {};
}

/// Considers the IEs of a record, and then those of its groups.
void consider_members(const Dialect& dialect, Ref record, const Place& place, IeFault& worst) {
  for (const tlv::Ie& ie : ies_of(record.type())) consider(fault_in(record, ie, place), worst);
  for (const tlv::Ie& ie : ies_of(record.type())) {
    const Field& field = record.type().fields[ie.field];
    const Ref member = is_group(ie) ? record.member(field) : Ref();
    const Place below = inside(ie, field, place);
    if (!member || below.weight == Weight::optional) continue;
    const bool is_removable =
        dialect.is_removable != nullptr && dialect.is_removable(record.type(), field);
    for (std::size_t i = 0; i < (ie.repeats ? member.size() : 1); ++i) {
      const Ref group = ie.repeats ? member[i] : member;
      if (is_rejection(group) || (is_removable && has_null_length(group))) continue;
      consider_members(dialect, group, below, worst);
    }
  }
}

IeFault worst_fault(const Dialect& dialect, Ref message, List<Finding> findings) {
  IeFault worst;
  for (const Finding& finding : findings) consider(fault_in(finding, message.type()), worst);
  consider_members(dialect, message, {}, worst);
  return worst;
}

Action action_for(const Dialect& dialect, Fault fault, const Header& header) {
  const Role role = dialect.role_of(header.message_type);
  if (fault == Fault::short_header || fault == Fault::unknown_message) return Action::discard;
  if (fault == Fault::version) {
    // Answering a response could go on for ever.
    const bool is_answered = header.version > dialect.version || dialect.answers_lower_versions;
    return is_answered && role != Role::response ? Action::answer : Action::discard;
  }
  if (role == Role::request) return Action::answer;
  return role == Role::response ? Action::fail_request : Action::discard;
}

}  // namespace

bool has_null_length(Ref value) {
  if (value.kind() == Kind::octets) return value.octets().empty();
  if (value.kind() == Kind::text) return value.text().empty();
  if (value.kind() != Kind::record || !value.type().has_extras) return false;
  const auto* extras = static_cast<const Extras*>(value.extras().address());
  if (extras != nullptr && (!extras->ies.empty() || !extras->surplus.empty())) return false;
  return std::ranges::all_of(value.type().fields, [&](const Field& field) {
    const Ref member = value.member(field);
    const bool repeats = field.storage == reflect::Storage::plain && field.type->kind == Kind::list;
    return field.id != Field::no_id && (!member || (repeats && member.size() == 0));
  });
}

std::string_view reason_for(Fault fault) {
  switch (fault) {
    case Fault::none: break;
    case Fault::short_header: return "the datagram ends inside the header";
    case Fault::version: return "the version is not supported";
    case Fault::unknown_message: return "no message has this type and header";
    case Fault::message_length: return "the message's length disagrees with the datagram's";
    case Fault::undecodable: return "there was no room to decode the message";
    case Fault::ie_length: return "an IE has an invalid length";
    case Fault::mandatory_ie_missing: return "a mandatory IE is missing";
    case Fault::conditional_ie_missing: return "a conditional IE is missing";
    case Fault::mandatory_ie_incorrect: return "a mandatory IE is incorrect";
  }
  return "";
}

void blame(const Dialect& dialect, Fault fault, Assessment& assessment) {
  assessment.fault = fault;
  assessment.action = action_for(dialect, fault, assessment.header);
}

Assessment assess_header(const Dialect& dialect, Bytes datagram, bool may_have_more) {
  Assessment assessment;
  const Result<Header> header = read_header(dialect.header, datagram);
  if (!header) return blame(dialect, Fault::short_header, assessment), assessment;
  assessment.header = *header;
  if (header->version != dialect.version) {
    return blame(dialect, Fault::version, assessment), assessment;
  }
  const std::size_t size = header->size_octets;
  const bool is_whole = size >= header->header_octets && size <= datagram.size();
  const bool has_more = header->more && may_have_more;
  if (is_whole) assessment.wire = datagram.first(size);
  if (is_whole && has_more) assessment.rest = datagram.from(size);

  const Role role = dialect.role_of(header->message_type);
  if (role == Role::unknown) {
    blame(dialect, Fault::unknown_message, assessment);
  } else if (!is_whole || (size < datagram.size() && !has_more && role != Role::probe)) {
    blame(dialect, Fault::message_length, assessment);
  }
  return assessment;
}

void assess_contents(const Dialect& dialect, AnyValue message, List<Finding> findings,
                     Assessment& assessment) {
  if (assessment.fault != Fault::none) return;
  if (!message) return blame(dialect, Fault::undecodable, assessment);
  if (tlv::root_of(message.type()).unknown) {
    return blame(dialect, Fault::unknown_message, assessment);
  }
  const Role role = dialect.role_of(assessment.header.message_type);
  const Ref value = reflect::ref(message);
  if (role == Role::probe || (role == Role::response && is_rejection(value))) return;
  const IeFault worst = worst_fault(dialect, value, findings);
  if (worst.fault == Fault::none) return;
  blame(dialect, worst.fault, assessment);
  if (worst.ie != Field::no_id) assessment.ie = worst.ie;
  assessment.inner_group = worst.place.inner_group;
  assessment.outer_group = worst.place.outer_group;
}

void decode_and_assess(const Dialect& dialect, const Type& family, Arena& arena, AnyValue& message,
                       List<Finding>& findings, Assessment& assessment) {
  if (assessment.fault != Fault::none) return;
  if (const auto decoded = n1n2::decode(family, assessment.wire, arena, {.allow_missing = true})) {
    message = *decoded;
    findings = decoded.findings();
  }
  assess_contents(dialect, message, findings, assessment);
}

}  // namespace n1n2::detail::datagram
