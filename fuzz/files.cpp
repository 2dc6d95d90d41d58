// The readers of hex text, captures, traces and NEF profiles. An input is the file.
#include <n1n2/capture.h>
#include <n1n2/catalog.h>
#include <n1n2/nef_json.h>
#include <n1n2/sim.h>

#include "target.h"

namespace n1n2::fuzz {
namespace {

Blob from_digits(std::string digits) {
  std::erase(digits, ' ');
  Blob bytes(digits.size() / 2);
  require(from_hex(digits, bytes), "a seed is hex");
  return bytes;
}

struct Reading {
  std::vector<Blob> messages;
  /// A line for each message and problem.
  std::string text;
};

template <class MakeReader>
Reading read_all(ByteSpan file, MakeReader make_reader) {
  Reading reading;
  bool has_ended = false;
  capture::Input input = capture::Input::of(as_text(file));
  const auto reader = make_reader(input, [&](const capture::Problem& problem) {
    const std::string line = to_string(problem);
    require(std::ranges::none_of(line, [](unsigned char letter) { return letter < ' '; }),
            "a problem is one line of plain text");
    reading.text.append(line) += '\n';
    has_ended = has_ended || problem.kind == capture::Problem::Kind::unreadable;
  });
  std::uint64_t place = 0;
  while (const capture::Pdu* pdu = reader->next()) {
    require(!has_ended, "nothing follows what is unreadable");
    require(pdu->bytes.size() <= capture::max_pdu_bytes, "a message is within the limit");
    require(pdu->frame + pdu->line >= std::max<std::uint64_t>(place, 1), "messages are in order");
    require(pdu->line != 0 || catalog::registry().find(pdu->protocol) != nullptr,
            "a captured message has a protocol");
    place = pdu->frame + pdu->line;
    reading.messages.push_back(blob_of(pdu->bytes));
    reading.text += to_string(pdu->source) + " " + to_hex(pdu->bytes) + "\n";
  }
  require(reader->next() == nullptr, "the end stays the end");
  return reading;
}

class Hex final : public Target {
 public:
  Hex() : Target("hex") {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Reading reading = read_all(input, capture::read_hex);
    const Witness::Story story(witness, [&] { return reading.text; });
    std::string plain;
    for (const Blob& message : reading.messages) plain.append(to_hex(message)) += '\n';
    require(read_all(blob_of(plain), capture::read_hex).messages == reading.messages,
            "messages come back the same from plain digits");
    return !reading.messages.empty();
  }

  Seeds seeds(const Sources& sources) const override {
    constexpr std::string_view texts[] = {
        "# one a line\n7e0043\r\n7E 00 43 // spaced\n7e:00:43\n/* and\n*/ 0x7e0043\n",
        "\xef\xbb\xbfstatic uint8_t pdu[3] = {\n  0x7e, 0x00, /* type */ 0x43,\n};\n",
        "0x7e, 0x00,\n0x43\n\"\\x7e\\x00\" \\\n\"\\x43\"\n",
        "0000   7e 00 41 79 00 0d 01 00 f1 10 f0 ff 00 00 21 43   ~.Ay..........!C\n0010   65 87\n",
        "00000000: 7e00 43                                  ~.C\n",
        "00000000  7e 00 43                                          |~.C|\n00000003\n",
        "000000 7e 00 43\n*\n000003\n"};
    // UTF-16 in both orders, and gzip.
    std::vector<Blob> seeds = {
        from_digits("fffe 3700 6500 3dd8 00de 0a00"), from_digits("feff 0037 0065 000d 000a"),
        from_digits("1f8b0800000000000203334f35303031e602000e5b47ce07000000"), sources.file};
    for (const std::string_view text : texts) seeds.push_back(blob_of(text));
    return seeds;
  }
};

class Capture final : public Target {
 public:
  Capture() : Target("capture") {}

  bool run(ByteSpan input, Witness& witness) const override {
    Dice dice = Dice::of(input);
    capture::CaptureOptions options;
    if (dice.one_in(4)) options = {.ports = {{9487, "ngap"}}, .user_link_protocol = "nas5gs"};
    // No input is long enough to reach the usual limits.
    if (dice.one_in(4)) options.limits = {4096, 2, dice.below(2048), 1 + dice.below(2)};
    const Reading reading = read_all(input, [&](capture::Input& file, auto on_problem) {
      return capture::read_capture(file, on_problem, options);
    });
    const Witness::Story story(witness, [&] { return reading.text; });
    return !reading.messages.empty();
  }

