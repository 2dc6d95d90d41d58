// Groups are provisioned by an AF and by OAM, and are bound to their NEF.
#include "exposure_script.h"

namespace n1n2::sim::detail {
namespace {

void start_without_group(ExposureScript& x) {
  x.provision_identities();
  x.register_members();
  x.s.start_here();
}

/// For every other member, from the first.
Command by_af(const ExposureScript& x, nef::Operation operation, std::uint64_t group_ambr) {
  std::vector<nef::ExternalId> gpsis;
  for (std::size_t i = 0; i < x.s.bed.ues.size(); i += 2) gpsis.push_back(x.gpsi(i));
  return x.invoke(x.source, nef::ProvisionGroup{1, "af-1", operation, x.external_group, gpsis,
                                                x.policy(group_ambr)});
}

/// For the rest.
Command by_oam(const ExposureScript& x, nef::Operation operation, std::uint64_t group_ambr) {
  return x.invoke(x.s.udm, nef::StoreGroup{.operation = operation,
                                           .data = {.group = "0000000b-001-01-01",
                                                    .policy = x.policy(group_ambr)},
                                           .filter = nef::Traits{.owner = "odd"}});
}

constexpr std::uint64_t slow = 10'000'000;
constexpr std::uint64_t fast = 20'000'000;

void expect_af_flow(Script& s) {
  s.expect({"AF>NEF ProvisionGroup", "NEF>UDM AuthorizeGroup", "NEF>UDM StoreGroup",
            "UDM>PCF GroupProvisioned", "PCF>AMF DeliverUePolicy", "AMF>gNB ue_policy"});
}

constexpr Scripted scripts[] = {
    {"group-provision-both-ways", "An AF and then OAM provision a group, and OAM deletes its own",
     [](Script& s) {
       ExposureScript x(s, 10, {"NEF"});
       start_without_group(x);
       s.perform(x.af, by_af(x, nef::Operation::create, slow));
       s.give(x.net.oam, by_oam(x, nef::Operation::create, slow));
       s.give_at_rest(x.net.oam, by_oam(x, nef::Operation::remove, slow));
       expect_af_flow(s);
       s.expect({"OAM>UDM StoreGroup", "UDM>PCF GroupProvisioned", "OAM>UDM StoreGroup",
                 "UDM>PCF GroupProvisioned"});
       s.count("UDM>PCF GroupProvisioned", 3);
       s.ends("1 group");
     }},
    {"af-group-provision", "The PCF, given only the ID, fetches the group and informs the others",
     [](Script& s) {
       ExposureScript x(s, 3, {"NEF"});
       x.net.udm.config.notifies_id_only = true;
       start_without_group(x);
       s.give(x.af, by_af(x, nef::Operation::create, slow));
       expect_af_flow(s);
       s.count("PCF>UDM GetGroup", 1);
       s.count("PCF> PolicyChanged", 2);
       s.count("PCF>NSSF RegisterGroup", 1);
       s.count("AMF>gNB ue_policy", 2);
       s.ends("1 group");
     }},
    {"managed-group-provision", "OAM creates, modifies and deletes; the AMF and the SMF follow",
     [](Script& s) {
       ExposureScript x(s, 3, {"NEF"});
       start_without_group(x);
       s.give(x.net.oam, by_oam(x, nef::Operation::create, slow));
       s.give_at_rest(x.net.oam, by_oam(x, nef::Operation::modify, fast));
       s.give_at_rest(x.net.oam, by_oam(x, nef::Operation::remove, fast));
       s.expect({"OAM>UDM StoreGroup", "UDM>PCF GroupProvisioned", "UDM>AMF GroupProvisioned",
                 "AMF>PCF SubscribePolicy", "UDM>NRF RegisterGroup", "AMF>PCF SubscribePolicy",
                 "AMF>PCF UnsubscribePolicy"});
       s.count("UDM>PCF GroupProvisioned", 3);
       s.count("SMF>PCF SubscribePolicy", 2);
       s.count("UDM>NRF RegisterGroup", 3);
       s.ends("0 groups");
     }},
    {"managed-group-discovery", "The UDM finds the AMF and the SMF at the NRF, and records them",
     [](Script& s) {
       ExposureScript x(s, 3, {"NEF"});
       x.net.udm.config.functions.amf = x.net.udm.config.functions.smf = 0;
       x.provision_identities();
       s.perform(s.amf, x.invoke(x.net.nrf, nef::RegisterFunction{nef::FunctionKind::amf}));
       s.perform(s.smf, x.invoke(x.net.nrf, nef::RegisterFunction{nef::FunctionKind::smf}));
       s.start_here();
       s.give(x.net.oam, by_oam(x, nef::Operation::create, slow));
       s.expect({"OAM>UDM StoreGroup", "UDM>NRF DiscoverFunctions", "UDM>PCF GroupProvisioned",
                 "UDM>AMF GroupProvisioned", "UDM>NRF RegisterGroup"});
       s.count("> SubscribePolicy", 2);
       s.ends("1 group");
     }},
    {"nef-group-binding", "The first member's AMF and SMF bind to the NEF, which then finds them",
     [](Script& s) {
       ExposureScript x(s, 3, {"NEF"});
       x.net.amf.config.binds_groups = x.net.smf.config.binds_groups = true;
       for (nef::Functions* known : {&x.net.udm.config.functions, &x.net.nefs[0].config.functions})
         known->amf = known->smf = 0;
       x.provision_identities();
       s.perform(x.net.oam, x.invoke(s.udm, x.whole_group()));
       x.open();
       s.start_here();
       x.register_members();
       s.give(s.ue, s.session());
       s.expect({"AMF>UDM GetGroup", "AMF>UDM RegisterServing", "AMF>NEF BindGroup",
                 "NEF>UDM Translate", "NEF>AMF SubscribeEvents",
                 "AF EventReceived kind=registration", "SMF>NEF BindGroup",
                 "NEF>SMF SubscribeEvents"});
       s.count("AMF>UDM GetGroup", 1);
       s.ends("context 1 of AF at NEF; 1 group");
     }},
    {"nef-event-exposure", "A member's release and deregistration reach the AF, under its GPSI",
     [](Script& s) {
       ExposureScript x(s, 3, {"NEF"});
       x.bring_up();
       s.perform(s.ue, s.session());
       x.open();
       s.start_here();
       s.give(s.ue, ue::Deregister{});
       s.expect({"SMF>NEF NotifyNef", "NEF>AF NotifyAf", "AF>NEF EventTaken", "NEF>SMF NoContent"});
       s.count("AF EventReceived kind=session_released msisdn-15550101", 1);
       s.count("AF EventReceived kind=deregistration", 1);
       s.ends("context 1 of AF at NEF; 1 group");
     }},
};

}  // namespace

std::span<const Scripted> provisioning_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
