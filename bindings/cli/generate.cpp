// n1n2 generate: random valid messages from a seed.
#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include <n1n2/random.h>

#include "command.h"
#include "coverage.h"
#include "protocols.h"
#include "sink.h"

namespace n1n2::cli {
namespace {

using reflect::Type;

/// It fits a capture's frame. Hex has the same limit, so that a seed gives the same messages.
constexpr std::size_t max_message_octets = 250000;
/// Values of one type that may be too long, or unknown to the release, before it is given up.
constexpr unsigned max_attempts = 1000;

class Generate final : public Command {
 public:
  Usage usage() override {
    return {
        .name = "generate",
        .purpose = "Make random valid messages from a seed",
        .examples = {"n1n2 generate -p ngap --count 1000 --seed 7 --pcap random.pcap",
                     "n1n2 generate -p nas5gs --type RegistrationRequest --present 100"},
        .options = {
            protocol_option(protocol_name_, "The protocol"),
            {"--type", "NAME", "Only this message, transfer or IE; see 'n1n2 list'", &type_name_},
            {"--count", "N", "How many; the default is 1", &count_},
            {"--seed", "N", "The same seed gives the same messages; the default is 1", &seed_},
            sink_.pcap_option(),
            sink_.corpus_option(),
            {"--present", "PERCENT", "How likely each optional IE is; the default is 50",
             &percent_present_},
            {"--longest-list", "N", "The most elements of a list; the default is 300",
             &longest_list_},
            {"--longest-string", "N", "The longest string; the default is 70000", &longest_string_},
            sink_.release_option("Only what this release has"),
            plmn_order_option(sink_.options.plmn_in_nas_order),
        }};
  }

  Outcome run() override {
    if (percent_present_ > 100) throw Unusable("--present takes a number from 0 to 100");
    sink_.options.unknown_to_peer = UnknownToPeer::leave_out;
    sink_.open();
    std::vector<const Type*> types = chosen_types();
    RandomValues random(seed_);
    for (std::uint64_t made = 0; made < count_; ++made) {
      // In rounds, so that no type waits long for its turn.
      const std::size_t turn = made % types.size();
      std::swap(types[turn], types[turn + random.up_to(types.size() - turn - 1)]);
      const Type& type = *types[turn];
      const Result<Bytes> wire = make(type, random);
      if (!wire) throw Unusable(wire.error().message());
      if (const Status written = sink_.write(type, *wire); !written) {
        throw Unusable(written.error().message());
      }
    }
    sink_.finish(/*succeeded=*/true);
    return Outcome::success;
  }

 private:
  std::vector<const Type*> chosen_types() const {
    const reflect::Protocol* protocol = find_protocol(protocol_name_);
    if (!type_name_.empty()) {
      const Type& type = find_type(protocol, type_name_);
      if (&type != type.protocol->pdu) return {&type};
      protocol = type.protocol;
    }
    if (protocol == nullptr) throw Unusable("name a protocol, as in -p ngap");
    std::vector<const Type*> types = messages_of(*protocol);
    const unsigned release = sink_.options.peer_release;
    if (release >= protocol->oldest_release && release != 0) {
      std::erase_if(types, [&](const Type* type) { return type->release > release; });
    }
    return types;
  }

  Result<Bytes> make(const Type& type, RandomValues& random) {
    const RandomOptions options = {.percent_present = static_cast<unsigned>(percent_present_),
                                   .longest_list = longest_list_,
                                   .longest_string = longest_string_,
                                   .registry = &registry()};
    for (unsigned attempt = 1;; ++attempt) {
      arena_.reset();
      const Result<AnyValue> value = random.make(type, arena_, options);
      if (!value && value.error().code() != ErrorCode::arena_exhausted) return value.error();
      Result<Bytes> wire = value ? sink_.encode(*value) : value.error();
      if (wire && wire->size() > max_message_octets) {
        wire = Error(ErrorCode::limit_exceeded, "every value is too long").inside(type.name);
      }
      if (wire || attempt == max_attempts) return wire;
    }
  }

  std::string protocol_name_;
  std::string type_name_;
  std::uint64_t count_ = 1;
  std::uint64_t seed_ = 1;
  std::uint64_t percent_present_ = RandomOptions().percent_present;
  std::uint64_t longest_list_ = RandomOptions().longest_list;
  std::uint64_t longest_string_ = RandomOptions().longest_string;
  Sink sink_;
  HeapArena arena_;
};

const Registration<Generate> registration;

}  // namespace
}  // namespace n1n2::cli
