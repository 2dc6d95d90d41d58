#include "rig.h"

#include <atomic>
#include <sstream>
#include <thread>

namespace n1n2::serve {
namespace {

constexpr std::uint8_t session = 1;

bool is_active(const ue::Summary& phone) { return phone.bearers.contains(session); }

}  // namespace

Rig::Rig() : loop(*net::Loop::create()), sctp(*net::Sctp::open(*loop, *this)) {
  settings.ngap.address = settings.pfcp.address = settings.metrics.address = "127.0.0.1:0";
  settings.log.lines_per_second = 0;
  // Nobody's timers run here, and the server's must not on a slow machine.
  settings.amf.t3550 = settings.amf.t3560 = settings.amf.gnb_guard = settings.amf.call_guard =
      settings.smf.calls.timeout = settings.smf.pfcp.timeout = settings.smf.activation_guard =
          settings.udm.challenge_lifetime = fsm::minutes(10);
  settings.limits.overload_after = {};
}

std::string Rig::try_start(std::string_view yaml) {
  const std::string path = folder / "core.yaml";
  test::write_file(path, yaml);
  HeapArena arena;
  Settings changed = settings;
  auto file = settings::File::read(path, changed, arena);
  if (!file) return file.error().message();
  const auto keep = [this](std::string_view line) {
    const std::scoped_lock lock(log_mutex_);
    log_ += line;
    return true;
  };
  auto started = Server::start(changed, {.file = *file, .log = keep, .pcap = pcap, .store = store});
  if (!started) return started.error().message();
  server = *std::move(started);
  return "";
}

// The gNBs must answer the shutdown meanwhile.
void Rig::stop() {
  std::atomic<bool> stopped = false;
  std::thread stopper([&] {
    EXPECT_THAT(server->stop(), testing::IsEmpty());
    stopped = true;
  });
  EXPECT_TRUE(until([&] { return stopped && sctp->size() == 0; }));
  stopper.join();
  server.reset();
}

bool Rig::until(const std::function<bool()>& condition) {
  const fsm::Time deadline = net::clock_now() + fsm::seconds(90);
  while (net::clock_now() < deadline) {
    for (; !air_.empty(); air_.pop_front()) air_.front()();
    if (condition()) return true;
    loop->turn(fsm::milliseconds(10));
  }
  ADD_FAILURE() << "The log ends:\n"
                << log().erase(0, std::max<std::size_t>(log().size(), 3000) - 3000);
  return false;
}

double Rig::sum_of(const std::string& metrics, std::string_view prefix) {
  double sum = 0;
  std::istringstream text(metrics);
  for (std::string line; std::getline(text, line);) {
    if (line.starts_with(prefix)) sum += std::stod(line.substr(line.rfind(' ')));
  }
  return sum;
}

std::string Rig::log() {
  const std::scoped_lock lock(log_mutex_);
  return log_;
}

Cell& Rig::add_cell(Opt<net::Address> amf, std::uint8_t tac) {
  const auto id = static_cast<fsm::PeerId>(cells_.size() + 1);
  const gnb::Config config = {.tai = {test_network::plmn, tac},
                              .id = id,
                              .n3_address = {Ipv4Address::of(0x7f000000 + tac)}};
  Cell& cell = *cells_.emplace_back(new Cell{id, gnb::Gnb(config, {*crypto_, random_})});
  cell.tai = config.tai;
  cell.amf = amf;
  connect(cell);
  return cell;
}

void Rig::connect(Cell& cell) {
  cell.link = *sctp->connect(cell.amf ? *cell.amf : server->endpoints().ngap);
  links_[cell.link] = &cell;
}

Cell& Rig::ready_cell(Opt<net::Address> amf, std::uint8_t tac) {
  Cell& cell = add_cell(amf, tac);
  EXPECT_TRUE(until([&] { return cell.is_ready(); }));
  return cell;
}

Phone& Rig::add_phone(Cell& cell, ue::Config config) {
  const auto index = static_cast<std::uint32_t>(phones_.size());
  if (config.supi.empty()) config.supi = test_network::supi(index);
  if (config.credentials == security::Credentials{}) config.credentials = test_network::credentials;
  config.suci.home_plmn = test_network::plmn;
  Phone& phone =
      *phones_.emplace_back(new Phone{index + 1, ue::Ue(config, {*crypto_, random_}), &cell});
  tell(phone, ue::Camp{.gnb = cell.id, .tai = cell.tai});
  return phone;
}

Phones Rig::add_phones(Cell& cell, std::size_t count) {
  Phones phones;
  while (phones.size() < count) phones.push_back(&add_phone(cell));
  return phones;
}

net::Address Rig::add_upf() {
  upf.emplace(upf::Config{.address = *net::Address::loopback().ip.ipv4},
              fsm::Host{*crypto_, random_});
  upf_socket_ = *net::Udp::open(
      *loop, net::Address::loopback(), [this](const net::Address& from, ByteSpan bytes) {
        fsm::Outbox outbox;
        upf->handle(loop->now(), fsm::BytesReceived{.link = from.port, .bytes = bytes}, outbox);
        for (const fsm::Output& output : outbox) {
          if (const auto* send = output.as<fsm::SendBytes>()) {
            EXPECT_TRUE(upf_socket_->send(from, send->bytes));
          }
        }
      });
  return upf_socket_->address();
}

void Rig::on_up(const net::Association& association) {
  Cell& cell = *links_.at(association.id);
  cell.is_up = true;
  const fsm::LinkUp up = {association.id, association.streams};
  give(cell, up);
}

void Rig::on_message(net::AssociationId id, std::uint16_t stream, ByteSpan bytes) {
  Cell& cell = *links_.at(id);
  if (cell.is_raw) return void(cell.heard.emplace_back(bytes.begin(), bytes.end()));
  const fsm::BytesReceived received = {id, stream, bytes};
  give(cell, received);
}

void Rig::on_down(net::AssociationId id, net::Ending ending) {
  Cell& cell = *links_.at(id);
  if (id == cell.link) cell.is_up = false;
  cell.ending = ending;
  const fsm::LinkDown down = {id};
  give(cell, down);
}

void Rig::give(Cell& cell, const fsm::Input& input) {
  const auto outbox = std::make_shared<fsm::Outbox>();
  cell.machine.handle(loop->now(), input, *outbox);
  for (const fsm::Output& output : *outbox) {
    if (const auto* send = output.as<fsm::SendBytes>()) {
      const auto leave = [this, outbox, send] {
        (void)sctp->send(send->link, send->stream, send->bytes);
      };
      cell.is_late ? cell.unsent.push_back(leave) : leave();
    } else if (const auto* radio = output.as<fsm::SendRadio>(); radio && radio->peer != 0) {
      air_.emplace_back([this, outbox, radio, from = cell.id] {
        tell(*phones_.at(radio->peer - 1), fsm::RadioReceived{from, radio->message});
      });
    } else if (const auto* change = output.as<gnb::AmfChanged>()) {
      if (change->overloaded != (cell.overloads.size() % 2 == 1))
        cell.overloads.push_back(change->overloaded);
    }
  }
}

void Rig::give(Phone& phone, const fsm::Input& input) {
  const auto outbox = std::make_shared<fsm::Outbox>();
  phone.machine.handle(loop->now(), input, *outbox);
  for (const fsm::Output& output : *outbox) {
    if (const auto* radio = output.as<fsm::SendRadio>()) {
      air_.emplace_back([this, outbox, radio, &phone] {
        const fsm::RadioReceived received = {phone.id, radio->message};
        give(*phone.cell, received);
      });
    } else if (const auto* failure = output.as<ue::RegistrationFailed>()) {
      phone.failure = *failure;
    } else if (const auto* ended = output.as<ue::SessionEnded>()) {
      phone.ended = *ended;
    }
  }
}

bool Rig::until_all(const Phones& phones, bool (*holds)(const ue::Summary&)) {
  auto next = phones.begin();
  return until([&] {
    while (next != phones.end() && holds((*next)->machine.summary())) ++next;
    return next == phones.end();
  });
}

bool Rig::register_with_session(const Phones& phones) {
  for (Phone* phone : phones) {
    tell(*phone, ue::Register{});
    tell(*phone, ue::EstablishSession{.id = session});
  }
  return until_all(phones, [](const ue::Summary& phone) {
    return phone.sessions.contains(session) && is_active(phone);
  });
}

bool Rig::go_idle(const Phones& phones) {
  for (Phone* phone : phones) {
    const gnb::RequestRelease release = {.ue = phone->id};
    give(*phone->cell, release);
  }
  return until_all(phones, [](const ue::Summary& phone) {
    return phone.connection == ue::ConnectionState::idle;
  });
}

bool Rig::get_service(const Phones& phones) {
  for (Phone* phone : phones) tell(*phone, ue::SendData{.sessions = {session}});
  return until_all(phones, is_active);
}

bool Rig::deregister(const Phones& phones) {
  for (Phone* phone : phones) tell(*phone, ue::Deregister{});
  return until_all(phones, [](const ue::Summary& phone) {
    return phone.registration == ue::RegistrationState::deregistered &&
           phone.connection == ue::ConnectionState::idle;
  });
}

}  // namespace n1n2::serve
