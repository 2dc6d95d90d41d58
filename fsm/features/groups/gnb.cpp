// The way of each input and message to the gNB's part in groups, the choice of an AMF, and queries.
#include "gnb.h"

namespace n1n2::groups {
namespace detail {
namespace {

/// The Setup follows at once, unless the radio has failed.
constexpr fsm::Duration hint_lifetime = fsm::seconds(1);
constexpr std::size_t max_hints = 4096;

/// 0 if the route is not for this UE.
int fit_of(const AmfRoute& route, const GroupHint& hint) {
  if (!route.group.empty()) return route.group == hint.group ? 3 : 0;
  if (route.device_class != 0) return route.device_class == hint.device_class ? 2 : 0;
  return route.slice && route.slice == hint.slice ? 1 : 0;
}

}  // namespace

bool GnbGroups::on_input(fsm::Step& step, const fsm::Input& input) {
  if (const auto* bytes = input.as<fsm::BytesReceived>()) return keep_early(step, *bytes);
  if (const auto* call = input.as<fsm::CallReceived>()) return take_call(step, *call);
  if (const auto* reply = input.as<fsm::ReplyReceived>()) return take_reply(step, *reply);
  if (const auto* command = input.as<HandOverGroup>())
    return hand_over(step, input, *command), true;
  if (const auto* command = input.as<gnb::HandOver>()) return refuses_move(step, input, *command);
  if (const auto* datagram = input.as<user_plane::GtpuReceived>())
    return carry_downlink(step, datagram->bytes);
  if (input.as<fsm::Tick>() != nullptr) fire_timers(step);
  const auto* radio = input.as<fsm::RadioReceived>();
  if (radio == nullptr) return false;
  if (const auto* packet = radio->message.as<user_plane::RadioPacket>())
    return carry_uplink(step, radio->peer, *packet);
  if (const auto* hint = radio->message.as<GroupHint>())
    return take_hint(step, radio->peer, *hint), true;
  if (state().table<RadioHint>().find(radio->peer) == nullptr) return false;
  run_role(step, input);
  state().table<RadioHint>().erase(radio->peer);
  return true;
}

void GnbGroups::take_hint(fsm::Step& step, fsm::PeerId ue, const GroupHint& hint) {
  auto& hints = state().table<RadioHint>();
  if (hints.size() >= max_hints) return;
  RadioHint& kept = hints.create(ue);
  kept.hint = hint;
  if (!is_group_id(hint.group)) kept.hint.group = {};
  kept.lifetime.start(step.now, hint_lifetime);
  hints.schedule(kept, kept.lifetime.deadline);
}

Opt<fsm::LinkId> GnbGroups::prefer_link(fsm::PeerId ue) {
  const RadioHint* kept = state().table<RadioHint>().find(ue);
  if (kept == nullptr || config.routes.empty()) return {};
  const auto fit = [&](const AmfRoute& route) { return fit_of(route, kept->hint); };
  const AmfRoute& best = *std::ranges::max_element(config.routes, {}, fit);
  return fit(best) != 0 ? best.link : Opt<fsm::LinkId>();
}

void GnbGroups::fire_timers(fsm::Step& step) {
  bundler(step).send_due();
  for (std::size_t served = 0; served < fsm::max_contexts_per_tick; ++served) {
    if (const RadioHint* hint = state().table<RadioHint>().due(step.now)) {
      state().table<RadioHint>().erase(hint->id);
    } else if (GroupArrival* arrival = state().table<GroupArrival>().due(step.now)) {
      arrival->timer.fire(step.now);
      drive(step, *arrival, fsm::trigger(Expiry{}));
    } else if (GroupDeparture* departure = state().table<GroupDeparture>().due(step.now)) {
      departure->timer.fire(step.now);
      drive(step, *departure, fsm::trigger(Expiry{}));
    } else {
      return;
    }
  }
}

AnyValue GnbGroups::on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) {
  if (!passage.link || !includes(config.amfs, *passage.link)) return message;
  if (passage.heading == fsm::Passage::Heading::out) return on_ngap_out(message, arena);
  if (const auto* unusual = message.as<ngap::PrivateMessage>()) {
    notes_.private_message = unusual;
    notes_.private_link = *passage.link;
  }
  const auto note = [&](const auto* request) {
    if (request == nullptr) return;
    notes_.binding = ie_of(*request, wire::binding.with_id(config.carriers.ngap_ie), arena);
    notes_.bound = {};
  };
  note(message.as<ngap::InitialContextSetupRequest>());
  note(message.as<ngap::PduSessionResourceSetupRequest>());
  note(message.as<ngap::PduSessionResourceModifyRequest>());
  note(message.as<ngap::PathSwitchRequestAcknowledge>());
  note(message.as<ngap::HandoverRequest>());
  note(message.as<ngap::UeContextModificationRequest>());
  return message;
}

AnyValue GnbGroups::on_ngap_out(AnyValue message, Arena& arena) {
  if (const auto* context = message.as<ngap::InitialContextSetupResponse>())
    return answer_binding(*context, arena);
  if (const auto* sessions = message.as<ngap::PduSessionResourceSetupResponse>())
    return answer_binding(*sessions, arena);
  if (const auto* path = message.as<ngap::PathSwitchRequest>())
    return keep_request(*path) ? AnyValue() : message;
  if (const auto* initial = message.as<ngap::InitialUeMessage>()) {
    const cell::UeContext* ue = gnb().ues.find(initial->ran_ue_ngap_id);
    const RadioHint* kept = state().table<RadioHint>().find(ue->peer);
    if (kept == nullptr) return message;
    wire::Hint hint = {kept->hint.device_class};
    if (!kept->hint.group.empty()) hint.group = Text(text_of(kept->hint.group));
    return with_ie(*initial, wire::hint.with_id(config.carriers.ngap_ie), hint, arena);
  }
  if (notes_.modified == nullptr) return message;
  if (const auto* transfer = message.as<ngap::PduSessionResourceModifyResponseTransfer>())
    *notes_.modified = !transfer->qos_flow_failed_to_add_or_modify_list;
  return message.as<ngap::PduSessionResourceModifyResponse>() != nullptr ? AnyValue() : message;
}

template <class Response>
AnyValue GnbGroups::answer_binding(const Response& response, Arena& arena) {
  if (notes_.binding == nullptr) return fsm::trigger(response);
  wire::BindingAnswer answer;
  const Opt<GroupId> name = parse_id(notes_.binding->context.group.view());
  if (const Opt<std::uint32_t> teid = standing_teid(name.value_or({})))
    answer.standing_tunnel = to_wire(fsm::TunnelEndpoint{gnb().config.n3_address, *teid}, arena);
  for (const std::uint8_t id : std::exchange(notes_.redundant, {}))
    answer.redundant.append(arena, id);
  if (!answer.standing_tunnel && answer.redundant.empty()) return fsm::trigger(response);
  return with_ie(response, wire::binding_answer.with_id(config.carriers.ngap_ie), answer, arena);
}

bool GnbGroups::on_unclaimed(fsm::Step& /*step*/, AnyValue input) {
  const auto* message = input.as<ngap::PrivateMessage>();
  if (message == nullptr || notes_.private_message == nullptr) return false;
  notes_.is_claimed = !private_value(*message, config.carriers.modify_request).empty() ||
                      !private_value(*message, config.carriers.switch_response).empty();
  return notes_.is_claimed;
}

void GnbGroups::on_changed(const cell::UeStep& scope) {
  const cell::UeContext& ue = scope.ue;
  if (notes_.binding != nullptr && ue.connection != gnb::ConnectionState::released) {
    if (!notes_.bound) bind(scope.step, ue, *notes_.binding);
    notes_.binding = nullptr;
  }
  CellMember* known = member(ue.id);
  if (known == nullptr) return;
  if (known->arrival && std::ranges::count(notes_.arrivals, *known->arrival) == 0)
    notes_.arrivals.push_back(*known->arrival);
  report_arrivals(scope.step, *known, ue);
  reconcile(*known, ue);
}

void GnbGroups::pass_to_role(fsm::Step& step, fsm::LinkId link, Bytes pdu) {
  tell_role(step, fsm::BytesReceived{link, cell::common_stream + 1, pdu});
  notes_.binding = nullptr;
}

void GnbGroups::take_private(fsm::Step& step, fsm::LinkId link,
                             const ngap::PrivateMessage& message) {
  const Carriers& ids = config.carriers;
  if (const auto* request =
          read_private<wire::ModifyRequest>(step, link, message, ids.modify_request))
    modify(step, link, *request);
  const auto* response =
      read_private<wire::SwitchResponse>(step, link, message, ids.switch_response);
  GroupArrival* arrival =
      response != nullptr ? state().table<GroupArrival>().find(response->transaction) : nullptr;
  if (arrival == nullptr || arrival->link != link) return;
  notes_.bundle.is_open = true;
  drive(step, *arrival, fsm::trigger(*response));
  close_bundle(step);
}

void GnbGroups::on_done(fsm::Step& step) {
  notes_.binding = nullptr;
  if (notes_.is_claimed) take_private(step, notes_.private_link, *notes_.private_message);
  // What a member is given late may change others.
  while (!notes_.arrivals.empty()) {
    for (const std::uint32_t id : std::exchange(notes_.arrivals, {})) {
      if (GroupArrival* arrival = state().table<GroupArrival>().find(id))
        drive(step, *arrival, fsm::trigger(MoversChanged{}));
    }
  }
  notes_ = {};
}

std::span<const fsm::Procedure* const> GnbGroups::procedures() const {
  static constexpr const fsm::Procedure* all[] = {&group_departure, &group_arrival};
  return all;
}

std::unique_ptr<fsm::Feature> GnbGroups::make_like() const {
  return std::make_unique<GnbGroups>(config);
}

Status GnbGroups::check() const {
  Status sound = fsm::check_each(state().table<CellGroup>(), [&](const CellGroup& known) {
    const auto ids = pool().get(known.members);
    const auto is_ours = [&](std::uint32_t id) {
      return member(id) != nullptr && member(id)->group == known.id;
    };
    return fsm::require("CellGroup",
                        {{known.id == key_of(known.name), "its ID and its name disagree"},
                         {std::ranges::is_sorted(ids) && std::ranges::all_of(ids, is_ours),
                          "it lists a context that is not its member"}});
  });
  if (!sound) return sound;
  sound = fsm::check_each(state().table<GroupArrival>(), [&](const GroupArrival& arrival) {
    return fsm::require("GroupArrival",
                        {{arrival.state != ArrivalState::over && arrival.movers.size <= max_members,
                          "it is over, or has too many members"}});
  });
  if (!sound) return sound;
  sound = fsm::check_each(state().table<GroupDeparture>(), [&](const GroupDeparture& each) {
    return fsm::require("GroupDeparture",
                        {{each.state == DepartureState::preparing && each.timer.running &&
                              each.leavers.size <= max_members,
                          "it awaits nothing, or has too many members"}});
  });
  if (sound) sound = check_bundles(state().table<OpenBundle>());
  if (!sound) return sound;
  return fsm::check_each(state().table<CellMember>(), [&](const CellMember& each) {
    const CellGroup* known = group(each.group);
    return fsm::require(
        "CellMember",
        {{known != nullptr && std::ranges::binary_search(pool().get(known->members), each.id),
          "it is in no group"},
         {gnb().ues.find(each.id) != nullptr, "it has no context"}});
  });
}

Status GnbGroups::save_ue(const Supi& /*supi*/, const Visit& /*visit*/) const {
  return whole_only();
}

// The role has released every context.
void GnbGroups::distrust(fsm::Step& /*step*/, const fsm::Leap& /*leap*/) {
  clear();
  notes_ = {};
}

}  // namespace detail

