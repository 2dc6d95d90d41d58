// Verifies and deciphers one message: finds its key and its COUNT, and notices a COUNT used twice.
#include <algorithm>

#include "nas_security.h"

namespace n1n2::analysis::detail {
namespace {

using namespace security;

/// How many messages of a context may start a search for its key.
constexpr std::uint8_t max_searches = 3;
/// How many times round the sequence numbers are searched, once the budget for more is spent.
constexpr std::uint32_t near_rounds = 8;

class Opener {
 public:
  Opener(Scene& scene, const Envelope& envelope, ByteSpan wire, const NasPlace& place)
      : scene_(scene),
        envelope_(envelope),
        wire_(wire),
        place_(place),
        keys_of_(place.is_under_5gs ? System::five_gs : place.system),
        round_(sequence_numbers(envelope.type)) {}

  Opening open(MutableBytes ciphered) {
    Security& security = scene_.ue->security_in(keys_of_);
    if (!security.current) security.current = std::make_unique<Context>();
    Context& current = *security.current;
    const bool is_new_context = envelope_.type == HeaderType::integrity_new_context ||
                                envelope_.type == HeaderType::integrity_ciphered_new_context;
    if (envelope_.type == HeaderType::integrity_ciphered_new_context) current.is_in_use = true;
    if (!security.previous || current.is_in_use || is_new_context)
      return open_under(current, ciphered);

    // It may have been on its way when the new context was commanded.
    for (Context* context : {security.previous.get(), &current}) {
      if (context->key && find_count(*context, false)) return open_under(*context, ciphered);
    }
    return {Protection::unverified, is_null(current) && is_null(*security.previous)};
  }

  /// That which the key was derived from, or given for.
  const Supi& proved_supi() const { return proved_supi_; }

 private:
  static bool is_null(const Context& context) {
    return context.ciphering == Opt(CipheringAlgorithm::nea0);
  }
  Counts& counts_of(Context& context) const {
    return context.counts[static_cast<std::size_t>(place_.direction)];
  }
  std::string_view clause(std::string_view in_5gs, std::string_view in_eps) const {
    return place_.system == System::eps ? in_eps : in_5gs;
  }

  Opening open_under(Context& context, MutableBytes ciphered) {
    Opening opening = {Protection::unverified, is_null(context),
                       scene_.connection()->has_own_security && !scene_.has_doubtful_ids};
    const bool has_mac =
        context.integrity ? *context.integrity != IntegrityAlgorithm::nia0 : envelope_.mac != Mac{};
    // Null integrity has no MAC, and no replay protection either (TS 33.501 §D.1).
    if (!has_mac) return opening;
    // That access has a BEARER and COUNTs of its own, which are not followed.
    if (place_.link->is_non_3gpp) {
      scene_.doubt(Doubt::Kind::unverified, scene_.now.frame);
      return opening;
    }

    const Opt<std::uint32_t> count = context.key ? find_count(context, true) : find_key(context);
    if (count) {
      scene_.keyring.has_fitted = true;
      note_count(context, *count);
      if (const std::uint64_t frame = std::exchange(context.unproved_command, 0))
        report_bad_mac(frame, "Security mode command");
      return {Protection::verified,
              ciphered.empty() ? is_null(context) : decipher(context, *count, ciphered), true};
    }
    if (place_.is_returned) return opening;
    if (is_verifiable(context)) {
      opening.protection = Protection::bad_mac;
      report_bad_mac(scene_.now.frame, std::string(direction_text()) +
                                           " NAS with sequence number " +
                                           std::to_string(envelope_.sequence_number));
    } else {
      scene_.doubt(Doubt::Kind::unverified, scene_.now.frame);
      note_count(context, guess_count(context));
      if (context.challenge && envelope_.type == HeaderType::integrity_new_context)
        context.unproved_command = scene_.now.frame;
    }
    return opening;
  }

  void report_bad_mac(std::uint64_t frame, const std::string& what) const {
    scene_.report(Fault::Kind::bad_mac, scene_.ue, {frame},
                  "the MAC of " + what + " does not verify",
                  clause("TS 24.501 §4.4.3.3", "TS 24.301 §4.4.3.3"));
  }

