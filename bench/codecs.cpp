// Decoding and encoding times: each message of a workload, and real traffic in shuffled order.
// The asn1c runtime is timed on the same bytes. docs/performance.md says what is measured.
#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <iostream>
#include <memory>
#include <random>
#include <sstream>
#include <stdexcept>
#include <vector>

#include <benchmark/benchmark.h>

#include <n1n2/gtpv2.h>
#include <n1n2/nas5gs.h>
#include <n1n2/naseps.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/s1ap.h>

#ifdef N1N2_WITH_ASN1C
#include "asn1c/differential.h"
#include "asn1c/value.h"
#endif

namespace n1n2::bench {
namespace {

using Row = std::vector<std::string>;

constexpr std::size_t arena_bytes = std::size_t{1} << 20;
constexpr std::size_t buffer_octets = std::size_t{1} << 17;

/// Complete: every container of the same protocol is decoded too.
constexpr DecodeOptions decode_options(bool tables_only) {
  return {.nested = true, .allow_missing = true, .tables_only = tables_only};
}

/// Messages of one protocol, as bytes and as values.
class Batch {
 public:
  explicit Batch(const reflect::Protocol& protocol) : pdu_(*protocol.pdu) {}

  void add(const std::string& hex) {
    const std::span<std::uint8_t> wire = kept_.make_list<std::uint8_t>(hex.size() / 2);
    if (!from_hex(hex, wire)) throw std::runtime_error(hex + " is not hex");
    const auto value = decode(pdu_, wire, kept_, decode_options(false));
    if (!value) throw std::runtime_error(hex + ": " + value.error().message());
    wires_.emplace_back(wire);
    values_.push_back(*value);
    octets_ += wire.size();
  }

  void time_decode(benchmark::State& state, bool tables_only) const {
    const DecodeOptions options = decode_options(tables_only);
    std::vector<std::byte> memory(arena_bytes);
    Arena arena(memory);
    for ([[maybe_unused]] auto pass : state) {
      for (const Bytes wire : wires_) {
        arena.reset();
        const auto value = decode(pdu_, wire, arena, options);
        if (!value) throw std::runtime_error(value.error().message());
      }
    }
    count(state);
  }

  void time_encode(benchmark::State& state, bool tables_only) const {
    const EncodeOptions options = {.tables_only = tables_only};
    std::vector<std::uint8_t> buffer(buffer_octets);
    for ([[maybe_unused]] auto pass : state) {
      for (const AnyValue value : values_) {
        const Result<Bytes> wire = encode(value, buffer, options);
        if (!wire) throw std::runtime_error(wire.error().message());
      }
    }
    count(state);
  }

  const std::vector<Bytes>& wires() const { return wires_; }
  const std::vector<AnyValue>& values() const { return values_; }

  void count(benchmark::State& state) const {
    state.SetItemsProcessed(state.iterations() * static_cast<std::int64_t>(wires_.size()));
    state.SetBytesProcessed(state.iterations() * static_cast<std::int64_t>(octets_));
  }

 private:
  const reflect::Type& pdu_;
  HeapArena kept_;
  std::vector<Bytes> wires_;
  std::vector<AnyValue> values_;
  std::size_t octets_ = 0;
};

#ifdef N1N2_WITH_ASN1C
/// The same messages for the asn1c runtime, with plain malloc. It must agree with us on each.
class Baseline {
 public:
  Baseline(const reflect::Protocol& protocol, std::shared_ptr<const Batch> batch)
      : pdu_(asn1c::detail::descriptor_of(*protocol.pdu)), batch_(std::move(batch)) {
    std::vector<std::uint8_t> buffer(buffer_octets);
    for (std::size_t i = 0; i < batch_->wires().size(); ++i) {
      const Bytes wire = batch_->wires()[i];
      const Result<Bytes> our_wire = encode(batch_->values()[i], buffer);
      if (!our_wire) throw std::runtime_error(our_wire.error().message());
      const auto verdict = asn1c::differential::compare(batch_->values()[i], wire, *our_wire);
      if (!verdict.difference.empty()) throw std::runtime_error(verdict.difference);
      with_defects_ += verdict.defects.empty() ? 0 : 1;
      if (auto value = Value::decode(pdu_, wire)) values_.push_back(std::move(*value));
    }
  }

  void time_decode(benchmark::State& state) const {
    for ([[maybe_unused]] auto pass : state) {
      for (const Bytes wire : batch_->wires()) benchmark::DoNotOptimize(Value::decode(pdu_, wire));
    }
    count(state);
  }