using detail::GnbGroups;

Status attach(gnb::Gnb& gnb, const GnbConfig& config) {
  if (Status valid = detail::check(config.carriers); !valid) return valid;
  if (Status valid = detail::check(config.repeat); !valid) return valid;
  if (Status valid = detail::check(config.bundling); !valid) return valid;
  if (config.gathering <= fsm::Duration::zero())
    return detail::invalid("gathering", "it must be longer than zero");
  const auto is_sound = [](const AmfRoute& route) {
    return route.group.empty() ? route.device_class != 0 || route.slice : is_group_id(route.group);
  };
  if (!std::ranges::all_of(config.routes, is_sound))
    return detail::invalid("routes", "each needs a group's ID, a class or a slice");
  if (!std::ranges::all_of(config.standing_tunnels, is_group_id))
    return detail::invalid("standing_tunnels", "an ID has not the form of TS 29.571");
  gnb.add_feature(std::make_unique<GnbGroups>(config));
  return {};
}

std::vector<GroupView> served(const gnb::Gnb& gnb) {
  const auto* feature = fsm::find_feature<const GnbGroups>(gnb);
  if (feature == nullptr) return {};
  std::vector<GroupView> views;
  for (const std::uint64_t id : feature->state().table<detail::CellGroup>().ids()) {
    const detail::CellGroup& group = *feature->group(id);
    GroupView view = {group.name, group.members.size};
    for (const detail::CellSession& session : feature->pool().get(group.sessions))
      view.sessions.push_back(
          {session.smf, session.state, feature->users_of(group, session), session.teid});
    views.push_back(std::move(view));
  }
  return views;
}

Counts counts(const gnb::Gnb& gnb) {
  const auto* feature = fsm::find_feature<const GnbGroups>(gnb);
  if (feature == nullptr) return {};
  const auto& state = feature->state();
  return {state.table<detail::CellGroup>().size(), state.table<detail::CellMember>().size(),
          state.table<detail::GroupDeparture>().size() +
              state.table<detail::GroupArrival>().size() + state.table<detail::RadioHint>().size(),
          state.pool.bytes_in_use()};
}

}  // namespace n1n2::groups