  /// Whether the key is beyond doubt: a MAC has proved it, or all that it comes from is known.
  bool is_verifiable(const Context& context) const {
    if (!context.integrity || !scene_.keyring.provider().supports(*context.integrity)) return false;
    return context.key ||
           (context.challenge && context.challenge->is_answered && !scene_.ue->supi.empty());
  }

  const char* direction_text() const {
    return place_.direction == Direction::uplink ? "uplink" : "downlink";
  }

  /// The context of the message's receiver, which expects `count` next. It does not decipher.
  NasContext receiver(const Context& context, std::uint32_t count) const {
    const Side side = place_.direction == Direction::uplink ? Side::network : Side::ue;
    NasContext keys =
        keys_of_ == System::eps ? make_eps_context(side, {}, 0) : make_nas_context(side, {}, 0);
    keys.system = place_.system;
    keys.integrity = *context.integrity;
    keys.integrity_key = context.integrity_key;
    keys.next_uplink_count = keys.next_downlink_count = count;
    keys.full = true;
    return keys;
  }

  bool verifies(const Context& context, std::uint32_t count) {
    if (scratch_.empty()) scratch_ = scene_.arena.make_list<std::uint8_t>(wire_.size());
    NasContext keys = receiver(context, count);
    return static_cast<bool>(unprotect(scene_.keyring.provider(), keys, wire_, scratch_));
  }

  /// The capture may start late, or have a gap, so the overflow counter is searched for.
  Opt<std::uint32_t> find_count(Context& context, bool searches) {
    if (!context.integrity) return {};
    const std::uint32_t expected = estimate_count(counts_of(context).next, envelope_);
    if (verifies(context, expected)) return expected;
    if (expected >= round_ && verifies(context, expected - round_)) return expected - round_;
    // A short MAC would fit some COUNT by chance.
    if (!searches || envelope_.type == HeaderType::service_request) return {};
    std::uint64_t& budget = scene_.options.max_count_trials;
    for (std::uint32_t count = envelope_.sequence_number; count <= max_nas_count; count += round_) {
      if (count >= near_rounds * round_ && budget == 0) break;
      budget -= std::min<std::uint64_t>(budget, 1);
      if (verifies(context, count)) return count;
    }
    return {};
  }

  Opt<std::uint32_t> find_key(Context& context) {
    if (scene_.keyring.empty() || context.searches == max_searches ||
        envelope_.type == HeaderType::service_request)
      return {};
    ++context.searches;
    Opt<std::uint32_t> count;
    Supi owner;
    bool searches = false;
    const auto trial = [&](const Key256& key, const Supi& supi) {
      for (const auto algorithm :
           {IntegrityAlgorithm::nia2, IntegrityAlgorithm::nia1, IntegrityAlgorithm::nia3}) {
        if (context.integrity && *context.integrity != algorithm) continue;
        Context candidate = context;
        candidate.integrity = algorithm;
        set_key(scene_, candidate, keys_of_, key);
        count = find_count(candidate, searches);
        if (!count) continue;
        context = std::move(candidate);
        context.challenge = nullptr;
        context.guesses.clear();
        owner = supi;
        return true;
      }
      return false;
    };
    const Supi& supi = scene_.ue->supi;
    const std::shared_ptr<Challenge> challenge = context.challenge;
    bool is_found = challenge && scene_.keyring.try_derived(*challenge, keys_of_, supi, trial);
    const std::vector<Key256> guesses = context.guesses;
    is_found = is_found ||
               std::ranges::any_of(guesses, [&](const Key256& key) { return trial(key, supi); });
    is_found = is_found || scene_.keyring.try_given(keys_of_, supi, trial);
    searches = true;
    is_found = is_found || (!challenge && scene_.keyring.try_given(keys_of_, supi, trial));
    if (is_found) {
      proved_supi_ = owner;
    } else if (challenge && context.searches == 1 && place_.system == System::five_gs &&
               supi.empty()) {
      scene_.warn(scene_.now.frame,
                  "K and OPc fit this UE, but its keys also depend on its SUPI, which the capture "
                  "does not show; give the right one with them");
    }
    return count;
  }

