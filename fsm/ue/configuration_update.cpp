// The generic UE configuration update.
#include <string>

#include "device.h"

namespace n1n2::ue::detail {
namespace {

using enum RegistrationState;

void obey(UeStep& scope, const nas5gs::ConfigurationUpdateCommand& command);
void ignore(UeStep& scope, const nas5gs::ConfigurationUpdateCommand& command);

constexpr fsm::Row rows[] = {
    fsm::row<obey>({registered, attempting_update, updating}),
    fsm::row<ignore>({deregistering}),
};

// A name that cannot be read counts as absent (§7.7.1).
std::string name_of(const Opt<nas5gs::NetworkName>& name) {
  if (!name) return {};
  const Result<std::string> text = nas5gs::to_utf8(*name);
  return text ? *text : std::string();
}

// It goes on beside a service request (§5.4.4.5 e).
void obey(UeStep& scope, const nas5gs::ConfigurationUpdateCommand& command) {
  Registration& registration = scope.ue.registration;
  const auto indication = command.configuration_update_indication.value_or({});
  if (command.guti) registration.guti = command.guti;
  if (command.tai_list) {
    registration.area = nas5gs::to_tais(*command.tai_list);
    if (!in_area(registration, scope.ue.connection.cell->tai)) scope.step.raise(UpdateNeeded{});
  }
  take_slices(scope.ue.slices, command.configured_nssai, command.allowed_nssai,
              command.rejected_nssai);
  registration.sms_allowed &= command.sms_indication.value_or(true);
  registration.update_requested |= indication.registration_requested;
  if (indication.acknowledgement_requested) send_nas(scope, nas5gs::ConfigurationUpdateComplete{});

  const std::string full_name = name_of(command.full_name_for_network);
  const std::string short_name = name_of(command.short_name_for_network);
  const auto& time = command.universal_time_and_local_time_zone;
  scope.step.emit(ConfigurationUpdated{
      .guti = command.guti,
      .registration_requested = indication.registration_requested,
      .full_name = full_name,
      .short_name = short_name,
      .universal_time = time,
      .time_zone = time ? Opt<nas5gs::TimeZone>(time->time_zone) : command.local_time_zone,
      .daylight_saving_time = command.network_daylight_saving_time});
}

// §5.4.4.5 c.
void ignore(UeStep& scope, const nas5gs::ConfigurationUpdateCommand& /*command*/) {
  scope.discard("a UE that is deregistering takes no configuration update");
}

}  // namespace

constexpr fsm::Procedure configuration_update =
    fsm::procedure<RegistrationState>("Generic UE configuration update", "TS 24.501 §5.4.4", rows);

}  // namespace n1n2::ue::detail
