// The network moves a context to another NEF: by plan, after a failure, and through CAPIF.
#include "exposure_script.h"

namespace n1n2::sim::detail {
namespace {

constexpr const char* moved = "context 1 of AF at T-NEF; 1 group";

void start_served(ExposureScript& x) {
  x.bring_up();
  x.open();
  x.s.start_here();
  x.s.ends(moved);
}

void relocate(ExposureScript& x, const nef::Relocate& order, bool source_down = false) {
  x.s.give(x.s.smf, nef::RelocateNef{x.source, order, source_down});
}

void one_event(ExposureScript& x, fsm::Duration after) {
  x.event(after);
  x.s.count("AF EventReceived", 1);
}

void redirect(Script& s, std::size_t members, nef::Style style) {
  ExposureScript x(s, members);
  start_served(x);
  relocate(x, {.scope = {.group = x.external_group}, .style = style});
  s.expect({"SMF>S-NEF Relocate", "S-NEF>T-NEF CreateContext", "S-NEF>AF UpdateAfContext",
            "S-NEF>UDM Redirect"});
  if (style == nef::Style::redirect) {
    s.expect({"UDM>PCF Redirect", "UDM>AMF Redirect", "UDM>S-NEF NoContent"});
  } else {
    s.expect({"S-NEF>PCF Redirect", "S-NEF>AMF Redirect"});
  }
  s.expect({"S-NEF>SMF Relocated"});
  x.count_subscriptions("T-NEF", 0, 0);
  x.count_subscriptions("S-NEF", 0, 0);
  s.count("> Redirect", 3);
  if (members != 10) one_event(x, ms(8));
}

void expect_move(ExposureScript& x) {
  x.s.expect({"S-NEF>T-NEF CreateContext", "T-NEF>SMF SubscribeEvents",
              "T-NEF>S-NEF ContextCreated", "S-NEF>AF UpdateAfContext", "AF>S-NEF NoContent",
              "S-NEF>SMF UnsubscribeEvents"});
  x.count_subscriptions("T-NEF", 1, 0);
  x.count_subscriptions("S-NEF", 0, 1);
}

void expect_takeover(Script& s) {
  s.expect({"SMF>T-NEF TakeOver", "T-NEF>UDSF FetchContexts", "T-NEF>SMF SubscribeEvents",
            "T-NEF>AF UpdateAfContext", "T-NEF>SMF Relocated"});
}

void source_down_recovery(Script& s) {
  ExposureScript x(s, 10);
  x.use_storage();
  x.net.stranded = {2};
  x.bring_up();
  x.open(1);
  x.open(2);
  s.perform(x.source, nef::Halt{});
  s.start_here();
  relocate(x, {.scope = {.context = 1}}, true);
  s.give_at_rest(x.net.storage, nef::FailStorage{});
  s.give_at_rest(s.smf, nef::RelocateNef{x.source, {.scope = {.context = 2}}, true});
  expect_takeover(s);
  s.expect({"T-NEF>UDSF FetchContexts", "SMF RelocationEnded cause=storage_error"});
  x.count_subscriptions("T-NEF", 1, 0);
  s.never({">S-NEF"});
  s.ends("context 1 of AF at T-NEF; context 2 of AF at none; 1 group");
}

/// The first AF's filter matches S-NEF, and the second's does not.
void start_with_capif(ExposureScript& x) {
  Script& s = x.s;
  x.use_storage(true);
  x.bring_up();
  x.open();
  s.perform(x.af, x.invoke(x.net.capif, nef::SubscribeNefEvents{{.zone = "west"}}));
  s.perform(x.net.afs[1].node, x.invoke(x.net.capif, nef::SubscribeNefEvents{{.zone = "east"}}));
  s.expect({">CAPIF ReportUnavailable", "CAPIF>T-NEF TakeOver", "T-NEF>UDSF FetchContexts",
            "T-NEF>CAPIF Relocated", "CAPIF>AF NefEvent", "AF>CAPIF NoContent"});
  s.count("> FetchContexts", 1);
  s.count("> NefEvent", 1);
  s.never({"> Subscribe", "> CreateInfluence", "> UpdateAfContext"});
  s.ends(moved);
}

void capif_failover(Script& s, std::size_t members) {
  ExposureScript x(s, members, {"S-NEF", "T-NEF"}, {"AF", "AF2"});
  start_with_capif(x);
  s.perform(x.source, nef::Halt{});
  s.start_here();
  s.give(x.net.oam, x.invoke(x.net.capif, nef::ReportUnavailable{x.source}));
  x.count_subscriptions("T-NEF", 1, 1);
  if (members != 10) one_event(x, {});
}

constexpr Scripted scripts[] = {
    {"group-nef-relocate-ten", "Twelve messages move a group, and nobody subscribes again",
     [](Script& s) { redirect(s, 10, nef::Style::redirect); }},
    {"group-nef-relocate", "The same, with an event on the way",
     [](Script& s) { redirect(s, 3, nef::Style::redirect); }},
    {"group-nef-relocate-by-source", "S-NEF, and not the UDM, tells the PCF and the AMF",
     [](Script& s) { redirect(s, 3, nef::Style::redirect_by_source); }},
    {"cp-relocate-scheduled", "The move starts at 5 s; an event in its midst reaches the AF once",
     [](Script& s) {
       ExposureScript x(s, 10);
       start_served(x);
       relocate(x, {.delay = seconds(5), .reason = nef::Reason::maintenance});
       one_event(x, fsm::Duration(5'008'500));
       expect_move(x);
       s.count("SMF> NotifyNef", 2);
       s.never({"S-NEF>AF NotifyAf"});
     }},
    {"cp-nef-relocate", "T-NEF subscribes before the AF changes over, and S-NEF cancels after",
     [](Script& s) {
       ExposureScript x(s, 3);
       start_served(x);
       relocate(x, {.reason = nef::Reason::load});
       one_event(x, ms(6));
       expect_move(x);
     }},
    {"nef-self-relocate", "S-NEF selects its successor itself",
     [](Script& s) {
       ExposureScript x(s, 3);
       start_served(x);
       s.give(x.source, nef::MoveContexts{{.reason = nef::Reason::load}});
       one_event(x, ms(6));
       s.expect({"S-NEF>NRF DiscoverNefs"});
       expect_move(x);
     }},
    {"context-by-reference", "T-NEF fetches the context from storage",
     [](Script& s) {
       ExposureScript x(s, 3);
       x.use_storage();
       start_served(x);
       relocate(x, {.target = x.target, .by_reference = true});
       one_event(x, ms(6));
       expect_move(x);
       s.count("T-NEF>UDSF FetchContexts", 1);
     }},
    {"relocation-vs-reselection", "An AF that is selecting refuses the move, which is undone",
     [](Script& s) {
       ExposureScript x(s, 3, {"S-NEF", "T-NEF", "NEF3"});
       start_served(x);
       relocate(x, {.target = x.target});
       s.give(x.af, nef::Reselect{.context = 1, .nef = x.net.nefs[2].node}, ms(3));
       s.expect({"AF>S-NEF Failure busy", "S-NEF>T-NEF ReleaseContexts",
                 "SMF RelocationEnded cause=busy"});
       s.ends("context 1 of AF at NEF3; 1 group");
     }},
    {"relocation-vs-relocation", "The second of two overlapping relocations gets busy",
     [](Script& s) {
       ExposureScript x(s, 3, {"S-NEF", "T-NEF", "NEF3"});
       start_served(x);
       relocate(x, {.target = x.target});
       s.give(s.amf, nef::RelocateNef{x.source, {.target = x.net.nefs[2].node}}, ms(1));
       s.expect({"S-NEF>AMF Failure busy", "S-NEF>SMF Relocated"});
       s.never({">NEF3"});
     }},
    {"source-down-recovery", "T-NEF takes over from storage; then storage fails, and it cannot",
     source_down_recovery},
    {"source-down-relocate", "An event that S-NEF never takes goes to T-NEF after the takeover",
     [](Script& s) {
       ExposureScript x(s, 3);
       x.use_storage();
       start_served(x);
       s.perform(x.source, nef::Halt{});
       relocate(x, {}, true);
       one_event(x, {});
       expect_takeover(s);
       x.count_subscriptions("T-NEF", 1, 0);
     }},
    {"source-fails-relocating", "S-NEF fails in the middle of a move, so the SMF turns to T-NEF",
     [](Script& s) {
       ExposureScript x(s, 3);
       x.use_storage();
       start_served(x);
       relocate(x, {.target = x.target});
       s.give(x.source, nef::Halt{}, ms(3));
       s.expect({"S-NEF>T-NEF CreateContext"});
       expect_takeover(s);
     }},
    {"capif-failover-transparent", "CAPIF replaces a failed NEF, and the AF resubmits nothing",
     [](Script& s) { capif_failover(s, 10); }},
    {"capif-nef-failover", "The same, with an event on the way",
     [](Script& s) { capif_failover(s, 3); }},
    {"capif-nef-retires", "S-NEF unpublishes itself, and cancels its own subscriptions",
     [](Script& s) {
       ExposureScript x(s, 3, {"S-NEF", "T-NEF"}, {"AF", "AF2"});
       for (auto& member : x.net.nefs) member.config.nrf = 0;
       start_with_capif(x);
       s.start_here();
       s.give(x.source, nef::Retire{.cancels = true});
       x.count_subscriptions("T-NEF", 1, 0);
       x.count_subscriptions("S-NEF", 0, 1);
     }},
};

}  // namespace

std::span<const Scripted> nef_relocation_scenarios() { return scripts; }

}  // namespace n1n2::sim::detail
