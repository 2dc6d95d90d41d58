// Takes the SMF's moments, the commands and the timers to the procedures, and answers queries.
#include <algorithm>

#include <n1n2/fsm/user_plane.h>
#include <n1n2/packets.h>
#include <n1n2/reflect/algorithms.h>

#include "anchoring.h"
#include "snapshot.h"

namespace n1n2::anchors {
namespace detail {
namespace {

using smf::detail::Core;
using smf::detail::Session;
using smf::detail::SessionTouched;

constexpr const fsm::Procedure* all_procedures[] = {&change_procedure, &qos_procedure,
                                                    &advertising_procedure, &hint_procedure};

template <class Trigger>
bool tell_change(AnchorStep& scope, const Trigger& trigger) {
  return fsm::dispatch(change_procedure, scope.own.change, scope, fsm::trigger(trigger));
}

template <class Trigger>
bool tell_qos(AnchorStep& scope, const Trigger& trigger) {
  return fsm::dispatch(qos_procedure, scope.own.qos, scope, fsm::trigger(trigger));
}

template <class Trigger>
bool tell_advertising(AnchorStep& scope, const Trigger& trigger) {
  return fsm::dispatch(advertising_procedure, scope.own.advertising, scope, fsm::trigger(trigger));
}

bool asks_for_p_cscf(const nas5gs::PduSessionEstablishmentRequest& request, Arena& arena) {
  if (!request.extended_protocol_configuration_options) return false;
  const auto options = decode(*request.extended_protocol_configuration_options, arena);
  return options && std::ranges::any_of(options->items, [](const nas5gs::UplinkPcoItem& item) {
           return item.which() == nas5gs::UplinkPcoItem::Which::p_cscf_ipv6_address_request;
         });
}

// RFC 4861 §6.1.1. Nothing in it is used.
bool is_solicitation(Bytes wire) {
  constexpr std::uint8_t type = 133;
  constexpr std::size_t min_octets = 8;
  const Result<packets::Packet> packet = packets::read_packet(wire);
  return packet && packet->flow.protocol == packets::icmpv6 && packet->hop_limit == UINT8_MAX &&
         packet->transport.size() >= min_octets && packet->transport[0] == type &&
         packet->transport[1] == 0;
}

/// True if the session's own procedures must wait.
bool run_turn(AnchorStep& scope) {
  Anchoring& own = scope.own;
  if (!is_accepted(scope.session)) return false;
  plan_own_change(scope);
  if (own.change != ChangeState::deleting || scope.five_gs().updates.empty())
    tell_change(scope, Turn{});
  if (own.asked) return true;
  // A modification would be taken for the gNB's answer.
  if (own.change == ChangeState::switching_gnb) return scope.five_gs().updates.empty();
  if (!own.notices.advertisements.empty()) tell_advertising(scope, Turn{});
  if (!own.notices.by_nas.empty())
    fsm::dispatch(hint_procedure, own.hinting, scope, fsm::trigger(Turn{}));
  return false;
}

void fire_timers(AnchorStep& scope) {
  Anchoring& own = scope.own;
  const fsm::Time now = scope.step.now;
  if (own.transit.fire(now)) tell_advertising(scope, TimerExpired{});
  if (own.refresh.fire(now)) tell_advertising(scope, RefreshDue{});
  if (own.changing && scope.change().timer.fire(now)) tell_change(scope, TimerExpired{});
  for (Anchor& anchor : scope.anchors()) {
    if (anchor.expiry.fire(now)) anchor.expired = true;
  }
}

// The release needs the SEID of each UPF that has a session.
void note_in_release(const AnchorStep& scope, AnyValue outcome) {
  Leg* leg = leg_at(scope, *std::exchange(scope.own.asked, {}));
  const auto* established = outcome.as<pfcp::SessionEstablishmentResponse>();
  const auto* deleted = outcome.as<pfcp::SessionDeletionResponse>();
  if (leg == nullptr) return;
  if (established != nullptr && established->up_f_seid) leg->up_seid = established->up_f_seid->seid;
  if (deleted != nullptr && pfcp::is_acceptance(deleted->cause)) leg->up_seid.reset();
}

class Anchors final : public fsm::FeatureOf<Records>, public smf::detail::Extension {
 public:
  explicit Anchors(const Config& config) : config_(config) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    if (input.as<fsm::Tick>() != nullptr) on_tick(step);
    if (const auto* datagram = input.as<user_plane::GtpuReceived>())
      return on_gtpu(step, datagram->bytes);
    return on_command<AddAnchor>(step, input) || on_command<AddClassifiedAnchor>(step, input) ||
           on_command<RemoveAnchor>(step, input) || on_command<SendHints>(step, input);
  }

