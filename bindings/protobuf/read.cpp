#include <algorithm>
#include <bit>
#include <cstring>
#include <optional>
#include <utility>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/detail/printing.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>

#include "mapping.h"
#include "scanner.h"

namespace n1n2::protobuf {
namespace detail {
namespace {

using n1n2::detail::is_utf8;
using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Storage;
using reflect::Type;

bool is_in_bounds(const Type& type, std::uint64_t number) {
  if (!type.is_signed) return type.min <= number && number <= type.max;
  const auto signed_ = [](std::uint64_t value) { return static_cast<std::int64_t>(value); };
  return signed_(type.min) <= signed_(number) && signed_(number) <= signed_(type.max);
}

bool is_listed_as_missing(Ref record, const Field& field) {
  const auto* extras = static_cast<const Extras*>(record.extras().address());
  return extras != nullptr && std::ranges::find(extras->missing, field.id) != extras->missing.end();
}

/// Gathers all occurrences of a field before it reads any. So a message that comes in pieces is
/// merged, and a list is sized once, without anything being built twice. The first failure sticks,
/// and each caller adds its step to the path.
class Reader {
 public:
  Reader(ByteSpan input, Arena& arena, const ReadOptions& options)
      : input_(input), at_(input.data()), arena_(arena), options_(options) {}

  Status read_all(Mut value) {
    const Item whole = {.type = WireType::delimited, .value = input_.size(), .data = input_.data()};
    const auto read_bare = [&](Message& bare) {
      return keep_up_to(bare, number::items) && (bare.items.empty() || read(bare.items, value));
    };
    const bool ok =
        is_message(form_of(value.type())) ? read({&whole, 1}, value) : open({&whole, 1}, read_bare);
    return ok ? Status() : Status(*error_);
  }

 private:
  /// The fields of one message, in the order of the input.
  struct Message {
    std::vector<Item> items;
    /// Whether an unknown field has been dropped from them.
    bool skipped = false;
  };
  using NumberedRecord = std::pair<std::uint32_t, const Type*>;

  bool fail(ErrorCode code, const char* reason = nullptr) {
    error_.emplace(code, reason, static_cast<std::size_t>(at_ - input_.data()) * 8);
    return false;
  }
  template <class T>
  bool check(const Result<T>& result) {
    // NOLINTNEXTLINE(bugprone-suspicious-stringview-data-usage): a reason is a string literal.
    return result || fail(result.error().code(), result.error().reason().data());
  }
  bool inside(const char* name, bool ok) {
    if (!ok) error_->inside(name);
    return ok;
  }
  bool is(const Item& item, WireType type) {
    at_ = item.data;
    return item.type == type || fail(ErrorCode::malformed, "the field has another wire type");
  }
  /// The occurrence of a scalar that counts; null on failure.
  const Item* last(Items items, WireType type) {
    const bool ok = std::ranges::all_of(items, [&](const Item& item) { return is(item, type); });
    return ok ? &items.back() : nullptr;
  }

  bool out_of_storage() {
    return fail(ErrorCode::limit_exceeded, "the message needs more than max_storage_bytes");
  }
  /// Two octets of input can ask for a large record, so what they ask for is counted.
  bool charge(std::size_t count, std::size_t size) {
    if (count > storage_left_ / size) return out_of_storage();
    storage_left_ -= count * size;
    return true;
  }

  bool scan(Items pieces, std::vector<Item>& items) {
    for (const Item& piece : pieces) {
      if (!is(piece, WireType::delimited)) return false;
      switch (scan_fields(piece.octets(), storage_left_ / sizeof(Item), items, at_)) {
        case Scanned::whole: break;
        case Scanned::truncated: return fail(ErrorCode::truncated);
        case Scanned::malformed: return fail(ErrorCode::malformed, "this is no field's tag");
        case Scanned::too_many: return out_of_storage();
      }
    }
    return charge(items.size(), sizeof(Item));
  }

