// Fills a value from its table and its encoding's rules. Where those do not say all, each record
// is tried out as soon as it is made, and made again or left out if it fails.
#include <algorithm>
#include <cstring>
#include <utility>
#include <vector>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/random_place.h>
#include <n1n2/random.h>
#include <n1n2/reflect/algorithms.h>

#include "leaves.h"

namespace n1n2 {
namespace detail {
namespace {

using reflect::Field;
using reflect::Kind;
using reflect::Mut;
using reflect::Ref;
using reflect::Storage;
using reflect::Type;

/// The values that one member of the outermost record gets before the rest of it is kept small.
constexpr std::int64_t allowance_per_member = 150;
/// After so many values in one call, nothing is tried again. It ends retries inside retries.
constexpr std::size_t max_steps = 200000;
constexpr unsigned attempts_per_record = 48;
constexpr unsigned attempts_per_ie = 4;
/// Containers this deep hold small values, and those twice as deep are left out.
constexpr unsigned usual_container_depth = 3;
constexpr std::size_t trial_buffer_octets = std::size_t{1} << 17;

Place plain_place(const Type& type) { return {.min = type.min, .max = type.max}; }

/// For types that have no encoding. They get no pool, so what would be in one stays empty.
constexpr ValueRules no_rules = {
    .alone = plain_place,
    .member =
        [](const Place&, const Type&, const Field& field, const void*) {
          Place place = plain_place(*field.type);
          if (field.storage == Storage::handle) place.attendance = Attendance::barred;
          return place;
        },
    .element = [](const Place&, const Type& list) { return plain_place(*list.element); }};

}  // namespace

/// One call of `make`. Each function returns whether it has made a valid value.
class RandomFiller {
 public:
  RandomFiller(RandomValues& random, Arena& arena, const RandomOptions& options)
      : random_(random), arena_(arena), options_(options), leaves_(random, options) {}

  Result<AnyValue> make(const Type& type) {
    const Result<Mut> value = Mut::make(type, arena_);
    if (!value) return value.error();
    if (!fill_alone(*value) || is_full_) {
      if (is_full_) return Error(ErrorCode::arena_exhausted);
      return Error(ErrorCode::unsupported, "no valid value was found")
          .inside(type.name != nullptr ? type.name : "");
    }
    random_.used_.insert(used_.begin(), used_.end());
    const Ref made = type.kind == Kind::family ? Ref(*value).content() : *value;
    return AnyValue(made.type(), made.address());
  }

  bool fill_place(Mut value, const ValueRules& rules, const Place& place) {
    rules_ = &rules;
    return fill(value, place) && !is_full_;
  }

 private:
  template <class T>
  bool succeeds(const Result<T>& result) {
    is_full_ = is_full_ || (!result && result.error().code() == ErrorCode::arena_exhausted);
    return static_cast<bool>(result);
  }

  bool is_lean() const { return allowance_ <= 0 || lean_depth_ != 0; }

  /// Undoes each attempt that fails. In the later half, every other one makes small values.
  template <class Attempt>
  bool retry(unsigned attempts, Attempt attempt) {
    const std::int64_t allowance = allowance_;
    for (unsigned count = 0; count < attempts && !is_full_; ++count) {
      const Arena::Mark mark = arena_.mark();
      const std::size_t used = used_.size();
      const unsigned is_late = 2 * count >= attempts && count % 2 != 0 ? 1 : 0;
      lean_depth_ += is_late;
      const bool made = attempt();
      lean_depth_ -= is_late;
      if (made) return true;
      allowance_ = allowance;
      arena_.rewind(mark);
      used_.resize(used);
      if (steps_ > max_steps) break;
    }
    return false;
  }

  /// A value that is encoded on its own, under the rules of its own protocol.
  bool fill_alone(Mut value) {
    const reflect::Protocol* protocol = value.type().protocol;
    const ValueRules* outer =
        std::exchange(rules_, protocol != nullptr ? protocol->rules : &no_rules);
    const bool filled = fill(value, rules_->alone(value.type()));
    rules_ = outer;
    return filled;
  }

  bool fill(Mut value, const Place& place) {
    const Type& type = value.type();
    ++steps_;
    --allowance_;
    if (place.has_no_values) return false;
    if (type.holding == reflect::Holding::pooled) return true;
    switch (type.kind) {
      case Kind::null: return true;
      case Kind::boolean: return succeeds(value.set_number(random_.up_to(1)));
      case Kind::integer: return succeeds(value.set_number(leaves_.number(type, place)));
      case Kind::enumeration:
        return succeeds(value.set_number(leaves_.any_of(type.enumerators).value));
      case Kind::sessions:
        value.set_sessions(SessionSet::from_psi_bitmap(random_.up_to(UINT16_MAX) & UINT16_MAX));
        return true;
      case Kind::octets:
      case Kind::bits:
      case Kind::text: return succeeds(leaves_.fill_string(value, place, is_lean()));
      case Kind::record: return fill_record(value, place);
      case Kind::choice: return fill_choice(value, place);
      case Kind::list: return fill_list(value, place);
      case Kind::encoded: return fill_container(value, place);
      case Kind::family: return fill_content(value, type, place);
    }
    return false;
  }

