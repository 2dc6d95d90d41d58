#include "radio.h"

#include <algorithm>

#include <n1n2/reflect/text.h>

#include "checks.h"
#include "nas_security.h"
#include "sessions.h"

namespace n1n2::analysis::detail {
namespace {

using Event = RadioMessage::Event;

constexpr std::size_t max_open_handovers = 1024;

Key endpoint_key(const capture::Endpoint& end) {
  return key_of(address_key(end.address), end.port);
}
Key radio_id_key(Key link, std::uint64_t id) { return key_of('R', link, id); }
Key core_id_key(Key link, std::uint64_t id) { return key_of('C', link, id); }
/// For a handover, which takes the ID to another link.
Key moving_id_key(System system, Opt<NodeId> core, std::uint64_t id) {
  return key_of('M', system, core.has_value(), core.value_or(0), id);
}

class RadioStep {
 public:
  RadioStep(Scene& scene, const capture::Pdu& pdu, const RadioFacts& facts)
      : scene_(scene), pdu_(pdu), facts_(facts), event_(facts.kind.event), link_(find_link()) {}

  void run() {
    place_nodes();
    if (!scene_.keyring.empty() && scene_.message.value) note_plmns();
    link_.is_non_3gpp |= facts_.is_non_3gpp;
    if (event_ == Event::setup_request) restart_link();
    if (event_ == Event::reset) reset();
    if (event_ == Event::paging) page();
    if (facts_.ids.radio || facts_.ids.core) connect();

    for (const reflect::Ref container : facts_.nas) {
      follow_nas(
          scene_, container,
          {facts_.system, direction_, &link_, event_ == Event::returned_nas || is_rerouted_});
    }
    check_radio_cause(scene_, facts_);
    const bool is_ues = scene_.connection() != nullptr;
    check_radio_request(scene_, facts_, direction_, is_ues ? scene_.ue->requests : link_.requests);
    if (!is_ues) return;
    if (event_ == Event::handover_request) follow_handover_keys(scene_, facts_);
    if (facts_.enb_key != nullptr) scene_.ue->enb_key = *facts_.enb_key;
    follow_resources(scene_, facts_, direction_);
    follow_connection();
  }

 private:
  // Links and nodes.

  Link& find_link() {
    const auto [low, high] =
        std::minmax({endpoint_key(pdu_.source), endpoint_key(pdu_.destination)});
    const Key key = pdu_.association != 0 ? key_of(facts_.system, pdu_.association)
                                          : key_of(facts_.system, low, high);
    std::unique_ptr<Link>& link = scene_.links[key];
    is_new_link_ = !link;
    if (is_new_link_) link = std::make_unique<Link>(Link{.key = key});
    return *link;
  }

  /// Which way a message goes that either end may send. On another path of a multi-homed
  /// association, only the ports are the same.
  Opt<Direction> direction_by_endpoints() const {
    const capture::Endpoint& source = pdu_.source;
    const capture::Endpoint& destination = pdu_.destination;
    if (source == destination) return {};
    const auto from_radio = [](bool is) { return is ? Direction::uplink : Direction::downlink; };
    if (!link_.radio_end) {
      // The core listens on the registered port.
      const std::uint16_t port = facts_.system == System::eps ? 36412 : 38412;
      if ((source.port == port) == (destination.port == port)) return {};
      return from_radio(destination.port == port);
    }
    if (source.port != destination.port) return from_radio(source.port == link_.radio_end->port);
    if (source == *link_.radio_end || destination == *link_.radio_end)
      return from_radio(source == *link_.radio_end);
    return {};
  }

