#include <algorithm>

#include <n1n2/core.h>
#include <n1n2/detail/fields.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::reflect {
namespace {

using detail::advance;
using detail::load;
using detail::RawView;
using detail::store;

using RawPooled = Pooled<std::byte>;

/// The classes Supi and Dnn hold nothing but a valid one, or none, and all code relies on that.
Status check_identity(const Type& type, ByteSpan octets) {
  if (type.notation == nullptr || octets.empty()) return {};
  if (type.notation == &detail::dnn_notation) {
    const Result<Dnn> dnn = Dnn::from_labels(octets);
    return dnn ? Status() : dnn.error();
  }
  if (type.notation != &detail::supi_notation) return {};
  const Result<Supi> supi =
      Supi::parse({reinterpret_cast<const char*>(octets.data()), octets.size()});
  if (!supi) return supi.error();
  return supi->digits().size() == octets.size()
             ? Status()
             : Error(ErrorCode::invalid_argument, "expected the IMSI's digits alone");
}
constexpr std::size_t which_offset = offsetof(detail::ChoiceHead, which);

/// The elements of octets, text or a list, however they are held.
RawView elements_of(const Type& type, const void* value, const Pool* pool) {
  switch (type.holding) {
    case Holding::view: return load<RawView>(value);
    case Holding::fixed: return {value, type.max};
    case Holding::small: return {advance(value, type.alignment), load<std::uint8_t>(value)};
    case Holding::pooled: break;
  }
  const auto list = load<RawPooled>(value);
  return {list.empty() ? nullptr : pool->address(list.slot), list.size};
}

std::uint16_t which_of(const Type& choice, const Field& field) {
  return static_cast<std::uint16_t>(&field - choice.fields.data() + 1);
}

}  // namespace

std::uint64_t Ref::number() const { return detail::load_number(*type_, address_); }

ByteSpan Ref::octets() const {
  if (kind() == Kind::encoded) return load<detail::RawEncoded>(address_).bytes();
  const RawView view = elements_of(*type_, address_, pool_);
  return {static_cast<const std::uint8_t*>(view.data), view.size};
}

std::string_view Ref::text() const {
  const RawView view = elements_of(*type_, address_, pool_);
  return {static_cast<const char*>(view.data), view.size};
}

Bits Ref::bits() const { return load<Bits>(address_); }

SessionSet Ref::sessions() const { return load<SessionSet>(address_); }

Ref Ref::member(const Field& field) const {
  if (kind() == Kind::choice && chosen() != &field) return {};
  if (field.storage == Storage::handle) {
    const auto slot = load<std::uint32_t>(address_, field.offset);
    return slot != 0 ? Ref(*field.type, pool_->address(slot), pool_) : Ref();
  }
  const Extras* side = detail::extras_of(*type_, address_);
  if (side != nullptr && detail::stays_unsent(field, address_, *side)) return {};
  return {*field.type, detail::find_member(field, address_), pool_};
}

const Field* Ref::chosen() const {
  const auto which = load<std::uint16_t>(address_, which_offset);
  return which != 0 ? &type_->fields[which - 1] : nullptr;
}

Ref Ref::extras() const { return {type_of<Extras>(), detail::extras_of(*type_, address_)}; }

std::size_t Ref::size() const { return elements_of(*type_, address_, pool_).size; }

Ref Ref::operator[](std::size_t index) const {
  const RawView view = elements_of(*type_, address_, pool_);
  assert(index < view.size);
  return {*type_->element, advance(view.data, index * type_->element->size), pool_};
}

Ref Ref::content() const {
  if (kind() == Kind::family) return ref(load<AnyValue>(address_));
  const auto container = load<detail::RawEncoded>(address_);
  return container.type != nullptr ? Ref(*container.type, container.data) : Ref();
}

Result<Mut> Mut::make(const Type& type, Arena& arena, Pool* pool) {
  return Mut(type, nullptr, &arena, pool).own_copy(type, nullptr);
}

