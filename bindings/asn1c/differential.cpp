#include "differential.h"

#include <algorithm>
#include <bit>
#include <optional>

#include <n1n2/core/hex.h>

#include "allocator.h"
#include "descriptors.h"

namespace n1n2::asn1c::differential {
namespace {

using detail::Descriptor;
using detail::Open;
using detail::Shape;
using detail::Value;
using Limit = asn_per_constraint_s;

/// Input that is not as we would encode it can be compared only by its values.
enum class Input : bool { foreign, canonical };

template <class String>
ByteSpan octets_of(const String& string) {
  return {string.buf, static_cast<std::size_t>(string.size)};
}

/// Follows a value through one complete encoding, to the bit within an octet, and notes the first
/// place where the runtime would read it wrongly and the first where it would write it wrongly.
class Hazards {
 public:
  Hazards(std::size_t size_octets, Input input) : input_(input) {
    if (size_octets >= detail::aper::fragment_units) both(Defect::fragment);
  }

  std::optional<Defect> misread() const { return misread_; }
  std::optional<Defect> miswritten() const { return miswritten_; }

  void skip(std::size_t bits) { bit_ = (bit_ + bits) % 8; }
  void align() { bit_ = 0; }
  void extension() { both(Defect::extension); }

  void integer(const Descriptor& type, long value) {
    const Limit& limit = type.limits.value;
    if (is_beyond(limit, static_cast<std::uint64_t>(value))) return align();
    if (limit.range_bits == 8 && span_of(limit) < 255) {
      // A range of 129 to 255 is a bit-field (X.691 §11.5.7.1).
      if (bit_ != 0) both(Defect::octet_integer);
      return;
    }
    if (limit.range_bits > 16 && input_ == Input::foreign) reading(Defect::padding);
    whole_number(limit);
  }

  void enumeration(const Descriptor& type, long value) {
    if (value >= type.integer.map_count) extension();
    const Limit& limit = type.limits.value;
    skip(is_beyond(limit, static_cast<std::uint64_t>(value)) ? 7 : limit.range_bits);
  }

  void string(const Descriptor& type, std::size_t units, std::size_t size_bits) {
    const Limit& limit = type.limits.size;
    if (has_general_length(type, units)) return skip(size_bits);
    if (span_of(limit) == 0) {
      if (size_bits > 16) align();
      return skip(size_bits);
    }
    if (span_of(limit) == 255) reading(Defect::string_length);
    if (span_of(limit) >= 255 && (bit_ != 0 || limit.range_bits % 8 != 0)) {
      writing(Defect::string_length);
    }
    whole_number(limit);
    if (bit_ != 0 && units <= 2) reading(Defect::short_string);
    if (bit_ != 0 && size_bits <= 16) writing(Defect::short_string);
    align();
    skip(size_bits);
  }

  /// The runtime reads a count as if the range had one value fewer.
  void count(const Descriptor& type, std::size_t elements) {
    if (has_general_length(type, elements)) return;
    const std::uint64_t span = span_of(type.limits.size);
    if (span == 0) both(Defect::list_count);
    const bool too_narrow = span >= 2 && span <= 256 && std::has_single_bit(span);
    if (too_narrow || (span == 255 && bit_ != 0)) reading(Defect::list_count);
    whole_number(type.limits.size);
  }

 private:
  static std::uint64_t span_of(const Limit& limit) {
    return static_cast<std::uint64_t>(limit.upper_bound) -
           static_cast<std::uint64_t>(limit.lower_bound);
  }

  /// Passes the extension bit, if there is one.
  bool is_beyond(const Limit& limit, std::uint64_t value) {
    if ((limit.flags & Limit::APC_EXTENSIBLE) != 0) skip(1);
    return value - static_cast<std::uint64_t>(limit.lower_bound) > span_of(limit);
  }

  void whole_number(const Limit& limit) {
    if (span_of(limit) >= 255) return align();
    skip(limit.range_bits);
  }

  /// Passes a length that no bound shortens (X.691 §11.9.3.5), if it is one.
  bool has_general_length(const Descriptor& type, std::size_t units) {
    const Limit& limit = type.limits.size;
    if (type.per_constraints != nullptr && !is_beyond(limit, units)) {
      if (limit.effective_bits >= 0) return false;
      if (span_of(limit) < 65536 || (type.shape != Shape::list && limit.lower_bound != 0)) {
        reading(Defect::large_bound);
      }
    }
    if (units >= detail::aper::fragment_units) both(Defect::fragment);
    align();
    return true;
  }

  void reading(Defect defect) { misread_ = misread_.value_or(defect); }
  void writing(Defect defect) { miswritten_ = miswritten_.value_or(defect); }
  void both(Defect defect) {
    reading(defect);
    writing(defect);
  }

  Input input_;
  std::size_t bit_ = 0;
  std::optional<Defect> misread_;
  std::optional<Defect> miswritten_;
};

/// Compares two structs of one complete encoding, up to the open types and containers in it.
class Walk {
 public:
  struct Inner {
    std::string path;
    Open* ours;
    Open* theirs;
    /// What lies before it, after which the runtime may have taken other octets for its contents.
    std::optional<Defect> misread;
  };