  /// Calls `use` with the message that `pieces` make up.
  template <class Use>
  bool open(Items pieces, Use use) {
    if (depth_ > max_depth) {
      return fail(ErrorCode::limit_exceeded, "messages nest deeper than max_depth");
    }
    // Each depth hands its memory on to the next message there.
    if (spare_.size() == depth_) spare_.emplace_back();
    Message message = {.items = std::move(spare_[depth_])};
    message.items.clear();
    ++depth_;
    const bool ok = scan(pieces, message.items) && use(message);
    spare_[--depth_] = std::move(message.items);
    return ok;
  }

  template <class IsKnown>
  bool keep_known(Message& message, IsKnown is_known) {
    const auto is_unknown = [&](const Item& item) { return !is_known(item.number); };
    const auto first = std::ranges::find_if(message.items, is_unknown);
    if (first == message.items.end()) return true;
    at_ = first->data;
    if (options_.unknown_fields == UnknownFields::refuse) {
      return fail(ErrorCode::unsupported, "there is a field that this schema does not have");
    }
    message.skipped = true;
    std::erase_if(message.items, is_unknown);
    return true;
  }
  bool keep_up_to(Message& message, std::uint32_t last_number) {
    return keep_known(message, [&](std::uint32_t number) { return number <= last_number; });
  }
  /// Dropping the only field of a oneof would turn one value into another.
  bool check_chosen(const Message& message, Items alternatives) {
    return !alternatives.empty() || !message.skipped ||
           fail(ErrorCode::unsupported, "this schema does not have the alternative");
  }

  bool read(Items items, const Result<Mut>& value) { return check(value) && read(items, *value); }

  bool read(Items items, Mut value) {
    const Form form = form_of(value.type());
    if (is_message(form)) {
      // What a message leaves out is its own type's default, and not its owner's.
      n1n2::detail::initialise(value.type(), value.address());
      return open(items, [&](Message& message) { return read_message(form, message, value); });
    }
    const Item* item = last(items, form == Form::number ? WireType::varint : WireType::delimited);
    if (item == nullptr) return false;
    return form == Form::number ? read_number(item->value, value) : read_octets(*item, value);
  }

  bool read_message(Form form, Message& message, Mut value) {
    switch (form) {
      case Form::readable: return read_readable(message, value);
      case Form::bits: return read_bits(message, value);
      case Form::sessions: return read_sessions(message, value);
      case Form::record: return read_record(message, value);
      case Form::choice: return read_choice(message, value);
      case Form::list: return keep_up_to(message, number::items) && read_list(message.items, value);
      case Form::container: return read_container(message, value);
      case Form::family: return read_family(message, value.type(), value);
      default: return keep_up_to(message, 0);
    }
  }

  bool read_number(std::uint64_t number, Mut value) {
    const Type& type = value.type();
    if (type.kind == Kind::boolean) return check(value.set_number(number != 0 ? 1 : 0));
    if (type.kind == Kind::enumeration) {
      // It is an int32, and so sign-extended.
      if (number >= static_cast<std::uint64_t>(INT32_MIN)) number &= UINT32_MAX;
      if (number > UINT32_MAX) return fail(ErrorCode::out_of_range);
    } else if (type.is_signed) {
      number = number >> 1 ^ (0 - (number & 1));  // ZigZag
    }
    // A protocol's encoder checks its bounds. Nothing else would check a machine's.
    if (type.protocol == nullptr && !type.extensible && !is_in_bounds(type, number)) {
      return fail(ErrorCode::out_of_range);
    }
    return check(value.set_number(number));
  }

  bool read_octets(const Item& item, Mut value) {
    return is(item, WireType::delimited) && check(value.set_octets(item.octets()));
  }

