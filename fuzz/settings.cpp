// The readers of the host's settings and subscribers. An input is the file.
#include <n1n2/amf/records.h>
#include <n1n2/reflect.h>
#include <n1n2/settings.h>
#include <n1n2/settings/subscribers.h>

#include "target.h"

namespace n1n2::fuzz {
namespace {

void check_error(const reflect::ReadError& error) {
  require(error.path.starts_with("file") && !error.reason.empty(),
          "an error has a place and a reason");
  require(std::ranges::none_of(error.message(), [](unsigned char letter) { return letter < ' '; }),
          "an error is one line of plain text");
}

class Settings final : public Target {
 public:
  Settings() : Target("settings") {}

  bool run(ByteSpan input, Witness& witness) const override {
    HeapArena arena;
    const auto read_over = [&](amf::Config& config) {
      capture::Input text = capture::Input::of(as_text(input));
      return settings::File::read(text, "file", reflect::mut(config, &arena), arena);
    };
    amf::Config config;
    const reflect::Parsed<settings::File> file = read_over(config);
    const Witness::Story story(
        witness, [&] { return file ? to_text(config) : file.error().message() + "\n"; });
    if (!file) {
      check_error(file.error());
      return false;
    }
    amf::Config again = config;
    require(read_over(again) && reflect::equal(reflect::ref(again), reflect::ref(config)),
            "reading a file twice changes nothing more");
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    return std::vector<Blob>{
        blob_of("---\nname: 'lab' # A comment.\nslices: &s [1, 2-00000a, {sst: 3, sd: 112233}]\n"
                "strategy: release-first\nt3512: 1h 30m\nmax_ues: 1_000\nims_voice: yes\n"),
        blob_of("areas:\n  - tais:\n      - &t {plmn: 001-01, tac: 0x10}\n      - *t\n"
                "emergency:\n  dnn: sos\nciphering: NEA2\nsmfs:\n  - peer: 1\n    dnn: null\n")};
  }
};

class Subscribers final : public Target {
 public:
  Subscribers() : Target("subscribers") {}

  bool run(ByteSpan input, Witness& witness) const override {
    const auto subscribers = read(as_text(input));
    std::string text = settings::subscriber_heading();
    const Witness::Story story(
        witness, [&] { return subscribers ? text : subscribers.error().message() + "\n"; });
    if (!subscribers) {
      check_error(subscribers.error());
      return false;
    }
    for (const udm::Subscriber& subscriber : *subscribers)
      text += settings::subscriber_row(subscriber);
    const auto again = read(text);
    require(again && std::ranges::equal(*again, *subscribers,
                                        [](const auto& one, const auto& other) {
                                          return reflect::equal(reflect::ref(one),
                                                                reflect::ref(other));
                                        }),
            "subscribers that are written read back equal");
    return true;
  }

  Seeds seeds(const Sources& /*sources*/) const override {
    const std::string key = "000102030405060708090a0b0c0d0e0f";
    return std::vector<Blob>{
        blob_of("001010000000001," + key + "," + key),
        blob_of("SIMs\r\nIMSI;Ki;OP;SST;SD;APN;AMF;SQN;authentication method\r\n001010000000001;" +
                key + ";" + key + ";1;00000a;\"a; b.c\";8000;0x20;EAP-AKA prime\r\n")};
  }

 private:
  static reflect::Parsed<std::vector<udm::Subscriber>> read(std::string_view text) {
    capture::Input input = capture::Input::of(text);
    return settings::read_subscribers(input, "file");
  }
};

}  // namespace

void add_settings_targets(Targets& targets) {
  targets.push_back(std::make_unique<Settings>());
  targets.push_back(std::make_unique<Subscribers>());
}

}  // namespace n1n2::fuzz
