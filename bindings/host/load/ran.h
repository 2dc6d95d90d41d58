// The gNB and UE machines, with the air and the Xn between them, their timers, and their links.
// It decides nothing: its listener commands the machines and hears what comes of it.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <n1n2/gnb.h>
#include <n1n2/ue.h>

#include "links.h"
#include "parking.h"

namespace n1n2::load {

inline constexpr fsm::Duration progress_interval = fsm::milliseconds(100);

class Listener {
 public:
  virtual ~Listener() = default;

  /// These two only take note. The first has a UE's events, and those of a gNB about it.
  virtual void on_event(UeIndex ue, const fsm::Output& event) = 0;
  virtual void on_nas_received(UeIndex ue, AnyValue message) = 0;
  /// Something has happened to the UE or its time has come, and the air is quiet again.
  virtual void review(UeIndex ue) = 0;
};

class Ran : private fsm::Hooks {
 public:
  Ran(const Plan& plan, net::Loop& loop, Listener& listener);

  /// Returns once each gNB has its AMFs, or at least one when its patience has run out.
  std::optional<ReadError> start(const Options& options);
  /// Why some gNB has no AMF; or empty.
  std::string absence() const;
  /// The same, once it has outlasted the patience.
  std::string outage();
  Links& links() { return links_; }
  security::Provider& crypto() { return *crypto_; }
  fsm::Time now() const { return now_; }

  /// A command's effects on other machines follow after the present review, or at `settle`.
  template <MemberOf<fsm::Input> T>
  void tell_ue(UeIndex ue, const T& command) {
    give_ue(ue, command);
  }
  /// A refusal is an event of that UE.
  template <MemberOf<fsm::Input> T>
  void tell_gnb(CellIndex cell, UeIndex ue, const T& command) {
    give_gnb({cell, ue}, command);
  }
  void settle();
  /// Replaces the time at which the listener wants to review the UE.
  void remind(UeIndex ue, Opt<fsm::Time> when);
  void review_soon(UeIndex ue);

  /// A UE that is off is switched on, in its first cell, and one that is parked is fetched.
  ue::Ue& machine(UeIndex ue);
  void park(UeIndex ue);
  /// It forgets everything, and its gNB asks to be rid of it.
  void switch_off(UeIndex ue);

  fsm::PeerId peer(UeIndex ue) const { return phones_[ue].peer; }
  CellIndex cell_of(UeIndex ue) const { return phones_[ue].cell; }
  const gnb::Gnb& gnb(CellIndex cell) const { return cells_[cell]->machine; }
  void move(UeIndex ue, CellIndex cell, const SessionSet& data);

  /// Nothing that the UE sends arrives any more, until it is switched off.
  void mute(UeIndex ue) { phones_[ue].is_muted = true; }
  /// Its present gNB will keep its UE Context Release Complete back, until `send_withheld`.
  void withhold_release(UeIndex ue) { withheld_[ue] = {.cell = cell_of(ue)}; }
  /// If that gNB has had no command, it asks for one instead.
  void send_withheld(UeIndex ue);
  /// Sees all NGAP that the gNBs send.
  void set_tap(std::function<void(Bytes)> tap) { tap_ = std::move(tap); }

 private:
  struct Cell {
    gnb::Gnb machine;
    net::Alarm alarm;
  };
  struct Phone {
    std::unique_ptr<ue::Ue> machine{};
    Parking::Ticket ticket{};
    /// Another each time that it is switched on, so that nothing of its last life reaches it.
    fsm::PeerId peer{};
    CellIndex cell{};
    bool is_muted{};
    bool awaits_review{};
    std::uint64_t paging_identity{};
    fsm::Time deadline = fsm::Time::max();
    fsm::Time reminder = fsm::Time::max();
    /// Its place in the agenda, which is no later than those two.
    fsm::Time appointment = fsm::Time::max();
  };
  /// A gNB if it has a cell, and else a UE.
  struct Sender {
    Opt<CellIndex> cell{};
    Opt<UeIndex> ue{};
  };
  struct Batch {
    fsm::Outbox outputs;
    std::vector<Sender> senders;
  };
  struct Withheld {
    CellIndex cell{};
    fsm::LinkId link{};
    std::uint16_t stream{};
    std::vector<std::uint8_t> bytes{};
  };

  void give_ue(UeIndex ue, const fsm::Input& input);
  void give_gnb(const Sender& sender, const fsm::Input& input);
  void route_from_ue(UeIndex ue, const fsm::Output& output);
  void route_from_gnb(const Sender& sender, const fsm::Output& output);
  void send_radio(CellIndex cell, const fsm::SendRadio& radio);
  void send_bytes(CellIndex cell, const fsm::SendBytes& message);
  void set_paging_identity(UeIndex ue, Opt<Guti> guti);
  Opt<UeIndex> ue_of(fsm::PeerId peer) const;
  void schedule(UeIndex ue);
  void serve_agenda();
  std::size_t ready_links(CellIndex cell) const;
  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override;

  const Plan& plan_;
  net::Loop& loop_;
  Listener& listener_;
  std::unique_ptr<security::Provider> crypto_;
  fsm::SystemRandom random_;
  fsm::Time now_ = net::clock_now();
  std::vector<std::unique_ptr<Cell>> cells_;
  std::vector<Phone> phones_;
  Parking parking_;
  /// One fills while the other is routed.
  std::array<Batch, 2> batches_;
  Batch* filling_ = batches_.data();
  std::vector<UeIndex> to_review_;
  /// The UE that is taking an input.
  UeIndex running_ = 0;
  absl::btree_set<std::pair<fsm::Time, UeIndex>> agenda_;
  net::Alarm alarm_;
  absl::flat_hash_map<std::uint64_t, UeIndex> by_paging_identity_;
  absl::flat_hash_map<UeIndex, Withheld> withheld_;
  /// The gNB has just released this UE, so its next message is the Complete.
  Opt<UeIndex> withholds_next_;
  std::function<void(Bytes)> tap_;
  std::string setup_failure_;
  fsm::Time last_served_ = now_;
  Links links_;
};

}  // namespace n1n2::load
