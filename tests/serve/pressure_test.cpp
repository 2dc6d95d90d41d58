#include <n1n2/ngap.h>

#include "rig.h"
#include "support/data.h"

namespace n1n2::serve {
namespace {

using testing::HasSubstr;
using Wire = std::vector<std::uint8_t>;

template <class Message>
Wire wire_of(const Message& message) {
  Wire buffer(std::size_t{1} << 16);
  const auto bytes = encode(message, buffer);
  EXPECT_TRUE(bytes) << bytes.error().message();
  return {bytes->begin(), bytes->end()};
}

/// It has a long answer, since the acknowledgement repeats the list (TS 38.413 §8.7.4.2.2).
Wire long_reset() {
  std::vector<ngap::UeAssociatedLogicalNgConnectionItem> items(2000);
  for (std::uint32_t id = 0x70000000; auto& item : items) item.ran_ue_ngap_id = id++;
  return wire_of(ngap::NgReset{.cause = ngap::Cause::misc(ngap::CauseMisc::om_intervention),
                               .reset_type = ngap::ResetType::part_of_ng_interface(items)});
}

class Pressure : public Rig {
 protected:
  Pressure() { settings.log.lines_per_second = 20; }

  /// Registration Requests of subscribers that the UDM knows, with no answer to what follows.
  void flood(Cell& cell, std::uint32_t count) {
    cell.is_raw = true;
    for (std::uint32_t i = 0; i < count; ++i) {
      const std::string msin(test_network::supi(1000 + ++flooded_ % 100).digits().substr(5));
      std::string swapped = msin;
      for (std::size_t digit = 0; digit < msin.size(); ++digit) swapped[digit] = msin[digit ^ 1];
      const Wire nas = test::octets("7e004179000d0100f110f0ff0000" + swapped + "2e02f0f0");
      const ngap::PlmnIdentity plmn = {0x00, 0xf1, 0x10};
      const ngap::UserLocationInformationNr place = {.nr_cgi = {.plmn_identity = plmn},
                                                     .tai = {.plmn_identity = plmn, .tac = 1}};
      ASSERT_TRUE(
          sctp->send(cell.link, 1,
                     wire_of(ngap::InitialUeMessage{
                         .ran_ue_ngap_id = flooded_,
                         .nas_pdu = Bytes(nas),
                         .user_location_information =
                             ngap::UserLocationInformation::user_location_information_nr(place),
                         .rrc_establishment_cause = ngap::RrcEstablishmentCause::mo_signalling})));
    }
  }

  bool until_read(double initial_messages) {
    return until_metric(
        R"(n1n2_messages_total{node="amf",direction="in",protocol="ngap",type="InitialUEMessage")",
        initial_messages);
  }

