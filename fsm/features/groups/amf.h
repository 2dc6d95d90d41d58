// The AMF's part. It stands between the role and its peers: it answers for the UDM from a group's
// data, wraps the calls about members' sessions, and sends many members' messages as one.
#pragma once

#include "../../amf/procedures.h"
#include "n2.h"

namespace n1n2::groups::detail {

namespace core = amf::detail;

/// Of a transfer, and of a member's command.
inline constexpr std::size_t max_part_octets = 8192;

bool is_usable(const GroupSubscription& subscription);
inline bool is_usable(const AccessPolicy& policy) {
  return is_within_ngap(policy.ue_ambr) && is_usable(policy.mobility);
}
AccessPolicy policy_of(const ServedGroup& served);
/// Its subscription and its policy serve on, but are to be fetched again.
void doubt(ServedGroup& served);

using AmfTables = fsm::Tables<ServedGroup, ServedMember, GroupModification, GroupSwitch>;

class AmfGroups final : public fsm::FeatureOf<AmfTables> {
 public:
  explicit AmfGroups(const AmfConfig& settings) : config(settings) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override;
  AnyValue on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) override;
  bool on_unclaimed(fsm::Step& step, AnyValue input) override;
  bool on_send(fsm::Step& step, const fsm::Output& output) override;
  void on_done(fsm::Step& step) override;
  void on_output(fsm::Step& step, const fsm::Output& output) override;

  std::span<const fsm::Procedure* const> procedures() const override;
  std::unique_ptr<Feature> make_like() const override;
  Status check() const override;
  Status save_ue(const Supi& supi, const Visit& visit) const override;
  Status check_room(const Feature& loaded) const override;
  void adopt(fsm::Step& step, const Feature& loaded, const Opt<fsm::Leap>& leap) override;
  void distrust(fsm::Step& step, const fsm::Leap& leap) override;

  core::Node& amf() const { return core::node_of(machine()); }
  Pool& pool() { return state().pool; }
  const Pool& pool() const { return state().pool; }
  ServedGroup* group(std::uint64_t id) const { return state().table<ServedGroup>().find(id); }
  ServedGroup* group(const GroupId& name) const { return group(id_of(name)); }
  ServedMember* member(MemberKey key) const { return state().table<ServedMember>().find(key); }
  ServedMember* member(const Opt<Supi>& supi) const {
    return supi ? member(fsm::key_of(*supi)) : nullptr;
  }
  /// Null unless the UE is here as a member of this group.
  core::Ue* present(const ServedGroup& served, MemberKey key) const;
  std::vector<core::Ue*> present_of(const ServedGroup& served) const;
  static std::uint64_t id_of(const GroupId& name) { return key_of(name) | feature_bit; }

  template <class Input>
  void tell_role(fsm::Step& step, const Input& input) const {
    run_role(step, fsm::Input(input));
  }

  // amf_membership.cpp

  void take_membership(fsm::Step& step, const fsm::ReplyReceived& reply, const Membership& answer);
  /// Gives the role a UE's data, with what its group's policy says.
  void give_data(fsm::Step& step, fsm::Token token, services::AccessAndMobilityData data);
  /// Lets a registration go on, in the group if there is one and it has the UE.
  void admit(fsm::Step& step, ServedGroup* served, const Applicant& applicant);
  void join(fsm::Step& step, ServedGroup& served, MemberKey key);
  void leave(fsm::Step& step, MemberKey key);
  void note_subscription(fsm::Step& step, ServedGroup& served, const GroupSubscription& given);
  void replace_roster(fsm::Step& step, ServedGroup& served, List<Supi> members);
  /// The group may be gone afterwards.
  void drive(fsm::Step& step, ServedGroup& served, AnyValue trigger);
  void free_if_unused(fsm::Step& step, std::uint64_t id);
  void take_news(fsm::Step& step, const fsm::CallReceived& call, const GroupChanged& news);
  void take_news(fsm::Step& step, const fsm::CallReceived& call, const GroupPolicyChanged& news);
  fsm::PeerId pcf_of(const ServedGroup& served) const;

  // amf_policy.cpp

