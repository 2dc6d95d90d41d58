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

inline constexpr std::uint16_t bad_request = 400;
inline constexpr std::uint16_t forbidden = 403;
inline constexpr std::uint16_t not_found = 404;
inline constexpr std::uint16_t server_error = 500;

extern const fsm::Procedure authentication;

void authenticate(Database& database, const Call& call, const services::Authenticate& request);
void confirm(Database& database, const Call& call, const services::ConfirmAuthentication& request);
void expire_challenges(fsm::Step& step, Database& database, SubscriberContext& context);

void get_data(const Database& database, const Call& call,
              const services::GetAccessAndMobilityData& request);
void get_data(const Database& database, const Call& call,
              const services::GetSessionManagementData& request);

}  // namespace n1n2::udm::detail
