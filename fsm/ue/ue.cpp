// The machine itself: it sorts its inputs, and answers queries.
#include <algorithm>

#include <n1n2/detail/invalid.h>
#include <n1n2/fsm/persistence.h>
#include <n1n2/reflect/algorithms.h>

#include "interworking.h"

namespace n1n2::ue {

using n1n2::detail::invalid;
using namespace detail;

namespace {

/// EIA1 to EIA6. The bit after them is not an algorithm (TS 24.301 §9.9.3.34).
constexpr std::uint8_t real_eps_integrity = 0x7e;

template <class... Messages>
bool is_for(const fsm::RadioMessage& message, radio::ConnectionNumber number) {
  return ((message.as<Messages>() != nullptr && message.as<Messages>()->connection == number) ||
          ...);
}

// All in the cell hear a page, so one that is not for this UE now is no fault (TS 24.501
// §5.6.2.2.1).
bool hears_pages(const UeStep& scope, fsm::PeerId cell, security::System system) {
  return has_service(scope.device) && scope.ue.connection.cell->gnb == cell &&
         scope.device.system() == system;
}

/// The GUTI to which the UE answers.
Opt<Guti> paging_identity(const Registration& registered) {
  const bool is_reachable = is_one_of(
      registered.state, {RegistrationState::registered, RegistrationState::attempting_update});
  return is_reachable ? registered.guti : Opt<Guti>();
}

void receive_page(UeStep& scope, fsm::PeerId gnb, const radio::CorePaging& page) {
  const Opt<Guti> guti = paging_identity(scope.ue.registration);
  if (hears_pages(scope, gnb, security::System::five_gs) && guti &&
      nas5gs::to_s_tmsi(*guti) == nas5gs::STmsi{page.amf_set_id, page.amf_pointer, page.tmsi}) {
    run_procedures(scope, fsm::trigger(page));
  }
}

// A connected UE does not listen (TS 36.331 §5.3.2.3).
void receive_page(UeStep& scope, fsm::PeerId enb, const radio::EpsPaging& page) {
  if (!hears_pages(scope, enb, security::System::eps) ||
      scope.ue.connection.state != ConnectionState::idle) {
    return;
  }
  const Opt<Guti> guti = paging_identity(scope.ue.registration);
  if (page.imsi) {
    if (*page.imsi == scope.config.supi) run_procedures(scope, fsm::trigger(PagedByImsi{}));
  } else if (guti && guti->tmsi == page.m_tmsi &&
             nas_common::to_eps_guti(*guti).mme_code == page.mme_code) {
    run_procedures(scope, fsm::trigger(page));
  }
}

void receive_radio(UeStep& scope, const fsm::RadioReceived& input) {
  const Connection& connection = scope.ue.connection;
  const fsm::RadioMessage message = input.message;
  if (const auto* page = message.as<radio::CorePaging>())
    return receive_page(scope, input.peer, *page);
  if (const auto* page = message.as<radio::EpsPaging>())
    return receive_page(scope, input.peer, *page);
  if (const auto* carried = message.as<user_plane::RadioPacket>())
    return carry_downlink(scope, input.peer, *carried);
  if (connection.state == ConnectionState::idle || connection.cell->gnb != input.peer ||
      !is_for<radio::InformationTransfer, radio::SecurityModeCommand, radio::Reconfiguration,
              radio::Release, radio::Resume, radio::ResumeFailed, radio::Paging, radio::Reject,
              radio::HandoverCommand, radio::MobilityCommand>(message, connection.number)) {
    return scope.step.discard(scope.party(), "the radio message is not for the present connection");
  }
  run_procedures(scope, message);
  List<Bytes> nas;
  if (const auto* transfer = message.as<radio::InformationTransfer>())
    nas = List<Bytes>(&transfer->nas, 1);
  if (const auto* reconfiguration = message.as<radio::Reconfiguration>())
    nas = reconfiguration->nas;
  for (const Bytes wire : nas) {
    if (connection.state == ConnectionState::connected ||
        connection.state == ConnectionState::closing) {
      receive_nas(scope, wire);
    }
  }
}

template <class Command>
void command_session(UeStep& scope, const Command& command) {
  const SessionContext* session = find_session(scope.device, command.id);
  if (session == nullptr) return scope.refuse(command, "there is no such PDU session");
  if (scope.in_eps() && scope.ue.registration.state == RegistrationState::registering &&
      session->pti != 0)
    return scope.refuse(command, "the running attach carries this session");
  if (!run_session(scope, command.id, fsm::trigger(command)))
    scope.refuse(command, "the session is being modified or released");
}

template <class... Commands>
bool is_any(const fsm::Input& input) {
  return ((input.as<Commands>() != nullptr) || ...);
}

void command_ue(UeStep& scope, const fsm::Input& input) {
  if (const auto* camp = input.as<Camp>(); camp != nullptr && !camp->data.empty())
    run_procedures(scope, fsm::trigger(SendData{camp->data, camp->continuous}));
  if (const auto* start = input.as<Register>();
      start != nullptr && scope.config.without_usim && !start->emergency) {
    return scope.refuse(input, "without a USIM, a UE registers only for an emergency");
  }
  if (scope.in_eps() && is_any<SendPayload, SendNas>(input))
    return scope.refuse(input, "the UE sends the host's messages only in 5GS");
  const bool needs_registration =
      is_any<UpdateRegistration, Deregister, RequestService, SendPayload, SendNas>(input);
  if (needs_registration && scope.ue.registration.state == RegistrationState::deregistered)
    return scope.refuse(input, "the UE is deregistered: send Register first");
  if (run_procedures(scope, input)) return;
  if (needs_registration) return scope.refuse(input, "the UE is deregistering");
  scope.step.unclaimed(scope.party(), input);
}

template <class Digits>
bool all_digits(const Digits& text) {
  return std::ranges::all_of(text, [](char c) { return c >= '0' && c <= '9'; });
}

bool key_suits_scheme(const security::SuciSettings& suci) {
  const std::size_t size = suci.public_key.size();
  switch (suci.scheme) {
    case security::ProtectionScheme::null: return true;
    case security::ProtectionScheme::profile_a: return suci.key_id != 0 && size == 32;
    case security::ProtectionScheme::profile_b:
      return suci.key_id != 0 && (size == 33 || size == 65);
  }
  return false;
}

Status check_usim(const Config& config) {
  const Plmn& home = config.suci.home_plmn;
  if (config.supi.empty()) return invalid("supi", "a UE needs one");
  if (!home.is_valid() || !config.supi.digits().starts_with(home.mcc() + home.mnc()))
    return invalid("suci", "its home PLMN must begin the SUPI");
  if (!all_digits(config.suci.routing_indicator))
    return invalid("suci", "its routing indicator is up to four digits");
  if (!key_suits_scheme(config.suci))
    return invalid("suci", "its scheme needs a key ID other than 0, and a public key of its curve");
  if (config.sqn.value_or(0) > security::max_sqn) return invalid("sqn", "it has 48 bits");
  return {};
}

Status check_eps(const EpsConfig& eps) {
  if (eps.default_type < nas5gs::PduSessionType::ipv4 ||
      eps.default_type > nas5gs::PduSessionType::ethernet) {
    return invalid("default_type", "there is no such PDU session type");
  }
  if (eps.network_capability && (eps.network_capability->eps_integrity & real_eps_integrity) == 0)
    return invalid("network_capability", "it needs an integrity algorithm other than EIA0");
  if (std::min({eps.t3325, eps.t3402, eps.t3410, eps.t3411, eps.t3412, eps.t3416, eps.t3417,
                eps.t3418, eps.t3420, eps.t3421, eps.t3430, eps.t3440, eps.t3482, eps.t3492}) <=
      fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
  }
  return {};
}

Status check_interworking(const Interworking& settings) {
  if (settings.status != StatusForm::flows) return {};
  if (!settings.carriers.enabled) return invalid("status", "flows need the private carriers");
  if (settings.timing == interworking::Timing::late &&
      settings.qfi_policy.scheme == interworking::QfiScheme::allocated) {
    return invalid("status", "a UE that has no mapping cannot know QFIs that are allocated");
  }
  return {};
}

/// Tells each system that the UE has the other too.
void announce_both_systems(Config& config) {
  nas5gs::S1UeNetworkCapability& eps = *config.eps.network_capability;
  nas5gs::UeSecurityCapability& five_gs = *config.security_capability;
  eps.n1_mode = true;
  eps.epco |= config.interworking->long_containers;
  config.mm_capability.s1_mode = true;
  five_gs.eps_ciphering = eps.eps_ciphering;
  five_gs.eps_integrity = eps.eps_integrity;
}

}  // namespace

Status check(const Config& config) {
  constexpr std::uint8_t highest_attempt_limit = 10;  // TS 24.501 §5.3.20.2
  if (!config.without_usim) {
    if (Status usim = check_usim(config); !usim) return usim;
  } else if (config.imeisv.empty()) {
    return invalid("imeisv", "a UE without a USIM needs one");
  }
  if (config.max_unprotected_rejects > highest_attempt_limit)
    return invalid("max_unprotected_rejects", "it is at most 10");
  if (!config.imeisv.empty() &&
      (config.imeisv.size() != config.imeisv.capacity() || !all_digits(config.imeisv))) {
    return invalid("imeisv", "it is sixteen digits");
  }
  if (config.security_capability) {
    if (!nas5gs::to_octets(*config.security_capability))
      return invalid("security_capability", "a member is set while one before it is not");
    if ((config.security_capability->integrity & ~nas5gs::algorithm_bit(0)) == 0)
      return invalid("security_capability", "it needs an integrity algorithm other than NIA0");
  }
  if (std::min({config.t3502, config.t3510, config.t3511, config.t3516, config.t3517, config.t3519,
                config.t3520, config.t3525, config.t3540, config.t3580, config.resume_guard,
                config.bearer_guard, config.cell_barring, config.t3512, config.t3521, config.t3581,
                config.t3582, config.sm_retry}) <= fsm::Duration::zero()) {
    return Error(ErrorCode::invalid_argument, "every timer must be longer than zero");
  }
  if (const Status eps = check_eps(config.eps); !eps) return Error(eps.error()).inside("eps");
  if (const Status both = check_interworking(config.interworking.value_or({})); !both)
    return Error(both.error()).inside("interworking");
  return fsm::check_bounds(reflect::ref(config));
}

Ue::Ue(const Config& config, const fsm::Host& host)
    : Machine(host), state_(std::make_unique<Device>()) {
  state_->config = config;
  if (!config.security_capability) {
    const security::Capability supported = security::capability_of(host.crypto);
    state_->config.security_capability = nas5gs::UeSecurityCapability{
        .ciphering = supported.ciphering, .integrity = supported.integrity};
  }
  if (!config.eps.network_capability) {
    const nas5gs::UeSecurityCapability& own = *state_->config.security_capability;
    state_->config.eps.network_capability = nas5gs::S1UeNetworkCapability{
        .eps_ciphering = own.ciphering,
        .eps_integrity = static_cast<std::uint8_t>(own.integrity & real_eps_integrity)};
  }
  if (config.interworking) announce_both_systems(state_->config);
  state_->context.registration.guti = config.guti;
  if (config.sqn) state_->context.authentication.usim = security::sqn_state_at(*config.sqn);
}

Ue::~Ue() = default;

void Ue::run(fsm::Step& step, const fsm::Input& input) {
  UeStep scope(step, *state_);
  if (const auto* radio = input.as<fsm::RadioReceived>()) {
    receive_radio(scope, *radio);
  } else if (input.as<fsm::Tick>() != nullptr) {
    fire_timers(scope);
  } else if (const auto* session = input.as<EstablishSession>()) {
    add_session(scope, *session);
  } else if (const auto* change = input.as<ModifySession>()) {
    scope.in_eps() ? scope.refuse(*change, "the UE asks for no bearer resources in EPS")
                   : command_session(scope, *change);
  } else if (const auto* release = input.as<ReleaseSession>()) {
    command_session(scope, *release);
  } else if (const auto* packet = input.as<user_plane::PacketReceived>()) {
    carry_uplink(scope, *packet);
  } else {
    command_ue(scope, input);
  }
  pursue_wishes(scope);
}

Summary Ue::summary() const {
  const UeContext& ue = state_->context;
  return {.registration = ue.registration.state,
          .connection = ue.connection.state,
          .cell = ue.connection.cell,
          .guti = ue.registration.guti,
          .registration_area = ue.registration.area,
          .allowed_nssai = ue.slices.allowed,
          .sessions = state_->sessions_in({SessionState::active}),
          .bearers = ue.connection.bearers,
          .waiting_data = ue.service.waiting,
          .configured_nssai = ue.slices.configured,
          .rejected_nssai = ue.slices.rejected,
          .emergency = ue.registration.emergency,
          .sms_allowed = ue.registration.sms_allowed,
          .waiting_messages = static_cast<std::uint8_t>(ue.messages.size),
          .eps_bearers = state_->eps_bearer_status(),
          .eps_radio_bearers = ue.eps ? state_->pool.get(ue.eps)->radio_bearers : SessionSet(),
          .moving = state_->move() == MoveState::leaving};
}

std::vector<Session> Ue::sessions() const {
  HeapArena arena;
  std::vector<Session> all;
  for (const SessionContext& context : state_->pool.get(state_->context.sessions))
    all.push_back(describe(*state_, context, arena));
  return all;
}

List<nas5gs::QosRule> Ue::qos_rules(std::uint8_t session_id, Arena& arena) const {
  const SessionContext* context = find_session(*state_, session_id);
  return context != nullptr ? stored_rules(state_->pool, context->grant, arena)
                            : List<nas5gs::QosRule>();
}

std::vector<EpsBearer> Ue::eps_bearers() const {
  HeapArena arena;
  std::vector<EpsBearer> all;
  for (const BearerContext& bearer : state_->eps_bearers())
    all.push_back(describe(state_->pool, bearer, arena));
  return all;
}

List<nas_common::TftPacketFilter> Ue::packet_filters(std::uint8_t eps_bearer_id,
                                                     Arena& arena) const {
  for (const BearerContext& bearer : state_->eps_bearers()) {
    if (bearer.id == eps_bearer_id) return stored_filters(state_->pool, bearer, arena);
  }
  return {};
}

interworking::Mapping Ue::mapping(std::uint8_t session_id, Arena& arena) const {
  const SessionContext* context = find_session(*state_, session_id);
  if (context == nullptr) return {};
  return context->grant.rules.empty() ? stored_mapping(state_->pool, *context, arena)
                                      : present_mapping(*state_, *context, arena);
}

Opt<fsm::Time> Ue::next_deadline() const { return with_features(earliest_deadline(*state_)); }

void Ue::save(const std::function<void(reflect::Ref)>& visit) const {
  visit(reflect::ref(state_->context, &state_->pool));
  save_features(visit);
}

Status Ue::load(reflect::Ref record) {
  if (const std::optional<Status> loaded = load_into_feature(record)) return *loaded;
  if (&record.type() != &reflect::type_of<UeContext>())
    return Error(ErrorCode::invalid_argument, "this is not a UE's record");
  UeContext loaded;
  Status copied = reflect::copy(record, reflect::mut(loaded, nullptr, &state_->pool));
  if (copied) std::swap(loaded, state_->context);
  reflect::release(loaded, state_->pool);
  return copied;
}

std::span<const fsm::Procedure* const> Ue::procedures() const {
  return with_features(all_procedures);
}

}  // namespace n1n2::ue