  Walk(std::string path, Hazards hazards) : path_(std::move(path)), hazards_(hazards) {}

  /// Stops at the first difference.
  bool same(Descriptor& type, void* ours, void* theirs) {
    switch (type.shape) {
      case Shape::null: return true;
      case Shape::boolean:
        hazards_.skip(1);
        return leaf(*static_cast<BOOLEAN_t*>(ours) != 0 ? 1 : 0,
                    *static_cast<BOOLEAN_t*>(theirs) != 0 ? 1 : 0);
      case Shape::integer:
        hazards_.integer(type, *static_cast<long*>(ours));
        return leaf(*static_cast<long*>(ours), *static_cast<long*>(theirs));
      case Shape::enumeration:
        hazards_.enumeration(type, *static_cast<long*>(ours));
        return leaf(*static_cast<long*>(ours), *static_cast<long*>(theirs));
      case Shape::octets: {
        const ByteSpan octets = octets_of(*static_cast<OCTET_STRING_t*>(ours));
        hazards_.string(type, octets.size(), octets.size() * 8);
        return leaf(octets, octets_of(*static_cast<OCTET_STRING_t*>(theirs)));
      }
      case Shape::bits:
        return bits(type, *static_cast<BIT_STRING_t*>(ours), *static_cast<BIT_STRING_t*>(theirs));
      case Shape::open: return open(type, *static_cast<Open*>(ours), *static_cast<Open*>(theirs));
      case Shape::sequence: return sequence(type, ours, theirs);
      case Shape::choice: return choice(type, ours, theirs);
      case Shape::list: return list(type, *_A_SET_FROM_VOID(ours), *_A_SET_FROM_VOID(theirs));
    }
    return false;
  }

  const Hazards& hazards() const { return hazards_; }
  const std::string& difference() const { return difference_; }
  const std::vector<Inner>& inner() const { return inner_; }
  std::size_t leaves() const { return leaves_; }
  /// The containers that the runtime decoded and we did not.
  std::size_t accepted() const { return accepted_; }

 private:
  bool differ(const std::string& ours, const std::string& theirs) {
    difference_ = path_ + ": we read " + ours + ", and asn1c " + theirs;
    return false;
  }

  bool agree(const char* what, long ours, long theirs) {
    return ours == theirs || differ(what + std::to_string(ours), std::to_string(theirs));
  }

  bool leaf(long ours, long theirs) {
    if (!agree("", ours, theirs)) return false;
    ++leaves_;
    return true;
  }

  bool leaf(ByteSpan ours, ByteSpan theirs) {
    if (!std::ranges::equal(ours, theirs)) return differ(to_hex(ours), to_hex(theirs));
    ++leaves_;
    return true;
  }

  bool bits(const Descriptor& type, const BIT_STRING_t& ours, const BIT_STRING_t& theirs) {
    const long size = ours.size * 8L - ours.bits_unused;
    hazards_.string(type, static_cast<std::size_t>(size), static_cast<std::size_t>(size));
    return agree("a length of ", size, theirs.size * 8L - theirs.bits_unused) &&
           leaf(octets_of(ours), octets_of(theirs));
  }

  bool open(const Descriptor& type, Open& ours, Open& theirs) {
    hazards_.align();
    if (ours.value != nullptr) {
      inner_.push_back({path_, &ours, &theirs, hazards_.misread()});
      return true;
    }
    // We keep as octets what is unknown, repeated or malformed.
    if (type.content != nullptr && theirs.value != nullptr) ++accepted_;
    theirs.collapse();
    return leaf(octets_of(ours.bytes), octets_of(theirs.bytes));
  }

  bool inside(const std::string& step, Descriptor& type, void* ours, void* theirs) {
    const std::size_t size = path_.size();
    path_ += step;
    const bool alike =
        agree("a presence of ", ours != nullptr ? 1 : 0, theirs != nullptr ? 1 : 0) &&
        (ours == nullptr || same(type, ours, theirs));
    path_.resize(size);
    return alike;
  }

  bool member(const Descriptor& type, std::size_t index, void* ours, void* theirs) {
    return inside(std::string(".") + type.members[index].name, type.member_type(index),
                  type.member(ours, index), type.member(theirs, index));
  }

  bool sequence(const Descriptor& type, void* ours, void* theirs) {
    hazards_.skip((type.extensible ? 1 : 0) + static_cast<std::size_t>(type.sequence.roms_count));
    for (std::size_t i = 0; i < type.root_count; ++i) {
      if (!member(type, i, ours, theirs)) return false;
    }
    if (type.lost_additions(ours) != 0) hazards_.extension();
    for (std::size_t i = type.root_count; i < type.members.size(); ++i) {
      if (type.member(ours, i) != nullptr) hazards_.extension();
      if (!member(type, i, ours, theirs)) return false;
    }
    return true;
  }

