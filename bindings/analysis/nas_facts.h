// What the plain messages in a NAS PDU of either system say about who the UE is.
#pragma once

#include <cstdint>
#include <vector>

#include <n1n2/core/address.h>
#include <n1n2/core/family.h>
#include <n1n2/core/identity.h>

#include "selector.h"
#include "temporary.h"

namespace n1n2::analysis::detail {

/// It borrows the PDU.
struct NasFacts {
  /// Each message that could be read, before those inside it. Security headers are left out.
  std::vector<AnyValue> messages{};
  /// A message of the other system, which a Registration Request may carry.
  reflect::Ref foreign{};
  Supi imsi{};
  reflect::Ref suci{};
  std::vector<Temporary> temporaries{};
  reflect::Ref imei{};
  reflect::Ref imeisv{};
  Opt<Ipv4Address> address{};
};

class NasReader {
 public:
  enum class Tag : std::uint8_t;

  NasReader();

  /// It lasts until the next call.
  const NasFacts& read(AnyValue pdu);

 private:
  void add(AnyValue message);
  void take(Tag tag, reflect::Ref member);

  Selector<Tag> selector_;
  NasFacts facts_;
  const reflect::Protocol* protocol_ = nullptr;
};

/// The message that a security header carries, or the PDU itself. None if it is not open.
AnyValue without_header(AnyValue pdu);

}  // namespace n1n2::analysis::detail
