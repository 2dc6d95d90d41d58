#include <n1n2/net.h>

#include "support/data.h"
#include "turning.h"

namespace n1n2::net {
namespace {

struct Sockets : testing::Test, Turning {};

TEST(Address, ReadsTheUsualForms) {
  const std::pair<const char*, const char*> cases[] = {
      {"192.0.2.1", "192.0.2.1:7"},         {"192.0.2.1:38412", "192.0.2.1:38412"},
      {"localhost:0", "127.0.0.1:0"},       {"2001:db8::1", "[2001:db8::1]:7"},
      {"[2001:db8::1]", "[2001:db8::1]:7"}, {"[::1]:65535", "[::1]:65535"}};
  for (const auto& [text, expected] : cases) {
    const Result<Address> address = Address::parse(text, 7);
    ASSERT_OK(address) << text;
    EXPECT_EQ(to_string(*address), expected);
  }
  for (const char* text : {"", ":", "[", ":80", "amf.example", "192.0.2.1:", "192.0.2.1:65536",
                           "192.0.2.1:-1", "[::1", "[::1]80", "192.0.2"})
    EXPECT_FALSE(Address::parse(text)) << text;
}

TEST_F(Sockets, DatagramsComeWithTheirSenderAndWaitWhilePaused) {
  std::vector<std::string> seen;
  std::unique_ptr<Udp> receiver;
  receiver = *Udp::open(*loop, Address::loopback(), [&](const Address& from, ByteSpan bytes) {
    seen.push_back(to_string(from) + " " + to_hex(bytes));
    receiver->pause(true);
  });
  const auto sender = *Udp::open(*loop, Address::loopback(), [](const Address&, ByteSpan) {});
  ASSERT_OK(sender->send(receiver->address(), test::octets("01")));
  ASSERT_OK(sender->send(receiver->address(), test::octets("0203")));
  ASSERT_TRUE(until([&] { return !seen.empty(); }));
  loop->turn(Duration());
  EXPECT_EQ(seen, std::vector{to_string(sender->address()) + " 01"});
  receiver->pause(false);
  ASSERT_TRUE(until([&] { return seen.size() == 2; }));
  EXPECT_EQ(seen[1], to_string(sender->address()) + " 0203");
}

TEST_F(Sockets, TcpConnectsAndATakenPortIsNamed) {
  Descriptor accepted;
  const auto listener =
      TcpListener::open(*loop, Address::loopback(),
                        [&](Descriptor socket, const Address&) { accepted = std::move(socket); });
  ASSERT_OK(listener);
  const Result<Descriptor> client = tcp_connect((*listener)->address());
  ASSERT_OK(client);
  ASSERT_TRUE(until([&] { return static_cast<bool>(accepted); }));
  EXPECT_OK(connection_status(*client));

  const auto second = TcpListener::open(*loop, (*listener)->address(), {});
  ASSERT_FALSE(second);
  EXPECT_EQ(second.error().reason(), "Address already in use");
}

}  // namespace
}  // namespace n1n2::net
