// Runs NG Setup between a gNB and an AMF. The host carries the bytes and tells the time.
#include <cstdio>

#include <n1n2/amf.h>
#include <n1n2/gnb.h>
#include <n1n2/reflect/text.h>

using namespace n1n2;

// Empties an outbox: bytes go to the peer, whose answers fill `replies`, and events are printed.
void deliver(fsm::Outbox& outbox, fsm::Machine& peer, fsm::Outbox& replies) {
  for (const fsm::Output& output : outbox) {
    if (const auto* send = output.as<fsm::SendBytes>()) {
      peer.handle(fsm::Time{}, fsm::BytesReceived{send->link, send->stream, send->bytes}, replies);
    } else {
      std::puts(to_summary(output).c_str());
    }
  }
  outbox.clear();
}

int main() {
  const auto crypto = security::make_provider();
  if (!crypto) return 1;
  fsm::SystemRandom random;
  const fsm::Host host = {**crypto, random};
  const Plmn plmn = *Plmn::parse("001-01");
  const TransportAddress n3 = *TransportAddress::parse("192.0.2.1");
  amf::Amf amf({.guami = {plmn}, .slices = {Snssai{.sst = 1}}, .ausf = 1, .udm = 1}, host);
  gnb::Gnb gnb({.tai = {plmn, 1}, .name = "gnb-1", .n3_address = n3}, host);

  fsm::Outbox from_amf;
  fsm::Outbox from_gnb;
  amf.handle(fsm::Time{}, fsm::LinkUp{.link = 1}, from_amf);
  gnb.handle(fsm::Time{}, fsm::LinkUp{.link = 1}, from_gnb);
  while (!from_gnb.empty()) {
    deliver(from_gnb, amf, from_amf);
    deliver(from_amf, gnb, from_gnb);
  }
}
