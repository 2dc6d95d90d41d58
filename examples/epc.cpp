// Embeds an MME and an S-GW in a host of one thread. A UE attaches, the MME restarts, and a packet
// for the connection that the S-GW has kept brings the UE back.
#include <cstdio>
#include <deque>
#include <map>
#include <utility>

#include <n1n2/enb.h>
#include <n1n2/mme.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/text.h>
#include <n1n2/sgw.h>
#include <n1n2/smf.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

using namespace n1n2;

// The host numbers its nodes and its links. Here both ends of a link use one number.
enum : fsm::PeerId { phone = 1, station, core, serving, anchor, plane, home };
enum : fsm::LinkId { s1 = 1, s11, s5, sx };
const std::map<fsm::LinkId, std::pair<fsm::PeerId, fsm::PeerId>> links = {
    {s1, {station, core}}, {s11, {core, serving}}, {s5, {serving, anchor}}, {sx, {anchor, plane}}};

class Host {
 public:
  std::map<fsm::PeerId, fsm::Machine*> machines;

  // A machine keeps nothing that an input borrows, so what waits needs a copy.
  template <class Input>
  void post(fsm::PeerId to, const Input& input) {
    queue_.emplace_back(to, *Owned<fsm::Input>::copy_of(fsm::Input(input)));
  }

  // Nothing is lost here and no time passes. A real host also gives a Tick at `next_deadline()`.
  void run() {
    for (; !queue_.empty(); queue_.pop_front()) {
      const auto& [node, input] = queue_.front();
      machines.at(node)->handle(fsm::Time{}, *input, outbox_);
      for (const fsm::Output& output : outbox_) act(node, output);
      outbox_.clear();
    }
  }

 private:
  void act(fsm::PeerId node, const fsm::Output& output) {
    if (const auto* send = output.as<fsm::SendBytes>()) {
      const auto [one, other] = links.at(send->link);
      post(node == one ? other : one, fsm::BytesReceived{send->link, send->stream, send->bytes});
    } else if (const auto* call = output.as<fsm::SendCall>()) {
      post(call->peer, fsm::CallReceived{node, call->token, call->request});
    } else if (const auto* reply = output.as<fsm::SendReply>()) {
      post(reply->peer, fsm::ReplyReceived{node, reply->token, reply->response});
    } else if (const auto* radio = output.as<fsm::SendRadio>()) {
      post(node == phone ? station : phone, fsm::RadioReceived{node, radio->message});
    } else if (const auto* packet = output.as<upf::DownlinkDataRouted>()) {
      if (packet->route.tunnel) post(serving, sgw::DownlinkData{packet->route.tunnel->teid});
    } else if (node == core || node == serving) {
      std::puts(to_summary(output).c_str());
    }
  }

  std::deque<std::pair<fsm::PeerId, Owned<fsm::Input>>> queue_;
  fsm::Outbox outbox_;
};

int main() {
  const auto crypto = security::make_provider();
  if (!crypto) return 1;
  fsm::SystemRandom random;
  const fsm::Host lent = {**crypto, random};
  const Tai tai = {*Plmn::parse("001-01"), 1};
  const Ipv4Address mme_address = *Ipv4Address::parse("192.0.2.1");
  const Ipv4Address sgw_address = *Ipv4Address::parse("192.0.2.2");
  const Ipv4Address pgw_address = *Ipv4Address::parse("192.0.2.3");

  const mme::Config mme_config = {.gummei = {tai.plmn, 0x8001, 1},
                                  .gtp = {.address = mme_address, .peers = {{s11, sgw_address}}},
                                  .hss = home,
                                  .sgws = {{.link = s11}},
                                  .pgws = {{.address = pgw_address}}};
  const sgw::Config sgw_config = {
      .gtp = {.address = sgw_address,
              .peers = {fsm::GtpPeer{s11, mme_address}, fsm::GtpPeer{s5, pgw_address}}}};
  if (!check(mme_config) || !check(sgw_config)) return 1;
  mme::Mme mme(mme_config, lent);
  sgw::Sgw sgw(sgw_config, lent);

  // Their peers.
  const udm::Subscriber subscriber = {.supi = *Supi::parse("001010000000001")};
  const smf::DataNetwork internet = {.dnn = *Dnn::parse("internet")};
  ue::Ue ue({.supi = subscriber.supi, .credentials = subscriber.credentials}, lent);
  enb::Enb enb({.tai = tai, .s1u_address = *TransportAddress::parse("198.51.100.1")}, lent);
  smf::Smf pgw(
      {.data_networks = {internet}, .gtp = {.address = pgw_address, .peers = {{s5, sgw_address}}}},
      lent);
  upf::Upf pgw_u({}, lent);
  udm::Udm hss({}, lent);

  Host host;
  host.machines = {{phone, &ue},   {station, &enb}, {core, &mme}, {serving, &sgw},
                   {anchor, &pgw}, {plane, &pgw_u}, {home, &hss}};
  const auto perform = [&](fsm::PeerId node, const auto& command) {
    host.post(node, command);
    host.run();
  };
  for (const auto& [link, ends] : links) {
    host.post(ends.first, fsm::LinkUp{link});
    perform(ends.second, fsm::LinkUp{link});
  }
  perform(home, udm::Provision{subscriber});
  perform(phone, ue::Camp{.gnb = station, .tai = tai, .system = security::System::eps});
  perform(phone, ue::Register{});
  perform(core, mme::Restart{});
  perform(plane, upf::DownlinkData{internet.first_address});
  return mme.ue(subscriber.supi) ? 0 : 1;
}