  bool read_readable(Message& message, Mut value) {
    if (!keep_up_to(message, number::readable_raw)) return false;
    const Items given = last_of_oneof(message.items);
    if (given.empty()) return check_chosen(message, given);
    const bool is_raw = given.back().number == number::readable_raw;
    if (is_raw && value.kind() == Kind::bits) {
      return open(given, [&](Message& bits) { return read_bits(bits, value); });
    }
    const Item* item = last(given, WireType::delimited);
    if (item == nullptr) return false;
    if (is_raw) return read_octets(*item, value);
    const std::string_view text(reinterpret_cast<const char*>(item->data), item->octets().size());
    if (!is_utf8(text)) return fail(ErrorCode::malformed, "the text is not UTF-8");
    return check(value.type().notation != nullptr ? value.parse(text) : value.set_text(text));
  }

  bool read_bits(Message& message, Mut value) {
    if (!keep_up_to(message, number::bits_octets)) return false;
    std::uint64_t size = 0;
    std::uint64_t as_number = 0;
    ByteSpan octets;
    for (const Item& item : message.items) {
      const bool is_octets = item.number == number::bits_octets;
      if (!is(item, is_octets ? WireType::delimited : WireType::varint)) return false;
      if (is_octets) octets = item.octets();
      if (item.number == number::bits_size) size = item.value;
      if (item.number == number::bits_number) as_number = item.value;
    }
    if (octets.empty() && size <= Bits::max_number_bits) {
      if (std::uint64_t(std::bit_width(as_number)) > size) {
        return fail(ErrorCode::out_of_range, "the number has more bits than its size");
      }
      return check(value.set_bits(Bits::of(as_number, size)));
    }
    if (as_number != 0 || size > UINT32_MAX || (size + 7) / 8 != octets.size()) {
      return fail(ErrorCode::malformed, "expected as many octets as the bits need, and no number");
    }
    return check(value.set_bits(Bits::leading(octets, size)));
  }

  /// Calls `use` with each number of a repeated field, packed or not.
  template <class Use>
  bool for_each_number(Items items, Use use) {
    for (const Item& item : items) {
      if (item.type != WireType::delimited) {
        if (!is(item, WireType::varint) || !use(item.value)) return false;
        continue;
      }
      for (ByteSpan packed = item.octets(); !packed.empty();) {
        std::uint64_t number = 0;
        at_ = packed.data();
        if (!take_varint(packed, number)) return fail(ErrorCode::truncated);
        if (!use(number)) return false;
      }
    }
    return true;
  }

  bool read_sessions(Message& message, Mut value) {
    SessionSet set;
    const auto insert = [&](std::uint64_t id) {
      set.insert(static_cast<std::uint8_t>(id));
      return id < SessionSet::id_count ||
             fail(ErrorCode::out_of_range, "a PDU session ID is 0 to 255");
    };
    if (!keep_up_to(message, number::items) || !for_each_number(message.items, insert))
      return false;
    value.set_sessions(set);
    return true;
  }

  bool read_list(Items items, Mut list) {
    const Type& element = *list.type().element;
    const bool has_numbers = form_of(element) == Form::number;
    std::size_t size = has_numbers ? 0 : items.size();
    if (!items.empty()) at_ = items.front().data;
    if (has_numbers && !for_each_number(items, [&](std::uint64_t) { return ++size != 0; })) {
      return false;
    }
    if (!charge(size, element.size) || !check(list.resize(size))) return false;
    std::size_t index = 0;
    const auto counted = [&](bool ok) {
      if (!ok) error_->inside_element(index);
      ++index;
      return ok;
    };
    if (has_numbers) {
      return for_each_number(items, [&](std::uint64_t number) {
        return counted(read_number(number, list.element(index)));
      });
    }
    return std::ranges::all_of(
        items, [&](const Item& item) { return counted(read({&item, 1}, list.element(index))); });
  }

