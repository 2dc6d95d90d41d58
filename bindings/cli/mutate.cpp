// n1n2 mutate: mutants of the messages in hex or a capture, from a seed.
#include <algorithm>
#include <cctype>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <n1n2/analysis/keys.h>
#include <n1n2/mutator_security.h>
#include <n1n2/random.h>

#include "command.h"
#include "console.h"
#include "protocols.h"
#include "sink.h"
#include "source.h"

namespace n1n2::cli {
namespace {

using reflect::Type;

/// It fits a capture's frame. Hex has the same limit, so that a seed gives the same mutants.
constexpr std::size_t max_mutant_octets = 250000;
constexpr std::uint64_t most_mutations = 64;
constexpr std::uint64_t mutants_per_cross = 8;
/// How often each message is tried in vain before all are given up.
constexpr std::size_t max_idle_rounds = 8;

struct Original {
  /// What it is read as, and what it turned out to be.
  const Type* type = nullptr;
  const Type* record = nullptr;
  std::vector<std::uint8_t> wire;
};

bool may_carry_5gs_nas(const Original& original) {
  const std::string_view protocol = original.type->protocol->name;
  return protocol == "ngap" || protocol == "nas5gs";
}

std::string explanation(std::uint64_t number, const Mutator& mutator) {
  std::string text = "mutant " + std::to_string(number) + ":";
  for (const Mutator::Step& step : mutator.steps()) {
    text.append(text.ends_with(':') ? " " : "; ").append(to_string(step.mutation));
    if (!step.path.empty()) text.append(" ").append(step.path);
  }
  return text;
}

security::Key256 kamf_of(const std::string& hex) {
  security::Key256 key{};
  if (analysis::read_key(hex, key)) return key;
  throw Unusable("--kamf takes 64 hex digits; name a file with --kamf-file");
}

security::Key256 kamf_in_file(const std::string& path) {
  constexpr std::size_t max_bytes = 256;
  std::optional<Source> source;
  try {
    source.emplace(path, /*is_text=*/false);
  } catch (const Unusable&) {
    // That error quotes the path, which may be the key itself.
    throw Unusable("--kamf-file takes a file that can be read; give a key itself with --kamf");
  }
  const ByteSpan bytes = source->input().peek(max_bytes);
  std::string hex(bytes.begin(), bytes.end());
  std::erase_if(hex, [](unsigned char c) { return std::isspace(c) != 0; });
  security::Key256 key{};
  if (!analysis::read_key(hex, key)) {
    throw Unusable(source->name() + ": a KAMF is 64 hex digits");
  }
  return key;
}

class Mutate final : public Command {
 public:
  Usage usage() override {
    return {
        .name = "mutate",
        .purpose = "Make mutants of the messages in hex, a file of hex lines, or a capture",
        .examples = {"n1n2 mutate -p ngap --count 1000 --seed 7 trace.pcap",
                     "n1n2 mutate -p nas5gs --mutations insert,exceed --explain 7e0043"},
        .options = {
            {"INPUT", "", "Hex, a file of hex lines, a capture, or - for standard input", &inputs_,
             true},
            protocol_option(protocol_name_,
                            "The protocol of hex, or the one to pick from a capture"),
            {"--type", "NAME", "The hex is this message, transfer or IE, and stays one",
             &type_name_},
            {"--count", "N", "How many in all; the default is 1", &count_},
            {"--seed", "N", "The same seed gives the same mutants; the default is 1", &seed_},
            {"--mutations", "NAMES",
             "Any of change, insert, drop, repeat, reorder, switch_type, cross, omit and "
             "add_unknown, which together are well_formed, the default; exceed; break_length; all",
             &mutation_names_},
            {"--max-mutations", "N", "The most mutations in one mutant; the default is 4",
             &max_mutations_},
            {"--keep", "MEMBER", "Leave the members of this name as they are", &kept_names_},
            {"--direction",
             "",
             "Which way NAS travels; with a KAMF the default is ul",
             &direction_,
             false,
             {"ul", "dl"}},
            {"--kamf", "HEX", "Protect 5GS NAS under this KAMF", &kamf_},
            {"--kamf-file", "FILE", "The same from a file, since others can read a command line",
             &kamf_path_},
            {"--integrity", "N", "With this integrity algorithm; the default is 2", &integrity_},
            {"--cipher", "N", "With this ciphering algorithm; the default is 0", &cipher_},
            {"--nas-count", "N", "With this NAS COUNT; the default is 0", &nas_count_},
            {"--explain", "", "Say on standard error what made each mutant", &explain_},
            port_option(ports_),
            sink_.pcap_option(),
            sink_.corpus_option(),
        }};
  }