  std::span<const fsm::Procedure* const> procedures() const override { return all_procedures; }
  std::unique_ptr<Feature> make_like() const override { return std::make_unique<Anchors>(config_); }
  Status check() const override { return check_consistency(config_, state(), core()); }

  void distrust(fsm::Step& /*step*/, const fsm::Leap& leap) override {
    for (const Site& site : config_.sites) {
      std::uint32_t& next = state().table<PrefixCursor>().create(site.upf).next;
      next = leap.turn(next, site.prefix_count / core().config.shard.count);
    }
  }

  Status save_ue(const Supi& supi, const Visit& visit) const override {
    for (std::uint8_t id = 1; id <= smf::detail::max_pdu_session_id; ++id) {
      if (const Anchoring* own = find(core().find(supi, id)))
        visit(reflect::ref(*own, &state().pool));
    }
    return {};
  }

  Anchoring* find(const Session* session) const {
    return session != nullptr ? state().table<Anchoring>().find(session->id) : nullptr;
  }

 private:
  Core& core() const { return smf::detail::core_of(machine()); }

  /// Runs `act` if the session is one of ours. False if it is not, or if `act` says so.
  template <class Act>
  bool with(const SessionStep& session, const Act& act) {
    Anchoring* own = find(&session.session);
    if (own == nullptr) return false;
    AnchorStep scope = {session, config_, state(), *own};
    bool result = true;
    if constexpr (std::is_void_v<decltype(act(scope))>) {
      act(scope);
    } else {
      result = act(scope);
    }
    state().schedule(*own);
    return result;
  }

  template <class Command>
  bool on_command(fsm::Step& step, const fsm::Input& input) {
    const Command* command = input.as<Command>();
    if (command == nullptr) return false;
    Session* session = core().find(command->supi, command->pdu_session_id);
    const char* reason = "there is no such session";
    if (const Status bounded = fsm::check_bounds(reflect::ref(*command)); !bounded) {
      reason = "a member is out of its bounds";
    } else if (session != nullptr && is_live(*session) && is_accepted(*session)) {
      reason = "the session is in none of the feature's networks, or can move to EPS";
      with({step, core(), *session}, [&](AnchorStep& scope) { reason = obey(scope, *command); });
    }
    if (reason != nullptr) {
      step.refuse({.supi = command->supi}, input, reason);
    } else {
      step.raise(SessionTouched{.session = session->id});
      run_signals(step, core());
    }
    return true;
  }

  bool on_gtpu(fsm::Step& step, Bytes datagram) {
    const Result<packets::Gtpu> message = packets::read_gtpu(datagram);
    if (!message || message->type != packets::GtpuType::g_pdu) return false;
    Session* session = core().sessions.find(state().by_teid.get(message->teid));
    if (session == nullptr || !is_live(*session) || !is_solicitation(message->payload))
      return false;
    with({step, core(), *session},
         [](AnchorStep& scope) { tell_advertising(scope, RouterSolicited{}); });
    step.raise(SessionTouched{.session = session->id});
    run_signals(step, core());
    return true;
  }