  bool choice(const Descriptor& type, void* ours, void* theirs) {
    const int present = static_cast<detail::Choice*>(ours)->present;
    const auto index = static_cast<std::size_t>(present) - 1;
    if (present == 0 || index >= type.root_count) hazards_.extension();
    hazards_.skip((type.extensible ? 1 : 0) +
                  static_cast<std::size_t>(type.limits.value.range_bits));
    return agree("alternative ", present, static_cast<detail::Choice*>(theirs)->present) &&
           (present == 0 || member(type, index, ours, theirs));
  }

  bool list(const Descriptor& type, const asn_anonymous_set_& ours,
            const asn_anonymous_set_& theirs) {
    hazards_.count(type, static_cast<std::size_t>(ours.count));
    if (!agree("a count of ", ours.count, theirs.count)) return false;
    for (int i = 0; i < ours.count; ++i) {
      std::string step = "[";
      step.append(std::to_string(i)).append("]");
      if (!inside(step, type.member_type(0), ours.array[i], theirs.array[i])) return false;
    }
    return true;
  }

  std::string path_;
  Hazards hazards_;
  std::string difference_;
  std::vector<Inner> inner_;
  std::size_t leaves_ = 0;
  std::size_t accepted_ = 0;
};

class Judge {
 public:
  explicit Judge(Input input) : input_(input) {}

  Verdict run(const Value& ours, ByteSpan wire) {
    const std::optional<Value> theirs = Value::decode(ours.type(), wire);
    whole(ours.type().name, ours.type(), ours.address(), theirs ? theirs->address() : nullptr,
          wire);
    return std::move(verdict_);
  }

 private:
  /// Whether the runtime got one complete encoding right. `theirs` is null if it refused it.
  bool whole(const std::string& path, Descriptor& type, void* ours, void* theirs, ByteSpan wire) {
    Walk walk(path, Hazards(wire.size(), input_));
    if (theirs == nullptr) {
      walk.same(type, ours, ours);
      return blame(walk.hazards().misread(), path + ": asn1c refuses " + to_hex(wire));
    }
    const bool same = walk.same(type, ours, theirs);
    verdict_.leaves += walk.leaves();
    if (!same) return blame(walk.hazards().misread(), walk.difference());
    verdict_.defects.insert(verdict_.defects.end(), walk.accepted(), Defect::lenient);

    bool intact = true;
    for (const Walk::Inner& inner : walk.inner()) {
      if (inner.misread && !reads_alike(*inner.ours, *inner.theirs)) {
        intact = blame(inner.misread, "");
      } else if (whole(inner.path, *inner.ours->type, inner.ours->value, inner.theirs->value,
                       octets_of(inner.theirs->bytes))) {
        continue;
      }
      // So that what is around it can still be judged.
      inner.theirs->collapse();
    }
    return intact && (input_ == Input::foreign || writes(path, type, theirs, wire, walk.hazards()));
  }

  bool reads_alike(const Open& ours, const Open& theirs) const {
    return theirs.value != nullptr &&
           Walk("", Hazards(0, input_)).same(*ours.type, ours.value, theirs.value);
  }

  bool writes(const std::string& path, Descriptor& type, void* theirs, ByteSpan wire,
              const Hazards& hazards) {
    std::vector<std::uint8_t> buffer(wire.size() * 2 + 64);
    const std::optional<Bytes> written = detail::encode(type, theirs, buffer);
    if (written && std::ranges::equal(*written, wire)) return true;
    return blame(hazards.miswritten(), path + ": we write " + to_hex(wire) + ", and asn1c " +
                                           (written ? to_hex(*written) : "nothing"));
  }

  bool blame(std::optional<Defect> defect, const std::string& difference) {
    if (defect) {
      verdict_.defects.push_back(*defect);
    } else if (verdict_.difference.empty()) {
      verdict_.difference = difference;
    }
    return false;
  }

  Input input_;
  Verdict verdict_;
};

Verdict judge(AnyValue decoded, ByteSpan wire, ByteSpan our_wire) {
  const Value ours = Value::of(reflect::ref(decoded), Value::Secrets::keep);
  if (std::ranges::equal(wire, our_wire)) return Judge(Input::canonical).run(ours, wire);
  Verdict read = Judge(Input::foreign).run(ours, wire);
  if (!read.difference.empty()) return read;
  Verdict written = Judge(Input::canonical).run(ours, our_wire);
  for (const Defect defect : read.defects) {
    if (std::ranges::count(written.defects, defect) == 0) written.defects.push_back(defect);
  }
  return written;
}

}  // namespace

std::string_view to_string(Defect defect) {
  switch (defect) {
    case Defect::fragment: return "fragment";
    case Defect::short_string: return "short_string";
    case Defect::string_length: return "string_length";
    case Defect::list_count: return "list_count";
    case Defect::large_bound: return "large_bound";
    case Defect::octet_integer: return "octet_integer";
    case Defect::extension: return "extension";
    case Defect::padding: return "padding";
    case Defect::lenient: return "lenient";
  }
  return "";
}

Verdict compare(AnyValue ours, ByteSpan wire, ByteSpan our_wire) {
  detail::Sweeper sweeper;
  Verdict verdict = judge(ours, wire, our_wire);
  verdict.leaked_blocks = sweeper.blocks_in_use();
  return verdict;
}

}  // namespace n1n2::asn1c::differential