  Place place_of(Mut owner, const Place& place, const Field& field) const {
    return rules_->member(place, owner.type(), field, owner.address());
  }

  bool fill_member(Mut owner, const Field& field, const Place& place) {
    if (nesting_ == 0) allowance_ = allowance_per_member;
    const std::size_t used = used_.size();
    const Result<Mut> member = owner.member(field);
    ++nesting_;
    const bool filled = succeeds(member) && fill(*member, place);
    --nesting_;
    if (!filled) {
      used_.resize(used);
      owner.clear(field);
    } else if (!field.implied || !reflect::is_zero(*member)) {
      used_.push_back(&field);
    }
    return filled;
  }

  bool wants(const Field& field) {
    const bool has_room = allowance_ > 0 || nesting_ == 0 || !random_.has_used(field);
    return lean_depth_ == 0 && has_room && random_.up_to(99) < options_.percent_present;
  }

  bool fill_record(Mut record, const Place& place) {
    std::vector<const Field*> ies;
    const bool filled = retry(rules_->needs_trial ? attempts_per_record : 1, [&] {
      initialise(record.type(), record.address());
      ies.clear();
      return fill_all_but_ies(record, place, ies) && is_coherent(record) && passes_trial(record);
    });
    if (filled && !ies.empty()) add_ies(record, place, ies);
    return filled;
  }

  bool is_coherent(Ref record) const {
    return rules_->is_coherent == nullptr || rules_->is_coherent(record.type(), record.address());
  }

  /// Lists the optional IEs, and leaves them absent.
  bool fill_all_but_ies(Mut record, const Place& place, std::vector<const Field*>& ies) {
    for (const Field& field : record.type().fields) {
      const Place inner = place_of(record, place, field);
      const bool is_optional = field.storage != Storage::plain;
      const bool is_barred = inner.attendance == Attendance::barred;
      if (inner.attendance == Attendance::optional_ie) {
        ies.push_back(&field);
      } else if (!is_barred && (inner.attendance == Attendance::needed || !is_optional)) {
        if (!fill_member(record, field, inner)) return false;
      } else if (is_barred || !wants(field) || !fill_member(record, field, inner)) {
        record.clear(field);
      }
    }
    return true;
  }

  /// Each is tried beside the mandatory members alone, so that one's fault costs no other.
  void add_ies(Mut record, const Place& place, const std::vector<const Field*>& ies) {
    const Type& type = record.type();
    std::vector<std::uint64_t> bare(type.size / sizeof(std::uint64_t) + 1);
    std::memcpy(bare.data(), record.address(), type.size);
    std::vector<std::pair<const Field*, std::size_t>> added;
    for (const Field* field : ies) {
      if (!wants(*field)) continue;
      Place inner = place_of(record, place, *field);
      if (field->storage == Storage::plain) inner.min = std::max<std::uint64_t>(inner.min, 1);
      const std::size_t used = used_.size();
      std::vector<std::uint64_t> memory;
      const bool filled = retry(attempts_per_ie, [&] {
        memory = bare;
        const Mut probe(type, memory.data(), &arena_);
        return fill_member(probe, *field, inner) && passes_trial(probe);
      });
      if (!filled) continue;
      move_member(*field, memory.data(), record.address());
      added.emplace_back(field, used);
    }
    // Together they may be too long for the record's length.
    for (; added.size() > 1 && !passes_trial(record); added.pop_back()) {
      record.clear(*added.back().first);
      used_.resize(added.back().second);
    }
  }

  static void move_member(const Field& field, const void* from, void* to) {
    const std::size_t size = field.storage == Storage::borrowed
                                 ? sizeof(void*)
                                 : field.type->size + (field.storage == Storage::optional ? 1 : 0);
    std::memcpy(advance(to, field.offset), advance(from, field.offset), size);
  }

  bool fill_choice(Mut choice, const Place& place) {
    const List<Field> alternatives = choice.type().fields;
    return !alternatives.empty() && retry(attempts_per_record, [&] {
      const Field* field = &alternatives[random_.up_to(alternatives.size() - 1)];
      if (random_.has_used(*field)) field = &alternatives[random_.up_to(alternatives.size() - 1)];
      initialise(choice.type(), choice.address());
      return fill_member(choice, *field, place_of(choice, place, *field)) && passes_trial(choice);
    });
  }

