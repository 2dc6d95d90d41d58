// What tells the members' packets apart, and what the PCF hears of that: an address each, or one
// for all and a flow label each.
#include "sharing.h"

namespace n1n2::groups::sharing {
namespace {

using smf::detail::UeAddress;

/// RFC 6437 §2: it has 20 bits, and 0 stands for none.
constexpr std::uint32_t max_flow_label = 0xfffff;

// It goes round, so that a new member does not get the late packets of one that has left.
std::uint32_t next_flow_label(const SharedStep& scope) {
  std::uint32_t& label = scope.shared.last_flow_label;
  const auto has_it = [&](SmContextRef id) {
    return scope.records.member(id)->flow_label == label;
  };
  do {
    label = label % max_flow_label + 1;
  } while (std::ranges::any_of(scope.pool().get(scope.shared.members), has_it));
  return label;
}

}  // namespace

void lend_address(const SharedStep& scope, SharingSession& member) {
  if (!scope.shared.prefix) return;
  UeAddress& address = scope.core.pool.get(scope.session(member.id).session.addresses).front();
  scope.core.addresses.give_back(address);
  address = {.ipv6_prefix = scope.shared.prefix, .borrowed = true};
  member.flow_label = next_flow_label(scope);
}

MemberTag tag_of(const smf::detail::Core& core, const SharingSession& member) {
  const UeAddress address = addresses_of(core.pool, *core.sessions.find(member.id));
  MemberTag tag = {
      .ipv4 = address.ipv4, .number = uplink_pdr(member), .flow_label = member.flow_label};
  if (address.ipv6_prefix) {
    Octets<8> prefix{};
    std::ranges::copy(std::span(address.ipv6_prefix->octets).first<8>(), prefix.begin());
    tag.ipv6_prefix = prefix;
  }
  return tag;
}

bool reports_addresses(const SharingGroup& group) {
  return group.watches_policy && group.policy &&
         (group.policy->sharing.wants_addresses || group.policy->sharing.shares_address);
}

ReportAddresses report_of(const GroupStep& scope) {
  ReportAddresses report = {.group = scope.group.name,
                            .sequence = ++scope.records.table<SharingNode>().create(0).last_report};
  for (const SharedId shared : scope.group.sessions) {
    for (const SmContextRef id : scope.pool().get(scope.records.shared(shared)->members)) {
      const SharingSession& member = *scope.records.member(id);
      if (member.state == MemberState::joining) continue;
      const SessionStep own = scope.session(id);
      report.members.append(scope.step.arena, {own.session.supi, own.five_gs().pdu_session_id,
                                               shared, tag_of(scope.core, member)});
    }
  }
  return report;
}

}  // namespace n1n2::groups::sharing