  Seeds seeds(const Sources& sources) const override {
    // A PFCP Heartbeat Request in UDP, and a message with NGAP's PPID in SCTP.
    const std::string udp = "2265 2265 0018 0000 2001000c 00000100 00600004 00000001";
    const std::string sctp = "c350 960c 00000007 00000000";
    const std::string data = "00030014 00000001 00010000 0000003c 00150000";
    const std::string ipv4 = "4500002c 00010000 4011 0000 c0000201 c0000202" + udp;
    const std::string addresses = "20010db8" + std::string(23, '0') + "1" +  //
                                  "20010db8" + std::string(23, '0') + "2";
    const std::string ethernet = "020000000002 020000000001";
    const auto chunk = [&](const char* header) { return sctp + header + "00150000"; };
    return std::vector<Blob>{
        sources.file,
        pcapng(1, {ethernet + "8100 0001 0800" + ipv4}),
        pcapng(1, {ethernet + "86dd 60000000 0018 2c40" + addresses + "1100 0001 00000001" +
                       "2265 2265 0018 0000 2001000c 00000100",
                   ethernet + "86dd 60000000 0010 2c40" + addresses + "1100 0010 00000001" +
                       "00600004 00000001"}),
        pcapng(101, {"4500005e 00020000 4011 0000 c0000201 c0000202 c350 12b5 004a 0000" +
                     ("08000000 00000100" + ethernet) + "0800" + ipv4}),
        pcapng(101, {"45000024 00032000 4084 0000 c0000201 c0000202" + sctp + "00030014",
                     "45000024 00030002 4084 0000 c0000201 c0000202" + data.substr(8)}),
        pcapng(113, {"0000 0001 0006 020000000001 0000 0800" + ipv4}),
        pcapng(276, {"0800 0000 00000001 0001 00 06 020000000001 0000" + ipv4}),
        pcapng(0, {"02000000" + ipv4}),
        pcapng(248, {"c350 960c 00000000 00000000 01000014 00000007 00010000 00020002 00000001",
                     chunk("00010014 00000003 00010000 0000003c"),
                     chunk("00020014 00000002 00010000 0000003c"), sctp + data, sctp + data}),
        pcapng(248, {chunk("40020018 00000001 00010000 00000000 0000003c"),
                     chunk("40010018 00000002 00010000 00000000 00000001")}),
        pcapng(252, {"000c0004 6e676170 00000000 00150000"}),
        pcapng(152, {"00150000"}),
        from_digits("d4c3b2a1 02000400 00000000 00000000 00000400 65000000"
                    "01000000 00000000 2c000000 2c000000" +
                    ipv4)};
  }

 private:
  /// A big-endian file of one interface.
  static Blob pcapng(unsigned link, const std::vector<std::string>& frames) {
    const auto word = [](std::size_t number) {
      const Octets<4> octets = {0, 0, static_cast<std::uint8_t>(number >> 8),
                                static_cast<std::uint8_t>(number)};
      return to_hex(octets);
    };
    const auto block = [&](const std::string& type, const std::string& digits) {
      Blob body = from_digits(digits);
      body.resize((body.size() + 3) / 4 * 4);
      return type + word(body.size() + 12) + to_hex(body) + word(body.size() + 12);
    };
    std::string file = block("0a0d0d0a", "1a2b3c4d 00010000 ffffffff ffffffff");
    file += block(word(1), word(link).substr(4) + "0000 00040000 0009 0001 09000000 00000000");
    for (const std::string& frame : frames) {
      const std::string size = word(from_digits(frame).size());
      file +=
          block(word(6),
                std::string("00000000 00000001 00000002").append(size).append(size).append(frame));
    }
    return from_digits(file);
  }
};

class Traces final : public Target {
 public:
  Traces() : Target("trace") {}

