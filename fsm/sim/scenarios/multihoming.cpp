// IMS on a multi-homed session. UPF1 faces the gNB, UPF2 anchors A1 and UPF3 anchors A2.
#include <n1n2/fsm/user_plane.h>
#include <n1n2/sim/multihoming.h>

#include "script.h"

#define A1 "2001:db8:1::1"
#define A2 "2001:db8:2::1"
#define C1 "2001:db8:f::1"
#define C2 "2001:db8:f::2"

namespace n1n2::sim::detail {
namespace {

using address_policy::Block;
using address_policy::Directive;
using address_policy::Mode;
using anchors::HintTiming;

constexpr const char* only_first = "1 registration of " A1 "; {1} on UPF2";
constexpr const char* media_only =
    "1 registration of " A1 "; media-only " A2 "; {1} on UPF2 UPF3 behind UPF1";
constexpr const char* two_contacts =
    "1 registration of " A1 " " A2 ", primary " A1 "; {1} on UPF2 UPF3 behind UPF1";
constexpr const char* two_registrations =
    "2 registrations of " A1 " " A2 ", primary " A1 "; {1} on UPF2 UPF3 behind UPF1";
constexpr const char* only_second = "1 registration of " A2 "; {1} on UPF3";

constexpr const char* registers = ">IMS REGISTER";
constexpr const char* advertisements = ">UE RouterAdvertisement";

/// The testbed, and the steps that its scenarios share.
class Lab {
 public:
  explicit Lab(Script& script) : s(script) {
    s.use({.spare_upfs = 2});
    plan = *add_multihoming(s.bed);
    s.faults.pfcp_failures = 1;
  }
  Lab(const Lab&) = delete;
  Lab& operator=(const Lab&) = delete;

  /// With the configurations as the scenario has left them.
  ~Lab() {
    s.finally([plan = plan](Experiment& it) {
      Parsed<void> installed = install(plan, it.testbed, it.scenario);
      if (!installed) it.scenario.set_up = [installed](Simulation&) { return installed; };
    });
  }

  ue::EstablishSession session(std::uint8_t id, std::uint8_t sst = 1) const {
    return {.id = id,
            .dnn = plan.smf.networks[0].dnn,
            .slice = Snssai{.sst = sst},
            .type = nas5gs::PduSessionType::ipv6};
  }
  anchors::AddAnchor add() const {
    return {.supi = s.supi, .pdu_session_id = 1, .upf = plan.upfs[2]};
  }
  anchors::RemoveAnchor remove(std::size_t upf_number) const {
    return {.supi = s.supi, .pdu_session_id = 1, .upf = plan.upfs[upf_number - 1]};
  }
  anchors::SendHints hints() const { return {.supi = s.supi, .pdu_session_id = 1}; }
  anchors::SendHints directive_for_parallel() const {
    anchors::SendHints command = hints();
    command.block = Block{.directive = Directive::register_address, .mode = Mode::parallel};
    return command;
  }

  void start_with_ims() const {
    s.start_registered();
    s.perform(s.ue, session(1));
    s.start_here();
  }
  void start_with_media_anchor() const {
    start_with_ims();
    s.perform(s.smf, add());
    s.start_here();
  }
  void start_in_parallel() const {
    start_with_ims();
    s.perform(s.smf, directive_for_parallel());
    s.perform(s.smf, add());
    s.start_here();
  }

  void count_pfcp(std::size_t established, std::size_t modified, std::size_t deleted) const {
    s.count("SMF> SessionEstablishmentRequest", established);
    s.count("SMF> SessionModificationRequest", modified);
    s.count("SMF> SessionDeletionRequest", deleted);
  }
  void expect_no_nas() const {
    s.never({">AMF UplinkNASTransport", "AMF> DlNasTransport", ">UE DlNasTransport"});
  }

