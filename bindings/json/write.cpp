#include <algorithm>
#include <vector>

#include <n1n2/core.h>
#include <n1n2/detail/printing.h>
#include <n1n2/json.h>
#include <n1n2/private_ie.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>

#include "form.h"

namespace n1n2::json {
namespace {

using n1n2::detail::Character;
using n1n2::detail::first_character;
using n1n2::detail::is_utf8;
using reflect::Field;
using reflect::Kind;
using reflect::Ref;

/// Whether `value` encodes to `wire`, or with `or_prefix` to its start.
bool encodes_to(Ref value, ByteSpan wire, const WriteOptions& options, bool or_prefix = false) {
  // An encoder may write ahead, and may need room for a longer length than it ends up with.
  constexpr std::size_t working_room_bytes = 256;
  std::vector<std::uint8_t> buffer(2 * wire.size() + working_room_bytes);
  const Result<Bytes> again = encode(AnyValue(value.type(), value.address()), buffer,
                                     {.plmn_in_nas_order = options.plmn_in_nas_order});
  if (!again || again->size() > wire.size()) return false;
  return std::ranges::equal(*again, or_prefix ? wire.first(again->size()) : wire);
}

/// Wherever it takes `closed`, that is the same value with its containers still bytes, or none.
class Writer {
 public:
  Writer(std::string& out, const WriteOptions& options) : out_(out), options_(options) {}

  void write(Ref value, Ref closed = {}) {
    if (!value) return raw("null");
    if (value.type().notation != nullptr && write_notation(value)) return;
    switch (value.kind()) {
      case Kind::null: return raw("null");
      case Kind::boolean: return raw(value.number() != 0 ? "true" : "false");
      case Kind::enumeration:
        if (const auto* known = value.type().find_enumerator(value.number()))
          return name(known->name);
        [[fallthrough]];
      case Kind::integer: return write_number(value.number(), value.type().is_signed);
      case Kind::octets:
        return value.type().notation != nullptr ? write_hex(value) : name(to_hex(value.octets()));
      case Kind::bits: return write_bits(value);
      case Kind::text:
        if (value.type().notation != nullptr || !is_utf8(value.text())) return write_hex(value);
        return write_string(value.text());
      case Kind::sessions: return write_sessions(value.sessions());
      case Kind::record:
      case Kind::choice:
        raw("{");
        write_members(value, closed);
        return raw("}");
      case Kind::list: return write_list(value, closed);
      case Kind::encoded: return value.content() ? write_content(value, closed) : write_hex(value);
      case Kind::family: return value.content() ? write_content(value, closed) : raw("null");
    }
  }

  void write_message(const Message& message) {
    const Ref value = reflect::ref(message.value);
    raw("{");
    if (message.frame != 0) key("frame").write_number(message.frame);
    if (value.type().protocol != nullptr) key("protocol").name(value.type().protocol->name);
    const bool is_pdu =
        value.type().protocol == nullptr ||
        (value.type().family != nullptr && value.type().family == value.type().protocol->pdu);
    key(is_pdu ? "message" : "type").name(value.type().display_name());
    HeapArena arena;
    key("value").write(value, closed_form(value, message.wire, arena));
    if (!message.nas.empty()) key("nas").write_string(message.nas);
    if (!message.findings.empty()) key("findings").write_findings(message.findings);
    raw("}");
  }

 private:
  /// None in the usual case, where no container needs its bytes kept.
  Ref closed_form(Ref value, ByteSpan wire, Arena& arena) const {
    if (wire.empty() || encodes_to(value, wire, options_, true)) return {};
    const auto closed =
        decode(value.type(), wire, arena,
               {.allow_missing = true, .plmn_in_nas_order = options_.plmn_in_nas_order});
    return closed && &closed->type() == &value.type() ? reflect::ref(*closed) : Ref();
  }

  void raw(std::string_view text) { out_ += text; }
  /// A string that needs no escapes.
  void name(std::string_view text) { out_.append("\"").append(text).append("\""); }
  void separate() {
    if (out_.back() != '{' && out_.back() != '[') raw(", ");
  }
  Writer& key(std::string_view text) {
    separate();
    name(text);
    raw(": ");
    return *this;
  }

  void write_string(std::string_view text) {
    raw("\"");
    while (!text.empty()) {
      const Character next = first_character(text);
      if (next.is_control()) {
        n1n2::detail::append_escape(next.code, out_);
      } else {
        if (next.code == '"' || next.code == '\\') raw("\\");
        raw(text.substr(0, next.size));
      }
      text.remove_prefix(std::max<std::size_t>(next.size, 1));
    }
    raw("\"");
  }

