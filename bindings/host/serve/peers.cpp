#include "peers.h"

#include <algorithm>
#include <utility>

#include <absl/strings/ascii.h>

#include <n1n2/core/hex.h>

#ifdef N1N2_WITH_HTTP2
#include "tls.h"
#endif

namespace n1n2::serve {
namespace {

using Fault = std::optional<ReadError>;
using settings::File;

constexpr std::size_t max_peers = 256;

/// A UUID that both ends can work out, and that a restart keeps. The hash is FNV-1a.
std::string instance_id_of(std::string_view api_root) {
  api_root = api_root.substr(0, api_root.find_last_not_of('/') + 1);
  Octets<16> id = {};
  std::uint64_t hash = 0xcbf29ce484222325;
  for (std::uint8_t& octet : id) {
    for (const char c : api_root)
      hash = (hash ^ static_cast<std::uint8_t>(absl::ascii_tolower(c))) * 0x100000001b3;
    octet = static_cast<std::uint8_t>(hash >> 56);
  }
  // Version 4, as the NfInstanceId of TS 29.571 has.
  id[6] = 0x40 | (id[6] & 0x0f);
  id[8] = 0x80 | (id[8] & 0x3f);
  std::string text = to_hex(id);
  for (const std::size_t dash : {8, 13, 18, 23}) text.insert(dash, "-");
  return text;
}

Fault check_function(sbi::Function function, const std::string& setting, const File& file,
                     bool has_tls) {
  if (function.instance_id.empty()) function.instance_id = instance_id_of(function.api_root);
  if (const auto made = sbi::Endpoint::create({.self = function}); !made) {
    const ReadError& error = made.error();
    return file.blame(setting + error.path.substr(error.path.find('.')), "it " + error.reason);
  }
  if (absl::AsciiStrToLower(function.api_root).starts_with("https:") == has_tls) return {};
  return file.blame(setting + ".api_root",
                    has_tls ? "with sbi.tls it must be https" : "https needs sbi.tls");
}

/// No name is looked up, so a peer cannot be moved by whoever answers for it.
Fault locate(const Peer& given, const std::string& setting, const File& file, bool has_tls,
             RemotePeer& peer) {
  std::string authority = absl::AsciiStrToLower(peer.peer.function.api_root);
  authority.erase(0, authority.find("//") + 2);
  authority.resize(std::min(authority.find('/'), authority.size()));
  const bool is_ipv6 = authority.starts_with('[');
  const std::size_t host_end = is_ipv6 ? authority.find(']') + 1 : authority.find(':');
  peer.host = is_ipv6 ? authority.substr(1, host_end - 2) : authority.substr(0, host_end);
  if (const auto ipv6 = Ipv6Address::parse(peer.host)) peer.host = to_string(*ipv6);

  const auto port = net::Address::parse(
      "127.0.0.1" + authority.substr(std::min(host_end, authority.size())), has_tls ? 443 : 80);
  if (!port || port->port == 0 || peer.host.empty())
    return file.blame(setting + ".api_root", "its host or its port is wrong");
  const auto address =
      net::Address::parse(given.address.empty() ? peer.host : given.address.view(), port->port);
  if (!address && given.address.empty())
    return file.blame(setting + ".api_root", "no name is looked up, so give its address too");
  if (!address) return file.blame(setting + ".address", address.error().reason());
  peer.address = *address;
  return {};
}

/// Gives it its place in the machines' configurations.
Fault enrol(const Peer& given, fsm::PeerId id, const std::string& setting, const File& file,
            Peers& peers) {
  if (given.type != PeerType::smf && (given.dnn || given.s_nssai))
    return file.blame(setting, "only an SMF has dnn or s_nssai");
  if (given.type != PeerType::amf && given.guami)
    return file.blame(setting, "only an AMF has guami");
  bool fits = true;
  if (given.type == PeerType::smf) {
    fits = !peers.runs_amf || peers.smfs.push_back({id, given.s_nssai, given.dnn, given.ours});
  } else if (given.type == PeerType::amf) {
    if (peers.runs_amf && !given.guami) return file.blame(setting, "another AMF needs its guami");
    fits = !peers.runs_amf || peers.amfs.push_back({id, *given.guami, given.ours});
  } else {
    fits =
        std::exchange(given.type == PeerType::udm ? peers.udm : peers.ausf, id) < first_remote_peer;
  }
  return fits ? Fault() : file.blame(setting, "there are too many peers of this type");
}

Fault add_peer(const Peer& given, const File& file, Peers& peers) {
  constexpr sbi::NfType types[] = {sbi::NfType::amf, sbi::NfType::smf, sbi::NfType::ausf,
                                   sbi::NfType::udm};
  const std::string setting = "sbi.peers[" + std::to_string(peers.remote.size()) + ']';
  if (!given.type) return file.blame(setting, "it needs a type: amf, smf, ausf or udm");
  const auto id = static_cast<fsm::PeerId>(first_remote_peer + peers.remote.size());
  RemotePeer added = {{id,
                       {types[static_cast<std::size_t>(*given.type)],
                        std::string(given.api_root.view()), std::string(given.instance_id.view())},
                       given.ours}};
  sbi::Function& function = added.peer.function;
  absl::AsciiStrToLower(&function.instance_id);
  if (Fault fault = check_function(function, setting, file, peers.tls != nullptr)) return fault;
  if (Fault fault = locate(given, setting, file, peers.tls != nullptr, added)) return fault;
  // Another vendor's function never has it, but one of ours that is not marked so does.
  added.peer.is_id_assumed = function.instance_id.empty();
  if (added.peer.is_id_assumed) function.instance_id = instance_id_of(function.api_root);
  if (std::ranges::any_of(peers.remote, [&](const RemotePeer& other) {
        return other.peer.function.instance_id == function.instance_id;
      }))
    return file.blame(setting, "an earlier peer has the same api_root or instance_id");
  peers.remote.push_back(std::move(added));
  return enrol(given, id, setting, file, peers);
}

Fault plan_listener([[maybe_unused]] const Sbi& given, const File& file,
                    [[maybe_unused]] Peers& peers) {
#ifndef N1N2_WITH_HTTP2
  return file.blame("function", "this build has no HTTP/2");
#else
  constexpr std::uint16_t sbi_port = 7777;
  const Result<net::Address> address = net::Address::parse(given.address.view(), sbi_port);
  if (!address) return file.blame("sbi.address", address.error().reason());
  peers.address = *address;
  if (given.api_root.empty() && address->ip.ipv4.value_or({}) == Ipv4Address{} &&
      address->ip.ipv6.value_or({}) == Ipv6Address{})
    return file.blame("sbi.address", "peers cannot call back to this; give sbi.api_root too");
  const Tls& tls = given.tls;
  if (file.gives("sbi.tls") || !tls.certificate.empty() || !tls.key.empty() ||
      !tls.authorities.empty()) {
    if (tls.certificate.empty() || tls.key.empty() || tls.authorities.empty())
      return file.blame("sbi.tls", "it needs certificate, key and authorities");
    auto context = TlsContext::load(tls, file);
    if (!context) return context.error();
    peers.tls = *std::move(context);
  }
  return check_function(completed(peers, *address), "sbi", file, peers.tls != nullptr);
#endif
}

}  // namespace

Fault plan_peers(const Settings& settings, const File& file, Peers& peers) {
  const Sbi& given = settings.sbi;
  if (settings.function == Function::all) {
    if (file.gives("sbi") || !given.peers.empty())
      return file.blame("sbi",
                        "it is for a function that runs alone: set function to amf, smf or udm");
    peers.smfs = {
        amf::SmfRoute{.peer = peer_of(Role::smf), .extended = !settings.smf.standard_only}};
    return {};
  }
  if (given.timeout <= fsm::Duration::zero())
    return file.blame("sbi.timeout", "it must be positive");
  if (given.peers.size() > max_peers) return file.blame("sbi.peers", "there are more than 256");
  const bool is_amf = settings.function == Function::amf;
  const bool is_smf = settings.function == Function::smf;
  peers = {.runs_amf = is_amf,
           .runs_smf = is_smf,
           .self = {is_amf   ? sbi::NfType::amf
                    : is_smf ? sbi::NfType::smf
                             : sbi::NfType::udm,
                    std::string(given.api_root.view()), std::string(given.instance_id.view())},
           .timeout = given.timeout,
           .max_calls = given.max_calls,
           .max_connections = given.max_connections};
  if (Fault fault = plan_listener(given, file, peers)) return fault;
  for (const Peer& peer : given.peers) {
    if (Fault fault = add_peer(peer, file, peers)) return fault;
  }
  if (peers.remote.empty()) return file.blame("function", "alone, it needs sbi.peers");
  if (peers.ausf < first_remote_peer) peers.ausf = peers.udm;
  peers.runs_udm = settings.function == Function::udm || peers.udm < first_remote_peer;
  if (peers.runs_udm && peers.ausf != peers.udm)
    return file.blame("sbi.peers", "with an AUSF it needs that one's UDM too");
  return {};
}

sbi::Function completed(const Peers& peers, const net::Address& bound) {
  sbi::Function self = peers.self;
  if (self.api_root.empty())
    self.api_root = (peers.tls ? "https://" : "http://") + to_string(bound);
  if (self.instance_id.empty()) self.instance_id = instance_id_of(self.api_root);
  return self;
}

}  // namespace n1n2::serve
