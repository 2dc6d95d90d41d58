// What the PCO and the messages of 5GS have in common: private items, QoS rules and descriptions.
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>

#include <n1n2/interworking/mapping.h>

#include "filters.h"

namespace n1n2::interworking::detail {

using nas_common::SmCause;

// item_coding.cpp

enum class ItemType : std::uint8_t {
  transferable = 1,
  eligibility_mode,
  ssc_mode,
  pdu_session_id,
  partial_rule,
  flow_extras,
  flow_list,
  session_context,
};

/// Items, one after another in the arena.
class ItemWriter {
 public:
  explicit ItemWriter(Arena& arena) : arena_(arena) {}

  void add(ItemType type, ByteSpan value = {});
  void add(ItemType type, std::uint8_t value) { add(type, ByteSpan(&value, 1)); }
  /// Item 6, unless the flow has no ARP.
  void add_extras(const Flow& flow);

  Result<Bytes> bytes() const;
  /// Appends as many operator containers as the items need, each with whole items.
  template <class PcoItem>
  void append_to(List<PcoItem>& pco, const Carriers& carriers) const {
    for (const Bytes contents : split()) {
      pco.append(arena_,
                 PcoItem::operator_specific({carriers.pco_container, carriers.plmn, contents}));
    }
  }

 private:
  List<Bytes> split() const;

  Arena& arena_;
  Bytes bytes_;
  bool is_too_long_ = false;
};

using TakeItem = std::function<void(ItemType, Bytes)>;
/// False if an item runs past the end.
bool for_each_item(Bytes items, const TakeItem& take);

template <class PcoItem>
bool for_each_item(List<PcoItem> pco, const Carriers& carriers, const TakeItem& take) {
  for (const PcoItem& item : pco) {
    const nas_common::OperatorContainer* container = item.as_operator_specific();
    if (carriers.enabled && container != nullptr && container->id == carriers.pco_container &&
        container->plmn == carriers.plmn && !for_each_item(container->contents, take)) {
      return false;
    }
  }
  return true;
}

/// Applies item 6. False if it is malformed.
bool read_extras(Bytes value, Mapping& mapping, Arena& arena);

/// Encodes into the arena. Fails past `max_octets`.
Result<Bytes> encode_in(Arena& arena, AnyValue value, std::size_t max_octets);

// qos_coding.cpp

nas_common::SessionAmbr to_session_ambr(const Rates& rates);
Opt<Rates> to_rates(const nas_common::SessionAmbr& ambr);
nas_common::DownlinkPcoItem slice_of(const SessionData& session);

struct Operations {
  List<nas_common::QosRule> rules{};
  List<nas_common::QosFlowDescription> descriptions{};
};

/// What takes a UE from one to the other. With `ebi` it is for that bearer alone, and the
/// descriptions do not name it.
Operations operations_between(const Mapping& before, const Mapping& after,
                              const Opt<std::uint8_t>& ebi, Arena& arena);

/// Carries them out. With `ebi` they may touch only that bearer's flows.
Opt<SmCause> apply(const Operations& operations, const Opt<std::uint8_t>& ebi, Mapping& mapping,
                   Arena& arena);
/// The checks of TS 24.501 §6.1.4.1 on what has come of them.
Opt<SmCause> fault_in(const Mapping& mapping);

}  // namespace n1n2::interworking::detail
