// The generic UE configuration update, which in EPS is GUTI reallocation and EMM information.
#include <string>

#include "eps.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;

void obey(UeStep& scope, const nas5gs::ConfigurationUpdateCommand& command);
void reallocate(UeStep& scope, const naseps::GutiReallocationCommand& command);
void inform(UeStep& scope, const naseps::EmmInformation& information);
template <class Command>
void ignore(UeStep& scope, const Command& command);

constexpr fsm::Row rows[] = {
    fsm::row<obey>({registered, attempting_update, updating}),
    fsm::row<reallocate>({registered, attempting_update}),
    fsm::row<inform>({registering, registered, attempting_update, updating, deregistering}),
    fsm::row<ignore<nas5gs::ConfigurationUpdateCommand>>({deregistering}),
    fsm::row<ignore<naseps::GutiReallocationCommand>>({updating, deregistering}),
};

// A name that cannot be read counts as absent (§7.7.1).
std::string name_of(const Opt<nas5gs::NetworkName>& name) {
  if (!name) return {};
  const Result<std::string> text = nas5gs::to_utf8(*name);
  return text ? *text : std::string();
}

template <class Message>
void report(UeStep& scope, const Message& message, ConfigurationUpdated event) {
  const std::string full_name = name_of(message.full_name_for_network);
  const std::string short_name = name_of(message.short_name_for_network);
  const auto& time = message.universal_time_and_local_time_zone;
  event.full_name = full_name;
  event.short_name = short_name;
  event.universal_time = time;
  event.time_zone = time ? Opt<nas5gs::TimeZone>(time->time_zone) : message.local_time_zone;
  event.daylight_saving_time = message.network_daylight_saving_time;
  scope.step.emit(event);
}

void take_area(UeStep& scope, const SmallList<Tai, 16>& area) {
  scope.ue.registration.area = area;
  if (!in_area(scope.ue.registration, scope.ue.connection.cell->tai))
    scope.step.raise(UpdateNeeded{});
}

// It goes on beside a service request (§5.4.4.5 e).
void obey(UeStep& scope, const nas5gs::ConfigurationUpdateCommand& command) {
  Registration& registration = scope.ue.registration;
  const auto indication = command.configuration_update_indication.value_or({});
  if (command.guti) registration.guti = command.guti;
  if (command.tai_list) take_area(scope, nas5gs::to_tais(*command.tai_list));
  take_slices(scope.ue.slices, command.configured_nssai, command.allowed_nssai,
              command.rejected_nssai);
  registration.sms_allowed &= command.sms_indication.value_or(true);
  registration.update_requested |= indication.registration_requested;
  // §5.4.4.3.
  if (command.registration_result && command.registration_result->emergency_registered) {
    registration.emergency = true;
    end_sessions(scope, scope.device.pdu_session_status() - scope.device.emergency_sessions());
  }
  if (indication.acknowledgement_requested) send_nas(scope, nas5gs::ConfigurationUpdateComplete{});
  report(scope, command,
         {.guti = command.guti, .registration_requested = indication.registration_requested});
}

// TS 24.301 §5.4.1.3.
void reallocate(UeStep& scope, const naseps::GutiReallocationCommand& command) {
  scope.ue.registration.guti = naseps::to_guti(command.guti);
  if (command.tai_list) take_area(scope, naseps::to_tais(*command.tai_list));
  send_nas(scope, naseps::GutiReallocationComplete{});
  scope.step.emit(ConfigurationUpdated{.guti = scope.ue.registration.guti});
}

void inform(UeStep& scope, const naseps::EmmInformation& information) {
  report(scope, information, {});
}

// §5.4.4.5 c, TS 24.301 §5.5.2.2.4 e, §5.5.3.2.6 g.
template <class Command>
void ignore(UeStep& scope, const Command& /*command*/) {
  scope.discard("the UE's own procedure outranks this configuration update");
}

}  // namespace

constexpr fsm::Procedure configuration_update = fsm::procedure<RegistrationState>(
    "Generic UE configuration update", "TS 24.501 §5.4.4, TS 24.301 §5.4.1, §5.4.5", rows);

}  // namespace n1n2::ue::detail