  void time_encode(benchmark::State& state) const {
    std::vector<std::uint8_t> buffer(buffer_octets);
    for ([[maybe_unused]] auto pass : state) {
      for (const Value& value : values_) {
        benchmark::DoNotOptimize(asn1c::detail::encode(pdu_, value.address(), buffer));
      }
    }
    count(state);
  }

 private:
  using Value = asn1c::detail::Value;

  /// A message that meets a defect is timed as far as the runtime gets, which can only flatter it.
  void count(benchmark::State& state) const {
    batch_->count(state);
    if (with_defects_ != 0) state.counters["with_defects"] = with_defects_;
  }

  asn1c::detail::Descriptor& pdu_;
  std::shared_ptr<const Batch> batch_;
  std::vector<Value> values_;
  int with_defects_ = 0;
};

void add_baseline(const reflect::Protocol& protocol, const std::string& name,
                  const std::shared_ptr<const Batch>& batch) {
  if (!asn1c::detail::is_aper(*protocol.pdu)) return;
  const auto baseline = std::make_shared<Baseline>(protocol, batch);
  for (const auto& [operation, time] :
       {std::pair{"/decode", &Baseline::time_decode}, {"/encode", &Baseline::time_encode}}) {
    std::string title = protocol.name;
    title.append(operation).append("/asn1c/").append(name);
    benchmark::RegisterBenchmark(
        title.c_str(), [=, time = time](benchmark::State& state) { (*baseline.*time)(state); });
  }
}
#endif

/// Registers PROTOCOL/OPERATION/PATH/NAME, where PATH is `plain`, `tables` or `asn1c`.
void add_benchmarks(const reflect::Protocol& protocol, const std::string& name,
                    const std::vector<std::string>& messages) {
  const auto batch = std::make_shared<Batch>(protocol);
  for (const std::string& hex : messages) batch->add(hex);
  for (const bool tables_only : {false, true}) {
    for (const auto& [operation, time] :
         {std::pair{"/decode", &Batch::time_decode}, {"/encode", &Batch::time_encode}}) {
      std::string title = protocol.name;
      title.append(operation).append(tables_only ? "/tables/" : "/plain/").append(name);
      benchmark::RegisterBenchmark(title.c_str(), [=, time = time](benchmark::State& state) {
        (*batch.*time)(state, tables_only);
      });
    }
  }
#ifdef N1N2_WITH_ASN1C
  add_baseline(protocol, name, batch);
#endif
}

std::vector<Row> read_rows(const std::filesystem::path& file, std::size_t least_cells) {
  std::ifstream lines(file);
  std::vector<Row> rows;
  for (std::string line; std::getline(lines, line);) {
    std::istringstream cells(line);
    Row& row = rows.emplace_back();
    for (std::string cell; std::getline(cells, cell, '\t');) row.push_back(cell);
    if (row.size() < least_cells) throw std::runtime_error(file.string() + " has a short row");
  }
  if (rows.empty()) throw std::runtime_error("cannot read " + file.string());
  return rows;
}

std::filesystem::path folder_in(const char* variable, const char* otherwise) {
  const char* folder = std::getenv(variable);
  return folder != nullptr && *folder != '\0' ? folder : otherwise;
}

void add_all() {
  const reflect::Protocol* const protocols[] = {&ngap::protocol, &nas5gs::protocol,
                                                &s1ap::protocol, &naseps::protocol,
                                                &pfcp::protocol, &gtpv2::protocol};
  const auto workload =
      read_rows(folder_in("N1N2_PERFORMANCE", N1N2_BENCH_DIR) / "workload.tsv", 3);
  const std::filesystem::path traffic = folder_in("N1N2_TRAFFIC", "");
  for (const reflect::Protocol* protocol : protocols) {
    for (const Row& row : workload) {
      if (row[1] == protocol->name) add_benchmarks(*protocol, row[0], {row[2]});
    }
    if (traffic.empty()) continue;
    // One warm message flatters the branch predictor; these do not.
    std::vector<std::string> messages;
    for (const Row& row :
         read_rows(traffic / "vectors" / (protocol->name + std::string(".tsv")), 1)) {
      messages.push_back(row[0]);
    }
    std::ranges::shuffle(messages, std::mt19937(1));
    add_benchmarks(*protocol, "shuffled_traffic", messages);
  }
}

}  // namespace
}  // namespace n1n2::bench

int main(int argc, char** argv) {
  benchmark::Initialize(&argc, argv);
  if (benchmark::ReportUnrecognizedArguments(argc, argv)) return 2;
  try {
    n1n2::bench::add_all();
    benchmark::RunSpecifiedBenchmarks();
  } catch (const std::exception& error) {
    std::cerr << "n1n2-bench: " << error.what() << '\n';
    return 1;
  }
  benchmark::Shutdown();
}
