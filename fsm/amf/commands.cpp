// The host's commands.
#include "procedures.h"

namespace n1n2::amf::detail {
namespace {

/// Why a command has no effect, or null.
using Refusal = const char*;

Refusal obey(UeStep& s, const Deregister& command) {
  s.step.raise(DeregistrationWanted{
      {DeregistrationReason::host_request, command.reregistration_required, command.cause}});
  return nullptr;
}

Refusal obey(UeStep& s, const UpdateUe& command) {
  if (!command.new_guti && command.allowed_nssai.empty() && !command.registration_requested)
    return "it changes nothing";
  if (!command.allowed_nssai.empty()) {
    if (s.ue.emergency) return "the UE is registered for emergency services only";
    const auto is_served = [&](const Snssai& slice) { return holds(s.config.slices, slice); };
    if (!std::ranges::all_of(command.allowed_nssai, is_served)) return "a slice is not served here";
    change_slices(s, command.allowed_nssai);
  }
  s.ue.changes.guti |= command.new_guti;
  s.ue.changes.registration_requested |= command.registration_requested;
  s.ue.changes_urgent = s.ue.changes != Changes{};
  return nullptr;
}

Refusal obey(UeStep& s, const ReleaseConnection& /*command*/) {
  if (s.serving() == nullptr) return "the UE is idle";
  release_serving(s, ngap::CauseNas::normal_release);
  return nullptr;
}

Refusal obey(UeStep& s, const SendNas& command) {
  constexpr std::size_t header_octets = 3;
  if (command.message.size() < header_octets) return "there is no message";
  if (command.message.size() > security::max_plain_message_octets)
    return "it is too long to be protected";
  return deliver_later(s, 0, command.reference, command.message) ? nullptr
                                                                 : "16 messages are waiting";
}

Refusal obey(UeStep& s, const SendPayload& command) {
  if (command.type == nas::PayloadContainerType::n1_sm_information)
    return "5GSM messages are for an SMF to send";
  const Bytes plain = encode_nas(
      s,
      nas::DlNasTransport{.payload_container_type = command.type,
                          .payload_container = command.payload,
                          .additional_information = unless_empty(command.additional_information)});
  return obey(s, SendNas{.message = plain, .reference = command.reference});
}

Refusal obey(UeStep& s, const SetHostData& command) {
  if (command.host_data.size() > max_host_octets) return "it is longer than 64 KiB";
  s.pool.assign(s.ue.host_data, command.host_data);
  return nullptr;
}

Refusal obey(UeStep& s, const ExportUe& command) {
  return s.run(hand_out, &Ue::hand_out, command) ? nullptr : "the UE is being handed out already";
}

template <class Command>
bool obey_for_ue(fsm::Step& step, Node& amf, const fsm::Input& input) {
  const auto* command = input.as<Command>();
  if (command == nullptr) return false;
  Refusal refusal = "no such UE is registered";
  // The host may want to keep what it has found out while it decides on a registration.
  if (Ue* ue = amf.find_by_supi(command->supi);
      ue != nullptr && (ue->registered || std::is_same_v<Command, SetHostData>)) {
    UeStep s(step, amf, *ue);
    refusal = obey(s, *command);
    s.finish();
  }
  if (refusal != nullptr) step.refuse({.supi = command->supi}, input, refusal);
  return true;
}

template <class... Command>
bool obey_any_for_ue(fsm::Step& step, Node& amf, const fsm::Input& input) {
  return (obey_for_ue<Command>(step, amf, input) || ...);
}

template <class Act>
void for_each_gnb(fsm::Step& step, Node& amf, Act act) {
  for (const fsm::LinkId link : amf.gnbs.ids()) {
    GnbStep gnb = {step, amf, *amf.gnbs.find(link)};
    if (gnb.self.state == GnbState::set_up) act(gnb);
    gnb.finish();
  }
}

Refusal update_configuration(fsm::Step& step, Node& amf, const UpdateConfiguration& command) {
  if (!command.name && !command.relative_capacity) return "it changes nothing";
  if (command.name) {
    if (!is_amf_name({command.name->data(), command.name->size()}))
      return "the name is empty, or is no PrintableString";
    amf.state.updated.name = command.name;
  }
  if (command.relative_capacity) amf.state.updated.relative_capacity = command.relative_capacity;
  for_each_gnb(step, amf, [](GnbStep& gnb) {
    fsm::dispatch(amf_configuration, gnb.self.amf_update, gnb, fsm::trigger(UpdateWanted{}));
  });
  return nullptr;
}

Refusal set_overload(fsm::Step& step, Node& amf, const Opt<StartOverload>& overload) {
  if (overload) {
    if (overload->back_off && !to_gprs_timer(*overload->back_off))
      return "NAS has no unit that holds the back-off exactly";
    if (const unsigned percent = overload->traffic_reduction.value_or(1); percent - 1 >= 99)
      return "the traffic reduction is from 1 to 99";
  }
  amf.state.overload = overload;
  for_each_gnb(step, amf, tell_load);
  return nullptr;
}

Refusal reset_gnb(fsm::Step& step, Node& amf, const ResetGnb& command) {
  Gnb* found = amf.gnbs.find(command.link);
  if (found == nullptr || found->state != GnbState::set_up) return "no gNB is set up on this link";
  GnbStep gnb = {step, amf, *found};
  fsm::dispatch(ng_reset, found->reset, gnb, fsm::trigger(command));
  gnb.finish();
  return nullptr;
}

Refusal use_nas_order(Node& amf, const UseNasPlmnOrder& command) {
  Gnb* gnb = amf.gnbs.find(command.link);
  if (gnb == nullptr) return "the link is not up";
  gnb->plmn_in_nas_order = true;
  return nullptr;
}

}  // namespace

bool obey(fsm::Step& step, Node& amf, const fsm::Input& command) {
  if (obey_any_for_ue<Deregister, UpdateUe, ReleaseConnection, SendPayload, SendNas, SetHostData,
                      ExportUe>(step, amf, command))
    return true;
  Refusal refusal = nullptr;
  if (const auto* import = command.as<ImportUe>()) {
    import_ue(step, amf, *import);
  } else if (const auto* drop = command.as<DropUe>()) {
    drop_ue(step, amf, *drop);
  } else if (const auto* reserve = command.as<ReserveTmsi>()) {
    amf.reserved_tmsis.set(reserve->tmsi, true);
  } else if (const auto* update = command.as<UpdateConfiguration>()) {
    refusal = update_configuration(step, amf, *update);
  } else if (const auto* start = command.as<StartOverload>()) {
    refusal = set_overload(step, amf, *start);
  } else if (command.as<StopOverload>() != nullptr) {
    refusal = set_overload(step, amf, {});
  } else if (const auto* reset = command.as<ResetGnb>()) {
    refusal = reset_gnb(step, amf, *reset);
  } else if (const auto* order = command.as<UseNasPlmnOrder>()) {
    refusal = use_nas_order(amf, *order);
  } else {
    return false;
  }
  if (refusal != nullptr && fsm::is_first(amf.config.shard)) step.refuse({}, command, refusal);
  return true;
}

}  // namespace n1n2::amf::detail
