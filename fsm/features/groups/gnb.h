// The gNB's part. It binds contexts to their group, gives a shared session one downlink tunnel, and
// sends and takes many members' messages as one.
#pragma once

#include <n1n2/groups/xn.h>

#include "../../gnb/extension.h"
#include "bundles.h"
#include "n2.h"

namespace n1n2::groups::detail {

namespace cell = gnb::detail;

struct GnbTables
    : fsm::Tables<RadioHint, OpenBundle, CellGroup, CellMember, GroupArrival, GroupDeparture> {
  Status load(reflect::Ref record);

  fsm::Index<const CellGroup*> by_teid;
};

inline bool is_in(const CellPart& part, fsm::LinkId link, const CellSession& session) {
  return session.link == link && part.smf == session.smf &&
         part.shared_id == session.state.shared_id;
}

class GnbGroups final : public fsm::FeatureOf<GnbTables>, public cell::Extension {
 public:
  explicit GnbGroups(const GnbConfig& settings) : config(settings) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override;
  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override;
  bool on_unclaimed(fsm::Step& step, AnyValue input) override;
  bool on_send(fsm::Step& step, const fsm::Output& output) override;
  void on_done(fsm::Step& step) override;

  Opt<fsm::LinkId> prefer_link(fsm::PeerId ue) override;
  Opt<std::uint32_t> share_downlink(const cell::UeStep& scope, std::uint8_t id) override;
  void on_changed(const cell::UeStep& scope) override;

  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<Feature> make_like() const override;
  Status check() const override;
  Status save_ue(const Supi& supi, const Visit& visit) const override;
  void distrust(fsm::Step& step, const fsm::Leap& leap) override;

  cell::Node& gnb() const { return cell::node_of(machine()); }
  Pool& pool() { return state().pool; }
  const Pool& pool() const { return state().pool; }
  CellGroup* group(std::uint64_t id) const { return state().table<CellGroup>().find(id); }
  CellMember* member(std::uint32_t id) const { return state().table<CellMember>().find(id); }

  void pass_to_role(fsm::Step& step, fsm::LinkId link, Bytes pdu);

  // gnb_binding.cpp

  /// Null if the group's ID is faulty.
  CellMember* bind(fsm::Step& step, const cell::UeContext& ue, const wire::Binding& binding);
  void note_state(fsm::Step& step, CellGroup& known, fsm::LinkId link,
                  const wire::SharedSession& given);
  /// Forgets what the role no longer has: sessions, or the context.
  void reconcile(CellMember& bound, const cell::UeContext& ue);
  void prune_sessions(CellGroup& known);
  std::size_t users_of(const CellGroup& known, const CellSession& session) const;
  Opt<std::uint32_t> standing_teid(const GroupId& name) const;
  void modify(fsm::Step& step, fsm::LinkId link, const wire::ModifyRequest& request);

  // gnb_policy.cpp

  void describe(fsm::Step& step, CellGroup& known, const wire::GroupContext& context);
  /// Each is true if the group's policy bars the handover, which the host is told.
  bool refuses_move(fsm::Step& step, const fsm::Input& input, const CellGroup& known,
                    fsm::PeerId target) const;
  bool refuses_move(fsm::Step& step, const fsm::Input& input, const gnb::HandOver& command) const;

  // gnb_packets.cpp

  /// Each is false if it leaves the packet to the role.
  bool carry_downlink(fsm::Step& step, Bytes datagram);
  bool carry_uplink(fsm::Step& step, fsm::PeerId ue, const user_plane::RadioPacket& carried);
  /// Tells the UPFs that want it in-band, once the member is here.
  void report_arrivals(fsm::Step& step, CellMember& bound, const cell::UeContext& ue);
  Bundler bundler(fsm::Step& step);

  // gnb_transfer.cpp

  void hand_over(fsm::Step& step, const fsm::Input& input, const HandOverGroup& command);
  /// Begins or repeats each leaver's request, and sends them as one.
  void call_target(fsm::Step& step, GroupDeparture& departure);
  void drive(fsm::Step& step, GroupDeparture& departure, AnyValue trigger);
  bool take_call(fsm::Step& step, const fsm::CallReceived& call);
  bool take_reply(fsm::Step& step, const fsm::ReplyReceived& reply);

  // gnb_path_switch.cpp

  void expect(const std::vector<std::uint32_t>& ids);
  /// Each is true if it has kept the message for the member's group.
  bool keep_request(const ngap::PathSwitchRequest& request);
  bool keep_early(fsm::Step& step, const fsm::BytesReceived& input);
  void drive(fsm::Step& step, GroupArrival& arrival, AnyValue trigger);

  const GnbConfig config;

 private:
  /// What the role sends over Xn while members' calls are being gathered.
  struct Bundle {
    bool is_open = false;
    std::vector<fsm::Output> sent{};
  };

  /// What the hooks note during one input, for `on_done` or for each other.
  struct Notes {
    const ngap::PrivateMessage* private_message = nullptr;
    fsm::LinkId private_link{};
    bool is_claimed = false;
    /// That of the message which the role is working on, and the context that has got it.
    const wire::Binding* binding = nullptr;
    Opt<std::uint32_t> bound{};
    /// The session whose tunnel the role is about to open.
    Opt<std::uint8_t> opening{};
    SessionSet redundant{};
    /// The role's next Modify Response is kept back, and whether it is all good goes here.
    bool* modified = nullptr;
    /// Those with a member that has changed.
    std::vector<std::uint32_t> arrivals{};
    Bundle bundle{};
  };

  template <class Input>
  void tell_role(fsm::Step& step, const Input& input) const {
    run_role(step, fsm::Input(input));
  }
  void take_hint(fsm::Step& step, fsm::PeerId ue, const GroupHint& hint);
  void take_private(fsm::Step& step, fsm::LinkId link, const ngap::PrivateMessage& message);
  void fire_timers(fsm::Step& step);
  AnyValue on_ngap_out(AnyValue message, Arena& arena);
  template <class Response>
  AnyValue answer_binding(const Response& response, Arena& arena);
  void admit(fsm::Step& step, const fsm::CallReceived& call,
             const group_xn::GroupHandoverRequest& request);
  /// Sends what has been gathered: one call of each kind to each neighbour.
  void close_bundle(fsm::Step& step);

  Notes notes_;
};

extern const fsm::Procedure group_departure;
extern const fsm::Procedure group_arrival;

}  // namespace n1n2::groups::detail