  void write_number(std::uint64_t number, bool is_signed = false) {
    const bool negative = is_signed && static_cast<std::int64_t>(number) < 0;
    const std::uint64_t magnitude = negative ? 0 - number : number;
    const std::string_view quote = magnitude > detail::max_exact_number ? "\"" : "";
    out_.append(quote).append(negative ? "-" : "").append(std::to_string(magnitude)).append(quote);
  }

  /// False unless the readable form gives the very same value back.
  bool write_notation(Ref value) {
    std::string text;
    if (!value.type().notation->print(value.address(), text) || !is_utf8(text)) return false;
    scratch_.reset();
    const Result<reflect::Mut> again = reflect::Mut::make(value.type(), scratch_);
    if (!again || !again->parse(text) || !reflect::equal(value, *again)) return false;
    write_string(text);
    return true;
  }

  void write_hex(Ref value) {
    raw("{");
    key("hex").name(to_hex(value.octets()));
    raw("}");
  }

  void write_bits(Ref value) {
    raw("{");
    if (n1n2::detail::reads_as_number(value)) {
      key("number").write_number(value.bits().number());
    } else {
      key("hex").raw("\"");
      n1n2::detail::append_hex(value.bits(), out_);
      raw("\"");
    }
    key("bits").write_number(value.bits().size_bits());
    raw("}");
  }

  void write_sessions(const SessionSet& sessions) {
    raw("[");
    for (const std::uint8_t id : sessions) {
      separate();
      write_number(id);
    }
    raw("]");
  }

  void write_list(Ref list, Ref closed) {
    raw("[");
    for (std::size_t i = 0; i < list.size(); ++i) {
      separate();
      write(list[i], closed && i < closed.size() ? closed[i] : Ref());
    }
    raw("]");
  }

  void write_members(Ref owner, Ref closed) {
    for (const Field& field : owner.type().fields) {
      const Ref member = owner.member(field);
      if (!member) continue;
      if (n1n2::detail::goes_without_saying(owner.type(), field) && is_zero(member)) continue;
      key(field.name).write_unless(field.secret, member, closed ? closed.member(field) : Ref());
    }
    if (owner.extras()) write_extras(owner);
  }

  void write_extras(Ref owner) {
    HeapArena arena;
    const auto private_ies = n1n2::detail::private_values(owner, options_.registry, arena);
    for (const auto& [named, value] : private_ies.values) key(named->name).write(value);
    if (private_ies.replace_extras) return;
    key("extras").write_unless(n1n2::detail::extras_hold_secret(owner), owner.extras(), {});
  }

  void write_unless(bool secret, Ref value, Ref closed) {
    if (secret && !options_.secrets) return name(n1n2::detail::hidden_secret);
    write(value, closed);
  }

  /// What a family refers to, or what a container holds.
  void write_content(Ref holder, Ref closed) {
    const Ref content = holder.content();
    const bool is_plain = holder.type().element == &content.type();
    const bool keep_bytes = closed && holder.kind() == Kind::encoded && !closed.content() &&
                            !encodes_to(content, closed.octets(), options_);
    if (is_plain && !keep_bytes) return write(content);
    raw("{");
    if (is_plain && content.kind() == Kind::record) {
      write_members(content, {});
    } else {
      if (!is_plain) key("message").name(reflect::member_name(content.type(), options_.registry));
      key("value").write(content);
    }
    if (keep_bytes) key("received").name(to_hex(closed.octets()));
    raw("}");
  }

  void write_findings(List<Finding> findings) {
    raw("[");
    for (const Finding& finding : findings) {
      separate();
      raw("{");
      key("code").name(to_string(finding.code));
      if (finding.id != Field::no_id) key("id").write_number(finding.id);
      if (finding.criticality) key("criticality").write(reflect::ref(*finding.criticality));
      key("offset_bits").write_number(finding.offset_bits);
      key("text").write_string(finding.message());
      raw("}");
    }
    raw("]");
  }

  std::string& out_;
  const WriteOptions& options_;
  HeapArena scratch_;
};

}  // namespace

void append(Ref value, std::string& out, const WriteOptions& options) {
  Writer(out, options).write(value);
}

std::string write_message(const Message& message, const WriteOptions& options) {
  std::string out;
  Writer(out, options).write_message(message);
  return out;
}

}  // namespace n1n2::json
