#include "following.h"

#include <cerrno>
#include <cstring>
#include <filesystem>

#include <unistd.h>

#include <n1n2/reflect/text.h>

#include "console.h"
#include "protocols.h"

namespace n1n2::cli {
namespace {

template <class Key>
Opt<Key> key_of(const char* option, const std::string& text) {
  if (text.empty()) return {};
  Key key;
  if (analysis::read_key(text, key)) return key;
  throw Unusable(std::string(option) + " takes " + std::to_string(2 * key.size()) + " hex digits");
}

analysis::Keys read_key_file(const std::string& path) {
  std::error_code unknown;
  if (security::Key128 key; (analysis::read_key(path, key) || without_keys(path) != path) &&
                            !std::filesystem::exists(path, unknown)) {
    throw Unusable("--keys takes the name of a file; give a key itself with --k");
  }
  Source source(path, false);
  if (capture::is_capture(source.input()))
    throw Unusable("--keys: " + source.name() + " is a capture, and not a table of keys");
  reflect::Parsed<analysis::Keys> keys = analysis::read_keys(source.input());
  if (!keys)
    throw Unusable(source.name() + (keys.error().path.empty() ? ": " : ", ") +
                   keys.error().message());
  return *std::move(keys);
}

/// Two inputs that each give all of a pipe, from a temporary file that has no name.
std::pair<capture::Input, capture::Input> spool(Source& source) {
  const char* folder = std::getenv("TMPDIR");
  std::string path =
      std::string(folder != nullptr && *folder != '\0' ? folder : "/tmp") + "/n1n2-XXXXXX";
  const auto fail = [] {
    throw Unusable(std::string("--ue needs a temporary copy of a pipe: ") + std::strerror(errno));
  };
  const int descriptor = mkstemp(path.data());
  if (descriptor < 0) fail();
  Result<capture::Input> first = capture::Input::open(path);
  Result<capture::Input> second = capture::Input::open(path);
  unlink(path.c_str());
  const auto close = [](std::FILE* file) { (void)std::fclose(file); };
  const std::unique_ptr<std::FILE, decltype(close)> file(fdopen(descriptor, "wb"), close);
  if (!first || !second || !file) fail();

  capture::Input& input = source.input();
  for (ByteSpan bytes = input.peek(1); !bytes.empty(); bytes = input.peek(1)) {
    if (std::fwrite(bytes.data(), 1, bytes.size(), file.get()) != bytes.size()) fail();
    input.consume(bytes.size());
  }
  if (std::fflush(file.get()) != 0) fail();
  if (const Status status = input.status(); !status) {
    if (status.error().code() != ErrorCode::truncated)
      throw Unusable(source.name() + ": " + std::string(status.error().reason()));
    report_warning(source.name(), status.error().reason());
  }
  return {std::move(*first), std::move(*second)};
}

}  // namespace

void FollowSettings::add_to(std::vector<Option>& options) {
  options.insert(
      options.end(),
      {{"--ue", "IDENTITY",
        "Only this UE: an IMSI, SUCI, GUTI, TMSI, IMEI, address or ID; may be repeated", &ues_},
       {"--keys", "FILE", "A table of subscribers' keys, for verifying and deciphering NAS",
        &key_files_},
       {"--k", "HEX", "One subscriber's K, with --opc or --op", &k_},
       {"--opc", "HEX", "Its OPc", &opc_},
       {"--op", "HEX", "Its OP", &op_},
       {"--kamf", "HEX", "The key of a 5GS context that began before the capture", &kamf_},
       {"--kasme", "HEX", "The same in EPS", &kasme_},
       {"--supi,--imsi", "IMSI", "Whose those keys are; needed if the capture conceals it", &supi_},
       {"--suci-key", "HEX", "A home network's private key, for revealing SUCIs", &suci_keys_},
       {"--null-ciphering", "", "Read all NAS that is marked ciphered as plain", &null_ciphering_},
       plmn_order_option(plmn_in_nas_order_),
       port_option(ports_),
       {"--max-ues", "N", "Remember at least this many UEs at once (default 8192)", &max_ues_}});
}

capture::CaptureOptions FollowSettings::capture_options() const { return with_ports(ports_); }

bool FollowSettings::has_keys() const {
  return !key_files_.empty() || !k_.empty() || !kamf_.empty() || !kasme_.empty();
}

analysis::Keys FollowSettings::keys() const {
  using security::Key128;
  using security::Key256;
  analysis::SubscriberKeys own = {.k = key_of<Key128>("--k", k_),
                                  .opc = key_of<Key128>("--opc", opc_),
                                  .op = key_of<Key128>("--op", op_),
                                  .kamf = key_of<Key256>("--kamf", kamf_),
                                  .kasme = key_of<Key256>("--kasme", kasme_)};
  if (own.opc && own.op) throw Unusable("give --opc or --op, not both");
  if (own.k.has_value() != (own.opc || own.op)) throw Unusable("--k goes with --opc or --op");
  const bool has_own = own.k || own.kamf || own.kasme;
  if (!supi_.empty()) {
    const Result<Supi> supi = Supi::parse(supi_);
    if (!supi) throw Unusable("--supi takes an IMSI of 6 to 15 digits");
    if (!has_own)
      throw Unusable("--supi says whose keys --k, --kamf or --kasme are; to choose a UE, use --ue");
    own.supi = *supi;
  }
  analysis::Keys all;
  if (has_own) all.subscribers.push_back(own);
  for (const std::string& path : key_files_) {
    const analysis::Keys more = read_key_file(path);
    all.subscribers.insert(all.subscribers.end(), more.subscribers.begin(), more.subscribers.end());
  }
  for (const std::string& text : suci_keys_) {
    if (const Opt<Key256> key = key_of<Key256>("--suci-key", text))
      all.home_network.push_back({.private_key = *key});
  }
  return all;
}

analysis::FollowOptions FollowSettings::follow_options() const {
  analysis::FollowOptions options = {
      .keys = keys(), .null_ciphering = null_ciphering_, .plmn_in_nas_order = plmn_in_nas_order_};
  options.max_ues = max_ues_.value_or(options.max_ues);
  return options;
}

analysis::Follower make_follower(analysis::FollowOptions options) {
  Result<analysis::Follower> follower = analysis::Follower::create(std::move(options));
  if (!follower) throw Unusable(std::string(follower.error().reason()));
  return std::move(*follower);
}

Following::Following(const std::string& argument, const FollowSettings& settings,
                     const reflect::Protocol* protocol, bool takes_hex)
    : settings_(settings) {
  Source source(argument, takes_hex && looks_like_hex(argument));
  if (!capture::is_capture(source.input())) {
    if (!takes_hex) source.check_readable();
    if (!takes_hex)
      throw Unusable(source.name() +
                     (source.input().peek(1).empty()
                          ? " is empty"
                          : " is not a capture: expected pcap or pcapng, which may be gzipped"));
    if (!settings.ues().empty() || settings.has_keys())
      throw Unusable("--ue and keys are for a capture; hex does not say whose it is");
  } else if (!settings.ues().empty()) {
    filter_.emplace(settings.ues());
    if (source.is_live() || argument == "-") {
      auto [first, second] = spool(source);
      twin_.emplace(std::move(first));
      source.input() = std::move(second);
    } else {
      twin_.emplace(std::move(Source(argument, false).input()));
    }
  }
  messages_.emplace(std::move(source), protocol, settings.capture_options());
}

void Following::survey(analysis::FollowOptions options) {
  // The same work is done, so that the UEs get the same numbers. Nothing is reported yet.
  if (options.on_fault) options.on_fault = [](const analysis::Fault&) {};
  if (options.on_session) options.on_session = [](const analysis::SessionChange&) {};
  options.on_identity = filter_->identity_handler();
  options.on_merge = filter_->merge_handler();
  analysis::Follower follower = make_follower(std::move(options));
  const auto reader = capture::read_capture(*twin_, {}, settings_.capture_options());
  ReadingProgress progress("finding the UE");
  while (const capture::Pdu* pdu = reader->next()) {
    follower.follow(*pdu);
    progress.note(*twin_);
  }
  for (const std::string& identity : filter_->unmatched()) {
    messages_->fail(
        0, 0, "no UE has the identity '" + escaped(identity) + "'; 'n1n2 flow' lists the UEs");
  }
}

void Following::start(analysis::FollowOptions options) {
  if (filter_) survey(options);
  options.on_problem = messages_->problem_handler();
  follower_.emplace(make_follower(std::move(options)));
}

Following::Followed Following::next() {
  while (const capture::Pdu* pdu = messages_->next_of_any_protocol()) {
    const analysis::Message& message = follower_->follow(*pdu);
    if (messages_->is_wanted() && (!filter_ || filter_->selects(message.ue)))
      return {pdu, &message};
  }
  follower_->finish();
  return {};
}

}  // namespace n1n2::cli
