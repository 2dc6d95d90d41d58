// Committing sessions to the host's store, and taking them from it. Only with `Config::commits`.
#pragma once

#include "core.h"

namespace n1n2::smf::detail {

void commit(const SessionStep& scope);
/// Just before the session is erased.
void commit_end(const SessionStep& scope);

/// Any other session is stored only once the UPF has it.
inline bool is_being_imported(const SessionStep& scope) {
  return scope.session.establishment == EstablishmentState::creating_user_plane &&
         scope.five_gs().in_store;
}
void finish_import(const SessionStep& scope);
void fail_import(const SessionStep& scope);

/// False if the input is no such command.
bool on_store_command(fsm::Step& step, Core& core, const fsm::Input& input);

}  // namespace n1n2::smf::detail
