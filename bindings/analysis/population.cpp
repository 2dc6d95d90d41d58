// The UEs of a capture: their identities, and finding that two are one.
#include <algorithm>
#include <iterator>

#include <n1n2/core/hex.h>

#include "checks.h"
#include "radio.h"
#include "scene.h"

namespace n1n2::analysis::detail {
namespace {

using Kind = Identity::Kind;

/// A GUTI is the same in both systems, by its mapped form. An S-TMSI is not.
Key guti_key(const Guti& guti) {
  const Guami& amf = guti.guami;
  return key_of('G', amf.plmn.octets, amf.amf_region_id, amf.amf_set_id, amf.amf_pointer,
                guti.tmsi);
}

Key s_tmsi_key(const Temporary& identity) {
  return key_of('T', identity.system, identity.node, identity.tmsi);
}

std::string hex_digits(std::uint64_t number, std::size_t digits) {
  std::string text(digits, '0');
  for (std::size_t i = digits; i-- > 0; number >>= 4) text[i] = "0123456789abcdef"[number & 15];
  return text;
}

template <class T>
void append(std::vector<T>& to, std::vector<T>& from, std::size_t limit) {
  std::ranges::move(from, std::back_inserter(to));
  if (to.size() > limit) to.erase(to.begin(), to.end() - static_cast<std::ptrdiff_t>(limit));
}

/// What both know, `later` knows better.
void absorb(Ue& earlier, Ue& later) {
  if (earlier.supi.empty()) earlier.supi = later.supi;
  if (later.name && (!earlier.name || later.name->kind < earlier.name->kind))
    earlier.name = later.name;
  std::ranges::move(later.connections, std::back_inserter(earlier.connections));
  std::ranges::sort(earlier.connections, {}, &Connection::number);
  append(earlier.anchors, later.anchors, Ue::max_anchors);
  append(earlier.requests, later.requests, Ue::max_requests);
  for (Session& session : later.sessions) {
    Session* same = earlier.session(session.system, session.id);
    (same != nullptr ? *same : earlier.sessions.emplace_back()) = std::move(session);
  }
  for (const System system : {System::five_gs, System::eps}) {
    Security& kept = earlier.security_in(system);
    Security& newer = later.security_in(system);
    if (newer.partial) kept.partial = std::move(newer.partial);
    if (newer.current && (!kept.current || newer.current->ciphering)) {
      kept.current = std::move(newer.current);
      kept.previous = std::move(newer.previous);
    }
    if (newer.capability_frame > kept.capability_frame) {
      kept.capability = newer.capability;
      kept.capability_frame = newer.capability_frame;
    }
  }
  if (!earlier.nas_system) earlier.nas_system = later.nas_system;
  if (later.eps_algorithms) earlier.eps_algorithms = later.eps_algorithms;
  earlier.open_transactions += later.open_transactions;
  earlier.was_attached |= later.was_attached;
  earlier.reattached_frame = std::max(earlier.reattached_frame, later.reattached_frame);
}

}  // namespace

Ue& Scene::add_ue() {
  ue = (ues_[++last_ue_] = std::make_unique<Ue>()).get();
  ue->id = last_ue_;
  return *ue;
}

Ue* Scene::find_ue(UeId id) {
  while (id != 0) {
    if (const std::unique_ptr<Ue>* found = ues_.find(id)) return found->get();
    const UeId* into = merged_.find(id);
    id = into != nullptr ? *into : 0;
  }
  return nullptr;
}

Ue* Scene::holder_of(Key key) {
  const UeId* id = index.find(key);
  return id != nullptr ? find_ue(*id) : nullptr;
}

void Scene::name(Identity identity) {
  if (options.on_identity) options.on_identity(ue->id, identity);
  if (!ue->name || identity.kind < ue->name->kind) ue->name = std::move(identity);
}

void Scene::name(Kind kind, std::uint64_t number) {
  name(kind, [&] { return Identity{kind, std::to_string(number), number}; });
}

void Scene::name_address(const TransportAddress& address) {
  if (address.ipv4)
    name(Kind::address, [&] { return Identity{Kind::address, to_string(*address.ipv4)}; });
  if (address.ipv6)
    name(Kind::address, [&] { return Identity{Kind::address, to_string(*address.ipv6)}; });
}

void Scene::name_temporary(const Temporary& identity) {
  name(Kind::tmsi,
       [&] { return Identity{Kind::tmsi, hex_digits(identity.tmsi, 8), identity.tmsi}; });
  if (!identity.guti) return;
  const Kind kind = identity.system == System::eps ? Kind::guti : Kind::five_g_guti;
  name(kind, [&] {
    // As TS 29.518 writes it. The 24 bits of an AMF's ID are those of an MME's group and code.
    const Guami& amf = identity.guti->guami;
    const unsigned node = amf.amf_region_id << 16 | amf.amf_set_id << 6 | amf.amf_pointer;
    return Identity{kind, to_string(amf.plmn) + hex_digits(node, 6) + hex_digits(identity.tmsi, 8)};
  });
}

void Scene::merge(Ue* other) {
  if (other == nullptr || other == ue) return;
  if (!ue->supi.empty() && !other->supi.empty() && ue->supi != other->supi) return;
  const auto [into, from] =
      std::minmax(ue, other, [](const Ue* left, const Ue* right) { return left->id < right->id; });
  Ue* const kept = into;
  const UeId gone = from->id;
  absorb(*kept, *from);
  ues_.erase(gone);
  merged_[gone] = kept->id;
  ue = kept;
  limit_connections();
  if (options.on_merge) options.on_merge(gone, kept->id);
}

/// The message's connection was tied to a UE by an identity that another has now.
void Scene::leave_for_another_ue() {
  Ue& mistaken = *ue;
  add_ue();
  Connection* own = mistaken.connection(connection_number);
  if (own == nullptr) return;
  Security& left = mistaken.security_in(own->system);
  Security& taken = ue->security_in(own->system);
  taken.capability = left.capability;
  taken.capability_frame = left.capability_frame;
  taken.partial = std::move(left.partial);
  if (own->has_own_security) {
    taken.current = std::exchange(left.current, std::move(left.previous));
  }
  const auto is_own = [&](const Request& request) {
    return request.connection == connection_number;
  };
  std::ranges::copy_if(mistaken.requests, std::back_inserter(ue->requests), is_own);
  std::erase_if(mistaken.requests, is_own);
  ue->connections.push_back(*own);
  std::erase_if(mistaken.connections,
                [&](const Connection& each) { return each.number == connection_number; });
  index_connection(*this, ue->connections.back());
}

void Scene::identify(const Supi& supi) {
  if (supi.empty() || ue->supi == supi) return;
  if (!ue->supi.empty()) leave_for_another_ue();
  const Key key = key_of('S', supi.digits());
  merge(holder_of(key));
  ue->supi = supi;
  give(key);
  name(Kind::imsi, [&] { return Identity{Kind::imsi, std::string(supi.digits())}; });
}

void Scene::present(const Temporary& identity) {
  // Other networks and regions may use the same S-TMSI.
  Ue* holder = holder_of(identity.guti ? guti_key(*identity.guti) : s_tmsi_key(identity));
  if (holder == nullptr && identity.guti) {
    holder = holder_of(s_tmsi_key(identity));
    if (holder != nullptr && !holder->supi.empty()) holder = nullptr;
  }
  merge(holder);
  if (holder == nullptr)
    assign(identity);
  else
    name_temporary(identity);
}

void Scene::assign(const Temporary& identity) {
  give(s_tmsi_key(identity));
  if (identity.guti) give(guti_key(*identity.guti));
  name_temporary(identity);
}

void Scene::limit_connections() {
  std::vector<Connection>& connections = ue->connections;
  while (connections.size() > Ue::max_connections) {
    const auto dropped = std::ranges::min_element(connections, {}, [&](const Connection& each) {
      return std::pair(each.number == connection_number, !each.is_released);
    });
    // If its end was not seen, nothing that waits on it is judged.
    if (const auto* link = links.find(dropped->link)) (*link)->connections.erase(dropped->number);
    std::erase_if(ue->requests,
                  [&](const Request& each) { return each.connection == dropped->number; });
    connections.erase(dropped);
  }
}

void Scene::close(Ue& closing) {
  conclude_requests(*this, &closing, closing.requests, Ending::capture);
  for (Session& session : closing.sessions)
    conclude_session(*this, closing, session, Ending::capture);
  for (const Connection& connection : closing.connections) {
    if (const auto* link = links.find(connection.link))
      (*link)->connections.erase(connection.number);
  }
}

void Scene::forget_idle() {
  for (const std::unique_ptr<Ue>& idle : ues_.trim()) {
    close(*idle);
    doubt(Doubt::Kind::forgotten, idle->last_frame);
  }
  for (const auto& link : links.trim())
    conclude_requests(*this, nullptr, link->requests, Ending::capture);
  for (const Transaction& transaction : transactions.trim())
    conclude_transaction(*this, transaction);
  open_requests.trim();
  index.trim();
  notes.trim();
  merged_.trim();
}

void Scene::finish() {
  // While the UEs are still there to be named.
  for (const Transaction& transaction : transactions.drain())
    conclude_transaction(*this, transaction);
  for (const std::unique_ptr<Ue>& last : ues_.drain()) close(*last);
  for (const auto& link : links.drain())
    conclude_requests(*this, nullptr, link->requests, Ending::capture);
  ue = nullptr;
  if (!keyring.empty() && !keyring.has_fitted && warnings_ == 0) {
    warn(0,
         "the keys fit no NAS message. They may be wrong or another subscriber's; K and OPc also "
         "need the UE's authentication to be in the capture");
  }
}

}  // namespace n1n2::analysis::detail