Result<void*> Mut::allocate(std::size_t size) const {
  void* memory = arena_ != nullptr ? arena_->allocate(size) : nullptr;
  if (memory == nullptr) return Error(ErrorCode::arena_exhausted);
  return memory;
}

Result<Mut> Mut::own_copy(const Type& type, const void* original) const {
  const Result<void*> memory = allocate(type.size);
  if (!memory) return memory.error();
  if (original != nullptr) {
    std::memcpy(*memory, original, type.size);
  } else {
    detail::initialise(type, *memory);
  }
  return Mut(type, *memory, arena_, pool_);
}

/// Makes room for `size` elements that are ours to write, keeping those that were there.
Result<void*> Mut::reserve(std::size_t size, std::size_t element_size) const {
  const RawView old = elements_of(*type_, address_, pool_);
  switch (type_->holding) {
    case Holding::fixed:
      if (size != type_->max) return Error(ErrorCode::out_of_range, "this is not the fixed size");
      return address_;
    case Holding::small:
      if (size > type_->max) return Error(ErrorCode::out_of_range, "this is more than fits");
      store(address_, 0, static_cast<std::uint8_t>(size));
      return advance(address_, type_->alignment);
    case Holding::pooled: {
      if (pool_ == nullptr) return Error(ErrorCode::invalid_argument, "this needs a pool");
      if (size > Pool::max_block_bytes / element_size) return Error(ErrorCode::limit_exceeded);
      const std::uint32_t slot = pool_->reallocate(load<RawPooled>(address_).slot,
                                                   old.size * element_size, size * element_size);
      store(address_, 0, RawPooled{slot, static_cast<std::uint32_t>(size)});
      return size != 0 ? pool_->address(slot) : nullptr;
    }
    case Holding::view: break;
  }
  if (size > SIZE_MAX / element_size) return Error(ErrorCode::arena_exhausted);
  Result<void*> memory = size != 0 ? allocate(size * element_size) : Result<void*>(nullptr);
  if (!memory) return memory;
  if (const std::size_t kept = std::min(old.size, size); kept != 0) {
    std::memcpy(*memory, old.data, kept * element_size);
  }
  store(address_, 0, RawView{*memory, size});
  return memory;
}

Status Mut::set_number(std::uint64_t number) const {
  const unsigned width_bits = kind() == Kind::boolean ? 1 : type_->size * 8;
  if (width_bits < 64 && number >> width_bits != 0) return Error(ErrorCode::out_of_range);
  detail::store_number(*type_, address_, number);
  return {};
}

Status Mut::set_octets(ByteSpan octets) const {
  if (const Status valid = check_identity(*type_, octets); !valid) return valid;
  const bool is_container = kind() == Kind::encoded;
  const Result<void*> memory = is_container ? allocate(octets.size()) : reserve(octets.size(), 1);
  if (!memory) return memory.error();
  if (!octets.empty()) std::memcpy(*memory, octets.data(), octets.size());
  if (is_container) store(address_, 0, detail::RawEncoded{.data = *memory, .size = octets.size()});
  return {};
}

Status Mut::set_text(std::string_view text) const {
  return set_octets({reinterpret_cast<const std::uint8_t*>(text.data()), text.size()});
}

Status Mut::set_bits(Bits bits) const {
  if (!bits.is_number()) {
    const Bytes octets = arena_ != nullptr ? arena_->copy(bits.borrowed()) : Bytes();
    if (octets.empty()) return Error(ErrorCode::arena_exhausted);
    bits = Bits::leading(octets, bits.size_bits());
  }
  store(address_, 0, bits);
  return {};
}

void Mut::set_sessions(const SessionSet& sessions) const { store(address_, 0, sessions); }

Status Mut::parse(std::string_view text) const {
  if (type_->notation == nullptr) return Error(ErrorCode::unsupported, "this has no text form");
  Arena none({});
  return type_->notation->parse(text, address_, arena_ != nullptr ? *arena_ : none);
}

