#include "site.h"

#include <algorithm>
#include <array>

#include "body.h"

namespace n1n2::sbi::detail {
namespace {

constexpr std::array<std::string_view, 5> type_names = {"AMF", "SMF", "AUSF", "UDM", "CUSTOM_NF"};

std::string_view name_of(NfType type) {
  return type_names[std::min(static_cast<std::size_t>(type), type_names.size() - 1)];
}

std::optional<Uri> root_of(const Function& function) {
  std::optional<Uri> root = Uri::parse(function.api_root);
  if (!root || root->path.find('?') != std::string::npos) return {};
  root->path.erase(root->path.find_last_not_of('/') + 1);
  return root;
}

Party party_of(const Peer& peer) {
  const Function& function = peer.function;
  return {peer.id,
          function.type,
          root_of(function).value_or(Uri{}),
          function.instance_id,
          peer.ours,
          !function.instance_id.empty() && !peer.is_id_assumed};
}

bool is_uuid(std::string_view text) {
  return std::ranges::equal(text, std::string_view("xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"),
                            [](char c, char shape) {
                              return shape == '-' ? c == '-' : number_in({&c, 1}, 16).has_value();
                            });
}

ReadError wrong(std::string path, const char* reason) {
  return {.code = ErrorCode::invalid_argument, .path = std::move(path), .reason = reason};
}

std::optional<ReadError> check(const Function& function, const std::string& path, bool is_self) {
  if (!root_of(function))
    return wrong(path + ".api_root", "is not a URI such as http://127.0.0.1:7777");
  if ((is_self || !function.instance_id.empty()) && !is_uuid(function.instance_id))
    return wrong(path + ".instance_id", "is not a UUID");
  return {};
}

}  // namespace

Site::Site(const Config& config)
    : self(party_of({.function = config.self})),
      registry(config.registry),
      memory(config.max_remembered) {
  for (const Peer& peer : config.peers) peers.push_back(party_of(peer));
}

const Party* Site::find(fsm::PeerId id) const {
  const auto found = std::ranges::find(peers, id, &Party::id);
  return found != peers.end() ? &*found : nullptr;
}

const Party* Site::owner_of(const Uri& uri) const {
  const Party* owner = nullptr;
  for (const Party& peer : peers) {
    if (!uri.has_origin_of(peer.root) || !uri.path.starts_with(peer.root.path + '/')) continue;
    if (owner == nullptr || peer.root.path.size() > owner->root.path.size()) owner = &peer;
  }
  return owner;
}

std::string Site::user_agent() const {
  return std::string(name_of(self.type)).append("-").append(self.instance_id);
}

const Party* Site::named_by(std::string_view user_agent) const {
  const std::string_view type = user_agent.substr(0, user_agent.find_first_of("- "));
  const std::string_view rest = user_agent.substr(std::min(type.size() + 1, user_agent.size()));
  for (const Party& peer : peers) {
    const std::string& id = peer.instance_id;
    if (!id.empty() && equal_ignoring_case(rest.substr(0, id.size()), id)) return &peer;
  }
  const auto has_type = [&](const Party& peer) { return name_of(peer.type) == type; };
  if (std::ranges::count_if(peers, has_type) != 1) return nullptr;
  const Party& only = *std::ranges::find_if(peers, has_type);
  return only.is_id_known && is_uuid(rest.substr(0, only.instance_id.size())) ? nullptr : &only;
}

std::optional<ReadError> check(const Config& config) {
  if (auto error = check(config.self, "self", true)) return error;
  if (config.max_remembered == 0) return wrong("max_remembered", "is 0");
  for (std::size_t i = 0; i < config.peers.size(); ++i) {
    const Peer& peer = config.peers[i];
    const std::string path = "peers[" + std::to_string(i) + ']';
    if (peer.id == 0 || std::ranges::count(config.peers, peer.id, &Peer::id) != 1)
      return wrong(path + ".id", "is 0, or another peer's too");
    if (auto error = check(peer.function, path + ".function", false)) return error;
  }
  return {};
}

}  // namespace n1n2::sbi::detail