  Outcome run() override {
    const reflect::Parsed<Mutations> mutations = Mutations::parse(mutation_names_);
    if (!mutations) throw Unusable("--mutations: " + mutations.error().message());
    if (max_mutations_ == 0 || max_mutations_ > most_mutations)
      throw Unusable("--max-mutations takes a number from 1 to 64");
    const std::vector<std::string_view> keep(kept_names_.begin(), kept_names_.end());
    MutatorOptions options = {.mutations = *mutations,
                              .max_mutations = static_cast<unsigned>(max_mutations_),
                              .keep = keep};
    if (const auto valid = check(options); !valid)
      throw Unusable("--keep: " + valid.error().message());
    if (!direction_.empty()) {
      options.nas_direction = direction_ == "ul" ? NasDirection::uplink : NasDirection::downlink;
    }
    if (!kamf_.empty() || !kamf_path_.empty()) {
      options.protection = &set_up_protection();
    } else if (integrity_ || cipher_ || nas_count_) {
      throw Unusable("--integrity, --cipher and --nas-count need --kamf or --kamf-file");
    }
    sink_.open();
    Outcome outcome = read_originals(options.nas_direction);
    if (protection_ && !std::ranges::all_of(originals_, may_carry_5gs_nas)) {
      throw Unusable("a KAMF protects only 5GS NAS; choose -p ngap or -p nas5gs");
    }
    if (originals_.empty()) {
      outcome = std::max(outcome, Outcome::failed);
    } else if (!write_mutants(options)) {
      report_error("", "none of these mutations applies to any of the messages");
      outcome = std::max(outcome, Outcome::failed);
    }
    if (protection_ && protection_->has_failed_to_open()) {
      report_warning(
          "",
          "some protected NAS was mutated as it is, since it does not verify or decipher; "
          "check the KAMF, --integrity, --cipher, --nas-count and --direction");
    }
    sink_.finish(outcome == Outcome::success);
    return outcome;
  }

 private:
  NasProtection& set_up_protection() {
    if (!kamf_.empty() && !kamf_path_.empty())
      throw Unusable("give --kamf or --kamf-file, not both");
    const std::uint64_t integrity = integrity_.value_or(2);
    const std::uint64_t cipher = cipher_.value_or(0);
    const std::uint64_t count = nas_count_.value_or(0);
    if (integrity < 1 || integrity > 3) throw Unusable("--integrity takes 1, 2 or 3");
    if (cipher > 3) throw Unusable("--cipher takes 0, 1, 2 or 3");
    if (count > security::max_nas_count) throw Unusable("--nas-count takes a number of 24 bits");
    Result<std::unique_ptr<security::Provider>> provider = security::make_provider();
    if (!provider) throw Unusable(provider.error().message());
    provider_ = *std::move(provider);
    const security::Side side = direction_ == "dl" ? security::Side::network : security::Side::ue;
    const security::Key256 kamf = kamf_.empty() ? kamf_in_file(kamf_path_) : kamf_of(kamf_);
    context_ = make_nas_context(side, kamf, /*ngksi=*/0);
    context_.next_uplink_count = context_.next_downlink_count = static_cast<std::uint32_t>(count);
    const Status keyed = set_algorithms(*provider_, context_,
                                        {static_cast<security::CipheringAlgorithm>(cipher),
                                         static_cast<security::IntegrityAlgorithm>(integrity)});
    if (!keyed) throw Unusable(keyed.error().message());
    return protection_.emplace(*provider_, context_);
  }

