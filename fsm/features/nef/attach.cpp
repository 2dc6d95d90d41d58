// Which of each role's events are exposed.
#include <n1n2/amf.h>
#include <n1n2/groups.h>
#include <n1n2/smf.h>
#include <n1n2/udm.h>

#include "core.h"

namespace n1n2::nef {
namespace {

using detail::Core;
using detail::Kind;

template <class Output>
Opt<ReportEvent> as_event(const fsm::Output& output, EventKind kind) {
  const auto* seen = output.as<Output>();
  return seen != nullptr ? ReportEvent{seen->supi, {kind}} : Opt<ReportEvent>();
}

Opt<ReportEvent> observe_amf(const fsm::Output& output) {
  if (const auto* registered = output.as<amf::UeRegistered>()) {
    if (registered->kind == nas5gs::RegistrationKind::periodic_updating) return {};
    const bool has_moved = registered->kind == nas5gs::RegistrationKind::mobility_updating;
    return ReportEvent{registered->supi,
                       {has_moved ? EventKind::location : EventKind::registration}};
  }
  const auto* handover = output.as<amf::HandoverEnded>();
  if (handover != nullptr && handover->outcome == amf::HandoverOutcome::completed)
    return ReportEvent{handover->supi, {EventKind::location}};
  if (auto event = as_event<amf::UeDeregistered>(output, EventKind::deregistration)) return event;
  return as_event<amf::UeUnreachable>(output, EventKind::loss_of_connectivity);
}

template <class Output>
Opt<ReportEvent> as_session_event(const fsm::Output& output, EventKind kind) {
  Opt<ReportEvent> seen = as_event<Output>(output, kind);
  if (seen) seen->event.session = Session{output.as<Output>()->pdu_session_id};
  return seen;
}

Opt<ReportEvent> observe_smf(const fsm::Output& output) {
  if (auto event = as_session_event<smf::SessionReleased>(output, EventKind::session_released))
    return event;
  return as_session_event<smf::SessionEstablished>(output, EventKind::session_established);
}

template <class Role>
Status add_to(Role& role, const CoreConfig& config, Kind kind, detail::Observer observer) {
  if (Status valid = check(config); !valid) return valid;
  if (fsm::find_feature<Core>(role) != nullptr)
    return Error(ErrorCode::invalid_state, "the machine has this feature already");
  role.add_feature(std::make_unique<Core>(config, kind, observer));
  return {};
}

}  // namespace

Status attach(amf::Amf& amf, const CoreConfig& config) {
  return add_to(amf, config, Kind::amf, observe_amf);
}

Status attach(smf::Smf& smf, const CoreConfig& config) {
  return add_to(smf, config, Kind::smf, observe_smf);
}

Status attach(udm::Udm& udm, const CoreConfig& config) {
  return add_to(udm, config, Kind::udm, nullptr);
}

Pcf::Pcf(const CoreConfig& config, const fsm::Host& host) : Function("pcf", host) {
  add_feature(std::make_unique<Core>(config, Kind::pcf, nullptr));
  add_feature(groups::make_policy_store());
}

std::vector<fsm::PeerId> subscribers(const fsm::Machine& core, ContextId context) {
  const Core* feature = fsm::find_feature<Core>(core);
  const detail::WatchedContext* watch =
      feature != nullptr ? feature->all<detail::WatchedContext>().find(context) : nullptr;
  if (watch == nullptr) return {};
  return {watch->nefs.begin(), watch->nefs.end()};
}

std::vector<GroupView> provisioned_groups(const fsm::Machine& core) {
  std::vector<GroupView> shown;
  const Core* feature = fsm::find_feature<Core>(core);
  if (feature == nullptr) return shown;
  const auto& all = feature->all<detail::ProvisionedGroup>();
  for (const std::uint64_t id : all.ids()) {
    const detail::ProvisionedGroup& group = *all.find(id);
    const std::span<const Member> members = feature->state().pool.get(group.members);
    if (!group.is_removed) shown.push_back({group.data, {members.begin(), members.end()}});
  }
  return shown;
}

}  // namespace n1n2::nef
