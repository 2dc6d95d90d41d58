// The mutations that add, remove and move members, elements and IEs.
#include <algorithm>
#include <cstring>
#include <utility>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/random_place.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>
#include <n1n2/unchecked.h>

#include "editor.h"

namespace n1n2::detail::mutation {
namespace {

using reflect::Storage;

/// How far one mutation lengthens a list.
constexpr std::uint64_t longest_list = 300;

std::byte* element_at(Mut list, std::size_t index) {
  return static_cast<std::byte*>(list.element(index).address());
}

bool has_room(const Site& site) {
  return site.kind() == Kind::list && site.ref().size() < site.place.max;
}

/// Moves the elements from `index` up by `count`, and leaves empty ones there.
bool open_gap(Mut list, std::size_t index, std::size_t count) {
  const std::size_t size = Ref(list).size();
  if (!list.resize(size + count)) return false;
  std::byte* first = element_at(list, 0);
  const std::size_t stride = list.type().element->size;
  std::rotate(first + index * stride, first + size * stride, first + (size + count) * stride);
  return true;
}

bool erase_element(Mut list, std::size_t index) {
  const std::size_t size = Ref(list).size();
  const std::size_t stride = list.type().element->size;
  std::byte* gone = element_at(list, index);
  std::memmove(gone, gone + stride, (size - index - 1) * stride);
  return static_cast<bool>(list.resize(size - 1));
}

bool is_ie(const Field* field) { return field != nullptr && field->id != Field::no_id; }

bool is_sent(Ref record, const Field& field) {
  const Ref member = record.member(field);
  return member && (member.kind() != Kind::list || member.size() != 0);
}

const Extras& extras_in(Ref record) {
  static constexpr Extras none{};
  const Extras* extras = extras_of(record.type(), record.address());
  return extras != nullptr ? *extras : none;
}

/// An entry for each IE that the record sends.
std::vector<WireIe> ies_of(Ref record) {
  const List<WireIe> listed = extras_in(record).ies;
  std::vector<WireIe> ies(listed.begin(), listed.end());
  for (const Field& field : record.type().fields) {
    const auto is_its_entry = [&](const WireIe& ie) {
      return ie.id == field.id && ie.role == IeRole::member;
    };
    if (is_ie(&field) && is_sent(record, field) && std::ranges::none_of(listed, is_its_entry)) {
      ies.push_back({.id = field.id});
    }
  }
  return ies;
}

bool set_ies(Mut record, const std::vector<WireIe>& ies, Arena& arena) {
  Extras* extras = own_extras(record);
  if (extras != nullptr) extras->ies = arena.list<WireIe>(ies);
  return extras != nullptr;
}

}  // namespace

Editor::Editor(const MutatorOptions& options, RandomValues& random, Arena& arena)
    : options_(options),
      random_(random),
      arena_(arena),
      sites_(options, arena),
      other_sites_(options, arena),
      buffer_(new std::uint8_t[max_octets]) {}

void Editor::start(Mut root, Mut donor) {
  sites_.collect(root, Sites::Reach::mutable_only);
  donor_ = donor;
}

Editor::Outcome Editor::apply(Mutation mutation) {
  static constexpr bool (Editor::* edits[mutation_count])() = {
      &Editor::change,      &Editor::insert,      &Editor::drop,        &Editor::repeat,
      &Editor::reorder,     &Editor::switch_type, &Editor::cross,       &Editor::omit,
      &Editor::add_unknown, &Editor::exceed,      &Editor::break_length};
  chosen_ = nullptr;
  added_ = nullptr;
  if ((this->*edits[static_cast<std::size_t>(mutation)])()) return Outcome::edited;
  return chosen_ != nullptr ? Outcome::failed : Outcome::no_site;
}

std::string Editor::path() const {
  const std::string path = sites_.path_of(*chosen_);
  return added_ != nullptr ? path + '.' + added_->name : path;
}

Result<Bytes> Editor::encode(Ref value, Checks checks) {
  const AnyValue any(value.type(), value.address());
  const MutableBytes buffer(buffer_.get(), max_octets);
  Result<Bytes> wire =
      checks == Checks::on ? n1n2::encode(any, buffer) : encode_unchecked(any, buffer);
  if (wire) wire = arena_.copy(*wire);
  return wire && wire->overflowed() ? Error(ErrorCode::arena_exhausted) : wire;
}

Result<Mut> Editor::copy_of(Ref value) {
  Result<Mut> copy = Mut::make(value.type(), arena_);
  if (!copy) return copy;
  std::memcpy(copy->address(), value.address(), value.type().size);
  const Status detached = reflect::detach(value.type(), copy->address(), arena_);
  return detached ? copy : detached.error();
}

bool Editor::assign(Ref from, Mut to) {
  const Result<Mut> copy = copy_of(from);
  if (copy) std::memcpy(to.address(), copy->address(), to.type().size);
  return static_cast<bool>(copy);
}

/// Mostly small, since a fuzzer that keeps what is new builds up the rest step by step.
bool Editor::fill(Mut value, const ValueRules& rules, const Place& place) {
  constexpr unsigned percents_present[] = {0, 10, 25, 50};
  const bool is_large = one_in(32);
  const RandomOptions how = {
      .percent_present = percents_present[index_below(std::size(percents_present))],
      .longest_list = is_large ? 64u : 4u,
      .longest_string = is_large ? 300u : 32u,
      .registry = options_.registry};
  initialise(value.type(), value.address());
  return fill_place(random_, value, rules, place, arena_, how);
}

bool Editor::replace(const Site& site) { return fill(site.value, *site.rules, site.place); }

bool Editor::generate(Mut root) {
  const Site& whole = sites_.collect(root, Sites::Reach::everything).front();
  return whole.kind() == Kind::family ? make_message(whole) : replace(whole);
}

bool Editor::is_absent(const Site& record, const Field& field) const {
  return field.storage != Storage::handle && !record.ref().member(field) && !sites_.is_kept(field);
}

bool Editor::insert() {
  std::vector<const Field*> absent;
  const auto find_absent = [&](const Site& record) {
    absent.clear();
    for (const Field& field : record.type().fields) {
      if (is_absent(record, field)) absent.push_back(&field);
    }
    return absent.size();
  };
  const auto weigh = [&](const Site& site) -> std::size_t {
    if (site.kind() == Kind::record) return find_absent(site);
    return has_room(site) ? 2 : 0;
  };
  if (!choose(weigh)) return false;
  const Site& site = *chosen_;
  if (site.kind() == Kind::list) {
    const std::size_t index = random_.up_to(site.ref().size());
    return open_gap(site.value, index, 1) && fill(site.value.element(index), *site.rules,
                                                  site.rules->element(site.place, site.type()));
  }
  const std::size_t index = index_below(find_absent(site));
  added_ = absent[index];
  const Place place = site.place_of(*added_);
  if (place.attendance == Attendance::barred) return false;
  const Result<Mut> member = site.value.member(*added_);
  return member && fill(*member, *site.rules, place);
}

bool Editor::drop() {
  const auto is_removable = [&](const Site& site) {
    const Site* parent = sites_.parent_of(site);
    if (parent == nullptr || site.holds_kept) return false;
    if (parent->kind() == Kind::list) return parent->ref().size() > parent->place.min;
    return parent->kind() == Kind::record && site.field->storage != Storage::plain &&
           site.place.attendance != Attendance::needed;
  };
  // What a side record has gathered must be able to go again too.
  const auto has_strays = [](const Site& site) {
    const Extras& extras = extras_in(site.ref());
    return site.kind() == Kind::record && (!extras.ies.empty() || !extras.surplus.empty());
  };
  if (!choose([&](const Site& site) { return is_removable(site) || has_strays(site); })) {
    return false;
  }
  const Site& site = *chosen_;
  if (has_strays(site) && (!is_removable(site) || one_in(2))) {
    Extras* extras = own_extras(site.value);
    if (extras != nullptr) *extras = {.missing = extras->missing};
    return extras != nullptr;
  }
  const Mut parent = sites_.parent_of(site)->value;
  if (parent.kind() == Kind::list) return erase_element(parent, site.index);
  parent.clear(*site.field);
  return true;
}

bool Editor::omit() {
  const auto is_mandatory_ie = [&](const Site& site) {
    return is_ie(site.field) && site.field->storage == Storage::plain && !site.holds_kept &&
           (site.kind() != Kind::list || site.place.min != 0) && takes_ies(*sites_.parent_of(site));
  };
  if (!choose(is_mandatory_ie)) return false;
  const Mut record = sites_.parent_of(*chosen_)->value;
  const Field& field = *chosen_->field;
  if (!record.omit(field)) return false;
  if (is_read_with(record, FindingCode::missing_ie, field)) return true;
  // NAS knows its mandatory IEs by their positions, so it can only end before one.
  const List<Field> fields = record.type().fields;
  for (const Field& later : fields.from(&field - fields.data())) {
    if ((sites_.is_kept(later) && is_sent(record, later)) || !record.omit(later)) return false;
  }
  const auto holds_kept_later = [&](const Site& site) {
    return site.holds_kept && site.parent == chosen_->parent && site.field > &field;
  };
  return std::ranges::none_of(sites_.all(), holds_kept_later) &&
         is_read_with(record, FindingCode::missing_ie, field);
}

bool Editor::is_read_with(Ref record, FindingCode code, const Field& field) {
  const Result<Bytes> wire = encode(record, Checks::on);
  if (!wire) return false;
  const Decoded<AnyValue> read = decode(record.type(), *wire, arena_, {.allow_missing = true});
  return read && std::ranges::any_of(read.findings(), [&](const Finding& finding) {
           return finding.code == code && finding.id == field.id;
         });
}

bool Editor::repeat() {
  const auto weigh = [&](const Site& site) {
    const Site* parent = sites_.parent_of(site);
    if (parent == nullptr) return 0;
    if (parent->kind() == Kind::list) return has_room(*parent) ? 3 : 0;
    return is_ie(site.field) && takes_ies(*parent) && is_sent(parent->value, *site.field) ? 1 : 0;
  };
  if (!choose(weigh)) return false;
  const Site& parent = *sites_.parent_of(*chosen_);
  if (parent.kind() != Kind::list) return repeat_ie(parent, *chosen_->field);
  // A receiver's array overflows at some small size, or just at the standard's.
  constexpr std::uint64_t several = 20;
  const std::uint64_t room = std::min(parent.place.max - parent.ref().size(), longest_list);
  std::uint64_t copies = 1;
  if (one_in(3)) copies = one_in(8) ? room : 1 + index_below(std::min(room, several));
  return repeat_element(parent.value, chosen_->index, copies);
}

bool Editor::repeat_element(Mut list, std::size_t index, std::size_t copies) {
  if (!open_gap(list, index + 1, copies)) return false;
  for (std::size_t i = 1; i <= copies; ++i) {
    if (!assign(list.element(index), list.element(index + i))) return false;
  }
  return true;
}

bool Editor::repeat_ie(const Site& record, const Field& field) {
  // Aligned PER sends a member once for each of its entries.
  const Result<Bytes> once = encode(record.value, Checks::on);
  std::vector<WireIe> ies = ies_of(record.value);
  const std::size_t index = random_.up_to(ies.size());
  ies.insert(ies.begin() + static_cast<std::ptrdiff_t>(index), {.id = field.id});
  const Result<Mut> probe = copy_of(record.value);
  if (!once || !probe || !set_ies(*probe, ies, arena_)) return false;
  const Result<Bytes> twice = encode(*probe, Checks::on);
  if (twice && twice->size() > once->size()) return set_ies(record.value, ies, arena_);

  // TLV does not, so it gets the IE's octets as surplus. They are what the IE adds when it is last.
  std::erase_if(ies, [&](const WireIe& ie) { return ie.id == field.id; });
  ies.push_back({.id = field.id});
  Extras* own = own_extras(*probe);
  if (own == nullptr) return false;
  own->ies = arena_.list<WireIe>(ies);
  own->surplus = {};
  const Result<Bytes> with = encode(*probe, Checks::on);
  if (!with || !probe->omit(field)) return false;
  const Result<Bytes> without = encode(*probe, Checks::on);
  Extras* extras = own_extras(record.value);
  if (!without || without->size() >= with->size() || extras == nullptr) return false;
  extras->surplus = with->from(without->size());
  return is_read_with(record.value, FindingCode::repeated_ie, field);
}

bool Editor::reorder() {
  const auto count_in = [](const Site& site) -> std::size_t {
    if (site.kind() == Kind::list) return site.ref().size();
    return takes_ies(site) ? ies_of(site.value).size() : 0;
  };
  if (!choose([&](const Site& site) { return count_in(site) >= 2; })) return false;
  const Site& site = *chosen_;
  const std::size_t count = count_in(site);
  const std::size_t one = index_below(count);
  const std::size_t other = (one + 1 + index_below(count - 1)) % count;
  if (site.kind() == Kind::list) {
    std::byte* first = element_at(site.value, one);
    std::swap_ranges(first, first + site.type().element->size, element_at(site.value, other));
    return true;
  }
  std::vector<WireIe> ies = ies_of(site.value);
  std::swap(ies[one], ies[other]);
  return set_ies(site.value, ies, arena_);
}

bool Editor::add_unknown() { return choose(takes_ies) && add_unknown_ie(*chosen_, one_in(2)); }

bool Editor::add_unknown_ie(const Site& record, bool at_end) {
  constexpr std::size_t longest_value = 8;
  const auto id = static_cast<std::uint32_t>(random_.up_to(one_in(4) ? INT16_MAX : UINT8_MAX));
  const std::span<std::uint8_t> value =
      arena_.make_list<std::uint8_t>(1 + index_below(longest_value));
  for (std::uint8_t& octet : value) octet = static_cast<std::uint8_t>(random_.up_to(UINT8_MAX));
  const auto is_known = [&](const Field& field) { return field.id == id; };
  if (std::ranges::any_of(record.type().fields, is_known) ||
      !record.rules->admits_ie(record.type(), id, value.size())) {
    return false;
  }
  std::vector<WireIe> ies = ies_of(record.value);
  const std::size_t index = at_end ? ies.size() : random_.up_to(ies.size());
  ies.insert(ies.begin() + static_cast<std::ptrdiff_t>(index),
             {.id = id,
              .role = IeRole::unknown,
              .criticality = static_cast<Criticality>(random_.up_to(2)),
              .value = Bytes(value.data(), value.size())});
  return set_ies(record.value, ies, arena_);
}

/// Of one IE, or of the procedure.
bool Editor::change_criticality(const Site& record) {
  std::vector<WireIe> ies = ies_of(record.value);
  const std::size_t index = random_.up_to(ies.size());
  const auto criticality = static_cast<Criticality>(random_.up_to(2));
  if (index < ies.size()) {
    ies[index].criticality = criticality;
    return set_ies(record.value, ies, arena_);
  }
  Extras* extras = own_extras(record.value);
  if (extras != nullptr) extras->criticality = criticality;
  return extras != nullptr;
}

const Type* Editor::any_message(const Site& holder) {
  const Type& family = *sites_.content_of(holder);
  const Ref old = holder.ref().content();
  const Range ids = holder.place.message_ids;
  const auto is_unfit = [&](const Type* type) {
    // A family may also have records that only a container's other members select.
    const bool is_alien =
        has_encoding(family) ? type->family != family.protocol->pdu : type->family != &family;
    return is_alien || (old && type == &old.type()) || type->id < ids.min || type->id > ids.max;
  };
  std::vector<const Type*> types(options_.messages.begin(), options_.messages.end());
  std::erase_if(types, is_unfit);
  if (types.empty()) {
    const auto is_of_it = [&](const Type* type) { return type->family == &family; };
    if (holder.kind() == Kind::family && std::ranges::any_of(options_.messages, is_of_it)) {
      return nullptr;
    }
    types = reflect::members_of(family, has_encoding(family) ? nullptr : options_.registry);
    std::erase_if(types, is_unfit);
  }
  return types.empty() ? nullptr : types[index_below(types.size())];
}

bool Editor::make_message(const Site& holder) {
  const Type* type = any_message(holder);
  if (type == nullptr) return false;
  const ValueRules& rules = has_encoding(*type) ? *type->protocol->rules : rules_without_encoding();
  const Result<Mut> message = holder.value.content(*type);
  return message && fill(*message, rules, rules.alone(*type));
}

bool Editor::switch_type() {
  const auto holds_a_family = [&](const Site& site) {
    const Type* content = sites_.content_of(site);
    return content != nullptr && content->kind == Kind::family;
  };
  if (!choose(holds_a_family)) return false;
  const Site& holder = *chosen_;
  const Ref old = holder.ref().content();
  if (!make_message(holder)) return false;
  if (!old) return true;
  const Result<Mut> message = holder.value.content(holder.ref().content().type());
  return message && std::ranges::all_of(message->type().fields, [&](const Field& field) {
           const Field* namesake = old.type().find_field(field.name);
           if (namesake == nullptr || namesake->type != field.type) return true;
           const Ref value = old.member(*namesake);
           if (!value) return true;
           const Result<Mut> member = message->member(field);
           return member && assign(value, *member);
         });
}

void Editor::note_kept(Mut original) {
  kept_.clear();
  if (options_.keep.empty()) return;
  for (const Site& site : other_sites_.collect(original, Sites::Reach::everything)) {
    if (site.field != nullptr && sites_.is_kept(*site.field)) kept_.push_back(site);
  }
}

bool Editor::restore_kept(Mut root) {
  if (kept_.empty()) return true;
  return std::ranges::all_of(other_sites_.collect(root, Sites::Reach::everything),
                             [&](const Site& site) {
                               const Site* first = nullptr;
                               for (const Site& kept : kept_) {
                                 if (site.field == nullptr || &site.type() != &kept.type() ||
                                     site.field->name != std::string_view(kept.field->name))
                                   continue;
                                 if (reflect::equal(site.value, kept.value)) return true;
                                 if (first == nullptr) first = &kept;
                               }
                               return first == nullptr || assign(first->value, site.value);
                             });
}

bool Editor::cross() {
  constexpr unsigned attempts = 8;
  const Mut donor(donor_.type(), const_cast<void*>(donor_.address()), &arena_);
  other_sites_.collect(donor, Sites::Reach::mutable_only);
  const auto weigh = [&](const Site& site) {
    const Site* parent = other_sites_.parent_of(site);
    if (parent == nullptr || parent->kind() == Kind::family) return 0;
    return site.type().flat ? 1 : 4;
  };
  for (unsigned i = 0; i < attempts && chosen_ == nullptr; ++i) {
    const Site* scion = any_site(other_sites_, weigh);
    if (scion == nullptr) return false;
    if (graft(scion->value)) return true;
  }
  return false;
}

/// Puts a value in place of another of its type, or where one is absent, or into a list of such.
bool Editor::graft(Ref scion) {
  const Type* type = &scion.type();
  const auto gap_in = [&](const Site& site) -> const Field* {
    if (site.kind() != Kind::record) return nullptr;
    for (const Field& field : site.type().fields) {
      if (field.type == type && is_absent(site, field)) return &field;
    }
    return nullptr;
  };
  const auto is_home = [&](const Site& site) {
    if (&site.type() == type) return !site.holds_kept && !reflect::equal(site.value, scion);
    return (has_room(site) && site.type().element == type) || gap_in(site) != nullptr;
  };
  if (!choose(is_home)) return false;
  const Site& site = *chosen_;
  if (&site.type() == type) return assign(scion, site.value);
  if (site.kind() == Kind::list) {
    const std::size_t index = random_.up_to(site.ref().size());
    return open_gap(site.value, index, 1) && assign(scion, site.value.element(index));
  }
  added_ = gap_in(site);
  const Result<Mut> member = site.value.member(*added_);
  return member && assign(scion, *member);
}

}  // namespace n1n2::detail::mutation
