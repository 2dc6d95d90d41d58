// n1n2-fuzz: all that a campaign needs besides the engine. It works without coverage too.
#include <charconv>
#include <csignal>
#include <cstdio>
#include <filesystem>
#include <map>

#include <unistd.h>

#include <n1n2/capture.h>
#include <n1n2/reflect/text.h>

#include "player.h"
#include "shrink.h"
#include "target.h"

// So that every kind of finding ends in `on_fault`.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" const char* __asan_default_options() { return "abort_on_error=1"; }
extern "C" const char* __ubsan_default_options() { return "abort_on_error=1:print_stacktrace=1"; }
// NOLINTEND(bugprone-reserved-identifier)

namespace n1n2::fuzz {
namespace {

namespace fs = std::filesystem;
using Words = std::span<const std::string>;

constexpr int found_fault = 1;
constexpr int misused = 2;

constexpr char usage[] = R"(Usage: n1n2-fuzz COMMAND ...

  list                          Print the targets
  seed FOLDER [TARGET...]       Add seeds to FOLDER/TARGET/
      --from FILE               Also those of a capture or of hex text
      --state STATE             Start machines at a named state, SCENARIO:MESSAGE or a snapshot
      --config FILE             The configuration for that snapshot, in JSON
  report FOLDER [TARGET...]     Run the inputs in FOLDER/TARGET/, and count what they reach
      --missing                 Also name what they do not
  try ROUNDS [TARGET...]        Run a few seeds and so many mutants, the same each time
  replay TARGET FILE            Run one input, and print what happens
  shrink TARGET FILE SMALLER    Make a finding smaller, write it, and replay it

The status is 1 after a finding. './dev fuzz' runs campaigns; see docs/fuzzing.md.
)";

/// For `on_fault`.
Witness* present_witness = nullptr;
std::string present_input;  // NOLINT(cert-err58-cpp)

void print(const std::string& text, std::FILE* to = stdout) {
  (void)std::fputs(text.c_str(), to);
  (void)std::fflush(to);
}

[[noreturn]] void die(const std::string& reason) {
  print("n1n2-fuzz: " + reason + "\n", stderr);
  _exit(misused);
}

// Not safe in a signal handler, but the program is lost anyway.
void on_fault(int /*signal*/) {
  if (present_witness != nullptr) present_witness->tell();  // NOLINT(bugprone-signal-handler)
  if (!present_input.empty()) print("The input was " + present_input + "\n", stderr);
  _exit(found_fault);
}

void run(const Target& target, const Blob& input, std::string origin, Witness& witness) {
  present_input = std::move(origin);
  present_witness = &witness;
  witness.count(target.run(input, witness));
  present_witness = nullptr;
  present_input.clear();
}

/// As it is stored, since a target is to see gzip too.
Blob read_file(const std::string& path) {
  std::FILE* file = std::fopen(path.c_str(), "rb");
  Blob bytes;
  std::uint8_t block[4096];
  while (file != nullptr && std::feof(file) == 0 && std::ferror(file) == 0)
    bytes.insert(bytes.end(), block, block + std::fread(block, 1, sizeof block, file));
  if (file == nullptr || std::ferror(file) != 0) die(escaped(path) + ": " + std::strerror(errno));
  (void)std::fclose(file);
  // An exact allocation, so that a sanitizer sees a read past the end.
  return blob_of(bytes);
}

void write_file(const std::string& path, ByteSpan bytes) {
  Result<capture::OutputFile> file = capture::OutputFile::create(path);
  if (file) file->write(bytes);
  const Status written = file ? file->commit() : file.error();
  if (!written) die(escaped(path) + ": " + written.error().message());
}

const Target& target_named(const std::string& name) {
  const Target* target = find_target(name);
  if (target == nullptr) die("there is no target '" + escaped(name) + "'; 'list' prints them");
  return *target;
}

std::vector<const Target*> targets_named(Words names) {
  std::vector<const Target*> chosen;
  for (const std::string& name : names) chosen.push_back(&target_named(name));
  for (const auto& target : targets()) {
    if (names.empty() && target->name() != planted_target) chosen.push_back(target.get());
  }
  return chosen;
}

std::vector<Blob> seeds_of(const Target& target, const Sources& sources) {
  Seeds seeds = target.seeds(sources);
  if (!seeds) die(target.name() + ": " + seeds.error().message());
  std::erase_if(*seeds, [](const Blob& it) { return it.empty() || it.size() > max_input_octets; });
  return *std::move(seeds);
}

void add_capture(const std::string& path, Sources& sources) {
  sources.file = read_file(path);
  capture::Input input = capture::Input::of(as_text(sources.file));
  const auto warn = [&](const capture::Problem& problem) {
    print(escaped(path) + ": " + to_string(problem) + "\n", stderr);
  };
  const auto reader = is_capture(input) ? read_capture(input, warn) : read_hex(input, warn);
  while (const capture::Pdu* pdu = reader->next())
    sources.captured.push_back({std::string(pdu->protocol), blob_of(pdu->bytes)});
  if (sources.captured.empty()) die(escaped(path) + " has no message");
  sources.file.resize(std::min(sources.file.size(), max_input_octets));
}

void seed(const fs::path& folder, Words names, std::map<std::string, std::string> options) {
  Sources sources;
  std::error_code error;
  if (options.contains("--from")) add_capture(options["--from"], sources);
  if (fs::is_regular_file(options["--state"], error)) {
    sources.snapshot = read_file(options["--state"]);
    if (sources.snapshot.empty()) die(escaped(options["--state"]) + " is empty");
  } else {
    sources.state = options["--state"];
  }
  if (options.contains("--config")) {
    if (sources.snapshot.empty()) die("--config goes with a snapshot");
    sources.config = as_text(read_file(options["--config"]));
  }
  for (const Target* target : targets_named(names)) {
    const std::vector<Blob> seeds = seeds_of(*target, sources);
    const std::set<Blob> distinct(seeds.begin(), seeds.end());
    fs::create_directories(folder / target->name(), error);
    if (error) die(escaped(folder.string()) + ": " + error.message());
    for (const Blob& each : distinct) {
      const security::Digest digest = lenient_host().crypto.sha256({each});
      write_file(folder / target->name() / to_hex(ByteSpan(digest).first(20)), each);
    }
    print(target->name() + ": " + std::to_string(distinct.size()) + " seeds\n");
  }
}

void report(const fs::path& folder, Words names, bool with_missing) {
  std::error_code error;
  if (!fs::is_directory(folder, error)) die(escaped(folder.string()) + " is no folder");
  Reach all;
  Reach goals;
  for (const Target* target : targets_named(names)) {
    std::set<fs::path> files;
    for (const auto& entry : fs::directory_iterator(folder / target->name(), error))
      files.insert(entry.path());
    if (error) continue;
    Witness witness;
    for (const fs::path& file : files) run(*target, read_file(file), file, witness);
    const Reach goal = target->goal();
    print(target->name() + ": " + witness.summary(goal) + "\n");
    if (with_missing) print(witness.missing(goal));
    all.rows.insert(witness.reached().rows.begin(), witness.reached().rows.end());
    goals.rows.insert(goal.rows.begin(), goal.rows.end());
  }
  if (goals.rows.empty()) return;
  // The simulator also reaches the rows of features, which are in no target's goal.
  std::erase_if(all.rows, [&](const auto& row) { return !goals.rows.contains(row); });
  print("together: " + std::to_string(all.rows.size()) + " of " +
        std::to_string(goals.rows.size()) + " rows\n");
}

/// With no coverage to go by, it keeps each mutant that is accepted.
void try_briefly(const std::string& count, Words names) {
  std::size_t rounds = 0;
  const char* end = count.data() + count.size();
  if (std::from_chars(count.data(), end, rounds).ptr != end || rounds == 0)
    die("'" + escaped(count) + "' is not a number of rounds");
  for (const Target* target : targets_named(names)) {
    std::vector<Blob> corpus = seeds_of(*target, {.few = true});
    if (corpus.empty()) corpus.emplace_back();
    Witness witness;
    for (std::size_t round = 0; round < rounds; ++round) {
      Mutagen mutagen(round, nullptr);
      const Blob& parent = mutagen.pick(corpus);
      const Blob donor = mutagen.one_in(4) ? mutagen.pick(corpus) : Blob();
      const Blob mutant = blob_of(target->mutate(parent, donor, mutagen));
      const std::uint64_t accepted = witness.accepted();
      run(*target, mutant, to_hex(mutant), witness);
      if (witness.accepted() > accepted) corpus.push_back(mutant);
    }
    print(target->name() + ": " + witness.summary(target->goal()) + "\n");
    require(witness.accepted() > 0, "some mutants get past the parser");
  }
}

void replay(const Target& target, const Blob& input) {
  Witness witness(true);
  run(target, input, "", witness);
  print(witness.accepted() > 0 ? "No finding.\n" : "No finding; some or all of it was refused.\n");
}

void shrink_and_replay(const Target& target, const std::string& path, const std::string& smaller) {
  Blob input = read_file(path);
  // What each child would otherwise make for itself.
  (void)target.goal();
  if (const std::string fault = fault_of(target, input); !fault.empty()) {
    const std::size_t size = input.size();
    input = shrink(target, input, fault);
    write_file(smaller, input);
    print(smaller + " has " + std::to_string(input.size()) + " of its " + std::to_string(size) +
          " octets.\n");
  }
  replay(target, input);
}

int run_command(Words given) {
  std::vector<std::string> arguments;
  std::map<std::string, std::string> options;
  const std::string command = given.empty() ? "" : given[0];
  for (std::size_t i = 1; i < given.size(); ++i) {
    const std::string& word = given[i];
    if (command == "seed" && (word == "--from" || word == "--state" || word == "--config")) {
      if (++i == given.size()) die(word + " needs a value");
      options[word] = given[i];
    } else if (command == "report" && word == "--missing") {
      options[word];
    } else if (word.starts_with("--")) {
      die("'" + escaped(command) + "' has no option " + escaped(word));
    } else {
      arguments.push_back(word);
    }
  }
  const Words words = arguments;
  if (command == "list" && words.empty()) {
    for (const Target* target : targets_named({})) print(target->name() + "\n");
  } else if (command == "seed" && !words.empty()) {
    seed(words[0], words.subspan(1), options);
  } else if (command == "report" && !words.empty()) {
    report(words[0], words.subspan(1), options.contains("--missing"));
  } else if (command == "try" && !words.empty()) {
    try_briefly(words[0], words.subspan(1));
  } else if (command == "replay" && words.size() == 2) {
    replay(target_named(words[0]), read_file(words[1]));
  } else if (command == "shrink" && words.size() == 3) {
    shrink_and_replay(target_named(words[0]), words[1], words[2]);
  } else {
    print(usage, stderr);
    return misused;
  }
  return 0;
}

}  // namespace
}  // namespace n1n2::fuzz

int main(int count, char** arguments) {
  (void)std::signal(SIGABRT, n1n2::fuzz::on_fault);
  const std::vector<std::string> words(arguments + 1, arguments + count);
  return n1n2::fuzz::run_command(words);
}