  bool run(ByteSpan input, Witness& witness) const override {
    const reflect::Parsed<sim::Trace> trace = sim::parse_trace(as_text(input));
    const Witness::Story story(
        witness, [&] { return trace ? to_text(*trace) : trace.error().message() + "\n"; });
    if (!trace) return false;
    const reflect::Parsed<sim::Trace> again = sim::parse_trace(to_text(*trace));
    require(again && *again == *trace, "a trace that is written reads back equal");
    // A replay takes a hundred times as long. The `sim` target tries the other scenarios.
    if (trace->scenario != scenario().name || !Dice::of(input).one_in(8)) return true;
    auto run = sim::Simulation::start(scenario(), {.seed = trace->seed, .order = sim::Order::any});
    require_success(run, "the scenario starts with any seed");
    const reflect::Parsed<void> replayed = run->replay(trace->steps);
    require(replayed || !replayed.error().reason.empty(), "a step that cannot be taken is named");
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    std::vector<Blob> seeds;
    for (std::uint64_t seed = 1; seed <= 3; ++seed) {
      auto run = sim::Simulation::start(
          scenario(), {.seed = seed, .order = sim::Order::any, .faults = sim::Faults::any(2)});
      if (!run) return run.error();
      run->run();
      sim::Trace trace = {scenario().name, seed, {{"cipher", "0"}}, run->steps()};
      if (seed == 1) trace.steps.emplace_back("repeat 2");
      seeds.push_back(blob_of("# A comment.\n" + to_text(trace)));
    }
    return seeds;
  }

 private:
  static const sim::Scenario& scenario() {
    static const sim::Experiment experiment = *sim::make_experiment("initial-registration");
    return experiment.scenario;
  }
};

class Profiles final : public Target {
 public:
  Profiles() : Target("profiles") {}

  bool run(ByteSpan input, Witness& witness) const override {
    HeapArena arena;
    const json::Parsed<List<nef::Profile>> read = nef::read_profiles(as_text(input), arena);
    const Witness::Story story(witness, [&] {
      return (read ? std::to_string(read->size()) + " profiles" : read.error().message()) + "\n";
    });
    if (!read) return false;
    const nef::Query query = {.application = "v2x",
                              .slice = Snssai{1},
                              .gpsi = "msisdn-15550101",
                              .external_group = "extgroupid-a@b.example",
                              .area = Tai{*Plmn::parse("00101"), 1}};
    const nef::Profile* best = nef::select(*read, query);
    require(best == nullptr || match(*best, query), "the chosen NEF matches");
    for (const nef::Profile& profile : *read) {
      const Opt<unsigned> matches = match(profile, query);
      if (!matches || profile.status != nef::NfStatus::registered) continue;
      require(best != nullptr && *match(*best, query) >= *matches, "no NEF matches better");
    }
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    const std::string head = R"({"nfInstanceId":"a","nfType":"NEF","nfStatus":"REGISTERED",)";
    const std::string plmn = R"({"mcc":"001","mnc":"01"})";
    const std::string slices =
        R"([{"sst":1},{"sst":2,"wildcardSd":true},)"
        R"({"sst":3,"sd":"000001","sdRanges":[{"start":"000001","end":"0000ff"}]}])";
    const std::string plain = head + R"("fqdn":"a.example","priority":1,"load":5,"plmnList":[)" +
                              plmn + R"(],"nsiList":["1"],"sNssais":)" + slices + "}";
    const std::string ranged =
        head + R"("perPlmnSnssaiList":[{"sNssaiList":)" + slices +
        R"(}],"nefInfo":{"pfdData":{"appIds":["v2x"],"afIds":["af"]},"dnaiList":["edge"],)"
        R"("gpsiRanges":[{"start":"1","end":"99999999"}],"externalGroupIdentifiersRanges":)"
        R"([{"pattern":"^ext(?:group|)id-[^@a-c]*\\w{1,3}@(b|c)+\\..*?$"}],"taiList":[{"plmnId":)" +
        plmn + R"(,"tac":"0002"}],"taiRangeList":[{"plmnId":)" + plmn +
        R"(,"tacRangeList":[{"start":"0003","end":"000009"},{"pattern":"0+\\d"}]}]}})";
    const std::string custom =
        head + R"("customInfo":{"dnnList":["ims"],"afServiceIds":["s"],"groupIds":["g"],)"
               R"("supis":["imsi-001010000000001"],"zoneIds":["z"],"associatedNodes":["n"]}})";
    return std::vector<Blob>{blob_of(ranged), blob_of("[" + plain + "," + custom + "]"),
                             blob_of(R"({"nfInstances":[)" + plain + "," + ranged + "]}")};
  }
};

}  // namespace

void add_file_targets(Targets& targets) {
  targets.push_back(std::make_unique<Hex>());
  targets.push_back(std::make_unique<Capture>());
  targets.push_back(std::make_unique<Traces>());
  targets.push_back(std::make_unique<Profiles>());
}

}  // namespace n1n2::fuzz
