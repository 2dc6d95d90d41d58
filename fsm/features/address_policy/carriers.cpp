// A block in an operator's PCO container (TS 24.008 §10.5.6.3), and in an advertisement's option.
#include <n1n2/address_policy.h>

namespace n1n2::address_policy {
namespace {

/// What the PLMN leaves of a container.
constexpr std::size_t max_container_octets = 252;
/// What is left of the least MTU of IPv6 beside a few prefixes and routes.
constexpr std::size_t max_option_octets = 1022;

Result<Bytes> write_within(std::size_t limit, const Block& block, const Carriers& carriers,
                           Arena& arena) {
  if (!carriers.enabled) return Error(ErrorCode::invalid_state, "the private carriers are off");
  Result<Bytes> wire = write_block(block, arena);
  if (wire && wire->size() > limit)
    return Error(ErrorCode::limit_exceeded, "a block has 252 octets in a PCO, and 1,022 in an RA");
  return wire;
}

}  // namespace

Result<packets::OtherOption> to_option(const Block& block, const Carriers& carriers, Arena& arena) {
  const Result<Bytes> wire = write_within(max_option_octets, block, carriers, arena);
  if (!wire) return wire.error();
  return packets::OtherOption{carriers.advertisement_option, *wire};
}

Result<nas_common::DownlinkPcoItem> to_container(const Block& block, const Carriers& carriers,
                                                 Arena& arena) {
  const Result<Bytes> wire = write_within(max_container_octets, block, carriers, arena);
  if (!wire) return wire.error();
  const auto kept = arena.list<nas_common::OperatorContainer>(
      {{.id = carriers.pco_container, .plmn = carriers.plmn, .contents = *wire}});
  if (kept.overflowed()) return Error(ErrorCode::arena_exhausted);
  return nas_common::DownlinkPcoItem::operator_specific(kept[0]);
}

Opt<Bytes> find_block(const packets::Advertisement& advertisement, const Carriers& carriers) {
  for (const packets::OtherOption& option : advertisement.other_options) {
    if (carriers.enabled && option.type == carriers.advertisement_option) return option.contents;
  }
  return {};
}

Opt<Bytes> find_block(const nas_common::DownlinkPco& options, const Carriers& carriers) {
  for (const nas_common::DownlinkPcoItem& item : options.items) {
    const nas_common::OperatorContainer* container = item.as_operator_specific();
    if (carriers.enabled && container != nullptr && container->id == carriers.pco_container &&
        container->plmn == carriers.plmn) {
      return container->contents;
    }
  }
  return {};
}

Status check(const Carriers& carriers) {
  const auto invalid = [](const char* member, const char* reason) {
    return Error(ErrorCode::invalid_argument, reason).inside(member);
  };
  if (!carriers.plmn.is_valid()) return invalid("plmn", "it is not a PLMN");
  // Those below are RFC 4861's own, and 24 holds the routes.
  if (carriers.advertisement_option <= 5 || carriers.advertisement_option == 24)
    return invalid("advertisement_option", "this type has another meaning");
  return {};
}

}  // namespace n1n2::address_policy
