// An association from each gNB to each AMF, which is made again whenever it is lost.
#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include <absl/container/flat_hash_map.h>

#include <n1n2/net/sctp.h>

#include "plan.h"

namespace n1n2::load {

class Links : private net::SctpHandler {
 public:
  /// Takes a gNB's LinkUp, LinkDown and BytesReceived.
  using Receiver = std::function<void(CellIndex cell, const fsm::Input& input)>;

  Links(const Plan& plan, net::Loop& loop, Receiver receiver);

  Status open();
  /// Shuts the associations down, and waits a moment for the AMFs to agree.
  void close();

  void send(CellIndex cell, const fsm::SendBytes& message);
  /// Ends an association, so that it is made anew.
  void restart(CellIndex cell, fsm::LinkId link);

  /// Among equal AMFs a gNB takes the lowest link, so each gNB starts its numbers at another.
  std::size_t amf_of(CellIndex cell, fsm::LinkId link) const {
    return (cell + link - 1) % plan_.amfs.size();
  }
  /// The AMF whose message is being handled, if any.
  Opt<std::size_t> speaker() const { return speaker_; }
  bool is_up(CellIndex cell, fsm::LinkId link) const { return links_[place_of(cell, link)].is_up; }
  /// The system's reason why it could not even try, or empty.
  const std::string& obstacle() const { return obstacle_; }

  net::SctpKind kind() const { return sctp_->kind(); }
  std::uint64_t sent() const { return sent_; }
  std::uint64_t received() const { return received_; }
  const std::vector<std::uint64_t>& losses_by_amf() const { return losses_; }

 private:
  struct Link {
    CellIndex cell{};
    fsm::LinkId id{};
    net::AssociationId association{};
    bool is_up{};
  };

  std::size_t place_of(CellIndex cell, fsm::LinkId link) const {
    return cell * plan_.amfs.size() + link - 1;
  }
  void connect();
  void connect_soon();
  void on_up(const net::Association& association) override;
  void on_message(net::AssociationId id, std::uint16_t stream, ByteSpan bytes) override;
  void on_down(net::AssociationId id, net::Ending ending) override;

  const Plan& plan_;
  net::Loop& loop_;
  Receiver receiver_;
  std::vector<Link> links_;
  absl::flat_hash_map<net::AssociationId, Link*> by_association_;
  net::Alarm retry_;
  std::unique_ptr<net::Sctp> sctp_;
  Opt<std::size_t> speaker_;
  std::string obstacle_;
  std::uint64_t sent_ = 0;
  std::uint64_t received_ = 0;
  std::vector<std::uint64_t> losses_;
  bool is_closing_ = false;
};

}  // namespace n1n2::load
