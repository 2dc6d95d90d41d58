#include "sites.h"

#include <algorithm>

#include <n1n2/detail/fields.h>
#include <n1n2/detail/random_place.h>

namespace n1n2::detail::mutation {
namespace {

constexpr std::string_view nas_name = "nas5gs";

bool is_security_header(const Type& owner, const Field& field) {
  return field.type->kind != Kind::encoded && is_nas(owner) &&
         owner.name == std::string_view("SecurityProtectedMessage");
}

}  // namespace

bool Site::is_encoded() const { return rules != &rules_without_encoding(); }

bool Site::carries_nas() const {
  // NASC has the type of a NAS-PDU, but is a transparent container (TS 38.413 §9.2.3.4).
  return type().foreign != nullptr && type().foreign == nas_name && is_encoded() &&
         (field == nullptr || field->name != std::string_view("nasc"));
}

bool is_nas(const Type& type) {
  return type.protocol != nullptr && type.protocol->name == nas_name &&
         (&type == type.protocol->pdu || type.family == type.protocol->pdu);
}

std::span<const Site> Sites::collect(Mut root, Reach reach) {
  reach_ = reach;
  sites_.clear();
  add_alone(root, Site::no_parent, 0);
  return sites_;
}

bool Sites::is_kept(const Field& field) const {
  return !options_.keep.empty() &&
         std::ranges::find(options_.keep, field.name) != options_.keep.end();
}

const Type* Sites::content_of(const Site& holder) const {
  const Type& type = holder.type();
  if (type.kind == Kind::family) return &type;
  if (type.kind != Kind::encoded || holder.place.is_opaque) return nullptr;
  if (holder.place.content != nullptr) return holder.place.content;
  if (type.element != nullptr) return type.element;
  const reflect::Protocol* foreign = options_.registry->find(type.foreign);
  return foreign != nullptr ? foreign->pdu : nullptr;
}

std::string Sites::path_of(const Site& site) const {
  const Site* parent = parent_of(site);
  const char* name = site.field != nullptr ? site.field->name : site.type().name;
  if (parent == nullptr) return site.kind() != Kind::family && name != nullptr ? name : "";
  std::string path = path_of(*parent);
  if (parent->kind() == Kind::list) return path + '[' + std::to_string(site.index) + ']';
  return path.append(path.empty() ? "" : ".").append(name != nullptr ? name : "");
}

Mut Sites::writable(Ref value) const {
  return {value.type(), const_cast<void*>(value.address()), &arena_};
}

void Sites::add_alone(Ref value, std::size_t parent, unsigned depth) {
  const ValueRules& rules = rules_without_encoding();
  add({.value = writable(value),
       .rules = &rules,
       .place = rules.alone(value.type()),
       .parent = parent,
       .depth = depth});
}

void Sites::add(Site site) {
  if (site.type().holding == reflect::Holding::pooled) return;
  // A record with no encoding may have a protocol's value as a member.
  if (!site.is_encoded() && has_encoding(site.type())) {
    site.rules = site.type().protocol->rules;
    site.place = site.rules->alone(site.type());
  }
  const std::size_t position = sites_.size();
  sites_.push_back(site);
  const Ref value = site.ref();
  switch (site.kind()) {
    case Kind::record:
    case Kind::choice: return add_members(site, position);
    case Kind::list:
      for (std::size_t i = 0; i < value.size(); ++i) {
        add({.value = writable(value[i]),
             .rules = site.rules,
             .place = site.rules->element(site.place, site.type()),
             .parent = position,
             .index = i,
             .depth = site.depth});
      }
      return;
    case Kind::encoded:
      if (reach_ == Reach::opening && !value.content()) open(site);
      ++site.depth;
      [[fallthrough]];
    case Kind::family:
      if (const Ref content = value.content()) add_alone(content, position, site.depth);
      return;
    default: return;
  }
}

void Sites::add_members(const Site& owner, std::size_t position) {
  for (const Field& field : owner.type().fields) {
    const Ref member = owner.ref().member(field);
    if (!member) continue;
    if (reach_ == Reach::mutable_only) {
      if (is_kept(field)) {
        for (std::size_t at = position; at != Site::no_parent; at = sites_[at].parent) {
          sites_[at].holds_kept = true;
        }
        continue;
      }
      if (options_.protection != nullptr && is_security_header(owner.type(), field)) continue;
    }
    const Place place = owner.place_of(field);
    if (place.attendance == Attendance::barred) continue;
    add({.value = writable(member),
         .rules = owner.rules,
         .place = place,
         .parent = position,
         .field = &field,
         .depth = owner.depth});
  }
}

/// What does not decode stays bytes.
void Sites::open(const Site& container) {
  auto held = load<RawEncoded>(container.value.address());
  if (options_.protection != nullptr && container.carries_nas()) {
    const Bytes plain = options_.protection->open(held.bytes(), arena_);
    held = {.data = plain.data(), .size = plain.size()};
  }
  const Type* content = content_of(container);
  if (content != nullptr && container.depth < max_container_depth) {
    const Decoded<AnyValue> value =
        decode(*content, held.bytes(), arena_,
               {.allow_missing = true, .nas_direction = options_.nas_direction});
    if (value) held = {.data = value->address(), .type = &value->type()};
  }
  store(container.value.address(), 0, held);
}

}  // namespace n1n2::detail::mutation
