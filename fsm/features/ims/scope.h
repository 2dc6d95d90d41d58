// One input's run, and what the library's parts ask of each other.
#pragma once

#include <algorithm>
#include <iterator>

#include <n1n2/ims.h>

namespace n1n2::ims::detail {

using address_policy::Block;
using address_policy::Mode;

struct Scope {
  /// It fails only if the heap is used up.
  template <MemberOf<fsm::Output> T>
  void emit(const T& event) const {
    (void)outbox.add(fsm::Output(event));
  }
  void discard(std::string_view reason) const { emit(fsm::Discarded{.reason = reason}); }

  const Config& config;
  State& state;
  fsm::Time now;
  fsm::Outbox& outbox;
};

/// The first element whose member has this value, or null.
template <class Elements, class Member, class Value>
auto find(Elements& elements, Member member, const Value& value) -> decltype(elements.data()) {
  const auto found = std::ranges::find(elements, value, member);
  return found != elements.end() ? found : nullptr;
}

template <class T, std::size_t Capacity, class Predicate>
void erase_if(SmallList<T, Capacity>& elements, const Predicate& goes) {
  for (std::size_t i = elements.size(); i-- > 0;) {
    if (goes(elements[i])) elements.erase(i);
  }
}

inline bool is_for_registration(const AddressState& held) {
  return held.decision && held.decision->registers;
}

// advice.cpp

enum class Source : std::uint8_t { smf, policy, ims };

/// Where a block or a hint has come, and so what it concerns unless it has a scope.
struct Occasion {
  Source source{};
  SessionState* session = nullptr;
  Opt<Octets<8>> default_scope{};
  /// A P-CSCF is then no hint.
  bool at_establishment = false;
};

/// An empty block for a bad one, which the host is told.
Block read_policy(const Scope& scope, Bytes policy);
/// `hints` are those that came beside the block, in standard IEs.
void take_advice(Scope& scope, const Occasion& occasion, const Block& block, Advice hints = {});
/// Gives a new address all that was said before it came.
void inherit_advice(Scope& scope, const SessionState& session, AddressState& added);
/// What holds of an address. Its own advice goes before what it has inherited.
Advice advice_of(const AddressState& held);

// addresses.cpp

void open_session(Scope& scope, const SessionOpened& opened);
void change_session(Scope& scope, const SessionChanged& changed);
void close_session(Scope& scope, std::uint8_t id);
void take_advertisement(Scope& scope, const AdvertisementReceived& received);
void expire_addresses(Scope& scope);
/// Decides anew for each address that is not for registration, and reports what changes.
void classify(Scope& scope);
/// Makes an address media-only, whatever the table says.
void demote(Scope& scope, const TransportAddress& address, Reason reason);
Uses uses_of(const AddressState& held);
bool is_retiring(const State& state, const AddressState& held);
/// The one that came for it, else its session's, else any of its family.
Opt<TransportAddress> p_cscf_for(const State& state, const AddressState& held);

// registration.cpp

/// Whether its address is still there, and for registration.
bool is_live(const State& state, const ContactState& contact);
void take_answer(Scope& scope, const RegisterAnswered& answer);
void expire_registrations(Scope& scope);
/// Gives up a REGISTER whose source is gone.
void drop_hopeless_attempt(Scope& scope);
/// Asks for the REGISTER that brings IMS nearer to the addresses' uses, unless one is under way.
void pursue_registration(Scope& scope);

}  // namespace n1n2::ims::detail
