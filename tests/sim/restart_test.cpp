// What an MME's restart puts on the wire, and leaves behind (TS 23.007 §25). The scenarios' own
// expectations count the pages and the notifications.
#include <gmock/gmock.h>

#include <n1n2/gtpv2.h>
#include <n1n2/reflect/text.h>
#include <n1n2/s1ap.h>

#include "played.h"

namespace n1n2::sim {
namespace {

using test::value_of;
using testing::ElementsAre;
using testing::IsEmpty;
using testing::UnorderedElementsAre;

constexpr unsigned already_reattached = 115;

struct Restart : test::Played {
  using Played::Played;

  template <class Message>
  std::vector<Message> gtp() {
    return delivered<gtpv2::Pdu, Message>(Medium::gtp, arena);
  }
  std::vector<s1ap::Paging> pages() {
    return delivered<s1ap::Pdu, s1ap::Paging>(Medium::s1, arena);
  }
  const Testbed& bed() const { return experiment.testbed; }
  const Supi& imsi() const { return bed().ues[0].config.supi; }

  template <class Message>
  void expect_names_the_ue(const Message& message) const {
    EXPECT_EQ(message.teid, 0U);
    ASSERT_TRUE(message.imsi);
    EXPECT_THAT(n1n2::to_text(message), testing::HasSubstr("001010000000001"));
    EXPECT_TRUE(message.private_extension.empty());
  }

  /// Nothing is left of the old connection, and the new one has its first address.
  void expect_restored() const {
    const View& view = run.view();
    EXPECT_THAT(violated(), IsEmpty());
    EXPECT_EQ(view.as<sgw::Sgw>(bed().sgws[0].node).counts(), sgw::Counts());
    EXPECT_EQ(view.as<smf::Smf>(bed().smfs[0].node).counts().addresses, 0U);
    const auto connections = view.as<smf::Smf>(bed().smfs[1].node).connections();
    ASSERT_EQ(connections.size(), 1U);
    EXPECT_EQ(connections[0].ipv4, bed().smfs[1].config.data_networks[0].first_address);
  }

  HeapArena arena;
};

TEST(Restart, TheSecondNotificationGetsCause115) {
  for (const char* name :
       {"restart-reattach-other-mme", "restart-reattach-same-mme", "restart-page-by-s-tmsi"}) {
    SCOPED_TRACE(name);
    Restart played(name);
    const auto notices = played.gtp<gtpv2::DownlinkDataNotification>();
    ASSERT_EQ(notices.size(), 2U);
    for (const auto& notice : notices) {
      played.expect_names_the_ue(notice);
      EXPECT_THAT(notice.eps_bearer_ids, ElementsAre(5));
      EXPECT_TRUE(notice.arp);
    }
    const auto answers = played.gtp<gtpv2::DownlinkDataNotificationAcknowledge>();
    ASSERT_EQ(answers.size(), 2U);
    EXPECT_EQ(answers[0].cause.value, gtpv2::CauseValue::request_accepted);
    EXPECT_EQ(static_cast<unsigned>(answers[1].cause.value), already_reattached);
    played.expect_names_the_ue(answers[1]);
    const auto deletions = played.gtp<gtpv2::DeleteSessionRequest>();
    ASSERT_EQ(deletions.size(), 1U);
    EXPECT_EQ(deletions[0].linked_eps_bearer_id, 5);
    EXPECT_EQ(played.pages().size(), 1U);
    played.expect_restored();
  }
}

TEST(Restart, APageHasTheImsiUnlessTheSTmsiIsKnownWhichIsThenForgotten) {
  Restart by_imsi("restart-reattach-same-mme");
  const s1ap::Paging page = by_imsi.pages().at(0);
  const auto imsi = page.ue_paging_id.as_imsi();
  ASSERT_TRUE(imsi);
  EXPECT_EQ(to_hex(*imsi), "00010100000000f1");

  Restart by_s_tmsi("restart-page-by-s-tmsi");
  EXPECT_TRUE(by_s_tmsi.pages().at(0).ue_paging_id.as_s_tmsi());
  const auto& core = by_s_tmsi.run.view().as<mme::Mme>(by_s_tmsi.bed().mmes[0].node);
  EXPECT_FALSE(core.restoration(by_s_tmsi.imsi()).m_tmsi);
}

TEST(Restart, AUeThatReturnsFirstIsNeverPaged) {
  for (const char* name : {"restart-tau-first", "restart-service-request-first"}) {
    SCOPED_TRACE(name);
    Restart played(name);
    EXPECT_THAT(played.pages(), IsEmpty());
    const auto answers = played.gtp<gtpv2::DownlinkDataNotificationAcknowledge>();
    ASSERT_EQ(answers.size(), 1U);
    EXPECT_EQ(static_cast<unsigned>(answers[0].cause.value), already_reattached);
    played.expect_restored();
  }
}

TEST(Restart, AFailureIndicationIsSentOnce) {
  Restart played("restart-failure-indication");
  const auto failures = played.gtp<gtpv2::DownlinkDataNotificationFailureIndication>();
  ASSERT_EQ(failures.size(), 1U);
  EXPECT_EQ(static_cast<unsigned>(failures[0].cause.value), already_reattached);
  played.expect_names_the_ue(failures[0]);
  EXPECT_EQ(played.pages().size(), 1U);
  played.expect_restored();
}

TEST(Restart, TheSgwKeepsWhatItsPolicySelectsUntilItsTimerEnds) {
  const Restart policy("restart-bearer-policy");
  const std::vector<BearerPath> kept = bearer_paths(policy.run.view(), policy.bed());
  ASSERT_EQ(kept.size(), 1U);
  EXPECT_TRUE(kept[0].kept && !kept[0].at_sgw.enb);
  EXPECT_EQ(kept[0].at_sgw.qci, 5);

  const Restart timer("restart-keep-timer");
  EXPECT_EQ(timer.run.view().as<sgw::Sgw>(timer.bed().sgws[0].node).counts(), sgw::Counts());
  EXPECT_EQ(timer.run.view().as<upf::Upf>(timer.bed().upfs[0].node).counts().sessions, 0U);
}

TEST(Restart, TheBaselinePagesForEachPacketUnderAnySeed) {
  for (std::uint64_t seed = 1; seed <= 3; ++seed) {
    Restart played("restart-always-page", {}, {.seed = seed});
    EXPECT_EQ(played.pages().size(), 4U);
    EXPECT_THAT(played.violated(), UnorderedElementsAre("no-needless-page", "new-connection-kept"));
  }
}

TEST(Restart, ACrowdIsPagedOnceEach) {
  const auto figures = [](bool always_page) {
    const Experiment crowd =
        value_of(make_experiment("restart-many-ues", {.ues = 12, .always_page = always_page}));
    const Restart played(crowd, crowd.run);
    EXPECT_EQ(played.violated().empty(), !always_page);
    return crowd.figures(played.run.view());
  };
  EXPECT_EQ(figures(false),
            (Figures{{"ues", 12}, {"packets", 36}, {"pages", 12}, {"pages_saved", 24}}));
  EXPECT_EQ(figures(true),
            (Figures{{"ues", 12}, {"packets", 36}, {"pages", 36}, {"pages_saved", 0}}));
  EXPECT_FALSE(make_experiment("restart-many-ues", {.ues = 0}));
}

}  // namespace
}  // namespace n1n2::sim
