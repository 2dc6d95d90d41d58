// Counts a capture's messages by type, shows the first that does not decode, and times the rest.
#include <algorithm>
#include <chrono>
#include <iomanip>
#include <iostream>
#include <map>
#include <string>
#include <vector>

#include <n1n2/capture.h>
#include <n1n2/catalog.h>
#include <n1n2/core/hex.h>

using namespace n1n2;

namespace {

/// Containers are opened too. The registry lets that cross protocols, as for NAS in NGAP.
const DecodeOptions options = {.nested = true, .registry = &catalog::registry()};

struct Message {
  const reflect::Type* type;
  /// A copy, since the reader's bytes last only until its next call.
  std::vector<std::uint8_t> wire;
};

struct Survey {
  std::vector<Message> decoded;
  std::map<std::string, std::size_t> counts;
  std::size_t failures = 0;
};

Survey survey(capture::Reader& reader) {
  Survey found;
  HeapArena arena;
  while (const capture::Pdu* pdu = reader.next()) {
    const reflect::Type& type = *catalog::registry().find(pdu->protocol)->pdu;
    arena.reset();
    const Decoded<AnyValue> message = decode(type, pdu->bytes, arena, options);
    if (message) {
      ++found.counts[std::string(pdu->protocol).append(" ").append(message->name())];
      found.decoded.push_back({&type, {pdu->bytes.begin(), pdu->bytes.end()}});
    } else if (++found.failures == 1) {
      std::cout << "frame " << pdu->frame << ": " << message.error().message() << '\n'
                << "  n1n2 decode -p " << pdu->protocol << ' ' << to_hex(pdu->bytes) << '\n';
    }
  }
  return found;
}

/// From the fastest of many passes, which the rest of the machine has disturbed least.
double nanoseconds_each(const std::vector<Message>& messages) {
  using Clock = std::chrono::steady_clock;
  HeapArena arena;
  Clock::duration best = Clock::duration::max();
  const Clock::time_point end = Clock::now() + std::chrono::milliseconds(200);
  do {
    const Clock::time_point start = Clock::now();
    for (const Message& message : messages) {
      arena.reset();
      (void)decode(*message.type, message.wire, arena, options);
    }
    best = std::min(best, Clock::now() - start);
  } while (Clock::now() < end);
  return std::chrono::duration<double, std::nano>(best).count() /
         static_cast<double>(messages.size());
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) {
    std::cerr << "usage: example-capture CAPTURE\n";
    return 2;
  }
  const std::string path = argv[1];
  Result<capture::Input> input = capture::Input::open(path);
  if (!input) {
    std::cerr << path << ": " << input.error().reason() << '\n';
    return 2;
  }
  bool is_unreadable = false;
  const auto reader = capture::read_capture(*input, [&](const capture::Problem& problem) {
    std::cerr << path << ": " << to_string(problem) << '\n';
    is_unreadable |= problem.kind == capture::Problem::Kind::unreadable;
  });

  const Survey found = survey(*reader);
  for (const auto& [name, count] : found.counts)
    std::cout << std::setw(7) << count << ' ' << name << '\n';
  std::cout << found.decoded.size() << " decoded, " << found.failures << " failed\n";
  if (!found.decoded.empty()) {
    std::cout << std::fixed << std::setprecision(0) << nanoseconds_each(found.decoded)
              << " ns a message\n";
  }
  if (is_unreadable) return 2;
  return found.failures == 0 ? 0 : 1;
}
