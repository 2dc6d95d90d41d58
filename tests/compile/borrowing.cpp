// Borrowing a temporary does not compile. Each refused line has a control, in the same order, that
// differs only in naming the value.
#include <string>
#include <vector>

#include <n1n2/ngap.h>

namespace n1n2::test {

using namespace ngap;
using Item = PduSessionResourceItemCxtRelCpl;
using Items = std::vector<Item>;
using Wire = std::vector<std::uint8_t>;
using Rate = UeAggregateMaximumBitRate;
using Transfer = PduSessionResourceReleaseCommandTransfer;
using Release = PduSessionResourceToReleaseItemRelCmd;
using Downlink = DownlinkNasTransport;

template <class T>
void take(const T& value);

#ifdef TEMPORARIES

void borrow(Arena& arena, Downlink& message) {
  take<List<Item>>({{.pdu_session_id = 5}, {.pdu_session_id = 6}});  // refused
  take<List<Item>>({{{.pdu_session_id = 5}}});                       // refused
  take<Opt<List<Item>>>({{{.pdu_session_id = 5}}});                  // refused
  take<Opt<List<Item>>>(Items(2));                                   // refused
  take<Bytes>({0x7e, 0x00, 0x43});                                   // refused
  take<Bytes>(Octets<3>{});                                          // refused
  take<Bytes>(Wire(3));                                              // refused
  take(Bits::leading(Wire(20), 160));                                // refused
  take(Downlink{.nas_pdu = Wire(3)});                                // refused
  take(Downlink{.old_amf = std::string("amf")});                     // refused
  take(Downlink{.old_amf = {std::string("amf")}});                   // refused
  take(Text(std::string("amf")));                                    // refused
  message.old_amf = std::string("amf");                              // refused
  take(Downlink{.ue_aggregate_maximum_bit_rate = Rate{}});           // refused
  take(Downlink{.ue_aggregate_maximum_bit_rate = {{1, 2}}});         // refused
  message.ue_aggregate_maximum_bit_rate = Rate{};                    // refused
  take(UeNgapIds::ue_ngap_id_pair(UeNgapIdPair{}));                  // refused
  take(UeNgapIds::ue_ngap_id_pair({.amf_ue_ngap_id = 1}));           // refused
  take(Release{5, Transfer{}});                                      // refused
  take<Opt<Encoded<Transfer>>>(Transfer{});                          // refused
  take<Pdu>(Paging{});                                               // refused
  take(Pdu(Paging{}));                                               // refused
  take(ngap::decode(Wire(3), arena));                                // refused
  take(decode<Paging>(Wire(3), arena));                              // refused
}

#else

void borrow(Arena& arena, Downlink& message, const Items& items, const Wire& wire,
            const std::string& name) {
  const Item array[] = {{.pdu_session_id = 5}, {.pdu_session_id = 6}};
  const std::uint8_t pdu[] = {0x7e, 0x00, 0x43};
  const Octets<3> octets{};
  const Rate rate = {1, 2};
  const UeNgapIdPair pair = {.amf_ue_ngap_id = 1};
  const Transfer transfer;
  const Paging paging;

  take<List<Item>>(array);
  take<List<Item>>({array});
  take<Opt<List<Item>>>({array});
  take<Opt<List<Item>>>(items);
  take<Bytes>(pdu);
  take<Bytes>(octets);
  take<Bytes>(wire);
  take(Bits::leading(wire, 160));
  take(Downlink{.nas_pdu = wire});
  take(Downlink{.old_amf = name});
  take(Downlink{.old_amf = {name}});
  take(Text(name));
  message.old_amf = name;
  take(Downlink{.ue_aggregate_maximum_bit_rate = rate});
  take(Downlink{.ue_aggregate_maximum_bit_rate = {rate}});
  message.ue_aggregate_maximum_bit_rate = rate;
  take(UeNgapIds::ue_ngap_id_pair(pair));
  take(UeNgapIds::ue_ngap_id_pair({pair}));
  take(Release{5, transfer});
  take<Opt<Encoded<Transfer>>>(transfer);
  take<Pdu>(paging);
  take(Pdu(paging));
  take(ngap::decode(wire, arena));
  take(decode<Paging>(wire, arena));

  // Temporaries that own nothing, and values that an arena keeps.
  take(Downlink{.old_amf = "amf", .nas_pdu = std::span(wire).first(1)});
  take(Downlink{.old_amf = std::string_view(name), .nas_pdu = arena.copy(Wire(3))});
  take(Downlink{.ue_aggregate_maximum_bit_rate = arena.keep(Rate{})});
  take<List<Item>>(arena.list<Item>({{.pdu_session_id = 5}}));
}

#endif

}  // namespace n1n2::test