  void on_tick(fsm::Step& step) {
    for (std::size_t handled = 0; handled < fsm::max_contexts_per_tick; ++handled) {
      const Anchoring* own = state().table<Anchoring>().due(step.now);
      if (own == nullptr) return;
      with({step, core(), *core().sessions.find(own->id)}, fire_timers);
      step.raise(SessionTouched{.session = own->id});
      run_signals(step, core());
    }
  }

  // In EPS a PDN connection has one anchor, so a session that may move there is left alone.
  void on_request(const SessionStep& scope,
                  const nas5gs::PduSessionEstablishmentRequest& request) override {
    const Network* network = find_network(config_, scope.network().dnn);
    if (network == nullptr || scope.session.eps) return;
    Anchoring& own = state().table<Anchoring>().create(scope.session.id);
    state().by_teid.set(teid_of(own), own.id);
    own.supports_multihoming = request.sm_capability && request.sm_capability->mh6_pdu;
    own.wants_p_cscf = asks_for_p_cscf(request, scope.step.arena);
    own.lacks_intermediate = network->intermediate_upf.has_value();
  }

  void amend_rules(const SessionStep& session, UpfRules& rules) override {
    with(session, [&](AnchorStep& scope) {
      const fsm::LinkId upf = scope.access_leg().link;
      const auto address = addresses_of(scope.core.pool, scope.session);
      scope.pool().push_back(scope.own.stations, {.upf = upf});
      scope.pool().push_back(
          scope.own.anchors,
          {.upf = upf, .ipv4 = address.ipv4, .prefix = address.ipv6_prefix, .in_path = true});
      rules = rules_at(scope, upf, scope.qos());
    });
  }

  bool shapes_user_plane(const SessionStep& scope) override {
    return find(&scope.session) != nullptr;
  }

  void on_established(const SessionStep& session,
                      const pfcp::SessionEstablishmentResponse& response) override {
    with(session, [&](AnchorStep& scope) {
      // The SMF has taken the first tunnel for the uplink's, which only the PDR's ID can tell.
      scope.access_leg().cn_tunnel = {};
      if (!note_rules(scope, scope.access_leg().link, scope.qos(), response.created_pdr))
        return smf::detail::give_up_on_upf(scope);
      if (oldest_anchor(scope)->prefix) post_first_prefix(scope);
    });
  }

  void amend_accept(const SessionStep& scope,
                    nas5gs::PduSessionEstablishmentAccept& accept) override {
    if (find(&scope.session) == nullptr || !smf::detail::has_ipv6(scope.session.type)) return;
    nas5gs::PduAddress address = *accept.pdu_address;
    address.ipv6_interface_id = config_.interface_id;
    accept.pdu_address = address;
  }

  void add_accept_options(const SessionStep& session,
                          List<nas5gs::DownlinkPcoItem>& items) override {
    with(session, [&](AnchorStep& scope) { detail::add_accept_options(scope, items); });
  }

  bool take_turn(const SessionStep& session) override { return with(session, run_turn); }

  bool on_outcome(const SessionStep& session, AnyValue outcome) override {
    return with(session, [&](AnchorStep& scope) {
      if (!scope.own.asked) return false;
      if (scope.session.releasing) {
        note_in_release(scope, outcome);
      } else if (!fsm::dispatch(qos_procedure, scope.own.qos, scope, outcome)) {
        fsm::dispatch(change_procedure, scope.own.change, scope, outcome);
      }
      return true;
    });
  }

  void on_updated(const SessionStep& session, const Updated& signal) override {
    with(session, [&](AnchorStep& scope) {
      tell_change(scope, signal);
      tell_advertising(scope, signal);
    });
  }

  bool on_gnb_answer(const SessionStep& session, const GnbReport& gnb) override {
    return with(session, [&](AnchorStep& scope) { return tell_change(scope, gnb); });
  }

