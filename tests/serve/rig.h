// A server in this process, and gNBs and UEs that reach it over SCTP on the loopback.
//
// All but the server run on the test's thread, and only inside `until`.
#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include <gmock/gmock.h>

#include <n1n2/gnb.h>
#include <n1n2/net/udp.h>
#include <n1n2/serve.h>
#include <n1n2/settings/test_network.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

#include "support/process.h"

namespace n1n2::serve {

struct Cell {
  fsm::PeerId id{};
  gnb::Gnb machine;
  net::AssociationId link{};
  bool is_up{};
  std::optional<net::Ending> ending{};
  /// What the AMF sends is then kept in `heard`, and the machine sees none of it.
  bool is_raw{};
  std::vector<std::vector<std::uint8_t>> heard{};
  /// What the AMF has said of overload, in order.
  std::vector<bool> overloads{};
  Tai tai{};
  /// Without one, the server's.
  Opt<net::Address> amf{};
  /// What it sends to the AMF then waits in `unsent`.
  bool is_late{};
  std::vector<std::function<void()>> unsent{};

  bool is_ready() const { return is_up && machine.link_state(link) == gnb::LinkState::ready; }
};

struct Phone {
  fsm::PeerId id{};
  ue::Ue machine;
  Cell* cell{};
  Opt<ue::RegistrationFailed> failure{};
  Opt<ue::SessionEnded> ended{};
};

using Phones = std::vector<Phone*>;

class Rig : public testing::Test, private net::SctpHandler {
 protected:
  Rig();
  void TearDown() override {
    if (server) stop();
  }

  /// Applies YAML over the settings, and starts a server. Returns why not, or nothing.
  std::string try_start(std::string_view yaml = "");
  void start(std::string_view yaml = "") {
    if (const std::string fault = try_start(yaml); !fault.empty()) throw std::runtime_error(fault);
  }
  void stop();

  /// Runs the peers until it holds. False if it does not within a time that no machine should need.
  [[nodiscard]] bool until(const std::function<bool()>& condition);
  /// The sum of the series whose line starts with `prefix`.
  static double sum_of(const std::string& metrics, std::string_view prefix);
  double metric(std::string_view prefix) const { return sum_of(server->metrics(), prefix); }
  [[nodiscard]] bool until_metric(std::string_view prefix, double value) {
    return until([&] { return metric(prefix) == value; });
  }
  std::string log();

  /// It starts to connect.
  Cell& add_cell(Opt<net::Address> amf = {}, std::uint8_t tac = 1);
  void connect(Cell& cell);
  Cell& ready_cell(Opt<net::Address> amf = {}, std::uint8_t tac = 1);
  /// With the next test subscriber's SUPI, unless the configuration has one.
  Phone& add_phone(Cell& cell, ue::Config config = {});
  Phones add_phones(Cell& cell, std::size_t count);
  /// On UDP.
  net::Address add_upf();

  template <MemberOf<fsm::Input> T>
  void tell(Phone& phone, const T& input) {
    give(phone, input);
  }
  template <MemberOf<fsm::Input> T>
  void tell(Cell& cell, const T& input) {
    give(cell, input);
  }
  // Each takes all the phones through a procedure at once.
  [[nodiscard]] bool register_with_session(const Phones& phones);
  [[nodiscard]] bool go_idle(const Phones& phones);
  [[nodiscard]] bool get_service(const Phones& phones);
  [[nodiscard]] bool deregister(const Phones& phones);
  [[nodiscard]] bool whole_life(const Phones& phones) {
    return register_with_session(phones) && go_idle(phones) && get_service(phones) &&
           deregister(phones);
  }

  test::ScratchDir folder;
  Settings settings = default_settings();
  std::string pcap;
  std::shared_ptr<store::Store> store;
  std::unique_ptr<net::Loop> loop;
  std::unique_ptr<net::Sctp> sctp;
  std::optional<upf::Upf> upf;

 private:
  void on_up(const net::Association& association) override;
  void on_message(net::AssociationId id, std::uint16_t stream, ByteSpan bytes) override;
  void on_down(net::AssociationId id, net::Ending ending) override;
  void give(Cell& cell, const fsm::Input& input);
  void give(Phone& phone, const fsm::Input& input);
  bool until_all(const Phones& phones, bool (*holds)(const ue::Summary&));

  std::unique_ptr<security::Provider> crypto_ = *security::make_provider();
  fsm::SystemRandom random_;
  std::vector<std::unique_ptr<Cell>> cells_;
  std::vector<std::unique_ptr<Phone>> phones_;
  std::map<net::AssociationId, Cell*> links_;
  /// The radio's messages, in order.
  std::deque<std::function<void()>> air_;
  std::unique_ptr<net::Udp> upf_socket_;
  std::mutex log_mutex_;
  std::string log_;

 protected:
  std::unique_ptr<Server> server;
};

}  // namespace n1n2::serve
