// The UPF's part: the group AMBR, bundles, what each member has used, and where it is. It learns
// the sessions and their members from the private IE, and leaves the rules to the role.
#include <n1n2/groups/pfcp.h>

#include "../../upf/extension.h"
#include "../../upf/rules.h"
#include "bundles.h"
#include "policer.h"

namespace n1n2::groups {
namespace detail {
namespace {

namespace plane = upf::detail;

/// A member's number is the ID of its uplink PDR, which its downlink PDR follows.
std::uint16_t pdr_of(std::uint16_t member, bool uplink) { return uplink ? member : member + 1; }

struct UpfTables : fsm::Tables<CarriedSession, OpenBundle> {};

class UpfGroups final : public fsm::FeatureOf<UpfTables>, public plane::Extension {
 public:
  explicit UpfGroups(const UpfConfig& config) : config_(config) {}

  bool on_input(fsm::Step& step, const fsm::Input& input) override {
    if (input.as<fsm::Tick>() != nullptr) bundler(step).send_due();
    return false;
  }
  std::uint32_t prefer_teid(fsm::Step& step, AnyValue request) override;
  void on_rules(const plane::SessionStep& scope, AnyValue request) override;
  void on_ended(std::uint64_t seid) override { sessions().erase(seid); }
  bool on_tunnelled(fsm::Step& step, plane::Core& core, const packets::Gtpu& message) override;
  bool on_departure(const plane::SessionStep& scope, const plane::Pdr& pdr,
                    const plane::Arrival& arrival, const Opt<fsm::TunnelEndpoint>& to) override;

  std::span<const fsm::Procedure* const> procedures() const override { return {}; }
  std::unique_ptr<Feature> make_like() const override {
    return std::make_unique<UpfGroups>(config_);
  }
  Status check() const override { return check_bundles(state().table<OpenBundle>()); }
  Status save_ue(const Supi& /*supi*/, const Visit& /*visit*/) const override {
    return whole_only();
  }
  // The role has restarted.
  void distrust(fsm::Step& /*step*/, const fsm::Leap& /*leap*/) override { clear(); }

 private:
  fsm::Contexts<CarriedSession>& sessions() { return state().table<CarriedSession>(); }
  Bundler bundler(fsm::Step& step) {
    return {step, state().pool, state().table<OpenBundle>(), config_.bundling, config_.carriers};
  }
  /// The member whose PDR this is, or null.
  CarriedMember* member_of(const CarriedSession& shared, std::uint16_t pdr, bool uplink) {
    return find_where(state().pool.get(shared.members), [&](const CarriedMember& each) {
      return pdr_of(each.number, uplink) == pdr;
    });
  }
  bool takes_bundles(const TransportAddress& peer) const {
    return config_.all_peers || std::ranges::count(config_.peers, peer) != 0;
  }
  /// Null if it has none.
  const group_pfcp::Sharing* sharing_in(AnyValue request, Arena& arena) const;
  void note(CarriedSession& shared, const group_pfcp::Sharing& sharing);
  void locate(const plane::SessionStep& scope, const CarriedSession& shared, const Carried& item);