  bool decipher_with(const Context& context, std::uint32_t count, MutableBytes data) const {
    NasContext keys = receiver(context, count);
    keys.ciphering = *context.ciphering;
    keys.ciphering_key = context.ciphering_key;
    return static_cast<bool>(decipher_container(scene_.keyring.provider(), keys, count, data));
  }

  /// Without the Security Mode Command, the algorithm is the only one that gives a message.
  void find_ciphering(Context& context, std::uint32_t count, ByteSpan ciphered) {
    std::vector<Context> fitting;
    for (const auto algorithm : {CipheringAlgorithm::nea0, CipheringAlgorithm::nea1,
                                 CipheringAlgorithm::nea2, CipheringAlgorithm::nea3}) {
      Context candidate = context;
      candidate.ciphering = algorithm;
      set_key(scene_, candidate, keys_of_, *context.key);
      std::vector<std::uint8_t> plain(ciphered.begin(), ciphered.end());
      if (decipher_with(candidate, count, plain) && is_plain_message(scene_, plain, place_))
        fitting.push_back(std::move(candidate));
    }
    if (fitting.size() == 1) context = fitting[0];
  }

  bool decipher(Context& context, std::uint32_t count, MutableBytes ciphered) {
    if (!context.ciphering) find_ciphering(context, count, ciphered);
    return context.ciphering && decipher_with(context, count, ciphered);
  }

  /// A sequence number just behind the last is taken to be so, and any other to be ahead.
  std::uint32_t guess_count(Context& context) const {
    const Counts& counts = counts_of(context);
    const std::uint32_t ahead = estimate_count(counts.next, envelope_);
    const auto window = std::min(static_cast<std::uint32_t>(counts.frames.size()), round_ / 4);
    return ahead >= round_ && counts.next - (ahead - round_) <= window ? ahead - round_ : ahead;
  }

  void note_count(Context& context, std::uint32_t count) {
    if (place_.is_returned) return;
    Counts& counts = counts_of(context);
    const auto window = static_cast<std::uint32_t>(counts.frames.size());
    std::uint32_t& frame = counts.frames[count % window];
    if (count + window < counts.next) {
      report_reuse(context, count, " after COUNT " + std::to_string(counts.next - 1),
                   {scene_.now.frame});
      counts = {};
    } else if (count < counts.next && frame != 0) {
      report_reuse(context, count, " again, after frame " + std::to_string(frame),
                   {scene_.now.frame, frame});
    }
    for (std::uint32_t skipped = std::max(counts.next, count - std::min(count, window));
         skipped < count; ++skipped)
      counts.frames[skipped % window] = 0;
    counts.next = std::max(counts.next, count + 1);
    frame = static_cast<std::uint32_t>(scene_.now.frame);
  }

  void report_reuse(const Context& context, std::uint32_t count, const std::string& when,
                    std::vector<std::uint64_t> frames) {
    const std::string what = context.key
                                 ? "COUNT " + std::to_string(count)
                                 : "sequence number " + std::to_string(envelope_.sequence_number);
    scene_.report(Fault::Kind::reused_count, scene_.ue, std::move(frames),
                  std::string(direction_text()) + " NAS " + what + " is used" + when,
                  clause("TS 24.501 §4.4.3.1, §4.4.3.2", "TS 24.301 §4.4.3.1, §4.4.3.2"));
  }

  Scene& scene_;
  const Envelope& envelope_;
  ByteSpan wire_;
  const NasPlace& place_;
  System keys_of_;
  std::uint32_t round_;
  MutableBytes scratch_;
  Supi proved_supi_;
};

}  // namespace

void set_key(Scene& scene, Context& context, System system, const Key256& key) {
  Provider& provider = scene.keyring.provider();
  context.key = key;
  if (context.ciphering)
    context.ciphering_key = derive_nas_key(provider, key, *context.ciphering, system);
  if (context.integrity)
    context.integrity_key = derive_nas_key(provider, key, *context.integrity, system);
}

Opening open_protected(Scene& scene, const Envelope& envelope, ByteSpan wire, MutableBytes ciphered,
                       const NasPlace& place) {
  Opener opener(scene, envelope, wire, place);
  const Opening opening = opener.open(ciphered);
  scene.identify(opener.proved_supi());
  return opening;
}

}  // namespace n1n2::analysis::detail