  void place_nodes() {
    const Opt<Direction> known =
        facts_.kind.direction ? facts_.kind.direction : direction_by_endpoints();
    direction_ = known.value_or(Direction::uplink);
    const bool is_uplink = direction_ == Direction::uplink;
    if (is_new_link_ || (known && !link_.radio_end) || event_ == Event::setup_request) {
      const capture::Endpoint& radio = is_uplink ? pdu_.source : pdu_.destination;
      const capture::Endpoint& core = is_uplink ? pdu_.destination : pdu_.source;
      const bool is_eps = facts_.system == System::eps;
      const Role radio_role = is_eps ? Role::enb : Role::gnb;
      const Role core_role = is_eps ? Role::mme : Role::amf;
      // One host may run many radio nodes, and each takes a new port when it connects again.
      const Key which = event_ == Event::setup_request && facts_.node_id
                            ? key_of(reflect::to_text(facts_.node_id))
                            : radio.port;
      link_.radio = scene_.node(key_of(radio_role, address_key(radio.address), which), radio_role,
                                radio.address);
      link_.core = scene_.node(key_of(core_role, endpoint_key(core)), core_role, core.address);
      if (known) link_.radio_end = radio;
    }
    scene_.message.from = is_uplink ? link_.radio : link_.core;
    scene_.message.to = is_uplink ? link_.core : link_.radio;
    scene_.message.has_direction = known.has_value();
    if (!facts_.node_name.empty()) scene_.nodes[scene_.message.from].name = facts_.node_name;
  }

  void note_plmns() {
    if (facts_.nas.empty() && event_ != Event::setup_request && event_ != Event::setup_response)
      return;
    for (const Plmn& plmn : scene_.radio_reader.plmns_in(scene_.message.value)) {
      if (!plmn.is_valid()) continue;
      std::erase(link_.plmns, plmn);
      link_.plmns.insert(link_.plmns.begin(), plmn);
      link_.plmns.resize(std::min(link_.plmns.size(), Link::max_plmns));
    }
  }

  /// A setup ends all that the two nodes had with each other (TS 38.413 §8.7.1.1).
  void restart_link() {
    const Key earlier =
        std::exchange(scene_.notes[key_of('L', link_.radio, link_.core)], link_.key);
    if (const std::unique_ptr<Link>* old = scene_.links.find(earlier)) {
      release_all(**old);
      note_restart();
    }
    release_all(link_);
  }

  void note_restart() {
    scene_.notes[restart_key(scene_.nodes[link_.core].address)] = scene_.now.frame;
  }

  void reset() {
    for (const ConnectionIds& ids : facts_.resets) {
      if (const Found found = find(ids)) release(*found.ue, *found.connection);
    }
    if (!facts_.resets.empty()) return;
    release_all(link_);
    if (direction_ == Direction::downlink) note_restart();
  }

  void release_all(Link& link) {
    for (const auto& [number, id] : std::exchange(link.connections, {})) {
      Ue* ue = scene_.find_ue(id);
      if (Connection* connection = ue != nullptr ? ue->connection(number) : nullptr)
        release(*ue, *connection);
    }
  }

  void page() {
    if (!facts_.s_tmsi && facts_.paged_imsi.empty()) return;
    scene_.add_ue();
    if (facts_.s_tmsi) return scene_.present(*facts_.s_tmsi);
    scene_.identify(facts_.paged_imsi);
    if (!facts_.is_circuit_switched) check_paging_by_imsi(scene_, link_.core);
  }

  // Connections.

  struct Found {
    Ue* ue = nullptr;
    Connection* connection = nullptr;

    explicit operator bool() const { return connection != nullptr; }
  };

  /// The newest connection that `fits`, of the UE that holds `key`.
  template <class Fits>
  Found find_by(Key key, const Fits& fits) const {
    Ue* ue = scene_.holder_of(key);
    for (std::size_t i = ue != nullptr ? ue->connections.size() : 0; i-- > 0;) {
      Connection& connection = ue->connections[i];
      if (connection.link == link_.key && fits(connection)) return {ue, &connection};
    }
    return {};
  }

  Found find(const ConnectionIds& ids) const {
    const auto agrees = [](Opt<std::uint64_t> known, Opt<std::uint64_t> given) {
      return !known || !given || known == given;
    };
    const auto by_radio_id = [&] {
      return !ids.radio ? Found()
                        : find_by(radio_id_key(link_.key, *ids.radio), [&](const Connection& each) {
                            return each.radio_id == ids.radio && agrees(each.core_id, ids.core);
                          });
    };
    const auto by_core_id = [&] {
      return !ids.core ? Found()
                       : find_by(core_id_key(link_.key, *ids.core), [&](const Connection& each) {
                           return each.core_id == ids.core && agrees(each.radio_id, ids.radio);
                         });
    };
    // A radio node may have used its ID again before the old connection's release is through.
    if (event_ == Event::release_command || event_ == Event::release_complete) {
      if (const Found found = by_core_id(); found && !found.connection->is_released) return found;
    }
    const Found found = by_radio_id();
    return found ? found : by_core_id();
  }

