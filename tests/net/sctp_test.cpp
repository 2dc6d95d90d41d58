// Each case runs over both kinds. Those of the kernel are skipped where it has no SCTP, and
// tests/guest runs them there.
#include <map>
#include <numeric>
#include <thread>

#include <n1n2/net.h>

#include "support/data.h"
#include "support/process.h"
#include "turning.h"

namespace n1n2::net {
namespace {

using Octets = std::vector<std::uint8_t>;

struct Message {
  AssociationId id;
  std::uint16_t stream;
  Octets bytes;
};

/// Keeps all that it is told.
struct Side final : SctpHandler {
  Side(Loop& loop, const SctpOptions& options) : sctp(*Sctp::open(loop, *this, options)) {}

  void on_up(const Association& association) override { ups.push_back(association); }
  void on_message(AssociationId id, std::uint16_t stream, ByteSpan bytes) override {
    messages.push_back({id, stream, {bytes.begin(), bytes.end()}});
    if (then) then(messages.back());
  }
  void on_down(AssociationId id, Ending ending) override {
    EXPECT_TRUE(downs.emplace(id, to_string(ending)).second);
  }
  void on_refused(const Address& /*remote*/) override { ++refusals; }

  void echo() {
    then = [this](const Message& message) {
      EXPECT_OK(sctp->send(message.id, message.stream, message.bytes));
    };
  }

  std::vector<Association> ups;
  std::vector<Message> messages;
  std::map<AssociationId, std::string> downs;
  int refusals = 0;
  std::function<void(const Message&)> then;
  std::unique_ptr<Sctp> sctp;
};

Octets numbered(std::size_t number, std::size_t size) {
  Octets bytes(size);
  std::iota(bytes.begin(), bytes.end(), static_cast<std::uint8_t>(number));
  return bytes;
}

class SctpTest : public testing::TestWithParam<SctpKind>, public Turning {
 protected:
  void SetUp() override {
    if (GetParam() == SctpKind::kernel && !kernel_has_sctp()) GTEST_SKIP() << "no kernel SCTP";
  }

  void start(SctpOptions of_server = {}, SctpOptions of_client = {}) {
    server = std::make_unique<Side>(*loop, completed(of_server));
    client = std::make_unique<Side>(*loop, completed(of_client));
    address = *server->sctp->listen(Address::loopback());
  }

  static SctpOptions completed(SctpOptions options) {
    options.kind = GetParam();
    // A heartbeat would hide a stall, by setting it going again.
    options.heartbeat_interval = fsm::minutes(10);
    if (options.patience == SctpOptions().patience) options.patience = fsm::minutes(2);
    return options;
  }

  /// Its ID is the same on both sides, since they count alike.
  AssociationId connect() {
    const AssociationId id = *client->sctp->connect(address);
    EXPECT_TRUE(until([&] { return client->ups.size() == id && server->ups.size() == id; }));
    return id;
  }

  /// Sends until all that lies between the two is full, and returns how many messages that took.
  std::size_t fill(AssociationId id) {
    std::size_t count = 0;
    for (int idle_turns = 0; idle_turns < 20; ++idle_turns) {
      for (; client->sctp->send(id, 1, numbered(count, 4000)); ++count) idle_turns = 0;
      loop->turn(fsm::milliseconds(1));
    }
    return count;
  }

