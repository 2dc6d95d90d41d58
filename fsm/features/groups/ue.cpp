// The UE's part: it says what it is, learns its group, and completes an Accept that was trimmed.
#include <n1n2/groups/nas.h>

#include "../../ue/extension.h"
#include "common.h"

namespace n1n2::groups {
namespace detail {
namespace {

class UeGroups final : public fsm::FeatureOf<fsm::Tables<AssignedGroup>>,
                       public ue::detail::Extension {
 public:
  explicit UeGroups(const UeConfig& config) : config_(config) {}

  const AssignedGroup* assigned() const { return state().table<AssignedGroup>().find(0); }

  void amend_registration(fsm::Step& step, nas5gs::RegistrationRequest& whole) override {
    if (const Status added = set(whole, key(), claim(), step.arena); !added)
      step.discard({}, added.error().message());
  }

  bool on_input(fsm::Step& /*step*/, const fsm::Input& /*input*/) override {
    offered_ = {};
    return false;
  }

  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override {
    if (const auto* accept = message.as<nas5gs::RegistrationAccept>()) {
      if (const auto* given = ie_of(*accept, key(), arena))
        offered_ = {.group = given->group, .application = given->application};
    } else if (const auto* transport = message.as<nas5gs::UlNasTransport>()) {
      if (assigned() == nullptr || transport->request_type != nas5gs::RequestType::initial_request)
        return message;
      group_nas::Membership said = claim();
      said.takes_trimmed_accept = provisioned(transport->pdu_session_id.value_or(0)) != nullptr;
      return with_ie(*transport, key(), said, arena);
    } else if (const auto* granted = message.as<nas5gs::PduSessionEstablishmentAccept>();
               granted != nullptr && passage.heading == fsm::Passage::Heading::in) {
      return complete(*granted, arena);
    }
    return message;
  }

  bool on_send(fsm::Step& step, const fsm::Output& output) override {
    const auto* sent = output.as<fsm::SendRadio>();
    const auto* setup = sent != nullptr ? sent->message.as<radio::Setup>() : nullptr;
    if (setup != nullptr && !setup->guti && config_.hints_by_radio)
      step.transmit(sent->peer, GroupHint{config_.device_class, config_.group, config_.slice});
    return false;
  }

  // A hook sees an Accept before the UE has judged it.
  void on_output(fsm::Step& step, const fsm::Output& output) override {
    if (output.as<ue::Registered>() != nullptr) assign(step, offered_);
    if (output.as<ue::Deregistered>() != nullptr) assign(step, {});
  }

  std::span<const fsm::Procedure* const> procedures() const override { return {}; }
  std::unique_ptr<Feature> make_like() const override {
    return std::make_unique<UeGroups>(config_);
  }
  Status check() const override { return {}; }
  Status save_ue(const Supi& /*supi*/, const Visit& visit) const override {
    save(visit);
    return {};
  }

 private:
  PrivateIeKey<group_nas::Membership> key() const {
    return group_nas::membership.with_id(config_.carriers.nas_iei);
  }

  group_nas::Membership claim() const {
    const AssignedGroup* known = assigned();
    return {.device_class = config_.device_class,
            .group = known != nullptr ? known->group : config_.group,
            .application = known != nullptr ? known->application : config_.application};
  }

  const ProvisionedSession* provisioned(std::uint8_t id) const {
    return find_where(config_.sessions,
                      [&](const auto& each) { return each.pdu_session_id == id; });
  }

  AnyValue complete(const nas5gs::PduSessionEstablishmentAccept& accept, Arena& arena) const {
    const ProvisionedSession* known = provisioned(accept.pdu_session_id);
    if (known == nullptr) return fsm::trigger(accept);
    nas5gs::PduSessionEstablishmentAccept whole = accept;
    if (!whole.s_nssai) whole.s_nssai = nas5gs::to_s_nssai(known->s_nssai);
    if (!whole.pdu_address && whole.selected_pdu_session_type == nas5gs::PduSessionType::ipv4)
      whole.pdu_address = nas5gs::PduAddress{.ipv4 = known->ipv4};
    return fsm::trigger(arena.keep(whole));
  }

  void assign(fsm::Step& step, AssignedGroup wanted) {
    if (!is_group_id(wanted.group)) wanted = {};
    if (wanted == (assigned() != nullptr ? *assigned() : AssignedGroup())) return;
    state().table<AssignedGroup>().erase(0);
    if (!wanted.group.empty()) state().table<AssignedGroup>().create(0) = wanted;
    step.emit(GroupAssigned{wanted.group, wanted.application});
  }

  UeConfig config_;
  /// What the present input's Accept says.
  AssignedGroup offered_{};
};

}  // namespace
}  // namespace detail

Status attach(ue::Ue& ue, const UeConfig& config) {
  if (Status valid = detail::check(config.carriers); !valid) return valid;
  if (!config.group.empty() && !is_group_id(config.group))
    return detail::invalid("group", "it has not the form of TS 29.571");
  if (!detail::is_application_id(config.application))
    return detail::invalid("application", "it has letters, digits and +-./:=");
  ue.add_feature(std::make_unique<detail::UeGroups>(config));
  return {};
}

GroupId group_of(const ue::Ue& ue) {
  const auto* feature = fsm::find_feature<detail::UeGroups>(ue);
  return feature != nullptr && feature->assigned() != nullptr ? feature->assigned()->group
                                                              : GroupId();
}

}  // namespace n1n2::groups