  /// Where the two IDs do not go together, a node is more likely right about its own.
  Found find_by_one_id() const {
    const ConnectionIds by_radio = {.radio = facts_.ids.radio};
    const ConnectionIds by_core = {.core = facts_.ids.core};
    if (direction_ == Direction::uplink) {
      if (const Found found = find(by_radio); found && !found.connection->is_released) return found;
    }
    const Found found = find(by_core);
    return found && !found.connection->is_released ? found : Found();
  }

  void connect() {
    const bool opens = event_ == Event::initial || event_ == Event::handover_request ||
                       event_ == Event::path_switch_request;
    Found found = opens ? Found() : find(facts_.ids);
    const bool is_release = event_ == Event::release_request || event_ == Event::release_command ||
                            event_ == Event::release_complete;
    if (!opens &&
        (!found || (found.connection->is_released && !is_release && event_ != Event::error))) {
      if (const Found likely = find_by_one_id()) {
        scene_.has_doubtful_ids = true;
        return take(likely);
      }
      // After its release, only an answer that was on its way can be about a connection.
      if (facts_.kind.part == RadioMessage::Part::initiating) found = {};
    }
    if (found) {
      take(found);
    } else {
      open();
    }
    Connection& connection = *scene_.connection();
    const Opt<std::uint64_t> core_id = facts_.new_core_id ? facts_.new_core_id : facts_.ids.core;
    const bool is_news =
        (facts_.ids.radio && !connection.radio_id) || (core_id && core_id != connection.core_id);
    if (facts_.ids.radio) connection.radio_id = facts_.ids.radio;
    if (core_id) connection.core_id = core_id;
    if (is_news && !connection.is_released) index_connection(scene_, connection);
    if (facts_.s_tmsi) scene_.present(*facts_.s_tmsi);
  }

  void take(const Found& found) {
    scene_.ue = found.ue;
    scene_.connection_number = found.connection->number;
  }

  void open() {
    Ue* ue = event_ == Event::handover_request      ? handed_over()
             : event_ == Event::path_switch_request ? switching()
                                                    : nullptr;
    if (event_ == Event::initial) {
      ue = scene_.holder_of(reroute_key());
      is_rerouted_ = ue != nullptr;
      if (is_rerouted_) scene_.index.erase(reroute_key());
    }
    if (ue == nullptr && event_ != Event::initial)
      scene_.doubt(Doubt::Kind::starts_late, scene_.now.frame);
    scene_.ue = ue != nullptr ? ue : &scene_.add_ue();

    std::vector<Connection>& connections = scene_.ue->connections;
    scene_.connection_number = ++scene_.last_connection_number;
    connections.push_back(
        {scene_.connection_number, link_.key, facts_.system, link_.radio, link_.core});
    scene_.limit_connections();
  }

  Ue* switching() const {
    if (!facts_.source_core_id) return nullptr;
    Ue* ue = scene_.holder_of(moving_id_key(facts_.system, link_.core, *facts_.source_core_id));
    // The core may have another address on this link.
    return ue != nullptr
               ? ue
               : scene_.holder_of(moving_id_key(facts_.system, {}, *facts_.source_core_id));
  }

  /// A Handover Request does not name its UE. Its tunnels do; failing that, it has the container
  /// of the Handover Required.
  Ue* handed_over() {
    std::deque<Handover>& open = scene_.handovers;
    std::erase_if(open, [&](const Handover& each) { return scene_.is_overdue(each.asked); });
    const auto take = [&](const auto& handover) {
      Ue* ue = scene_.find_ue(handover->ue);
      open.erase(handover);
      return ue;
    };
    for (const SessionItem& item : facts_.sessions) {
      Ue* ue = item.tunnel != 0 ? scene_.holder_of(item.tunnel) : nullptr;
      const auto same = std::ranges::find_if(
          open, [&](const Handover& each) { return scene_.find_ue(each.ue) == ue; });
      if (ue != nullptr && same != open.end()) return take(same);
    }
    const auto same = std::ranges::find(open, container_key(), &Handover::container);
    return same != open.end() ? take(same) : nullptr;
  }

