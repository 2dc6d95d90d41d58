// n1n2-bench-sctp [kernel|udp] [ASSOCIATIONS] [WINDOW]
//
// One thread is both ends. Each association keeps WINDOW messages of 100 octets on their way to an
// echo on the loopback and back. A message counts each time that it is received.
#include <array>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include <n1n2/net.h>

namespace {

using namespace n1n2;

struct Echo final : net::SctpHandler {
  void on_up(const net::Association& association) override {
    const std::array<std::uint8_t, 100> message{};
    for (long i = 0; i < window; ++i) send(association.id, message);
  }
  void on_message(net::AssociationId id, std::uint16_t /*stream*/, ByteSpan bytes) override {
    ++received;
    send(id, bytes);
  }
  void on_down(net::AssociationId /*id*/, net::Ending /*ending*/) override { has_failed = true; }
  void send(net::AssociationId id, ByteSpan bytes) { has_failed |= !sctp->send(id, 1, bytes); }

  long window = 0;
  long received = 0;
  bool has_failed = false;
  std::unique_ptr<net::Sctp> sctp;
};

template <class T>
T must(Result<T> result) {
  if (result) return std::move(*result);
  std::fprintf(stderr, "%s\n", result.error().message().c_str());
  std::exit(2);
}

}  // namespace

int main(int argc, char** argv) {
  const auto kind = argc <= 1                               ? net::SctpKind::automatic
                    : std::string_view(argv[1]) == "kernel" ? net::SctpKind::kernel
                                                            : net::SctpKind::udp;
  const long associations = argc > 2 ? std::strtol(argv[2], nullptr, 10) : 16;
  const auto loop = must(net::Loop::create());
  Echo server;
  Echo client;
  client.window = argc > 3 ? std::strtol(argv[3], nullptr, 10) : 64;
  server.sctp = must(net::Sctp::open(*loop, server, {.kind = kind}));
  client.sctp = must(net::Sctp::open(*loop, client, {.kind = kind}));
  const net::Address address = must(server.sctp->listen(net::Address::loopback()));
  for (long i = 0; i < associations; ++i) must(client.sctp->connect(address));

  constexpr long seconds = 3;
  net::Alarm end(*loop, [&] { loop->stop(); });
  end.set(net::clock_now() + fsm::seconds(seconds));
  loop->run();
  std::printf("%s, %ld associations, window %ld: %ld messages a second\n",
              std::string(to_string(server.sctp->kind())).c_str(), associations, client.window,
              (server.received + client.received) / seconds);
  return server.has_failed || client.has_failed ? 1 : 0;
}