Result<Mut> Mut::member(const Field& field) const {
  void* member = advance(address_, field.offset);
  if (kind() == Kind::choice && Ref(*this).chosen() != &field) {
    if (pool_ != nullptr) release(*type_, address_, *pool_);
    store(address_, which_offset, which_of(*type_, field));
    std::memset(member, 0, type_->size - field.offset);
    if (field.storage == Storage::plain) detail::initialise(*field.type, member);
  }
  switch (field.storage) {
    case Storage::plain: break;
    case Storage::optional:
      if (!load<bool>(member, field.type->size)) detail::initialise(*field.type, member);
      store(member, field.type->size, true);
      break;
    case Storage::borrowed: {
      Result<Mut> copy = own_copy(*field.type, load<const void*>(member));
      if (copy) store(member, 0, copy->address());
      return copy;
    }
    case Storage::handle:
      if (pool_ == nullptr) return Error(ErrorCode::invalid_argument, "this needs a pool");
      if (load<std::uint32_t>(member) == 0) {
        store(member, 0, pool_->allocate(field.type->size));
        detail::initialise(*field.type, pool_->address(load<std::uint32_t>(member)));
      }
      member = pool_->address(load<std::uint32_t>(member));
      break;
  }
  return Mut(*field.type, member, arena_, pool_);
}

void Mut::clear(const Field& field) const {
  void* member = advance(address_, field.offset);
  if (kind() == Kind::choice) {
    if (Ref(*this).chosen() != &field) return;
    if (pool_ != nullptr) release(*type_, address_, *pool_);
    return store(address_, which_offset, std::uint16_t{0});
  }
  if (pool_ != nullptr) detail::release_member(field, address_, *pool_);
  switch (field.storage) {
    case Storage::optional: store(member, field.type->size, false); [[fallthrough]];
    case Storage::plain: return detail::initialise(*field.type, member);
    case Storage::borrowed: return store(member, 0, static_cast<const void*>(nullptr));
    case Storage::handle: return;
  }
}

Status Mut::omit(const Field& field) const {
  clear(field);
  const bool is_mandatory_ie =
      field.storage == Storage::plain && field.id != Field::no_id && !field.implied;
  if (!is_mandatory_ie || kind() != Kind::record || !type_->has_extras || !Ref(*this).member(field))
    return {};
  const Result<Mut> side = extras();
  if (!side) return side.error();
  List<std::uint32_t>& missing = static_cast<Extras*>(side->address())->missing;
  missing.append(*arena_, field.id);
  return missing.overflowed() ? Error(ErrorCode::arena_exhausted) : Status();
}

Result<Mut> Mut::extras() const {
  if (!type_->has_extras) return Error(ErrorCode::unsupported, "this has no side record");
  Result<Mut> copy = own_copy(type_of<Extras>(), detail::extras_of(*type_, address_));
  if (copy) store(address_, type_->extras_offset, copy->address());
  return copy;
}

Status Mut::resize(std::size_t size) const {
  const Type& element_type = *type_->element;
  const std::size_t old_size = Ref(*this).size();
  for (std::size_t i = size; pool_ != nullptr && type_->holding != Holding::view && i < old_size;
       ++i) {
    release(element_type, element(i).address(), *pool_);
  }
  const Result<void*> memory = reserve(size, element_type.size);
  if (!memory) return memory.error();
  for (std::size_t i = old_size; i < size; ++i) {
    detail::initialise(element_type, advance(*memory, i * element_type.size));
  }
  return {};
}

Mut Mut::element(std::size_t index) const {
  return {*type_->element, const_cast<void*>(Ref(*this)[index].address()), arena_, pool_};
}

Result<Mut> Mut::content(const Type& type) const {
  const Ref old = Ref(*this).content();
  Result<Mut> copy = own_copy(type, old && &old.type() == &type ? old.address() : nullptr);
  if (!copy) return copy;
  if (kind() == Kind::family) {
    store(address_, 0, AnyValue(type, copy->address()));
  } else {
    store(address_, 0, detail::RawEncoded{.data = copy->address(), .type = &type});
  }
  return copy;
}

}  // namespace n1n2::reflect
