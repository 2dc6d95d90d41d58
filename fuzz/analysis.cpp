// The follower of captures with its checks and diagrams, and the reader of key tables.
#include <n1n2/analysis.h>
#include <n1n2/catalog.h>
#include <n1n2/sim.h>

#include "target.h"

namespace n1n2::fuzz {
namespace {

/// An input is a run of these: a protocol, two ends, seconds of delay, two octets of length, and
/// a message.
struct Frame {
  static constexpr std::size_t header_octets = 6;

  Octets<4> header{};
  Blob bytes{};

  const reflect::Protocol& protocol() const {
    return *catalog::protocols()[header[0] % catalog::protocols().size()];
  }
};

std::vector<Frame> split(ByteSpan input) {
  std::vector<Frame> frames;
  while (input.size() >= Frame::header_octets) {
    const std::size_t size =
        std::min<std::size_t>(input[4] << 8 | input[5], input.size() - Frame::header_octets);
    frames.push_back({{input[0], input[1], input[2], input[3]},
                      blob_of(input.subspan(Frame::header_octets, size))});
    input = input.subspan(Frame::header_octets + size);
  }
  return frames;
}

Blob join(const std::vector<Frame>& frames) {
  Blob input;
  for (const Frame& frame : frames) {
    input.insert(input.end(), frame.header.begin(), frame.header.end());
    input.push_back(static_cast<std::uint8_t>(frame.bytes.size() >> 8));
    input.push_back(static_cast<std::uint8_t>(frame.bytes.size()));
    input.insert(input.end(), frame.bytes.begin(), frame.bytes.end());
  }
  return input;
}

std::uint8_t number_of(std::string_view protocol) {
  const List<const reflect::Protocol*> all = catalog::protocols();
  return static_cast<std::uint8_t>(std::ranges::find(all, protocol, &reflect::Protocol::name) -
                                   all.begin());
}

bool is_plain_text(std::string_view text) {
  return std::ranges::none_of(text,
                              [](unsigned char letter) { return letter < ' ' && letter != '\n'; });
}

class Follow final : public Target {
 public:
  Follow() : Target("follow") {}

  bool run(ByteSpan input, Witness& witness) const override {
    static const udm::Subscriber subscriber = sim::make_testbed().subscribers[0];
    analysis::FollowOptions options = {.max_ues = Dice::of(input).one_in(4) ? 1U : 100U};
    if (!Dice::of(input).one_in(3)) {
      options.keys.subscribers = {
          {subscriber.supi, subscriber.credentials.k, subscriber.credentials.opc}};
    }
    options.max_count_trials = 100;
    analysis::DiagramBuilder builder("");
    Result<analysis::Follower> follower = analysis::Follower::create(builder.observe(options));
    require(static_cast<bool>(follower), "the options are good");

    capture::Pdu pdu;
    bool has_decoded = false;
    for (const Frame& frame : split(input)) {
      pdu = {.protocol = frame.protocol().name,
             .bytes = frame.bytes,
             .frame = pdu.frame + 1,
             .time = pdu.time + std::chrono::seconds(frame.header[3]),
             .source = {{Ipv4Address::of(frame.header[1])}},
             .destination = {{Ipv4Address::of(frame.header[2])}}};
      const analysis::Message& message = follower->follow(pdu);
      require(std::max(message.from, message.to) < follower->nodes().size(),
              "a message has two ends");
      has_decoded |= static_cast<bool>(message.value);
      builder.add(pdu, message);
    }
    follower->finish();
    const analysis::Diagram diagram = builder.take(follower->nodes());
    for (const analysis::Fault& fault : diagram.faults) {
      require(!fault.frames.empty() && std::ranges::min(fault.frames) >= 1 &&
                  std::ranges::max(fault.frames) <= pdu.frame,
              "a fault names frames of the capture");
    }
    std::string text;
    const Witness::Story story(witness, [&] { return text; });
    analysis::write_text(diagram, [&](std::string_view part) { text += part; });
    analysis::write_mermaid(diagram, [&](std::string_view part) { text += part; });
    require(is_plain_text(text), "a peer's text cannot steer a terminal");
    require(markup_in(diagram) == markup_in({}), "a peer's text adds no markup to the page");
    return has_decoded;
  }