  const UpfConfig config_;
};

const group_pfcp::Sharing* UpfGroups::sharing_in(AnyValue request, Arena& arena) const {
  const Carriers& carriers = config_.carriers;
  const auto key =
      group_pfcp::sharing.with_id(std::uint32_t{carriers.enterprise} << 16 | carriers.pfcp_ie);
  if (const auto* first = request.as<pfcp::SessionEstablishmentRequest>())
    return ie_of(*first, key, arena);
  return ie_of(*request.as<pfcp::SessionModificationRequest>(), key, arena);
}

std::uint32_t UpfGroups::prefer_teid(fsm::Step& step, AnyValue request) {
  const group_pfcp::Sharing* sharing = sharing_in(request, step.arena);
  return sharing != nullptr ? sharing->preferred_teid : 0;
}

void UpfGroups::on_rules(const plane::SessionStep& scope, AnyValue request) {
  if (const group_pfcp::Sharing* sharing = sharing_in(request, scope.step.arena))
    note(sessions().create(scope.session.id), *sharing);
  CarriedSession* shared = sessions().find(scope.session.id);
  if (shared == nullptr) return;
  erase_where(state().pool, shared->members, [&](const CarriedMember& each) {
    return plane::find(scope.core.pool.get(scope.session.pdrs), each.number) == nullptr;
  });
}

void UpfGroups::note(CarriedSession& shared, const group_pfcp::Sharing& sharing) {
  shared.group = sharing.group;
  shared.shared_id = sharing.shared_id;
  shared.mode = static_cast<TunnelMode>(sharing.mode);
  shared.aggregates = sharing.aggregates;
  shared.tags = sharing.tags;
  shared.locates_in_band = sharing.locates_in_band;
  const Result<Supi> supi = Supi::parse(sharing.supi.view());
  if (!supi || sharing.leaves) return;
  erase_where(state().pool, shared.members, [&](const CarriedMember& each) {
    return each.number == sharing.pdr_id && each.supi != *supi;
  });
  if (member_of(shared, sharing.pdr_id, true) == nullptr)
    state().pool.push_back(shared.members, {sharing.pdr_id, *supi});
}

bool UpfGroups::on_tunnelled(fsm::Step& step, plane::Core& core, const packets::Gtpu& message) {
  if (!is_bundle(message, config_.carriers)) return false;
  plane::Session* session = core.newest_session_of(plane::key_of(message.teid));
  const CarriedSession* shared = session != nullptr ? sessions().find(session->id) : nullptr;
  if (shared == nullptr) return step.discard({}, "a bundle's tunnel is no shared session's"), true;
  const group_gtpu::Bundle* bundle = read_bundle(step, message);
  if (bundle == nullptr) return true;
  for (const group_gtpu::Item& each : bundle->items) {
    const Carried item = from_wire(each);
    if (bundle->uplink && shared->locates_in_band) locate({step, core, *session}, *shared, item);
    if (item.packet.empty()) continue;
    plane::Arrival arrival = {item.packet, message.teid, item.qfi};
    if (item.member) arrival.pdr = pdr_of(*item.member, bundle->uplink);
    plane::forward(step, core, session, arrival);
  }
  return true;
}

// Each packet repeats the report of an arrival, which may have been lost. A late one from where the
// member has just been must not take it back there. Whether to forward at all is the SMF's say.
void UpfGroups::locate(const plane::SessionStep& scope, const CarriedSession& shared,
                       const Carried& item) {
  CarriedMember* member = item.member ? member_of(shared, *item.member, true) : nullptr;
  if (member == nullptr || !item.location) return;
  Whereabouts* reported = state().pool.get(member->reported);
  if (reported == nullptr) reported = &state().pool.make(member->reported);
  const bool is_known = item.location == reported->latest || item.location == reported->left;
  if (is_known && !item.packet.empty()) return;
  if (item.location != reported->latest) *reported = {item.location, reported->latest};
  Pool& rules = scope.core.pool;
  const plane::Pdr* pdr = plane::find(rules.get(scope.session.pdrs), pdr_of(member->number, false));
  plane::Far* far =
      pdr != nullptr && pdr->far ? plane::find(rules.get(scope.session.fars), *pdr->far) : nullptr;
  if (far == nullptr || !far->forward || far->tunnel == item.location) return;
  far->tunnel = item.location;
  scope.step.emit(MemberLocated{shared.group, shared.shared_id, member->supi, *item.location});
}

bool UpfGroups::on_departure(const plane::SessionStep& scope, const plane::Pdr& pdr,
                             const plane::Arrival& arrival, const Opt<fsm::TunnelEndpoint>& to) {
  CarriedSession* shared = sessions().find(scope.session.id);
  if (shared == nullptr || pdr.from_smf) return false;
  const bool uplink = !pdr.downlink;
  for (const std::uint32_t id : pdr.qers) {
    const auto rate = plane::find(scope.core.pool.get(scope.session.qers), id)->aggregate_rate;
    if (rate && !police(scope.step, shared->group, shared->shared_id, shared->meters,
                        {rate->uplink, rate->downlink}, uplink, arrival.packet.size()))
      return true;
  }
  CarriedMember* member = member_of(*shared, pdr.id, uplink);
  if (member != nullptr)
    (uplink ? member->uplink_octets : member->downlink_octets) += arrival.packet.size();
  const bool is_shared =
      shared->mode != TunnelMode::dedicated && (uplink || shared->mode != TunnelMode::hybrid);
  if (!to || !is_shared || !(shared->aggregates || shared->tags) || !takes_bundles(to->address))
    return false;
  Carried item = {arrival.packet, arrival.qfi};
  if (shared->tags && member != nullptr) item.member = member->number;
  bundler(scope.step).send(*to, uplink, item, shared->aggregates);
  return true;
}

}  // namespace
}  // namespace detail

Status attach(upf::Upf& upf, const UpfConfig& config) {
  if (Status valid = detail::check(config.carriers); !valid) return valid;
  if (Status valid = detail::check(config.bundling); !valid) return valid;
  upf.add_feature(std::make_unique<detail::UpfGroups>(config));
  return {};
}

std::vector<UsageView> usage(const upf::Upf& upf) {
  const auto* feature = fsm::find_feature<const detail::UpfGroups>(upf);
  if (feature == nullptr) return {};
  const auto& sessions = feature->state().table<detail::CarriedSession>();
  std::vector<UsageView> views;
  for (const std::uint64_t seid : sessions.ids()) {
    const detail::CarriedSession& shared = *sessions.find(seid);
    for (const detail::CarriedMember& each : feature->state().pool.get(shared.members))
      views.push_back(
          {shared.group, shared.shared_id, each.supi, each.uplink_octets, each.downlink_octets});
  }
  return views;
}

}  // namespace n1n2::groups
