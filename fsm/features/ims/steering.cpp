// The choice of an address for a request or a media stream.
#include <functional>
#include <vector>

#include "scope.h"

namespace n1n2::ims {

using namespace detail;

namespace {

using address_policy::AnchorKind;
using address_policy::Primary;
using address_policy::Rule;

/// In the order of `Steering::addresses`.
using Candidates = std::vector<const Address*>;

template <class Predicate>
Candidates candidates(const Steering& steering, const Traffic& traffic, const Predicate& suits) {
  Candidates all;
  for (const Address& each : steering.addresses) {
    const bool reaches =
        !traffic.destination || contains(packets::Prefix{each.address}, *traffic.destination);
    if (reaches && suits(each)) all.push_back(&each);
  }
  return all;
}

/// Keeps those that suit, unless none does.
template <class Predicate>
void prefer(Candidates& all, const Predicate& suits) {
  if (std::ranges::any_of(all, suits)) std::erase_if(all, std::not_fn(suits));
}

const Address* by_rule(const Steering& steering, const Traffic& traffic, const Candidates& all) {
  for (const Rule& rule : steering.rules) {
    if (!matches(rule, traffic)) continue;
    for (const Address* each : all) {
      if (contains(rule.use, each->address)) return each;
    }
  }
  return nullptr;
}

const Address& primary_of(const Candidates& contacts, Primary primary) {
  const auto place = [](const Address* each) { return *each->contact; };
  switch (primary) {
    case Primary::newest: return *std::ranges::max(contacts, {}, place);
    case Primary::original_address: return *contacts.front();
    case Primary::added_address: return *contacts.back();
    default: return *std::ranges::min(contacts, {}, place);
  }
}

Address describe(const State& state, const AddressState& held) {
  Address address = {.address = held.address,
                     .session = held.session,
                     .uses = uses_of(held),
                     .retiring = is_retiring(state, held),
                     .anchor = advice_of(held).anchor,
                     .routes = held.routes};
  std::uint8_t place = 0;
  for (const ContactState& contact : state.contacts) {
    if (!is_live(state, contact)) continue;
    if (contact.address == held.address) {
      address.contact = place;
      address.p_cscf = contact.p_cscf;
    }
    ++place;
  }
  return address;
}

}  // namespace

bool matches(const Rule& rule, const Traffic& traffic) {
  const auto word = [](const auto& wanted, std::string_view given) {
    return wanted.empty() || std::ranges::equal(wanted, given);
  };
  const auto number = [](const auto& wanted, const auto& given) {
    return !wanted || wanted == given;
  };
  return word(rule.method, traffic.method) && word(rule.media, traffic.media) &&
         word(rule.service, traffic.service) &&
         (!rule.destination || contains(*rule.destination, traffic.destination.value_or({}))) &&
         number(rule.protocol, traffic.protocol) && number(rule.source_port, traffic.source_port) &&
         number(rule.destination_port, traffic.destination_port) &&
         rule.direction.value_or(traffic.direction) == traffic.direction;
}

Opt<Address> select_for_sip(const Steering& steering, const Traffic& traffic) {
  Candidates contacts =
      candidates(steering, traffic, [](const Address& each) { return each.contact.has_value(); });
  if (contacts.empty()) return {};
  switch (steering.sip) {
    case SipChoice::first: return primary_of(contacts, Primary::oldest);
    case SipChoice::last: return primary_of(contacts, Primary::newest);
    case SipChoice::central:
      // An anchor of which nothing was said is more likely central than one said to be local.
      prefer(contacts, [](const Address* each) { return each->anchor == AnchorKind::central; });
      prefer(contacts, [](const Address* each) { return !each->anchor; });
      return primary_of(contacts, Primary::original_address);
    default: break;
  }
  const Address* chosen = by_rule(steering, traffic, contacts);
  return chosen != nullptr ? *chosen : primary_of(contacts, steering.primary);
}

Opt<Address> select_for_media(const Steering& steering, const Traffic& traffic) {
  Candidates all =
      candidates(steering, traffic, [](const Address& each) { return each.uses.for_media; });
  if (all.empty()) return {};
  if (steering.media_only_first)
    prefer(all, [](const Address* each) { return each->uses.media_only && !each->retiring; });
  if (const Address* chosen = by_rule(steering, traffic, all)) return *chosen;
  prefer(all, [](const Address* each) { return !each->retiring; });
  return *all.back();
}

Steering steering_of(const Config& config, const State& state) {
  Steering steering = {.sip = config.sip, .media_only_first = config.media_only_first};
  for (const AddressState& held : state.addresses)
    (void)steering.addresses.push_back(describe(state, held));
  const NetworkSteering sources[] = {
      state.from_ims.value_or({}), state.from_smf.value_or({}), {config.primary, config.rules}};
  Opt<Primary> primary;
  for (const NetworkSteering& source : sources) {
    if (!primary) primary = source.primary;
    for (const Rule& rule : source.rules) (void)steering.rules.push_back(rule);
  }
  steering.primary = *primary;
  return steering;
}

}  // namespace n1n2::ims