  bool fill_list(Mut list, const Place& place) {
    constexpr std::size_t usual_spread = 2;
    const std::size_t size = is_lean() ? place.min : leaves_.size(list.type(), place, usual_spread);
    const Place inner = rules_->element(place, list.type());
    if (!succeeds(list.resize(size))) return false;
    for (std::size_t i = 0; i < size; ++i) {
      const unsigned is_late = i > usual_spread ? 1 : 0;
      lean_depth_ += is_late;
      const bool filled = fill(list.element(i), inner);
      lean_depth_ -= is_late;
      if (!filled) return false;
    }
    return true;
  }

  bool fill_container(Mut container, const Place& place) {
    const Type& type = container.type();
    const Type* content = place.content != nullptr ? place.content : type.element;
    if (content == nullptr && options_.registry != nullptr) {
      const reflect::Protocol* foreign = options_.registry->find(type.foreign);
      content = foreign != nullptr ? foreign->pdu : nullptr;
    }
    if (content == nullptr || place.is_opaque) {
      return succeeds(leaves_.fill_string(container, place, is_lean()));
    }
    if (container_depth_ == 2 * usual_container_depth) return false;
    const unsigned is_deep = ++container_depth_ >= usual_container_depth ? 1 : 0;
    lean_depth_ += is_deep;
    const bool filled = fill_content(container, *content, place);
    lean_depth_ -= is_deep;
    --container_depth_;
    return filled;
  }

  /// Of a container or a family.
  bool fill_content(Mut holder, const Type& content, const Place& place) {
    const bool is_family = content.kind == Kind::family;
    std::vector<const Type*> members(content.members.begin(), content.members.end());
    std::erase_if(members, [&](const Type* member) {
      return member->id < place.message_ids.min || member->id > place.message_ids.max;
    });
    if (is_family && members.empty()) return false;
    return retry(is_family ? attempts_per_record : 1, [&] {
      const Type* type = is_family ? leaves_.any_of(members) : &content;
      // A family may also have records that only a container's other members select.
      const reflect::Protocol* protocol = type->protocol;
      if (is_family && protocol != nullptr && type->family != protocol->pdu) return false;
      initialise(holder.type(), holder.address());
      const Result<Mut> value = holder.content(*type);
      return succeeds(value) && fill_alone(*value);
    });
  }

  /// Whether the value comes back from its encoding as it is, and with no finding.
  bool passes_trial(Ref value) {
    const Type& type = value.type();
    if (!rules_->needs_trial || type.wire == nullptr) return true;
    buffer_.resize(trial_buffer_octets);
    const Result<Bytes> wire = n1n2::encode(AnyValue(type, value.address()), buffer_);
    if (!wire) return false;
    scratch_.reset();
    const bool is_message = type.protocol->pdu != nullptr && type.family == type.protocol->pdu;
    const Decoded<AnyValue> again =
        n1n2::decode(is_message ? *type.family : type, *wire, scratch_,
                     {.nested = true, .null_ciphering = true, .registry = options_.registry});
    return again && again.findings().empty() && reflect::equal(reflect::ref(*again), value);
  }

  RandomValues& random_;
  Arena& arena_;
  const RandomOptions& options_;
  RandomLeaves leaves_;
  const ValueRules* rules_ = &no_rules;
  /// The members and alternatives that the value has so far.
  std::vector<const Field*> used_;
  std::int64_t allowance_ = allowance_per_member;
  std::size_t steps_ = 0;
  /// How many members, containers, and reasons to make only small values, lie above this value.
  unsigned nesting_ = 0;
  unsigned container_depth_ = 0;
  unsigned lean_depth_ = 0;
  bool is_full_ = false;
  std::vector<std::uint8_t> buffer_;
  HeapArena scratch_;
};

const ValueRules& rules_without_encoding() { return no_rules; }

bool fill_place(RandomValues& random, Mut value, const ValueRules& rules, const Place& place,
                Arena& arena, const RandomOptions& options) {
  return RandomFiller(random, arena, options).fill_place(value, rules, place);
}

}  // namespace detail

Result<AnyValue> RandomValues::make(const reflect::Type& type, Arena& arena,
                                    const RandomOptions& options) {
  return detail::RandomFiller(*this, arena, options).make(type);
}

// SplitMix64. The standard's distributions differ between libraries.
std::uint64_t RandomValues::up_to(std::uint64_t most) {
  std::uint64_t mixed = state_ += 0x9e3779b97f4a7c15;
  mixed = (mixed ^ mixed >> 30) * 0xbf58476d1ce4e5b9;
  mixed = (mixed ^ mixed >> 27) * 0x94d049bb133111eb;
  mixed ^= mixed >> 31;
  return most == UINT64_MAX ? mixed : mixed % (most + 1);
}

}  // namespace n1n2