 private:
  std::uint32_t flooded_ = 0;
};

TEST_F(Pressure, AGnbThatStopsReadingDelaysNoOther) {
  start("limits: {send_queue: 1048576}");
  Cell& deaf = ready_cell();
  Cell& other = ready_cell();
  sctp->pause(deaf.link, true);
  const Wire reset = long_reset();
  double sent = 0;
  const auto ask_for_more = [&] {
    for (int i = 0; i < 12; ++i) sent += sctp->send(deaf.link, 0, reset) ? 1 : 0;
    return until_metric(
        R"(n1n2_messages_total{node="amf",direction="out",protocol="ngap",type="NGResetAcknowledge")",
        sent);
  };

  // The sockets' buffers are full at both ends, and stay so while the others are served.
  const auto is_stalled = [&] {
    return metric("n1n2_send_queue_bytes") > 16.0 * static_cast<double>(reset.size());
  };
  while (!is_stalled()) ASSERT_TRUE(ask_for_more());
  EXPECT_TRUE(whole_life(add_phones(other, 20)));
  EXPECT_TRUE(is_stalled());
  EXPECT_EQ(metric("n1n2_associations{"), 2);

  for (int i = 0; i < 100; ++i) (void)sctp->send(deaf.link, 0, reset);
  EXPECT_TRUE(until_metric(R"(n1n2_associations_ended_total{reason="stalled")", 1));
  EXPECT_TRUE(until_metric("n1n2_amf_gnbs", 1));
  EXPECT_TRUE(whole_life(add_phones(other, 20)));
  sctp->pause(deaf.link, false);
  EXPECT_TRUE(until([&] { return deaf.ending.has_value(); }));
}

TEST_F(Pressure, AllGnbsReconnectAtOnce) {
  constexpr std::size_t count = 100;
  start("limits: {queue: 32}");
  std::vector<Cell*> cells;
  Phones phones;
  while (cells.size() < count) cells.push_back(&add_cell());
  const auto all_ready = [&] { return std::ranges::all_of(cells, &Cell::is_ready); };
  ASSERT_TRUE(until(all_ready));
  for (Cell* cell : cells) phones.push_back(&add_phone(*cell));
  ASSERT_TRUE(register_with_session(phones));

  for (int round = 0; round < 2; ++round) {
    for (Cell* cell : cells) {
      sctp->abort(cell->link);
      connect(*cell);
    }
    ASSERT_TRUE(until(all_ready));
    ASSERT_TRUE(get_service(phones));
  }
  EXPECT_TRUE(until_metric(
      R"(n1n2_messages_total{node="amf",direction="out",protocol="nas5gs",type="Service accept")",
      2 * count));
  EXPECT_EQ(metric(R"(n1n2_events_total{node="amf",type="UeAuthenticated")"), count);
  for (const char* held :
       {"n1n2_amf_gnbs", "n1n2_amf_ues", "n1n2_amf_connections", "n1n2_smf_sessions"})
    EXPECT_TRUE(until_metric(held, count)) << held;
}

TEST_F(Pressure, AGnbPastTheLimitIsRefused) {
  start("limits: {gnbs: 1}");
  Cell& first = ready_cell();
  const Cell& second = add_cell();
  EXPECT_TRUE(until([&] { return second.ending.has_value(); }));
  EXPECT_TRUE(whole_life({&add_phone(first)}));
}

TEST_F(Pressure, AFloodOfUnprovenRegistrationsStaysWithinItsLimits) {
  constexpr std::uint32_t wave = 3000;
  start("amf: {max_unproven_ues: 200}\nlimits: {queue: 64}");
  const Phones registered = add_phones(ready_cell(), 10);
  ASSERT_TRUE(register_with_session(registered) && go_idle(registered));
  Cell& source = ready_cell();

  flood(source, wave);
  ASSERT_TRUE(until_read(10 + wave));
  EXPECT_EQ(metric("n1n2_amf_unproven_ues"), 200);
  const double memory = metric("n1n2_amf_context_bytes");

  flood(source, 2 * wave);
  EXPECT_TRUE(get_service(registered) && go_idle(registered));
  ASSERT_TRUE(until_read(20 + 3 * wave));
  EXPECT_EQ(metric("n1n2_amf_ues"), 210);
  EXPECT_TRUE(until_metric("n1n2_amf_connections", 200));
  EXPECT_LE(metric("n1n2_amf_context_bytes"), memory * 1.1);
  // The limit, one turn's intake, and the replies to the calls of the 200.
  for (const char* shard : {"shard0", "shard1"})
    EXPECT_LE(metric(R"(n1n2_queue_peak_messages{thread=")" + std::string(shard)), 64 + 64 + 200);
  // TS 24.501 §5.5.1.2.5: a Registration Reject with #22.
  const Wire congestion = test::octets("7e004416");
  EXPECT_TRUE(until([&] {
    return std::ranges::any_of(source.heard, [&](const Wire& message) {
      return !std::ranges::search(message, congestion).empty();
    });
  }));
}

TEST_F(Pressure, QueuesThatKeepFillingBringOverloadUntilTheyStop) {
  start("amf: {max_unproven_ues: 10}\nlimits: {queue: 4, overload_after: 1ms}");
  Cell& cell = ready_cell();
  Cell& source = ready_cell();
  ASSERT_TRUE(until([&] {
    if (sctp->queued_octets(source.link) == 0) flood(source, 200);
    return !cell.overloads.empty();
  }));
  EXPECT_TRUE(until([&] { return !cell.overloads.back(); }));
  EXPECT_THAT(log(), HasSubstr("event=OverloadStarted"));
}

}  // namespace
}  // namespace n1n2::serve