  std::unique_ptr<Side> server;
  std::unique_ptr<Side> client;
  Address address;
};

TEST_P(SctpTest, MessagesArriveWholeOnTheirStreams) {
  start({.streams = 4}, {.streams = 3});
  server->echo();
  const AssociationId id = connect();
  EXPECT_EQ(client->ups[0].streams, 3);
  EXPECT_EQ(server->ups[0].streams, 4);
  EXPECT_EQ(server->ups[0].remote, client->ups[0].local);
  EXPECT_EQ(server->ups[0].local, address);

  const std::size_t sizes[] = {1, SctpOptions().max_message_octets, 70'000};
  for (std::uint16_t stream = 0; stream < 3; ++stream)
    ASSERT_OK(client->sctp->send(id, stream, numbered(stream, sizes[stream])));
  ASSERT_TRUE(until([&] { return client->messages.size() == 3; }));
  for (const Message& message : client->messages)
    EXPECT_TRUE(message.bytes == numbered(message.stream, sizes[message.stream]));

  EXPECT_EQ(client->sctp->send(id, 3, Octets(1)).error().code(), ErrorCode::invalid_argument);
  EXPECT_EQ(client->sctp->send(id, 0, Octets(sizes[1] + 1)).error().code(),
            ErrorCode::invalid_argument);
  EXPECT_EQ(client->sctp->send(id + 1, 0, Octets(1)).error().code(), ErrorCode::not_found);
}

TEST_P(SctpTest, APeerThatStopsReadingDelaysNoOtherAndLosesNothing) {
  start({}, {.max_queued_octets = 100'000});
  const AssociationId stuck = connect();
  const AssociationId other = connect();
  server->sctp->pause(stuck, true);
  const std::size_t count = fill(stuck);
  EXPECT_GT(client->sctp->queued_octets(stuck), 90'000U);
  EXPECT_EQ(client->sctp->send(stuck, 1, Octets(99'000)).error().code(), ErrorCode::limit_exceeded);

  ASSERT_OK(client->sctp->send(other, 1, Octets(1)));
  ASSERT_TRUE(until([&] { return !server->messages.empty(); }));
  ASSERT_EQ(server->messages.size(), 1U);
  EXPECT_EQ(server->messages[0].id, other);

  server->messages.clear();
  server->sctp->pause(stuck, false);
  client->sctp->close(stuck);
  ASSERT_TRUE(
      until([&] { return server->downs.contains(stuck) && client->downs.contains(stuck); }));
  EXPECT_EQ(server->downs[stuck], "closed");
  EXPECT_EQ(client->downs[stuck], "closed");
  ASSERT_EQ(server->messages.size(), count);
  for (std::size_t i = 0; i < count; ++i)
    ASSERT_TRUE(server->messages[i].bytes == numbered(i, 4000));
}

TEST_P(SctpTest, APauseTakesHoldAtOnceAndATurnHasItsShare) {
  start({.messages_per_turn = 4});
  const AssociationId id = connect();
  server->then = [&](const Message&) { server->sctp->pause_all(true); };
  for (int i = 0; i < 50; ++i) ASSERT_OK(client->sctp->send(id, 1, numbered(i, 10)));
  ASSERT_TRUE(until([&] { return !server->messages.empty(); }));
  connect();  // Takes several turns, and is not held up.
  EXPECT_EQ(server->messages.size(), 1U);

  server->then = nullptr;
  server->sctp->pause_all(false);
  std::size_t before = 1;
  EXPECT_TRUE(until([&] {
    EXPECT_LE(server->messages.size() - std::exchange(before, server->messages.size()), 4U);
    return before == 50;
  }));
}

TEST_P(SctpTest, CloseGivesUpOnAPeerThatDoesNotRead) {
  start({}, {.max_queued_octets = 100'000, .patience = fsm::seconds(2)});
  const AssociationId id = connect();
  server->sctp->pause(id, true);
  fill(id);
  client->sctp->close(id);
  ASSERT_TRUE(until([&] { return client->downs.contains(id); }));
  EXPECT_EQ(client->downs[id], "aborted");
}

TEST_P(SctpTest, AnAbortFromTheHandlerEndsBothSides) {
  start();
  const AssociationId id = connect();
  server->then = [&](const Message& message) { server->sctp->abort(message.id); };
  for (int i = 0; i < 3; ++i) ASSERT_OK(client->sctp->send(id, 0, Octets(1)));
  ASSERT_TRUE(until([&] { return client->downs.contains(id); }));
  EXPECT_EQ(server->messages.size(), 1U);
  EXPECT_EQ(server->downs[id], "aborted");
  EXPECT_EQ(client->downs[id], "lost");
}

TEST_P(SctpTest, AMessagePastTheLimitEndsItsAssociation) {
  start({.max_message_octets = 100'000});
  const AssociationId id = connect();
  ASSERT_OK(client->sctp->send(id, 0, Octets(100'001)));
  ASSERT_TRUE(until([&] { return server->downs.contains(id); }));
  EXPECT_EQ(server->downs[id], "oversized");
  EXPECT_TRUE(server->messages.empty());
}

TEST_P(SctpTest, AssociationsPastALimitAreTurnedAway) {
  start({.max_associations = 2, .max_associations_per_host = 1});
  const auto is_admitted_from = [&](const char* local) {
    const std::size_t before = server->ups.size();
    const AssociationId id = *client->sctp->connect(address, *Address::parse(local));
    EXPECT_TRUE(until([&] { return server->ups.size() > before || client->downs.contains(id); }));
    return server->ups.size() > before;
  };
  EXPECT_TRUE(is_admitted_from("127.0.0.1"));
  EXPECT_FALSE(is_admitted_from("127.0.0.1"));
  EXPECT_TRUE(is_admitted_from("127.0.0.2"));
  EXPECT_FALSE(is_admitted_from("127.0.0.3"));
  EXPECT_EQ(server->refusals, 2);
  server->sctp->abort(1);
  EXPECT_TRUE(is_admitted_from("127.0.0.3"));
}

TEST_P(SctpTest, ManyComeAtOnceAndAllAreClosed) {
  constexpr std::size_t count = 200;
  start();
  for (std::size_t i = 0; i < count; ++i) ASSERT_OK(client->sctp->connect(address));
  ASSERT_TRUE(until([&] { return server->ups.size() == count && client->ups.size() == count; }));
  server->sctp->close_all();
  ASSERT_TRUE(until([&] { return server->sctp->size() + client->sctp->size() == 0; }));
  for (const auto& [id, ending] : client->downs) EXPECT_EQ(ending, "closed");

  // The port that was ours a moment ago.
  const AssociationId late = *client->sctp->connect(address);
  ASSERT_TRUE(until([&] { return client->downs.contains(late); }));
  EXPECT_EQ(client->downs[late], "unreachable");
}

TEST_P(SctpTest, LoopsOnTwoThreadsTalk) {
  constexpr std::size_t count = 2000;
  start();
  server->echo();
  const std::jthread other([&] {
    const Turning own;
    Side side(*own.loop, completed({}));
    const AssociationId id = *side.sctp->connect(address);
    EXPECT_TRUE(own.until([&] { return !side.ups.empty(); }));
    for (std::size_t i = 0; i < count; ++i) EXPECT_OK(side.sctp->send(id, 1, numbered(i, 100)));
    EXPECT_TRUE(own.until([&] { return side.messages.size() == count; }));
  });
  EXPECT_TRUE(until([&] { return !server->downs.empty(); }));
  EXPECT_EQ(server->messages.size(), count);
}

INSTANTIATE_TEST_SUITE_P(Over, SctpTest, testing::Values(SctpKind::kernel, SctpKind::udp),
                         [](const auto& test) { return test.index == 0 ? "kernel" : "udp"; });

/// Stands between a client and a server in UDP, and may spoil what passes.
class Relay {
 public:
  Relay(Loop& loop, const Address& server)
      : udp_(*Udp::open(loop, Address::loopback(),
                        [this, server](const Address& from, ByteSpan bytes) {
                          if (from != server) client_ = from;
                          Octets& packet = packets.emplace_back(bytes.begin(), bytes.end());
                          if (spoil) spoil(packet);
                          EXPECT_OK(udp_->send(from == server ? client_ : server, packet));
                        })) {}

  const Address& address() const { return udp_->address(); }

  std::vector<Octets> packets;
  std::function<void(Octets&)> spoil;

 private:
  Address client_;
  std::unique_ptr<Udp> udp_;
};

struct SctpInUdp : testing::Test, Turning {
  Side server{*loop, {.kind = SctpKind::udp}};
  Side client{*loop, {.kind = SctpKind::udp}};
  Relay relay{*loop, *server.sctp->listen(Address::loopback())};
};

TEST_F(SctpInUdp, TsharkFindsPortsChecksumsAndNgapRight) {
  const AssociationId id = *client.sctp->connect(relay.address());
  ASSERT_TRUE(until([&] { return !client.ups.empty(); }));
  // An Error Indication with no IEs.
  ASSERT_OK(client.sctp->send(id, 5, test::octets("00094003000000")));
  ASSERT_TRUE(until([&] { return !server.messages.empty(); }));

  std::string dump;
  for (const Octets& packet : relay.packets) {
    dump += "0000";
    for (const std::uint8_t& octet : packet) dump.append(" ").append(to_hex({&octet, 1}));
    dump += '\n';
  }
  const test::Finished capture = test::run({"text2pcap", "-q", "-u", "9899,9899", "-", "-"}, dump);
  const auto shown = [&](const std::string& filter) {
    return test::run({"tshark", "-n", "-r", "-", "-o", "sctp.checksum:CRC-32C", "-Y", filter, "-T",
                      "fields", "-e", "sctp.srcport", "-e", "sctp.dstport"},
                     capture.out)
        .out;
  };
  EXPECT_EQ(
      shown("!(sctp.checksum.status == 1) || _ws.malformed || "
            "(ngap.procedureCode == 9 && sctp.data_sid == 5 && sctp.data_payload_proto_id == 60 "
            "&& !sctp.retransmission)"),
      std::to_string(client.ups[0].local.port) + "\t" + std::to_string(relay.address().port) +
          "\n");
}

TEST_F(SctpInUdp, DamagedPacketsAreDroppedAndSentAgain) {
  relay.spoil = [&](Octets& packet) {
    if (relay.packets.size() == 1) packet.resize(5);
    if (relay.packets.size() % 10 == 0) packet.back() ^= 1;
  };
  const AssociationId id = *client.sctp->connect(relay.address());
  ASSERT_TRUE(until([&] { return !client.ups.empty(); }));
  for (int i = 0; i < 40; ++i) ASSERT_OK(client.sctp->send(id, 1, numbered(i, 1000)));
  ASSERT_TRUE(until([&] { return server.messages.size() == 40; }));
  for (int i = 0; i < 40; ++i) EXPECT_TRUE(server.messages[i].bytes == numbered(i, 1000));
}

// RFC 9260 §5.2.4.1.
TEST_F(SctpInUdp, APeerThatRestartsIsANewAssociation) {
  ASSERT_OK(client.sctp->connect(relay.address()));
  ASSERT_TRUE(until([&] { return !client.ups.empty() && !server.ups.empty(); }));
  constexpr std::uint8_t abort_chunk = 6;
  relay.spoil = [&](Octets& packet) {
    if (packet[12] == abort_chunk) packet.resize(1);
  };
  client.sctp->abort(1);
  ASSERT_TRUE(until([&] { return !client.downs.empty(); }));

  const AssociationId id = *client.sctp->connect(relay.address(), client.ups[0].local);
  ASSERT_TRUE(until([&] { return client.ups.size() == 2; }));
  ASSERT_OK(client.sctp->send(id, 1, Octets(1)));
  ASSERT_TRUE(until([&] { return !server.messages.empty(); }));
  EXPECT_EQ(server.downs, (std::map<AssociationId, std::string>{{1, "lost"}}));
  EXPECT_EQ(server.messages[0].id, 2U);
}

}  // namespace
}  // namespace n1n2::net
