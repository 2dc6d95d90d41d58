// The UE's side of IMS, with no NAS and no SIP.
#pragma once

#include <map>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/ims.h>
#include <n1n2/reflect/text.h>

#include "support/data.h"

namespace n1n2::test {

using namespace address_policy;
using namespace ims;
using fsm::seconds;
using packets::PrefixInformation;

inline constexpr Directive enrol = Directive::register_address;
inline constexpr Directive skip = Directive::skip;

inline TransportAddress ip(const std::string& text) { return *TransportAddress::parse(text); }
inline TransportAddress a(int n) { return ip("2001:db8:" + std::to_string(n) + "::1"); }
inline TransportAddress c(int n) { return ip("2001:db8:f::" + std::to_string(n)); }
inline Octets<8> scope(int n) { return packets::network_of(*a(n).ipv6); }
inline PrefixInformation fresh(int n) { return {packets::prefix_of(*a(n).ipv6)}; }
inline PrefixInformation retiring(int n) { return {fresh(n).prefix, 60, 0}; }
inline PrefixInformation withdrawn(int n) { return {fresh(n).prefix, 0, 0}; }

inline std::string name(const TransportAddress& address) {
  if (address.ipv4) return to_string(address);
  const Octets<16>& octets = address.ipv6->octets;
  return octets[5] == 0xf ? "C" + std::to_string(octets[15]) : "A" + std::to_string(octets[5]);
}
inline std::string name(const Opt<Address>& chosen) {
  return chosen ? name(chosen->address) : "none";
}

/// A UE whose inputs give their events as short lines.
class Phone {
 public:
  using Lines = std::vector<std::string>;

  explicit Phone(const Config& given = {}) : config(given) { config.carriers.enabled = true; }

  /// With A1 registered through C1.
  static Phone registered(const Config& given = {}) {
    Phone phone(given);
    phone.give(VoiceSupport{true});
    phone.open(1);
    phone.advertise({fresh(1)});
    phone.answer();
    return phone;
  }

  template <class Input>
  Lines give(const Input& input) {
    fsm::Outbox outbox;
    EXPECT_TRUE(handle(config, state, now, input, outbox));
    EXPECT_OK(check(state));
    Lines lines;
    for (const fsm::Output& output : outbox) {
      if (const auto* report = output.as<AddressReported>()) {
        reasons[name(report->address)] = report->reason;
        lines.push_back(name(report->address) + (report->uses.media_only ? " media" : " sip"));
      }
      if (const auto* lost = output.as<AddressLost>())
        lines.push_back(name(lost->address) + " lost");
      if (output.as<fsm::Discarded>() != nullptr) lines.emplace_back("discarded");
      if (const auto* due = output.as<RegisterDue>()) lines.push_back(text_of(*(request = *due)));
    }
    return lines;
  }

  Lines open(std::uint8_t id, std::uint8_t sst = 1, const Block& block = {}) {
    HeapArena arena;
    return give(SessionOpened{id,
                              Snssai{.sst = sst},
                              {},
                              Octets<8>{0, 0, 0, 0, 0, 0, 0, 1},
                              c(1),
                              *write_block(block, arena)});
  }
  Lines by_nas(const Block& block, std::uint8_t id = 1) {
    HeapArena arena;
    return give(SessionChanged{.id = id, .policy = *write_block(block, arena)});
  }
  Lines advertise(const std::vector<PrefixInformation>& prefixes, const Block& block = {},
                  std::uint8_t session = 1) {
    HeapArena arena;
    const packets::OtherOption option[] = {*to_option(block, config.carriers, arena)};
    return give(AdvertisementReceived{session, {.prefixes = prefixes, .other_options = option}});
  }
  Lines answer(std::uint16_t status = 200, const Block& block = {}) {
    HeapArena arena;
    const RegisterDue due = *std::exchange(request, {});
    return give(
        RegisterAnswered{due.registration, due.cseq, status, 600000, *write_block(block, arena)});
  }
  Lines wait(fsm::Duration length) {
    now += length;
    return next_deadline(state) && *next_deadline(state) <= now ? give(fsm::Tick{}) : Lines();
  }

  Steering steering() const { return steering_of(config, state); }
  std::string for_sip(const Traffic& traffic = {}) const {
    return name(select_for_sip(steering(), traffic));
  }
  std::string for_media(const Traffic& traffic = {}) const {
    return name(select_for_media(steering(), traffic));
  }

  Config config;
  State state;
  fsm::Time now;
  Opt<RegisterDue> request;
  std::map<std::string, Reason> reasons;

 private:
  /// "1.2 A2>C1 -A1 A2": registration and CSeq, the ends, and the contacts.
  static std::string text_of(const RegisterDue& due) {
    std::string text = std::to_string(due.registration) + "." + std::to_string(due.cseq) + " " +
                       name(due.source) + ">" + name(due.p_cscf);
    for (const ContactField& field : due.contacts) {
      text += (field.removed ? " -" : " ") + name(field.address);
      if (field.anchor) text += *field.anchor == AnchorKind::local ? "(local)" : "(central)";
    }
    return due.reg_id ? text + " reg-id" : text;
  }
};

}  // namespace n1n2::test