  void note_policy(fsm::Step& step, ServedGroup& served, const AccessPolicy& policy);
  /// The member's UE-AMBR. It keeps the subscribed one if that is not it.
  services::Ambr apply_policy(ServedMember& known, services::Ambr subscribed);
  void follow_policy(fsm::Step& step, core::Ue& ue);
  void set_ambr(fsm::Step& step, core::Ue& ue, services::Ambr ambr);
  /// Gives the UE's gNB its UE-AMBR and, for a member, its binding.
  void modify_context(fsm::Step& step, core::Ue& ue);
  /// False unless the message is a gNB's consent to that.
  bool take_confirmation(AnyValue message);
  void repeat_unconfirmed(fsm::Step& step, ServedMember& known);
  void tell_gnbs(fsm::Step& step, const ServedGroup& served);
  /// Their 5G-TMSIs. None if the gNB has the group through another member.
  List<std::uint32_t> members_to_name(const ServedMember& bound, fsm::LinkId link,
                                      Arena& arena) const;

  // amf_layouts.cpp

  void export_group(fsm::Step& step, const fsm::Input& input, const ExportGroup& command);
  void import_group(fsm::Step& step, const fsm::Input& input, const ImportGroup& command);

  // amf_sessions.cpp

  bool wrap_creation(fsm::Step& step, const fsm::SendCall& call,
                     const services::CreateSmContext& create);
  void relay_accept(fsm::Step& step, const fsm::CallReceived& call,
                    const TransferToMember& wrapped);
  bool spare_update(const fsm::SendCall& call, const services::UpdateSmContexts& request);
  /// Notes that a member's session is in a shared one, whose newest state is kept.
  SharedPart& bind(ServedMember& bound, const SharedPart& part, const SharedState& shared);
  /// Null unless the AMF has the session still.
  core::Session* session_of(MemberKey key, std::uint8_t id, services::SmContextRef reference) const;
  /// Forgets what the role no longer has: sessions, or the member.
  void reconcile(fsm::Step& step, MemberKey key);
  void prune_sessions(ServedGroup& served);
  std::size_t users_of(const ServedGroup& served, const KnownSession& session) const;
  wire::Binding binding_of(const ServedMember& bound, Arena& arena) const;

  // amf_modification.cpp

  void modify(fsm::Step& step, const fsm::CallReceived& call, const ModifySharedSession& request);
  void take_answer(fsm::Step& step, fsm::LinkId link, const wire::ModifyResponse& response);
  void drive(fsm::Step& step, GroupModification& modification, AnyValue trigger);
  void deliver_held(fsm::Step& step, MemberKey key);

  // amf_path_switch.cpp

  void switch_paths(fsm::Step& step, fsm::LinkId link, const ngap::PrivateMessage& message);
  void take_switched(fsm::Step& step, const fsm::ReplyReceived& reply,
                     const GroupPathsSwitched& answer);
  /// Each is true if it has taken what the role sends into the bundle that is being made.
  bool bundle_update(fsm::Step& step, const fsm::SendCall& call,
                     const services::UpdateSmContexts& request);
  bool bundle_answer(fsm::LinkId link, AnyValue message);

  const AmfConfig config;

 private:
  struct Spared {
    fsm::PeerId smf{};
    fsm::Token token{};
    SessionSet sessions{};
  };

  struct Bundle {
    GroupSwitch* transaction = nullptr;
    bool takes_updates = false;
    std::vector<std::pair<fsm::PeerId, MemberUpdate>> updates{};
  };

  /// What the hooks note during one input, for `on_done` or for each other.
  struct Notes {
    const ngap::PrivateMessage* private_message = nullptr;
    fsm::LinkId private_link{};
    bool is_claimed = false;
    /// The role's next fetch is kept back, and its token goes here.
    Opt<fsm::Token>* fetch = nullptr;
    const TransferToMember* accept = nullptr;
    MemberKey answering{};
    SessionSet redundant{};
    std::vector<Spared> spared{};
    std::vector<MemberKey> connected{};
    Bundle bundle{};
  };

  bool take_call(fsm::Step& step, const fsm::CallReceived& call);
  bool take_reply(fsm::Step& step, const fsm::ReplyReceived& reply);
  void fire_timers(fsm::Step& step);
  AnyValue on_nas(const fsm::Passage& passage, AnyValue message, Arena& arena);
  AnyValue on_ngap_out(const fsm::Passage& passage, AnyValue message, Arena& arena);
  template <class Response>
  void note_answer(fsm::LinkId link, const Response* response, Arena& arena);
  void send_answers(fsm::Step& step, const GroupSwitch& transaction, std::size_t first);

  Notes notes_;
};

extern const fsm::Procedure group_fetch;
extern const fsm::Procedure group_modification;

}  // namespace n1n2::groups::detail
