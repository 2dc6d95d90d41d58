// The subscribers, and the calls that are answered from them.
#pragma once

#include <map>

#include <n1n2/fsm/contexts.h>
#include <n1n2/fsm/procedure.h>
#include <n1n2/udm.h>
#include <n1n2/udm/contexts.h>

namespace n1n2::udm::detail {

struct Database {
  explicit Database(const Config& settings) : config(settings) {}

  SubscriberContext* find(const Supi& supi) const {
    const auto entry = ids.find(supi);
    return entry != ids.end() ? subscribers.find(entry->second) : nullptr;
  }

  /// Drops the subscriber's closed challenges, and schedules the timers of the rest.
  void tidy(SubscriberContext& context);

  Config config;
  Pool pool;
  fsm::Contexts<SubscriberContext> subscribers{pool};
  fsm::Contexts<Notice> notices{pool};
  std::map<Supi, std::uint32_t> ids;
};

/// A call that is being answered.
struct Call {
  fsm::Step& step;
  fsm::PeerId peer{};
  fsm::Token token{};

  template <class Answer>
  void answer(const Answer& response) const {
    step.reply(peer, token, response);
  }
  void refuse(std::uint16_t status, services::ProblemCause cause) const {
    answer(services::Problem{.status = status, .cause = cause});
  }
};

/// A challenge's or a notice's ID is its subscriber's, and then its own number.
inline constexpr unsigned number_bits = 32;

inline constexpr std::uint16_t bad_request = 400;
inline constexpr std::uint16_t forbidden = 403;
inline constexpr std::uint16_t not_found = 404;
inline constexpr std::uint16_t server_error = 500;

struct ChallengeStep {
  fsm::Step& step;
  const Config& config;
  SubscriberContext& context;
  Challenge& challenge;
  Call call;

  std::uint64_t auth_ctx_id() const {
    return std::uint64_t{context.id} << number_bits | challenge.number;
  }
  /// As `draw_challenge`, and starts the challenge's lifetime.
  bool draw(security::Sqn& sqn, security::Rand& rand);
  /// Counts and reports the authentication, unless this is a repeat.
  void note_success();
};

extern const fsm::Procedure authentication;
extern const fsm::Procedure eap_authentication;
extern const fsm::Procedure amf_registration;
extern const fsm::Procedure mme_registration;
extern const fsm::Procedure notification;

/// Uses up an SQN, and draws a RAND. If there is no SQN left, it refuses the call.
bool draw_challenge(const Config& config, const Call& call, SubscriberContext& context,
                    security::Sqn& sqn, security::Rand& rand);
void take_auts(fsm::Step& step, SubscriberContext& context,
               const services::ResynchronizationInfo& info);
void give_eps_vector(Database& database, const Call& call,
                     const s6a::AuthenticationInformation& request);

void authenticate(Database& database, const Call& call, const services::Authenticate& request);
/// For a ConfirmAuthentication or a ContinueEap.
void continue_authentication(Database& database, const Call& call, std::uint64_t auth_ctx_id,
                             AnyValue request);
void expire_challenges(fsm::Step& step, Database& database, SubscriberContext& context);

/// For a call that starts or ends an AMF's or an MME's registration, a Withdraw or a DataChanged.
void update_registration(Database& database, const Call& call, SubscriberContext& context,
                         AnyValue trigger);

/// Tells the serving AMF that its registration is over or, with no reason, that the data is new.
void notify(fsm::Step& step, Database& database, SubscriberContext& context,
            Opt<services::DeregistrationReason> reason);
void cancel_location(fsm::Step& step, Database& database, SubscriberContext& context,
                     s6a::CancellationType type);
void take_reply(fsm::Step& step, Database& database, const fsm::ReplyReceived& reply);
void repeat_notice(fsm::Step& step, Database& database, Notice& notice);

s6a::SubscriptionData eps_data_of(const Subscriber& subscriber);
void get_data(const Database& database, const Call& call,
              const services::GetAccessAndMobilityData& request);
void get_data(const Database& database, const Call& call,
              const services::GetSessionManagementData& request);

}  // namespace n1n2::udm::detail