  /// Reads the side record, and leaves only the members in `message`.
  bool read_extras(Message& message, Mut owner) {
    const Type& type = owner.type();
    const auto is_known = [&](std::uint32_t number) {
      return number <= type.fields.size() || (number == number::extras && type.has_extras) ||
             (number == number::secrets_left_out && has_secrets(type));
    };
    if (!keep_known(message, is_known)) return false;
    std::vector<Item> extras;
    for (const Item& item : message.items) {
      if (item.number == number::extras) extras.push_back(item);
      if (item.number != number::secrets_left_out) continue;
      if (!is(item, WireType::varint)) return false;
      if (item.value != 0) return fail(ErrorCode::missing, "its secrets were left out");
    }
    std::erase_if(message.items, [](const Item& item) { return item.number >= number::extras; });
    return extras.empty() ||
           (charge(1, sizeof(Extras)) && inside("extras", read(extras, owner.extras())));
  }

  bool read_member(Items items, const Field& field, Mut owner) {
    const bool is_apart = field.storage == Storage::borrowed || field.storage == Storage::handle;
    return (!is_apart || charge(1, field.type->size)) && read(items, owner.member(field));
  }

  bool read_choice(Message& message, Mut choice) {
    if (!read_extras(message, choice)) return false;
    const Items given = last_of_oneof(message.items);
    if (given.empty()) return check_chosen(message, given);
    const Field& field = NumberedMembers(choice.type())[given.back().number];
    return inside(field.name, read_member(given, field, choice));
  }

  bool read_record(Message& message, Mut record) {
    if (!read_extras(message, record)) return false;
    const NumberedMembers members(record.type());
    group(message.items, members.last() + 1, [](const Item& item) { return item.number; });
    Items rest = message.items;
    for (std::uint32_t number = 1; number <= members.last(); ++number) {
      const Field& field = members[number];
      const Items given = take_field(rest, number);
      const bool ok = given.empty() ? leave_out(field, record) : read_given(given, field, record);
      if (!inside(field.name, ok)) return false;
    }
    return true;
  }

  bool read_given(Items items, const Field& field, Mut record) {
    const Type& type = record.type();
    if (is_repeated(type, field)) return read_list(items, *record.member(field));
    if (!has_presence(type, field)) {
      // Such a field may be written although it is zero or empty, and then says nothing.
      const Form form = form_of(*field.type);
      const WireType expected = form == Form::number ? WireType::varint : WireType::delimited;
      if (is_message(form) || items.back().value != 0) return read_member(items, field, record);
      return last(items, expected) != nullptr;
    }
    if (!read_member(items, field, record)) return false;
    return Ref(record).member(field) || stop_missing(field, record);
  }

  /// A member that is given is no longer missing, even if it is zero.
  bool stop_missing(const Field& field, Mut record) {
    // `read_extras` made the side record and this list, so they are ours to write.
    auto* extras = const_cast<Extras*>(n1n2::detail::extras_of(record.type(), record.address()));
    const std::span ids(const_cast<std::uint32_t*>(extras->missing.data()), extras->missing.size());
    extras->missing = extras->missing.first(ids.size() - std::ranges::remove(ids, field.id).size());
    return true;
  }

  bool leave_out(const Field& field, Mut record) {
    const Type& type = record.type();
    if (field.storage != Storage::plain) {
      if (type.initial != nullptr) record.clear(field);  // It may have had a default.
      return true;
    }
    if (!is_listed_as_missing(record, field)) {
      if (!is_mandatory_ie(type, field)) return true;
      if (field.type->kind != Kind::record && has_default(type, field)) return true;
      if (is_repeated(type, field) && field.type->min == 0) return true;
      if (!field.omissible && !options_.allow_missing) return fail(ErrorCode::missing);
      if (!list_as_missing(field, record)) return false;
    }
    std::memset(n1n2::detail::advance(record.address(), field.offset), 0, field.type->size);
    return true;
  }