  Key container_key() const { return key_of(absl::MakeConstSpan(facts_.handover_container)); }

  /// Then the target's core takes over the user plane, perhaps out of sight too.
  bool is_handed_over_unseen(const Ue& ue, const Connection& connection) const {
    const reflect::Ref cause = member_of(facts_.cause, "radio_network");
    const reflect::Enumerator* known =
        cause ? cause.type().find_enumerator(cause.number()) : nullptr;
    return known != nullptr && known->name == std::string_view("successful_handover") &&
           &connection == &ue.connections.back();
  }

  Key reroute_key() const { return key_of('X', link_.radio, facts_.ids.radio.value_or(0)); }

  void follow_connection() {
    Ue& ue = *scene_.ue;
    Connection& connection = *scene_.connection();
    switch (event_) {
      case Event::release_request:
      case Event::release_command:
        if (!connection.release_asked) connection.release_asked = scene_.now;
        if (is_handed_over_unseen(ue, connection)) lose_sight_of_downlinks(scene_);
        return show_sessions(scene_, ue);
      case Event::reroute:
        // The radio node will send the same NAS message to another core node.
        scene_.give(reroute_key());
        [[fallthrough]];
      case Event::release_complete:
      case Event::handover_failure:
      case Event::path_switch_failure: return release(ue, connection);
      case Event::context_setup_response: return check_attached(scene_);
      case Event::handover_required:
        if (scene_.handovers.size() == max_open_handovers) scene_.handovers.pop_front();
        return scene_.handovers.push_back({ue.id, container_key(), scene_.now});
      case Event::path_switch_acknowledge:
        // The source lets go over Xn or X2, which the core does not see.
        for (Connection& other : ue.connections) {
          if (other.number < connection.number && other.system == connection.system)
            release(ue, other);
        }
        return;
      default: return;
    }
  }

  void release(Ue& ue, Connection& connection) {
    if (std::exchange(connection.is_released, true)) return;
    if (const auto* link = scene_.links.find(connection.link))
      (*link)->connections.erase(connection.number);
    conclude_requests(scene_, &ue, ue.requests, Ending::procedure, connection.number);
    release_resources(scene_, ue, connection);
  }

  Scene& scene_;
  const capture::Pdu& pdu_;
  const RadioFacts& facts_;
  Event event_;
  bool is_new_link_ = false;
  Link& link_;
  Direction direction_{};
  bool is_rerouted_ = false;
};

}  // namespace

void index_connection(Scene& scene, const Connection& connection) {
  using Kind = Identity::Kind;
  const bool is_eps = connection.system == System::eps;
  if (const auto* link = scene.links.find(connection.link))
    (*link)->connections[connection.number] = scene.ue->id;
  if (const Opt<std::uint64_t> id = connection.radio_id) {
    scene.give(radio_id_key(connection.link, *id));
    scene.name(is_eps ? Kind::enb_ue_s1ap_id : Kind::ran_ue_ngap_id, *id);
  }
  if (const Opt<std::uint64_t> id = connection.core_id) {
    scene.give(core_id_key(connection.link, *id));
    scene.give(moving_id_key(connection.system, connection.core, *id));
    scene.give(moving_id_key(connection.system, {}, *id));
    scene.name(is_eps ? Kind::mme_ue_s1ap_id : Kind::amf_ue_ngap_id, *id);
  }
}

void follow_radio(Scene& scene, const capture::Pdu& pdu, System system) {
  const RadioFacts unread = {.system = system};
  RadioStep(scene, pdu, scene.message.value ? scene.radio_reader.read(scene.message.value) : unread)
      .run();
}

}  // namespace n1n2::analysis::detail