  Seeds seeds(const Sources& sources) const override {
    std::vector<Blob> seeds;
    for (const std::string_view name :
         {"eap-aka-prime", "attach", "naive", "n2-handover", "xn-handover", "ng-reset-partial",
          "ue-session-release", "bearer-deletion", "restart-always-page"}) {
      const sim::Experiment experiment = *sim::make_experiment(name);
      auto run = sim::Simulation::start(experiment.scenario, experiment.run);
      if (!run) return run.error();
      run->run();
      std::vector<Frame> frames;
      for (const sim::Entry& entry : run->flow()) {
        const auto* received = entry.is_message() ? entry.as<fsm::BytesReceived>() : nullptr;
        if (received == nullptr) continue;
        frames.push_back(
            {{number_of(protocol_of(entry.medium)), static_cast<std::uint8_t>(entry.from),
              static_cast<std::uint8_t>(entry.to)},
             blob_of(received->bytes)});
      }
      seeds.push_back(join(frames));
      if (sources.few && seeds.size() == 2) break;
    }
    return seeds;
  }

  Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const override {
    std::vector<Frame> frames = split(input);
    const std::vector<Frame> others = split(donor.empty() ? input : donor);
    if (frames.empty() || others.empty()) return mutagen.scramble(input);
    const auto place = frames.begin() + static_cast<std::ptrdiff_t>(mutagen.below(frames.size()));
    switch (mutagen.below(6)) {
      case 0: frames.erase(place); break;
      case 1: frames.insert(place, mutagen.pick(others)); break;
      case 2: std::swap(*place, frames[mutagen.below(frames.size())]); break;
      case 3:
        place->header[1 + mutagen.below(3)] = static_cast<std::uint8_t>(mutagen.below(12));
        break;
      default: place->bytes = mutagen.mutate_wire(*place->protocol().pdu, place->bytes);
    }
    return join(frames);
  }

 private:
  static std::size_t markup_in(const analysis::Diagram& diagram) {
    std::size_t count = 0;
    analysis::write_html(diagram,
                         [&](std::string_view part) { count += std::ranges::count(part, '<'); });
    return count;
  }
};

class KeyTables final : public Target {
 public:
  KeyTables() : Target("keys") {}

  bool run(ByteSpan file, Witness& witness) const override {
    capture::Input input = capture::Input::of(as_text(file));
    const reflect::Parsed<analysis::Keys> keys = analysis::read_keys(input);
    const std::string error = keys ? "" : keys.error().message();
    const Witness::Story story(witness, [&] { return error + "\n"; });
    std::size_t digits = 0;
    for (const char letter : error) {
      digits = std::isxdigit(static_cast<unsigned char>(letter)) != 0 ? digits + 1 : 0;
      require(digits < 8, "an error quotes no key");
    }
    if (!keys) return false;
    for (const analysis::SubscriberKeys& each : keys->subscribers) {
      require(each.k ? each.opc || each.op : each.kamf || each.kasme,
              "each subscriber has a key that can be used");
    }
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    const std::string key = "000102030405060708090a0b0c0d0e0f";
    return std::vector<Blob>{
        blob_of("imsi,k,opc\n001010000000001," + key + "," + key + "\n"),
        blob_of("# A comment.\n\"SUPI\";\"Note\";KAMF\r\n;\"a;\nb\";0x" + key + key),
        blob_of("001010000000001  " + key + " " + key)};
  }
};

}  // namespace

void add_analysis_targets(Targets& targets) {
  targets.push_back(std::make_unique<Follow>());
  targets.push_back(std::make_unique<KeyTables>());
}

}  // namespace n1n2::fuzz
