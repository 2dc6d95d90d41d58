#include "cluster.h"

#include <algorithm>

#include <n1n2/ngap.h>
#include <n1n2/reflect/text.h>

namespace n1n2::store {
namespace {

constexpr fsm::PeerId amf_peer = 1, smf_peer = 2, udm_peer = 3, store_peer = 4;
constexpr std::size_t keeper_queue = 6, store_queue = 7, to_gnb = 8, from_gnb = 9;
constexpr fsm::LinkId n4 = 1;
constexpr Tai tai = {.plmn = {{0x00, 0xf1, 0x10}}, .tac = 1};
constexpr security::Credentials credentials = {.k = {1}, .opc = {2}};
constexpr unsigned max_phones = 8;

Supi supi_of(fsm::PeerId phone) { return *Supi::parse("00101000000000" + std::to_string(phone)); }

}  // namespace

Instance::Instance(Cluster& cluster, std::uint8_t number) : cluster_(cluster) {
  const Membership member = cluster.store->join(number, 16);
  link = static_cast<fsm::LinkId>(member.start);
  amf::Config amf = {.guami = {tai.plmn, 1, 1, number},
                     .slices = {Snssai{1}},
                     .shard = {.count = 2},
                     .ausf = udm_peer,
                     .udm = udm_peer,
                     .smfs = {amf::SmfRoute{.peer = smf_peer, .extended = true}},
                     .store = store_peer};
  smf::Config smf = {.udm = udm_peer,
                     .data_networks = {smf::DataNetwork{
                         .dnn = *Dnn::parse("internet"),
                         .first_address = Ipv4Address::of(0x0a000001 + number * 256U),
                         .address_count = cluster.pool_size}},
                     .shard = {.count = 2},
                     .commits = true};
  for (amf.shard.index = 0; amf.shard.index < 2; ++amf.shard.index)
    machines.push_back(std::make_unique<amf::Amf>(amf, cluster.host_));
  for (smf.shard.index = 0; smf.shard.index < 2; ++smf.shard.index)
    machines.push_back(std::make_unique<smf::Smf>(smf, cluster.host_));
  const udm::SqnShare share = {number, static_cast<std::uint32_t>(member.start << 16)};
  machines.push_back(std::make_unique<udm::Udm>(udm::Config{.sqn_share = share}, cluster.host_));
  machines.push_back(std::make_unique<upf::Upf>(upf::Config{}, cluster.host_));
  keeper = std::make_unique<Keeper>(member, amf, smf, *cluster.crypto_, *this);

  for (fsm::PeerId phone = 1; phone <= max_phones; ++phone) {
    const udm::Provision command = {
        {.supi = supi_of(phone), .credentials = credentials, .dnns = {smf.data_networks[0].dnn}}};
    give(udm_at, command);
  }
  const fsm::LinkUp upf = {.link = n4};
  const fsm::LinkUp gnb = {.link = link};
  give_smf(upf);
  give_amf(gnb);
}

void Instance::give_amf(const fsm::Input& input) {
  const fsm::Destination to = amf_router_.route(input);
  for (std::uint8_t shard = 2; shard-- > 0;) {
    if (to.includes(shard)) give(amf_at + shard, input);
  }
}

void Instance::give_smf(const fsm::Input& input) {
  const fsm::Destination to = smf_router_.route(input);
  for (std::uint8_t shard = 2; shard-- > 0;) {
    if (to.includes(shard)) give(smf_at + shard, input);
  }
}

void Instance::give_role(fsm::PeerId peer, const fsm::Input& input) {
  if (peer == amf_peer) give_amf(input);
  if (peer == smf_peer) give_smf(input);
  if (peer == udm_peer) give(udm_at, input);
}

void Instance::give(std::size_t machine, const fsm::Input& input) {
  cluster_.post({this, machine}, input, [this, machine](const fsm::Input& kept) {
    if (!is_alive) return;
    const auto outbox = std::make_shared<fsm::Outbox>();
    machines[machine]->handle(cluster_.now_, kept, *outbox);
    cluster_.post({this, keeper_queue}, {}, [this, machine, outbox](const fsm::Input&) {
      for (const fsm::Output& output : *outbox) {
        if (is_alive && (machine < smf_at || Keeper::takes_event(output))) keeper->take(output);
      }
      send_batch(false);
    });
    for (const fsm::Output& output : *outbox) carry(machine, output);
  });
}

void Instance::carry(std::size_t from, const fsm::Output& output) {
  const auto peer = static_cast<fsm::PeerId>(from / 2 + 1);
  if (const auto* call = output.as<fsm::SendCall>()) {
    const fsm::CallReceived received = {peer, call->token, call->request};
    give_role(call->peer, received);
  } else if (const auto* reply = output.as<fsm::SendReply>()) {
    const fsm::ReplyReceived received = {peer, reply->token, reply->response};
    give_role(reply->peer, received);
  } else if (const auto* forward = output.as<fsm::Forward>()) {
    give(from / 2 * 2 + forward->shard, forward->input);
  } else if (const auto* pfcp = output.as<fsm::SendBytes>();
             pfcp && from >= smf_at && reaches_upf) {
    const fsm::BytesReceived received = {.link = n4, .bytes = pfcp->bytes};
    from == upf_at ? give_smf(received) : give(upf_at, received);
  } else if (const auto* event = output.as<udm::Resynchronised>()) {
    ++cluster_.phones.at(event->supi.digits().back() - '1').resynchronisations;
  }
}

void Instance::send_batch(bool heartbeat) {
  if (const Batch* batch = is_alive ? keeper->next_batch(heartbeat) : nullptr) apply(*batch);
}

// A batch that is on its way arrives even if its sender has died.
void Instance::apply(const Batch& batch) {
  cluster_.post({this, store_queue}, {}, [this, &batch](const fsm::Input&) {
    const Answer answer = cluster_.store->apply(batch);
    ASSERT_FALSE(answer.fault && is_alive) << answer.fault->reason;
    if (answer.fault) return;
    if (std::exchange(cluster_.loses_answers, false)) return apply(batch);
    cluster_.post({this, keeper_queue}, {}, [this, answer](const fsm::Input&) {
      if (is_alive) keeper->finish(answer);
      send_batch(false);
    });
  });
}

void Instance::send(const fsm::SendBytes& message) {
  cluster_.note_downlink(message, reaches_gnb);
  const fsm::BytesReceived received = {message.link, message.stream, message.bytes};
  cluster_.post({this, to_gnb}, received, [this](const fsm::Input& kept) {
    if (reaches_gnb) cluster_.give_gnb(kept);
  });
}

std::size_t Instance::ues() const {
  return static_cast<const amf::Amf&>(*machines[amf_at]).counts().ues +
         static_cast<const amf::Amf&>(*machines[amf_at + 1]).counts().ues;
}

std::size_t Instance::upf_sessions() const {
  return static_cast<const upf::Upf&>(*machines[upf_at]).counts().sessions;
}

void Cluster::Dice::fill(const fsm::Draw& draw, MutableBytes out) {
  // So that an instance draws the same 5G-TMSIs again after a restart.
  std::minstd_rand again(static_cast<std::uint32_t>(draw.count % 1'000'003));
  const bool is_tmsi = draw.purpose == fsm::Draw::Purpose::tmsi;
  for (std::uint8_t& octet : out) octet = static_cast<std::uint8_t>(is_tmsi ? again() : source());
}

Cluster::Cluster(unsigned seed)
    : dice(seed),
      gnb_({.tai = tai, .id = 1, .n3_address = {.ipv4 = Ipv4Address::of(0xc6336401)}}, host_) {}

Instance& Cluster::start(std::uint8_t number) {
  Instance& instance = instances_.emplace_back(*this, number);
  const fsm::LinkUp up = {.link = instance.link};
  give_gnb(up);
  return instance;
}

void Cluster::kill(Instance& instance) {
  instance.is_alive = false;
  cut(instance);
}

void Cluster::cut(Instance& instance) {
  const fsm::LinkDown down = {instance.link};
  if (std::exchange(instance.reaches_gnb, false)) give_gnb(down);
}

Phone& Cluster::add_phone() {
  const auto id = static_cast<fsm::PeerId>(phones.size() + 1);
  ue::Config config;
  config.supi = supi_of(id);
  config.credentials = credentials;
  config.suci.home_plmn = tai.plmn;
  Phone& phone = phones.emplace_back(Phone{id, std::make_unique<ue::Ue>(config, host_)});
  tell(phone, ue::Camp{.gnb = 1, .tai = tai});
  return phone;
}

void Cluster::release(const Phone& phone) {
  const gnb::RequestRelease command = {.ue = phone.id};
  give_gnb(command);
}

void Cluster::replay(const Phone& phone, Instance& to) {
  const ngap::UserLocationInformationNr nr = {.nr_cgi = {.plmn_identity = tai.plmn},
                                              .tai = ngap::to_wire(tai)};
  const ngap::InitialUeMessage message = {
      .ran_ue_ngap_id = UINT32_MAX - replays_++,
      .nas_pdu = Bytes(ByteSpan(phone.initial_nas)),
      .user_location_information = ngap::UserLocationInformation::user_location_information_nr(nr),
      .rrc_establishment_cause = ngap::RrcEstablishmentCause::mo_data};
  by_ran_id_[message.ran_ue_ngap_id] = &phones.at(phone.id - 1);
  Octets<512> buffer;
  const fsm::BytesReceived received = {to.link, 1, *encode(message, buffer)};
  to.give_amf(received);
}

void Cluster::post(Queue queue, const fsm::Input& input,
                   std::function<void(const fsm::Input&)> take) {
  auto found = std::ranges::find(queues_, queue, &decltype(queues_)::value_type::first);
  if (found == queues_.end()) found = queues_.insert(found, {queue, {}});
  const auto copy = input ? std::make_shared<fsm::Outbox>() : nullptr;
  const fsm::Forward wrapped = {.input = input};
  ASSERT_TRUE(!copy || copy->add(wrapped));
  found->second.emplace_back([copy, take = std::move(take)] {
    take(copy ? copy->find<fsm::Forward>()->input : fsm::Input());
  });
}

void Cluster::give_gnb(const fsm::Input& input) {
  fsm::Outbox outbox;
  gnb_.handle(now_, input, outbox);
  for (const fsm::Output& output : outbox) {
    if (const auto* message = output.as<fsm::SendBytes>()) {
      note_uplink(*message, input);
      Instance& to = instances_.at(message->link - 1);
      const fsm::BytesReceived received = {message->link, message->stream, message->bytes};
      post({&to, from_gnb}, received, [&to](const fsm::Input& kept) { to.give_amf(kept); });
    } else if (const auto* radio = output.as<fsm::SendRadio>(); radio && radio->peer != 0) {
      Phone& phone = phones.at(radio->peer - 1);
      const fsm::RadioReceived received = {1, radio->message};
      post({&phone, from_gnb}, received, [this, &phone](const auto& kept) { give(phone, kept); });
    }
  }
}

void Cluster::give(Phone& phone, const fsm::Input& input) {
  fsm::Outbox outbox;
  phone.machine->handle(now_, input, outbox);
  for (const fsm::Output& output : outbox) {
    if (const auto* radio = output.as<fsm::SendRadio>()) {
      const fsm::RadioReceived received = {phone.id, radio->message};
      post({&phone, to_gnb}, received, [this](const fsm::Input& kept) { give_gnb(kept); });
    }
    phone.was_accepted |= output.as<ue::Registered>() != nullptr;
    phone.sessions_ended += output.as<ue::SessionEnded>() != nullptr ? 1 : 0;
    if (const auto* event = output.as<ue::SessionEstablished>()) {
      for (const Phone& other : phones) {
        for (const ue::Session& session : other.machine->sessions()) {
          EXPECT_TRUE(session.addresses != event->session.addresses ||
                      (&other == &phone && session.id == event->session.id))
              << "an address is given twice";
        }
      }
    }
  }
}

void Cluster::note_uplink(const fsm::SendBytes& message, const fsm::Input& cause) {
  HeapArena arena;
  const auto* initial = decode<ngap::Pdu>(message.bytes, arena)->as<ngap::InitialUeMessage>();
  if (initial == nullptr) return;
  Phone& phone = phones.at(cause.as<fsm::RadioReceived>()->peer - 1);
  by_ran_id_[initial->ran_ue_ngap_id] = &phone;
  phone.initial_nas.assign(initial->nas_pdu.bytes().begin(), initial->nas_pdu.bytes().end());
}

void Cluster::note_downlink(const fsm::SendBytes& message, bool arrives) {
  HeapArena arena;
  const ngap::Pdu pdu = *decode<ngap::Pdu>(message.bytes, arena);
  const auto note = [&](Bytes nas) {
    constexpr std::uint8_t authentication_request = 0x56;
    Phone& phone = *by_ran_id_.at(*ngap::ue_ids_of(pdu).ran);
    if (nas[1] == 0 && nas[2] == authentication_request) {
      if (!arrives || *ngap::ue_ids_of(pdu).ran > UINT32_MAX - replays_) return;
      phone.challenges_since_accept += phone.was_accepted ? 1 : 0;
      phone.sequence_numbers.clear();
    } else if (nas[1] == 2) {
      EXPECT_TRUE(phone.sequence_numbers.insert(nas[6]).second) << "a COUNT is used twice";
    }
  };
  if (const auto* transport = pdu.as<ngap::DownlinkNasTransport>()) {
    note(transport->nas_pdu.bytes());
  } else if (const auto* context = pdu.as<ngap::InitialContextSetupRequest>()) {
    if (context->nas_pdu) note(context->nas_pdu->bytes());
    EXPECT_TRUE(gnb_keys_.insert(to_hex(context->security_key)).second) << "a KgNB is used twice";
  } else if (const auto* setup = pdu.as<ngap::PduSessionResourceSetupRequest>()) {
    if (setup->nas_pdu) note(setup->nas_pdu->bytes());
    for (const auto& item : setup->pdu_session_resource_setup_list_su_req) {
      if (item.pdu_session_nas_pdu) note(item.pdu_session_nas_pdu->bytes());
    }
  }
}

bool Cluster::step() {
  std::vector<std::deque<std::function<void()>>*> ready;
  for (auto& [queue, tasks] : queues_) {
    if (!tasks.empty() && (store_is_up || queue.second != store_queue)) ready.push_back(&tasks);
  }
  if (ready.empty()) return false;
  auto& tasks = *ready[dice() % ready.size()];
  const std::function<void()> task = std::move(tasks.front());
  tasks.pop_front();
  task();
  return true;
}

void Cluster::fire_timers() {
  const fsm::Tick tick;
  const auto is_due = [&](const fsm::Machine& machine) {
    return machine.next_deadline().value_or(fsm::Time::max()) <= now_;
  };
  if (is_due(gnb_)) give_gnb(tick);
  for (Phone& phone : phones) {
    if (is_due(*phone.machine)) tell(phone, tick);
  }
  for (Instance& instance : instances_) {
    for (std::size_t i = 0; instance.is_alive && i < instance.machines.size(); ++i) {
      if (is_due(*instance.machines[i])) instance.give(i, tick);
    }
    instance.send_batch(true);
  }
}

void Cluster::run(fsm::Duration length) {
  for (const fsm::Time end = now_ + length;; now_ += fsm::seconds(1), fire_timers()) {
    while (step()) {
    }
    if (now_ >= end) return;
  }
}

void Cluster::attach(Phone& phone) {
  tell(phone, ue::Register{});
  tell(phone, ue::EstablishSession{.id = 1});
  run();
}

void Cluster::go_idle(Phone& phone) {
  release(phone);
  run();
}

bool Cluster::get_service(Phone& phone, fsm::Duration patience) {
  const SessionSet sessions = phone.machine->summary().sessions;
  tell(phone, ue::SendData{.sessions = sessions});
  run(patience);
  return !sessions.empty() && phone.machine->summary().bearers == sessions;
}

Ipv4Address Cluster::address_of(const Phone& phone) {
  return *phone.machine->sessions().at(0).addresses[0].ipv4;
}

}  // namespace n1n2::store