  void add_command_options(const SessionStep& session,
                           List<nas5gs::DownlinkPcoItem>& items) override {
    with(session, [&](AnchorStep& scope) { detail::add_command_options(scope, items); });
  }

  bool install_qos(const SessionStep& session, const Qos& /*wanted*/) override {
    return with(session, [](AnchorStep& scope) { return tell_qos(scope, QosWanted{}); });
  }

  bool outlives_upf(const SessionStep& session, fsm::LinkId link) override {
    return with(session, [&](AnchorStep& scope) { return do_without(scope, link); });
  }

  void on_release(const SessionStep& session) override {
    with(session, [](AnchorStep& scope) {
      Anchoring& own = scope.own;
      tell_change(scope, SessionReleasing{});
      tell_qos(scope, SessionReleasing{});
      tell_advertising(scope, SessionReleasing{});
      reflect::release(own, scope.pool());
      own = {.id = own.id, .asked = own.asked};
    });
  }

  void on_erase(const SessionStep& scope) override {
    const Anchoring* own = find(&scope.session);
    if (own == nullptr) return;
    if (state().by_teid.get(teid_of(*own)) == own->id) state().by_teid.erase(teid_of(*own));
    state().table<Anchoring>().erase(own->id);
  }

  const Config config_;
};

}  // namespace
}  // namespace detail

Status attach(smf::Smf& smf, const Config& config) {
  if (Status sound = check(config); !sound) return sound;
  if (Status suits = detail::check_against(config, smf::detail::core_of(smf).config); !suits)
    return suits;
  if (fsm::find_feature<detail::Anchors>(smf) != nullptr)
    return Error(ErrorCode::invalid_state, "the SMF has this feature already");
  smf.add_feature(std::make_unique<detail::Anchors>(config));
  return {};
}

Opt<SessionView> session(const smf::Smf& smf, const Supi& supi, std::uint8_t pdu_session_id) {
  const auto* feature = fsm::find_feature<detail::Anchors>(smf);
  const smf::detail::Core& core = smf::detail::core_of(smf);
  const smf::detail::Session* found = core.find(supi, pdu_session_id);
  const detail::Anchoring* own = feature != nullptr ? feature->find(found) : nullptr;
  if (own == nullptr || !is_accepted(*found)) return {};
  SessionView info = {
      .intermediate_upf = own->path.intermediate,
      .branching_point = own->path.branch,
      .changing = static_cast<bool>(own->changing),
      .telling = !own->notices.advertisements.empty() || !own->notices.by_nas.empty()};
  for (const detail::Anchor& anchor : feature->state().pool.get(own->anchors)) {
    const bool classified = own->classified && !info.anchors.empty();
    info.anchors.push_back({.upf = anchor.upf,
                            .prefix = classified ? Opt<Ipv6Address>() : anchor.prefix,
                            .classified = classified,
                            .retiring = anchor.valid_seconds.has_value()});
  }
  for (const detail::Leg& leg : core.pool.get(core.user_planes.find(*found->user_plane)->legs)) {
    if (leg.up_seid) info.upfs.push_back(leg.link);
  }
  return info;
}

Counts counts(const smf::Smf& smf) {
  const auto* feature = fsm::find_feature<detail::Anchors>(smf);
  if (feature == nullptr) return {};
  const smf::detail::Core& core = smf::detail::core_of(smf);
  const fsm::Contexts<detail::Anchoring>& table = feature->state().table<detail::Anchoring>();
  Counts counts = {.sessions = table.size()};
  for (const std::uint64_t id : table.ids()) {
    counts.anchors += table.find(id)->anchors.size;
    const Opt<std::uint64_t> plane = core.sessions.find(id)->user_plane;
    if (!plane) continue;
    for (const detail::Leg& leg : core.pool.get(core.user_planes.find(*plane)->legs)) {
      if (leg.up_seid) ++counts.pfcp_sessions;
    }
  }
  return counts;
}

}  // namespace n1n2::anchors
