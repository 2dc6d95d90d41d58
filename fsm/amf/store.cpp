// What an AMF does as one of a set that keep their UEs in one store (TS 23.501 §5.21.2).
//
// A record has no connection and no running procedure, since neither outlives the AMF. It has the
// NAS COUNTs, so every step is committed, and an AMF that goes on from the store uses none again.
#include <algorithm>
#include <utility>

#include "procedures.h"

namespace n1n2::amf::detail {

Status check_store(const Config& config) {
  const auto wrong = [](const char* setting, const char* reason) -> Status {
    return Error(ErrorCode::invalid_argument, reason).inside(setting);
  };
  if (config.store == 0) return {};
  if (config.guami.amf_pointer > UINT32_MAX >> tmsi_origin_shift)
    return wrong("guami", "with a store, the pointer is from 0 to 15");
  if (!config.amfs.empty() || !config.n26.mmes.empty() || config.delegated.gutis)
    return wrong("store", "it goes with neither amfs, n26 nor delegated GUTIs");
  return {};
}

void commit(UeStep& s) {
  Ue& ue = s.ue;
  UeCommitted event = {.supi = ue.supi};
  UeRecord record;
  if (ue.registered && ue.tmsi && ue.security.full && !ue.unauthenticated) {
    // Once removed, a context may have been another AMF's, so it claims only once.
    event.kind = ue.in_store == StoreState::never ? CommitKind::claim : CommitKind::update;
    record = idle_record_of(s);
    event.ue = record;
    ue.in_store = StoreState::stored;
  } else if (ue.in_store == StoreState::stored) {
    event.kind = CommitKind::remove;
    ue.in_store = StoreState::removed;
  } else if (ue.in_store == StoreState::removed && ue.security.full) {
    event.kind = CommitKind::check;
  } else {
    return;
  }
  event.messages = static_cast<std::uint32_t>(std::ranges::count_if(
      s.step.unled_outputs(),
      [](const fsm::Output& output) { return output.as<fsm::SendBytes>() != nullptr; }));
  s.step.lead_with(event);
}

void drop_ue(fsm::Step& step, Node& amf, const DropUe& command) {
  if (Ue* ue = amf.find_by_supi(command.supi)) {
    UeStep s(step, amf, *ue);
    stop_serving(s);
    s.drain();
    forget_silently(s);
    ue->in_store = StoreState::removed;
    s.finish();
  }
  step.emit(UeDropped{command.supi});
}

}  // namespace n1n2::amf::detail