  Outcome read_originals(NasDirection direction) {
    const reflect::Protocol* protocol = find_protocol(protocol_name_);
    const Type* named = type_name_.empty() ? nullptr : &find_type(protocol, type_name_);
    Outcome worst = Outcome::success;
    HeapArena arena;
    for (const std::string& input : join_split_hex(inputs_)) {
      Messages messages(input, named != nullptr ? named->protocol : protocol, with_ports(ports_));
      if (named != nullptr && messages.is_capture()) {
        throw Unusable("--type is for hex; a capture holds whole messages");
      }
      while (const capture::Pdu* pdu = messages.next()) {
        const Type* type = named != nullptr ? named : messages.protocol().pdu;
        arena.reset();
        const Decoded<AnyValue> value =
            decode(*type, pdu->bytes, arena, {.allow_missing = true, .nas_direction = direction});
        if (value) {
          originals_.push_back({type, &value->type(), {pdu->bytes.begin(), pdu->bytes.end()}});
        } else {
          messages.fail(pdu->frame, pdu->line, value.error().message());
        }
      }
      worst = std::max(worst, messages.outcome());
    }
    return worst;
  }

  /// The messages take turns, in an order that the seed decides.
  bool write_mutants(const MutatorOptions& options) {
    RandomValues random(seed_);
    Mutator mutator(random.up_to(UINT64_MAX), options);
    std::vector<std::uint8_t> buffer(max_mutant_octets);
    const std::size_t size = originals_.size();
    std::size_t idle = 0;
    for (std::uint64_t made = 0, tried = 0; made < count_; ++tried) {
      const std::size_t turn = tried % size;
      std::swap(originals_[turn], originals_[turn + random.up_to(size - turn - 1)]);
      const Original& original = originals_[turn];
      const Original& donor = originals_[random.up_to(size - 1)];
      const bool crosses = options.mutations.contains(Mutation::cross) && &donor != &original &&
                           donor.type == original.type && random.up_to(mutants_per_cross - 1) == 0;
      const Result<Bytes> mutant =
          crosses ? mutator.cross(*original.type, original.wire, donor.wire, buffer)
                  : mutator.mutate(*original.type, original.wire, buffer);
      idle = mutant ? 0 : idle + 1;
      if (idle > max_idle_rounds * size) return false;
      if (!mutant) continue;
      if (const Status written = sink_.write(*original.record, *mutant); !written) {
        throw Unusable(written.error().message());
      }
      ++made;
      if (explain_) report_error("", explanation(made, mutator));
    }
    return true;
  }

  std::vector<std::string> inputs_;
  std::vector<std::string> ports_;
  std::string protocol_name_;
  std::string type_name_;
  std::uint64_t count_ = 1;
  std::uint64_t seed_ = 1;
  std::string mutation_names_ = "well_formed";
  std::uint64_t max_mutations_ = MutatorOptions().max_mutations;
  std::vector<std::string> kept_names_;
  std::string direction_;
  std::string kamf_;
  std::string kamf_path_;
  std::optional<std::uint64_t> integrity_;
  std::optional<std::uint64_t> cipher_;
  std::optional<std::uint64_t> nas_count_;
  bool explain_ = false;
  std::unique_ptr<security::Provider> provider_;
  security::NasContext context_;
  std::optional<ContextProtection> protection_;
  Sink sink_;
  std::vector<Original> originals_;
};

const Registration<Mutate> registration;

}  // namespace
}  // namespace n1n2::cli
