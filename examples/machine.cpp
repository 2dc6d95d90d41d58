// Runs NG Setup between a gNB and an AMF. The host carries the bytes and tells the time.
#include <cstdio>

#include <n1n2/amf.h>
#include <n1n2/gnb.h>
#include <n1n2/reflect/text.h>

using namespace n1n2;

// Gives a machine one input. What it sends goes to its peer, and its events are printed.
void give(fsm::Machine& machine, fsm::Machine& peer, const fsm::Input& input) {
  fsm::Outbox outbox;
  machine.handle(fsm::Time{}, input, outbox);
  for (const fsm::Output& output : outbox) {
    if (const auto* send = output.as<fsm::SendBytes>()) {
      const fsm::BytesReceived received = {send->link, send->stream, send->bytes};
      give(peer, machine, received);
    } else {
      std::puts(reflect::to_summary(reflect::ref(output)).c_str());
    }
  }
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

  const fsm::LinkUp up = {.link = 1};
  give(amf, gnb, up);
  give(gnb, amf, up);
}
