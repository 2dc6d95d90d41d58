// Bringing subscribers back. A stale one's SQN moves past those that may have been used since.
#include <algorithm>

#include <n1n2/fsm/persistence.h>

#include "database.h"

namespace n1n2::udm {
namespace {

using detail::Challenge;
using detail::ChallengeState;
using detail::Database;
using detail::SubscriberContext;

/// Of SEQ. The longest leap is one that a USIM still follows.
constexpr std::uint64_t seq_per_epoch = security::max_seq_step / (fsm::Leap::max_epochs + 1);

void leap_ahead(Database& database, SubscriberContext& context, const fsm::Leap& leap) {
  security::Sqn& sqn = context.subscriber.sqn;
  leap.advance(sqn, seq_per_epoch << security::sqn_index_bits);
  context.sqn_used |= sqn > security::max_sqn;
  sqn = std::min(sqn, security::max_sqn);
  leap.advance(context.challenges_issued);
  leap.advance(context.notices_sent);
  // Each allows one wrong answer, which it may have had.
  context.challenges.clear();
  database.tidy(context);
}

bool is_sound(const Challenge& challenge) {
  if (!challenge.lifetime.running) return false;
  if (!challenge.eap) return challenge.state <= ChallengeState::confirmed;
  const auto& name = challenge.eap->serving_network_name;
  return static_cast<bool>(security::ServingNetworkName::parse({name.data(), name.size()}));
}

}  // namespace

class Udm::Restorer final : public fsm::PersistenceOf<&Udm::state_> {
 public:
  std::string_view role() const override { return "udm"; }
  std::span<const Table> tables() const override {
    static constexpr Table all[] = {{&reflect::type_of<SubscriberContext>()},
                                    {&reflect::type_of<detail::Notice>()}};
    return all;
  }

 private:
  fsm::saved::Settings settings(const Database& /*database*/) const override { return {}; }

  Status check(const Database& database) const override {
    const Status notices = fsm::check_each(database.notices, [](const detail::Notice& notice) {
      return fsm::require("Notice",
                          {{notice.state == detail::NoticeState::sent && notice.timer.running,
                            "it awaits nothing"}});
    });
    if (!notices) return notices;
    return fsm::check_each(database.subscribers, [](const SubscriberContext& context) {
      return fsm::require("SubscriberContext",
                          {{!context.subscriber.supi.empty(), "it has no SUPI"},
                           {std::ranges::all_of(context.challenges, is_sound),
                            "a challenge lacks its timer, or a part of its EAP exchange"}});
    });
  }

  void distrust(fsm::Step& /*step*/, std::unique_ptr<Database>& database, const fsm::Leap& leap,
                bool /*links_lost*/) const override {
    for (const std::uint32_t id : database->subscribers.ids())
      leap_ahead(*database, *database->subscribers.find(id), leap);
  }

  Status save_one(const Database& database, const Supi& supi, const Visit& visit) const override {
    const SubscriberContext* context = database.find(supi);
    if (context == nullptr) return Error(ErrorCode::not_found, "there is no such subscriber");
    visit(reflect::ref(*context, &database.pool));
    return {};
  }

  Status adopt(fsm::Step& /*step*/, Database& database, Database& from, const Supi& supi,
               const Opt<fsm::Leap>& leap, bool /*links_lost*/) const override {
    SubscriberContext* saved = from.find(supi);
    if (saved == nullptr || from.subscribers.size() != 1)
      return Error(ErrorCode::malformed, "the snapshot is not of the one UE that it names");
    if (leap) {
      return Error(ErrorCode::unsupported,
                   "a UDM takes a subscriber only from its latest snapshot, which has its SQN");
    }
    const Status room = fsm::require(
        "SubscriberContext",
        {{database.find(supi) == nullptr, "it is there already"},
         {database.ids.size() < database.config.max_subscribers, "the database is full"}},
        ErrorCode::invalid_state);
    if (!room) return room;
    while (database.subscribers.find(saved->id) != nullptr) ++saved->id;
    const Result<SubscriberContext*> context =
        database.subscribers.load(reflect::ref(*saved, &from.pool));
    if (!context) return context.error();
    database.ids[supi] = saved->id;
    database.tidy(**context);
    return {};
  }
};

const fsm::Persistence* Udm::persistence() const {
  static const Restorer restorer;
  return &restorer;
}

}  // namespace n1n2::udm
