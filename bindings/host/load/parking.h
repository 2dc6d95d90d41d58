// Keeps the state of UEs at rest in one pool. A machine has a pool and buffers of its own, which
// take many times as much.
#pragma once

#include <cstdint>
#include <cstring>

#include <n1n2/reflect/algorithms.h>
#include <n1n2/ue.h>

namespace n1n2::load {

class Parking {
 public:
  /// 0 is none.
  using Ticket = std::uint32_t;

  /// A UE without features is one record.
  Ticket park(const ue::Ue& machine) {
    Ticket ticket = 0;
    machine.save([&](reflect::Ref record) {
      type_ = &record.type();
      arena_.reset();
      const reflect::Mut copy = *reflect::Mut::make(*type_, arena_, &pool_);
      // Between pools, a copy cannot fail.
      (void)reflect::copy(record, copy);
      ticket = pool_.allocate(type_->size);
      std::memcpy(pool_.address(ticket), copy.address(), type_->size);
    });
    return ticket;
  }

  /// Into a new machine. The ticket is used up.
  void fetch(Ticket ticket, ue::Ue& machine) {
    void* record = pool_.address(ticket);
    (void)machine.load({*type_, record, &pool_});
    reflect::release(*type_, record, pool_);
    pool_.deallocate(ticket, type_->size);
  }

 private:
  Pool pool_;
  HeapArena arena_;
  const reflect::Type* type_ = nullptr;
};

}  // namespace n1n2::load