  Script& s;
  Multihoming plan;
};

void first_registration(Script& s) {
  const Lab lab(s);
  s.start_registered();
  s.give(s.ue, lab.session(1));
  s.expect({"UE> PduSessionEstablishmentRequest", ">UE PduSessionEstablishmentAccept",
            ">UE RouterAdvertisement 2001:db8:1::/64",
            "UPF2>IMS REGISTER from=" A1 " to=" C1 " contact=" A1, "UE>SIP 200 REGISTER"});
  s.count("UE> PduSessionEstablishmentRequest", 1);
  s.count(">UE PduSessionEstablishmentAccept", 1);
  s.count(advertisements, 1);
  s.count(registers, 1);
  s.ends(only_first);
}

void without_voice_support(Script& s) {
  const Lab lab(s);
  s.bed.amfs[0].config.ims_voice = false;
  s.start_registered();
  s.give(s.ue, lab.session(1));
  s.expect({advertisements, "UE AddressReported first_address"});
  s.count(registers, 0);
  s.ends("not registered; {1} on UPF2");
}

void add_and_call(Script& s, bool marker) {
  const Lab lab(s);
  lab.start_with_ims();
  anchors::AddAnchor add = lab.add();
  add.marker = marker;
  s.give(s.smf, add);
  s.give_at_rest(lab.plan.phone, PlaceCall{});
  s.expect({">UE RouterAdvertisement 2001:db8:2::/64",
            "UE AddressReported media_only=true addition",
            "UPF2>IMS INVITE from=" A1 " contact=" A1 " audio=" A2, "UPF3>IMS RTP from=" A2,
            "UE>SIP RTP to=" A2});
  lab.count_pfcp(1, 3, 0);
  s.count("AMF>gNB PDUSessionResourceModifyRequest", 1);
  s.count(advertisements, 1);
  s.count(">UE option253=020101000000", marker ? 1 : 0);
  s.count(registers, 0);
  lab.expect_no_nas();
  s.ends(media_only);
}

void add_for_registering_ue(Script& s, bool told_to_skip) {
  Lab lab(s);
  lab.plan.ue.registers_additions = true;
  if (told_to_skip) lab.plan.smf.networks[0].standing_directive = Directive::skip;
  lab.start_with_ims();
  s.give(s.smf, lab.add());
  s.expect({advertisements, told_to_skip ? "UE AddressReported media_only=true smf_directive"
                                         : "UPF3>IMS REGISTER from=" A2 " to=" C1});
  s.count(registers, told_to_skip ? 0 : 1);
  s.ends(told_to_skip ? media_only : two_contacts);
}

void directed_parallel(Script& s) {
  const Lab lab(s);
  lab.start_with_ims();
  s.give(s.smf, lab.directive_for_parallel());
  s.give(s.smf, lab.add(), seconds(1));
  s.expect({">UE PduSessionModificationCommand", advertisements,
            "UPF3>IMS REGISTER from=" A2 " to=" C1 " contact=" A2 " reg-id=2"});
  s.count(">UE PduSessionModificationCommand", 1);
  s.count("UE> PduSessionModificationComplete", 1);
  s.count(registers, 1);
  s.ends(two_registrations);
}

void hint_and_add(Script& s, bool by_qos) {
  const Lab lab(s);
  lab.start_with_ims();
  anchors::SendHints hints = lab.hints();
  hints.signalling_qos = by_qos;
  if (!by_qos) hints.p_cscf = *Ipv6Address::parse(C2);
  s.give(s.smf, hints);
  s.give(s.smf, lab.add(), seconds(1));
  s.expect({">UE PduSessionModificationCommand", advertisements,
            by_qos ? ">IMS REGISTER from=" A2 " to=" C1 " contact=" A1 " contact=" A2
                   : ">IMS REGISTER from=" A2 " to=" C2 " contact=" A1 " contact=" A2});
  s.count(registers, 1);
  s.ends(two_contacts);
}

void late_directive(Script& s) {
  const Lab lab(s);
  lab.start_with_ims();
  anchors::SendHints hints = lab.hints();
  hints.block = Block{.scope = packets::network_of(*Ipv6Address::parse(A2)),
                      .directive = Directive::register_address};
  s.give(s.smf, lab.add());
  s.give(s.smf, hints, seconds(10));
  s.expect({"UE AddressReported media_only=true", ">UE PduSessionModificationCommand",
            "UE AddressReported for_registration=true scoped_smf_directive",
            ">IMS REGISTER from=" A2});
  s.count(registers, 1);
  s.ends(two_contacts);
}

void relocate(Script& s, bool combined) {
  const Lab lab(s);
  lab.start_with_ims();
  anchors::AddAnchor add = lab.add();
  add.replaces = anchors::Replacement{.upf = lab.plan.upfs[1], .combined = combined};
  s.give(s.smf, add);
  if (!combined)
    s.expect({">UE RouterAdvertisement 2001:db8:2::/64", "UE AddressReported media_only=true"});
  s.expect({">UE RouterAdvertisement 2001:db8:1::/64 preferred=0 valid=60",
            "UPF3>IMS REGISTER from=" A2 " contact=" A2 " expire=" A1, "UE AddressLost " A1});
  s.count(advertisements, combined ? 1 : 2);
  s.count(registers, 1);
  s.count("SIP>UE from=" A1, 0);
  s.ends(only_second);
}

void steer_and_fork(Script& s) {
  const Lab lab(s);
  lab.start_in_parallel();
  anchors::SendHints rules = lab.hints();
  rules.block = Block{.rules = {*address_policy::parse_rule("media=audio;use=2001:db8:1::/64"),
                                *address_policy::parse_rule("media=video;use=2001:db8:2::/64")}};
  s.give(s.smf, rules);
  s.give_at_rest(lab.plan.phone, PlaceCall{.video = true});
  s.give_at_rest(lab.plan.stub, PlaceCall{.fork = true});
  s.expect({">IMS INVITE from=" A1 " audio=" A1 " video=" A2, "UPF3>IMS RTP from=" A2,
            "IMS>UPF3 INVITE to=" A2, ">IMS 200 INVITE from=" A1});
  s.count(">IMS 200 INVITE", 1);
  s.count(">IMS 482 INVITE from=" A2, 1);
  s.count("UPF2>IMS RTP from=" A1, 2);
  s.count(registers, 0);
  s.ends(two_registrations);
}

void remove_anchor(Script& s) {
  const Lab lab(s);
  lab.start_in_parallel();
  s.give(s.smf, lab.remove(3));
  s.expect({">UE RouterAdvertisement 2001:db8:2::/64 withdrawn",
            "UPF2>IMS REGISTER from=" A1 " expire=" A2});
  s.count(advertisements, 1);
  s.count("AMF>gNB PDUSessionResourceModifyRequest", 1);
  lab.count_pfcp(0, 1, 2);
  s.count(registers, 1);
  s.ends(only_first);
}

void remove_media_anchor(Script& s) {
  const Lab lab(s);
  lab.start_with_media_anchor();
  s.give(s.smf, lab.remove(3));
  s.expect({">UE RouterAdvertisement 2001:db8:2::/64 withdrawn", "UE AddressLost " A2});
  s.count(registers, 0);
  s.ends(only_first);
}

void remove_first_anchor(Script& s) {
  const Lab lab(s);
  lab.start_with_media_anchor();
  s.give(s.smf, lab.remove(2));
  s.expect({"UE AddressLost " A1, "UE AddressReported for_registration=true survivor " A2,
            "UPF3>IMS REGISTER from=" A2 " contact=" A2 " expire=" A1});
  s.count(registers, 1);
  s.ends(only_second);
}

void classifier_invisible(Script& s) {
  const Lab lab(s);
  lab.start_with_ims();
  constexpr std::uint8_t edge_bits = 64;
  const auto edge = nas5gs::PacketFilterComponent::ipv6_remote_prefix(
      {*Ipv6Address::parse("2001:db8:e::"), edge_bits});
  const nas5gs::PacketFilter filter = {.components = std::span(&edge, 1)};
  s.give(s.smf, anchors::AddClassifiedAnchor{.supi = s.supi,
                                             .pdu_session_id = 1,
                                             .upf = lab.plan.upfs[2],
                                             .filters = std::span(&filter, 1)});
  s.expect({"SMF>UPF3 SessionEstablishmentRequest", "SMF AnchorAdded"});
  s.count(advertisements, 0);
  s.count(registers, 0);
  s.count("UE>", 0);
  lab.expect_no_nas();
  s.ends("1 registration of " A1 "; {1} on UPF2 UPF3 behind UPF1");
}

#define B1 "2001:db8:1:1::1"

void second_session(Script& s, std::uint8_t sst) {
  const Lab lab(s);
  const auto slices = SmallList<Snssai, 8>::of({{.sst = 1}, {.sst = 2}});
  (void)s.bed.gnbs[0].config.slices.assign(slices);
  (void)s.bed.amfs[0].config.slices.assign(slices);
  s.bed.subscribers[0].slices = s.bed.ues[0].config.requested_nssai = slices;
  lab.start_with_ims();
  s.give(s.ue, lab.session(2, sst));
  s.expect(
      {">UE PduSessionEstablishmentAccept {2}", advertisements,
       sst == 1 ? "UE AddressReported media_only=true " B1 : ">IMS REGISTER from=" B1 " reg-id=2"});
  s.count(registers, sst == 1 ? 0 : 1);
  s.ends(sst == 1 ? "1 registration of " A1 "; media-only " B1 "; {1} on UPF2; {2} on UPF2"
                  : "2 registrations of " A1 " " B1 ", primary " A1 "; {1} on UPF2; {2} on UPF2");
}

/// The same G-PDU, with a first policy TLV that runs past the end of its option.
Result<Bytes> with_overrun(Bytes datagram, Arena& arena) {
  Result<packets::Gtpu> message = packets::read_gtpu(datagram);
  if (!message) return message.error();
  Result<packets::Advertisement> advertisement =
      packets::read_advertisement(message->payload, arena);
  if (!advertisement) return advertisement.error();
  for (packets::OtherOption& option : advertisement->other_options.edit(arena))
    option.contents.edit(arena)[1] = UINT8_MAX;
  message->payload = packets::write_advertisement(*advertisement, arena).value_or({});
  return packets::write_gtpu(*message, arena);
}

void bad_input(Script& s) {
  const Lab lab(s);
  // What the SMF sends to UPF3 loses its route, and takes a way that damages and repeats it.
  const NodeId anchor = s.bed.upfs[2].node;
  const TransportAddress tunnel = {.ipv4 = s.bed.upfs[2].config.n3_address};
  s.bed.network.remove_routes(s.smf, anchor);
  s.bed.network.add_watcher(
      s.smf, [=](const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
        for (const fsm::Output& output : outbox) {
          const auto* sent = output.as<user_plane::SendGtpu>();
          if (sent == nullptr || sent->to != tunnel) continue;
          HeapArena arena;
          const user_plane::GtpuReceived damaged = {
              with_overrun(sent->bytes, arena).value_or(sent->bytes)};
          watch.pass_on(anchor, damaged);
          watch.pass_on(anchor, damaged);
        }
      });
  lab.start_with_ims();
  s.give(s.smf, lab.add());
  s.expect({">UE RouterAdvertisement option253=02ff01000000", "UE Discarded TLV"});
  s.count(advertisements, 2);
  s.count("UE AddressReported media_only=true", 1);
  s.count("UE AddressReported", 1);
  s.count(registers, 0);
  s.ends(media_only);
}

void without_multi_homing(Script& s) {
  Lab lab(s);
  lab.plan.ue.multi_homing = false;
  lab.start_with_ims();
  s.give(s.smf, lab.add());
  s.expect({"SMF CommandRefused AddAnchor"});
  s.count("SMF>", 0);
  s.ends(only_first);
}

/// The SMF's own policy supplies the hint, by NAS, so that it races with the advertisement.
void hint_by_policy(Script& s, HintTiming timing) {
  Lab lab(s);
  lab.plan.smf.networks[0].hints = {.p_cscf = anchors::PcscfPolicy::always,
                                    .directive = true,
                                    .carrier = anchors::HintCarrier::nas,
                                    .timing = timing};
  lab.start_with_ims();
  s.give(s.smf, lab.add());
  constexpr const char* hint = ">UE PduSessionModificationCommand";
  if (timing == HintTiming::before_prefix) s.expect({hint});
  s.expect({advertisements});
  if (timing == HintTiming::after_prefix) s.expect({hint});
  s.expect({">IMS REGISTER from=" A2 " to=" C2});
  s.count(hint, 1);
  s.count(registers, 1);
  s.ends(two_contacts);
}

void register_rejected(Script& s) {
  Lab lab(s);
  lab.plan.ue.registers_additions = true;
  lab.start_with_ims();
  s.perform(lab.plan.stub, AnswerRegisters{.status = 403});
  s.start_here();
  s.give(s.smf, lab.add());
  s.expect({">IMS REGISTER from=" A2, "IMS> 403 REGISTER",
            "UE AddressReported media_only=true rejected"});
  s.count(registers, 1);
  s.ends(media_only);
}

constexpr Scripted scripts[] = {
    {"first-registration", "An IMS session, its prefix, and one REGISTER", first_registration},
    {"first-registration-no-vops", "Without IMS VoPS the gate stays shut", without_voice_support},
    {"skip-on-added-anchor", "An added prefix carries a call's media, with no REGISTER",
     [](Script& s) { add_and_call(s, true); }},
    {"skip-on-unmarked-anchor", "The same with no marker",
     [](Script& s) { add_and_call(s, false); }},
    {"standing-skip", "A directive in the Accept overrules a UE that registers additions",
     [](Script& s) { add_for_registering_ue(s, true); }},
    {"configured-to-register", "The same UE without the directive",
     [](Script& s) { add_for_registering_ue(s, false); }},
    {"directed-parallel", "A directive brings a second registration", directed_parallel},
    {"implicit-register", "A new P-CSCF has the next prefix added as a contact",
     [](Script& s) { hint_and_add(s, false); }},
    {"implicit-register-by-qos", "So does a flow of 5QI 5",
     [](Script& s) { hint_and_add(s, true); }},
    {"late-directive", "A media-only address is registered when the SMF says so", late_directive},
    {"hint-before-prefix", "The SMF's policy sends a P-CSCF ahead of the prefix",
     [](Script& s) { hint_by_policy(s, HintTiming::before_prefix); }},
    {"hint-with-prefix", "The same, at once, so that either may come first",
     [](Script& s) { hint_by_policy(s, HintTiming::with_prefix); }},
    {"hint-after-prefix", "The same, behind it",
     [](Script& s) { hint_by_policy(s, HintTiming::after_prefix); }},
    {"register-rejected", "IMS refuses the added address, which stays media-only",
     register_rejected},
    {"relocate-and-replace", "A second advertisement retires the old prefix",
     [](Script& s) { relocate(s, false); }},
    {"relocate-combined", "One advertisement adds and retires",
     [](Script& s) { relocate(s, true); }},
    {"steer-and-fork", "Rules part audio from video, and choose a fork's branch", steer_and_fork},
    {"remove-anchor", "A removed contact is deregistered from the survivor", remove_anchor},
    {"remove-media-anchor", "A media-only address goes with no SIP", remove_media_anchor},
    {"remove-first-anchor", "A media-only survivor replaces the only contact", remove_first_anchor},
    {"classifier-invisible", "The UE sees nothing of an uplink classifier", classifier_invisible},
    {"second-session", "A second IMS session in the slice is an addition",
     [](Script& s) { second_session(s, 1); }},
    {"second-session-other-slice", "In another slice it is registered in parallel",
     [](Script& s) { second_session(s, 2); }},
    {"bad-input", "An advertisement with an overrunning TLV comes twice", bad_input},
    {"add-without-multi-homing", "No anchor is added for a UE without MH6-PDU",
     without_multi_homing},
};

}  // namespace

std::span<const Scripted> multihoming_scenarios() {
  return has_sip() ? std::span<const Scripted>(scripts) : std::span<const Scripted>();
}

}  // namespace n1n2::sim::detail
