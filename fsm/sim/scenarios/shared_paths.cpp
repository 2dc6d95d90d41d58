// Shared sessions behind an intermediate UPF, and with one address for all.
#include "group.h"

namespace n1n2::sim::detail {
namespace {

void cross_n9(Script& s) {
  Group group(s, 1, 0, 1);
  const fsm::LinkId anchor = s.link(s.smf, s.upf);
  s.bed.smfs[0].config.data_networks[0].upf = anchor;
  group.fleet.smf.intermediate_upfs = {
      {.anchor = anchor, .link = s.link(s.smf, s.bed.upfs[1].node), .reuses_teid = true}};
  const groups::GroupPolicy usual = group.fleet.policy;
  groups::GroupPolicy mobile = usual;
  mobile.independently_mobile = true;
  groups::GroupPolicy intercepted = usual;
  intercepted.intercepted = true;
  group.fleet.gnbs[s.gnb].standing_tunnels = {group.id};
  group.start_registered();

  std::uint8_t id = session_id;
  for (const groups::GroupPolicy& next : {mobile, intercepted, usual}) {
    group.give_each(s.session(id), id == session_id ? 1 : 0);
    group.give_each(ue::ReleaseSession{id++}, 0);
    s.give_at_rest(group.fleet.pcf, groups::SetGroupPolicy{group.id, next});
  }
  s.give_at_rest(s.smf, groups::PrepareSharedSession{group.id, s.session().dnn,
                                                     s.bed.amfs[0].config.slices[0]});
  group.give_each(s.session(id), 0);

  s.expect({"SMF>UPF2 SessionEstablishmentRequest", "SMF>UPF1 SessionEstablishmentRequest",
            "SMF>UPF2 SessionModificationRequest", "SMF SharedSessionOpened mode=shared",
            "SMF>UPF1 SessionDeletionRequest", "SMF>UPF2 SessionDeletionRequest",
            "SMF SharedSessionOpened mode=hybrid", "SMF SharedSessionOpened mode=dedicated",
            "SMF SharedSessionOpened mode=hop_on"});
  s.count("SMF>UPF1 SessionEstablishmentRequest", 4);
  s.count("SMF>UPF2 SessionEstablishmentRequest", 4);
  s.count("SMF>UPF1 SessionDeletionRequest", 3);
  s.count("SMF>UPF2 SessionDeletionRequest", 3);
  group.ends_in_service("4", "hop_on, 10 Mbit/s", "gNB");
}

void share_address(Script& s) {
  Group group(s);
  s.bed.smfs[0].config.data_networks[0].session_types = {nas5gs::PduSessionType::ipv6};
  group.fleet.policy.sharing.shares_address = true;
  group.start_registered();
  ue::EstablishSession request = s.session(session_id);
  request.type = nas5gs::PduSessionType::ipv6;
  group.give_each(request, 1);

  s.expect(
      {"SMF>UPF SessionEstablishmentRequest", "SMF>PCF ReportAddresses", "PCF AddressesLearned"});
  s.count("SMF>UPF SessionEstablishmentRequest", 1);
  s.count("PCF AddressesLearned", group.size);
  group.ends_in_service("1", "shared, 10 Mbit/s", "gNB");
}

constexpr Scripted all[] = {
    {"shared-session-n9", "Each of the four tunnel modes in turn, behind an intermediate UPF",
     cross_n9},
    {"shared-address-ten", "All have one IPv6 address and a flow label each, which the PCF learns",
     share_address},
};

}  // namespace

std::span<const Scripted> shared_path_scenarios() { return all; }

}  // namespace n1n2::sim::detail
