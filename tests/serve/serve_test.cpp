#include <filesystem>
#include <set>

#include <n1n2/fsm/shards.h>

#include "rig.h"
#include "support/data.h"
#include "support/tshark.h"

namespace n1n2::serve {
namespace {

namespace fs = std::filesystem;
using testing::ContainsRegex;
using testing::HasSubstr;
using testing::Not;

constexpr fs::perms owner_only = fs::perms::owner_read | fs::perms::owner_write;
constexpr char authentications[] = R"(n1n2_events_total{node="amf",type="UeAuthenticated")";

using Serve = Rig;

TEST_F(Serve, TakesUesThroughTheirLivesOnEveryShardAndKeepsNothing) {
  start("shards: 3");
  const Phones phones = add_phones(ready_cell(), 60);
  ASSERT_TRUE(register_with_session(phones));
  std::set<std::uint32_t> shards;
  for (Phone* phone : phones) shards.insert(fsm::slot_of(phone->machine.summary().guti->tmsi) % 3);
  EXPECT_EQ(shards.size(), 3);
  EXPECT_TRUE(until_metric("n1n2_smf_sessions", 60));

  ASSERT_TRUE(go_idle(phones) && get_service(phones) && deregister(phones));
  EXPECT_TRUE(until_metric(R"(n1n2_events_total{node="amf",type="UeDeregistered")", 60));
  for (const char* held :
       {"n1n2_amf_ues", "n1n2_amf_connections", "n1n2_smf_sessions", "n1n2_smf_addresses"})
    EXPECT_TRUE(until_metric(held, 0)) << held;
  EXPECT_THAT(log(), Not(HasSubstr("level=warning")));
}

TEST_F(Serve, TakesASuciUnderThePublishedKey) {
  start();
  // TS 33.501 §C.4.3.
  security::SuciSettings suci = {.scheme = security::ProtectionScheme::profile_a, .key_id = 1};
  ASSERT_TRUE(suci.public_key.assign(
      test::octets("5a8d38864820197c3394b92613b20b91633cbd897119273bf8e4a6f4eec0a650")));
  const Supi last = test_network::supi(test_network::subscriber_count - 1);
  EXPECT_TRUE(register_with_session({&add_phone(ready_cell(), {.supi = last, .suci = suci})}));
}

TEST_F(Serve, ServesTheSubscribersOfItsFilesAndNoOthers) {
  const std::string k = "465b5ce8b199b49faa5f0a2ee238a6bc";
  test::write_file(folder / "sims.csv",
                   "imsi,k,opc\n001010000000500," + k + ",e8ed289deba952e4283b54e88e6183ca\n");
  // TS 35.208, test set 1.
  start("subscribers_file: sims.csv\nsubscribers:\n  - {supi: '001010000000100', count: 2, k: " +
        k + ", op: cdc202d5123e20f62b6d676ac72cb318}\n");
  security::Credentials from_op = test_network::credentials;
  std::ranges::copy(test::octets("cd63cb71954a9f4e48a5994e37a02baf"), from_op.opc.begin());

  Cell& cell = ready_cell();
  const auto phone = [&](std::uint32_t number, const security::Credentials& credentials) {
    return &add_phone(cell, {.supi = test_network::supi(number - 1), .credentials = credentials});
  };
  EXPECT_TRUE(register_with_session({phone(100, from_op), phone(101, from_op), phone(500, {})}));
  for (Phone* stranger : {phone(1, {}), phone(99, from_op), phone(102, from_op)}) {
    tell(*stranger, ue::Register{});
    EXPECT_TRUE(until([&] { return stranger->failure && stranger->failure->cause; }));
  }
}

TEST_F(Serve, RefusesAWrongSettingWithItsLineAndReason) {
  const std::string keys =
      ", k: " + std::string(32, 'a') + ", opc: " + std::string(32, 'b') + "}\n";
  const std::pair<std::string, const char*> cases[] = {
      {"amf:\n  t3560: 0s", ":2: amf.t3560: .*must run"},
      {"amf:\n  name: x\n  udm: 9", ":3: amf.udm: .*host"},
      {"\nshards: 0", ":2: shards: "},
      {"ngap:\n  address: somewhere", ":2: ngap.address: "},
      {"pfcp:\n  upfs:\n    - 127.0.0.3\n    - 127.0.0.3", ":4: pfcp.upfs.1.: .*another UPF"},
      {"smf:\n  data_networks:\n    - dnn: a\n    - dnn: b", ":4: smf.data_networks.1.*overlaps"},
      {"smf:\n  data_networks:\n    - dnn: a\n      upf: 2", ":4: .*pfcp.upfs"},
      {"smf:\n  data_networks:\n    - dnn: a\n      s_nssai: {sst: 2}", ":4: .*amf.slices"},
      {"subscribers:\n  - supi: '001010000000001'", ":2: subscribers.0.: it needs"},
      {"subscribers:\n  - {supi: '999999', count: 2" + keys, ":2: .*run out"},
      {"subscribers:\n  - {supi: '001015'" + keys + "  - {supi: '001011', count: 5" + keys,
       ":3: .*earlier entry"},
      {"smf:\n  data_networks:\n    - {dnn: a, address_count: 1}", ":3: .*an address for each"},
      {"subscribers_file: none.csv", "none.csv"},
      {"subscribers:", ":1: subscribers: there are none"},
      {"subscribers:\n  - {supi: '001015', dnns: internt" + keys, ":2: .*none of its DNNs"},
      {"subscribers:\n  - {supi: '001015', slices: 7" + keys, ":2: .*none of its slices"},
      {"subscribers_file: ims.csv", ":1: .*imsi-001015: .*none of its DNNs"},
      {"store: {redis: 'redis://127.0.0.1'}", ":1: store.redis: it takes no URL"},
      {"shards: 4\nsmf: {data_networks: {dnn: a, address_count: 4}}\n"
       "store: {redis: ./none, instances: 2}",
       ":2: .*each shard of each instance"},
  };
  const std::string key(32, 'a');
  test::write_file(folder / "ims.csv", "imsi,k,opc,dnn\n001015," + key + ',' + key + ",ims\n");
  for (const auto& [yaml, expected] : cases) EXPECT_THAT(try_start(yaml), ContainsRegex(expected));
}

TEST_F(Serve, KeepsTheTestSubscribersOnTheLoopback) {
  EXPECT_TRUE(serve::check(settings));
  settings.ngap.address = "0.0.0.0";
  const Parsed<void> checked = serve::check(settings);
  ASSERT_FALSE(checked);
  EXPECT_THAT(checked.error().message(), HasSubstr("only on the loopback"));
}

TEST_F(Serve, NamesAnAddressThatIsTaken) {
  start();
  const std::string taken = to_string(server->endpoints().ngap);
  EXPECT_THAT(try_start("ngap:\n  address: " + taken),
              HasSubstr(":2: ngap.address: cannot listen on " + taken));
}

TEST_F(Serve, SpeaksPfcpToAUpfOnUdp) {
  start("pfcp: {upfs: ['" + to_string(add_upf()) + "']}");
  ASSERT_TRUE(until([&] { return log().find("associated=true") != std::string::npos; }));
  const auto outsider = net::Udp::open(*loop, *net::Address::parse("127.0.0.9"), {});
  ASSERT_TRUE((*outsider)->send(*server->endpoints().pfcp,
                                test::octets("2001000c0000010000600004ec000000")));

  const Phones phones = add_phones(ready_cell(), 10);
  ASSERT_TRUE(register_with_session(phones));
  EXPECT_EQ(upf->counts().sessions, 10);
  ASSERT_TRUE(deregister(phones));
  EXPECT_TRUE(until([&] { return upf->counts().sessions == 0; }));
  EXPECT_THAT(log(), HasSubstr("event=UnknownUpf from=127.0.0.9:"));
}

TEST_F(Serve, RunsTheMachinesTimers) {
  start("amf: {t3560: 20ms}");
  Cell& cell = ready_cell();
  cell.is_raw = true;
  tell(add_phone(cell), ue::Register{});
  // TS 24.501 §5.4.1.3.7: five Authentication Requests, and then the release.
  EXPECT_TRUE(until([&] { return cell.heard.size() == 6; }));
}

TEST_F(Serve, WritesACaptureThatTsharkReads) {
  pcap = folder / "core.pcap";
  start("amf: {ciphering: [nea0]}");
  Cell& cell = ready_cell();
  ASSERT_TRUE(whole_life({&add_phone(cell)}));
  stop();
  EXPECT_EQ(cell.ending, net::Ending::closed);

  EXPECT_EQ(fs::status(pcap).permissions(), owner_only);
  EXPECT_THAT(test::tshark::complaints(pcap), testing::IsEmpty());
  EXPECT_THAT(test::tshark::output(pcap, {}),
              ContainsRegex("Association Setup Response.*10.1.0.1 [^ ]* 10.0.0.1 +NGAP +[0-9]+ "
                            "NGSetupRequest.*Registration accept.*Session Establishment Request.*"
                            "Service accept.*Deregistration accept"));
}

TEST_F(Serve, LogsEventsWithinItsRateAndWithoutKeys) {
  start("log: {level: debug, format: json, lines_per_second: 2}");
  ASSERT_TRUE(register_with_session(add_phones(ready_cell(), 50)));
  EXPECT_THAT(log(), ContainsRegex(R"("level":"info","node":"amf","event":"UeRegistered",)"
                                   R"("supi":"[^"]*0010100000000[0-9]{2}")"));
  EXPECT_THAT(log(), Not(ContainsRegex("[0-9a-fA-F]{16}")));
  EXPECT_GT(metric("n1n2_log_lines_dropped_total"), 0);
}

class State : public Rig {
 protected:
  State() { settings.state_directory = directory; }

  void restart(Cell& cell) {
    start();
    connect(cell);
    ASSERT_TRUE(until([&] { return cell.is_ready(); }));
  }

  const std::string directory = folder / "state";
  const fs::path file = fs::path(directory) / "machines";
};

TEST_F(State, KeepsKeysAndSessionsOverACleanStop) {
  start();
  Cell& cell = ready_cell();
  const Phones phones = add_phones(cell, 10);
  ASSERT_TRUE(register_with_session(phones) && go_idle({phones.begin(), phones.begin() + 5}));
  stop();
  EXPECT_EQ(fs::status(file).permissions(), owner_only);
  EXPECT_EQ(std::distance(fs::directory_iterator(directory), {}), 1);

  restart(cell);
  ASSERT_TRUE(get_service(phones));
  EXPECT_TRUE(until_metric(
      R"(n1n2_messages_total{node="amf",direction="out",protocol="nas5gs",type="Service accept")",
      10));
  EXPECT_EQ(metric(authentications), 0);
  EXPECT_TRUE(deregister(phones) && whole_life(phones));
  EXPECT_THAT(log(), Not(HasSubstr("level=warning")));
}

TEST_F(State, ComesFromAStoreToAnInstanceWithOtherShards) {
  store = store::make_memory();
  EXPECT_THAT(try_start(), HasSubstr("the store keeps the state"));
  settings.state_directory = {};
  settings.store.instances = 2;
  start();
  Cell& cell = ready_cell();
  const Phones phones = add_phones(cell, 10);
  ASSERT_TRUE(register_with_session(phones) && go_idle(phones));
  stop();

  settings.store.instance = 1;
  settings.shards = 3;
  restart(cell);
  ASSERT_TRUE(get_service(phones));
  EXPECT_TRUE(until_metric("n1n2_store_ues_taken_total", 10));
  EXPECT_EQ(metric(authentications), 0);
  EXPECT_TRUE(deregister(phones) && whole_life(phones));
}

TEST_F(State, UsesNoKeyAgainAfterACrash) {
  start();
  Cell& cell = ready_cell();
  Phone& phone = add_phone(cell);
  ASSERT_TRUE(register_with_session({&phone}));
  stop();
  restart(cell);
  const std::string left_by_a_crash = test::read_file(file);
  stop();
  test::write_file(file, left_by_a_crash);

  restart(cell);
  EXPECT_THAT(log(), HasSubstr("event=StateStale"));
  tell(phone, ue::UpdateRegistration{});
  EXPECT_TRUE(until_metric(authentications, 1));
  EXPECT_TRUE(whole_life({&add_phone(cell)}));
  stop();
  restart(cell);
  EXPECT_TRUE(whole_life({&add_phone(cell)}));
}

TEST_F(State, ThatCannotBeUsedIsRefusedAndLeftAlone) {
  start();
  EXPECT_THAT(try_start(), HasSubstr("another server"));
  stop();
  const std::string good = test::read_file(file);
  EXPECT_THAT(try_start("shards: 3"), HasSubstr("shards"));
  EXPECT_THAT(try_start("amf: {guami: {amf_set_id: 9}}"), HasSubstr("guami"));
  EXPECT_EQ(test::read_file(file), good);

  std::string flipped = good;
  flipped[flipped.size() - 40] ^= 1;
  for (const std::string& bad : {good.substr(0, good.size() - 1), flipped, std::string("notes"),
                                 std::string("n1n2-state 2")}) {
    test::write_file(file, bad);
    EXPECT_THAT(try_start(), HasSubstr(file.string() + ": "));
    EXPECT_EQ(test::read_file(file), bad);
  }
}

}  // namespace
}  // namespace n1n2::serve