  bool list_as_missing(const Field& field, Mut record) {
    const Result<Mut> side = record.extras();
    if (!check(side)) return false;
    List<std::uint32_t>& missing = static_cast<Extras*>(side->address())->missing;
    if (!charge(1, sizeof(Extras) + (missing.size() + 1) * sizeof field.id)) return false;
    missing.append(arena_, field.id);
    return !missing.overflowed() || fail(ErrorCode::arena_exhausted);
  }

  bool read_content(Items items, const Type& type, Mut holder) {
    return charge(1, type.size) && read(items, holder.content(type));
  }

  bool read_container(Message& message, Mut container) {
    if (!keep_up_to(message, number::container_value)) return false;
    const Items given = last_of_oneof(message.items);
    if (given.empty()) return check_chosen(message, given);
    if (given.back().number == number::container_octets) {
      const Item* item = last(given, WireType::delimited);
      return item != nullptr && read_octets(*item, container);
    }
    const Type* type = content_type(container.type(), options_.registry);
    if (type == nullptr) {
      return fail(ErrorCode::unsupported, "the registry lacks the protocol of this container");
    }
    if (type->kind != Kind::family) return read_content(given, *type, container);
    return open(given, [&](Message& family) { return read_family(family, *type, container); });
  }

  /// By number. It stays valid while other families are added.
  std::span<const NumberedRecord> records_of(const Type& family) {
    for (const auto& [known, records] : families_) {
      if (known == &family) return records;
    }
    std::vector<NumberedRecord> records;
    const auto add = [&](const reflect::Schema& schema, const Type* record) {
      records.emplace_back(family_number(schema.name, *record), record);
    };
    if (family.protocol != nullptr) {
      for (const Type* record : family.members) add(*family.protocol, record);
    } else {
      for (const reflect::Schema* schema : options_.registry->protocols) {
        for (const Type* type : schema->decode == nullptr ? schema->types : List<const Type*>()) {
          if (type->family == &family) add(*schema, type);
        }
      }
    }
    std::ranges::sort(records, {}, &NumberedRecord::first);
    return families_.emplace_back(&family, std::move(records)).second;
  }

  bool read_family(Message& message, const Type& family, Mut holder) {
    if (message.items.empty()) return true;
    if (family.protocol == nullptr && options_.registry == nullptr) {
      return fail(ErrorCode::invalid_argument, "this family needs a registry");
    }
    const auto find = [records = records_of(family)](std::uint32_t number) {
      return std::ranges::equal_range(records, number, {}, &NumberedRecord::first);
    };
    if (!keep_known(message, [&](std::uint32_t number) { return !find(number).empty(); })) {
      return false;
    }
    const Items given = last_of_oneof(message.items);
    if (given.empty()) return check_chosen(message, given);
    const auto found = find(given.back().number);
    if (found.size() != 1) {
      return fail(ErrorCode::invalid_argument, "two records of the family have this number");
    }
    const Type& record = *found.front().second;
    return inside(record.name, read_content(given, record, holder));
  }

  ByteSpan input_;
  /// Where in the input a failure would be.
  const std::uint8_t* at_;
  Arena& arena_;
  const ReadOptions& options_;
  std::size_t depth_ = 0;
  std::size_t storage_left_ = max_storage_bytes;
  std::vector<std::vector<Item>> spare_;
  std::vector<std::pair<const Type*, std::vector<NumberedRecord>>> families_;
  std::optional<Error> error_;
};

}  // namespace
}  // namespace detail

Status read_into(ByteSpan bytes, reflect::Mut value, Arena& arena, const ReadOptions& options) {
  if (bytes.size() > max_message_bytes) {
    return Error(ErrorCode::limit_exceeded, "the message is longer than max_message_bytes");
  }
  if (options.pool != nullptr) value = {value.type(), value.address(), &arena, options.pool};
  Status read = detail::Reader(bytes, arena, options).read_all(value);
  if (!read && options.pool != nullptr) release(value.type(), value.address(), *options.pool);
  return read;
}

}  // namespace n1n2::protobuf
