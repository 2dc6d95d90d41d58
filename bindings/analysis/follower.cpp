#include <n1n2/analysis/follower.h>
#include <n1n2/catalog.h>
#include <n1n2/gtpv2.h>
#include <n1n2/ngap.h>
#include <n1n2/pfcp.h>
#include <n1n2/s1ap.h>

#include "checks.h"
#include "datagram.h"
#include "nas.h"
#include "radio.h"
#include "scene.h"

namespace n1n2::analysis {
namespace detail {
namespace {

/// About how many identities, IDs and tunnels a UE has.
constexpr std::size_t keys_per_ue = 16;

void decode_message(Scene& scene, const capture::Pdu& pdu, const reflect::Protocol& protocol,
                    bool is_radio) {
  const FollowOptions& options = scene.options;
  scene.wire = pdu.bytes;
  // Without a registry NAS stays bytes, until it is known whose it is.
  const auto decoded = decode(*protocol.pdu, Bytes(pdu.bytes.data(), pdu.bytes.size()), scene.arena,
                              {.nested = true,
                               .allow_missing = true,
                               .plmn_in_nas_order = options.plmn_in_nas_order,
                               .null_ciphering = options.null_ciphering,
                               .registry = is_radio ? nullptr : &catalog::registry(),
                               .nas_direction = options.nas_direction});
  if (!decoded) {
    scene.message.status = decoded.error();
    return;
  }
  scene.message.value = *decoded;
  scene.findings.assign(decoded.findings().begin(), decoded.findings().end());
}

/// NAS by itself says neither whose it is nor, when ciphered, which way it goes.
void follow_bare_nas(Scene& scene, const reflect::Protocol& protocol) {
  const Role core = protocol.name == std::string_view("naseps") ? Role::mme : Role::amf;
  Message& message = scene.message;
  message.from = scene.node(key_of(Role::ue), Role::ue, {});
  message.to = scene.node(key_of(Role::ue, core), core, {});
  message.has_direction = false;
  if (!message.value) return;
  message.protection = protection_of(message.value);
  if (message.protection == Protection::ciphered)
    scene.doubt(Doubt::Kind::ciphered, scene.now.frame);
  check_nas_cause(scene,
                  without_header(message.value) ? without_header(message.value) : message.value);
}

}  // namespace

Scene::Scene(FollowOptions given, Keyring keys)
    : options(std::move(given)),
      keyring(std::move(keys)),
      links(options.max_ues),
      transactions(options.max_ues),
      open_requests(options.max_ues),
      index(options.max_ues * keys_per_ue),
      notes(options.max_ues),
      ues_(options.max_ues),
      merged_(options.max_ues * keys_per_ue) {}

AnyValue Scene::open(reflect::Ref container, const reflect::Type& type, Bytes bytes,
                     const DecodeOptions& how) {
  // Offsets count from the start of the message, unless the container came in fragments.
  const std::size_t offset = reinterpret_cast<std::uintptr_t>(container.octets().data()) -
                             reinterpret_cast<std::uintptr_t>(wire.data());
  const std::size_t offset_bits = offset < wire.size() ? 8 * offset : 0;
  const auto decoded = decode(type, bytes, arena, how);
  if (!decoded) {
    findings.push_back({.code = FindingCode::malformed_ie,
                        .offset_bits = offset_bits,
                        .within = &type,
                        .cause = &causes.emplace_back(decoded.error())});
    return {};
  }
  for (const Finding& finding : decoded.findings())
    findings.emplace_back(finding).offset_bits += offset_bits;
  // The message lies in our own arena.
  *static_cast<n1n2::detail::RawEncoded*>(const_cast<void*>(container.address())) = {
      .data = decoded->address(), .type = &decoded->type()};
  return *decoded;
}

}  // namespace detail

std::string_view to_string(Protection protection) {
  constexpr std::string_view names[] = {"none", "verified", "unverified", "ciphered", "bad_mac"};
  return names[static_cast<std::size_t>(protection)];
}

bool holds_ciphered_nas(AnyValue message) {
  bool holds = detail::protection_of(message) == Protection::ciphered;
  const auto is_foreign = [](const reflect::Type&, const reflect::Field& field) {
    return field.type->foreign != nullptr;
  };
  thread_local detail::Selector<bool> containers(is_foreign);
  containers.each(reflect::ref(message), [&](bool, reflect::Ref container) {
    const reflect::Ref pdu = container.content();
    holds |= pdu && detail::protection_of({pdu.type(), pdu.address()}) == Protection::ciphered;
  });
  return holds;
}

Result<Follower> Follower::create(FollowOptions options) {
  constexpr std::size_t most_ues = std::size_t{1} << 30;
  if (options.max_ues == 0 || options.max_ues > most_ues)
    return Error(ErrorCode::out_of_range, "the number of UEs is 1 to 2^30");
  Result<detail::Keyring> keyring = detail::Keyring::create(std::exchange(options.keys, {}));
  if (!keyring) return keyring.error();
  return Follower(std::make_unique<detail::Scene>(std::move(options), std::move(*keyring)));
}

Follower::Follower(std::unique_ptr<detail::Scene> scene) : scene_(std::move(scene)) {}
Follower::Follower(Follower&&) noexcept = default;
Follower& Follower::operator=(Follower&&) noexcept = default;
Follower::~Follower() = default;

const Message& Follower::follow(const capture::Pdu& pdu) {
  using namespace detail;
  Scene& scene = *scene_;
  scene.forget_idle();
  scene.arena.reset();
  scene.findings.clear();
  scene.causes.clear();
  scene.now = {pdu.frame, pdu.time};
  scene.message = {};
  scene.ue = nullptr;
  scene.connection_number = 0;
  scene.has_doubtful_ids = false;

  const reflect::Protocol* protocol = catalog::registry().find(pdu.protocol);
  if (protocol == nullptr || protocol->pdu == nullptr) {
    scene.message.status = Error(ErrorCode::unsupported, "the protocol is not known");
    scene.message.from = scene.message.to = scene.node(key_of(Role::unknown), Role::unknown, {});
    return scene.message;
  }
  const bool is_radio = protocol == &ngap::protocol || protocol == &s1ap::protocol;
  decode_message(scene, pdu, *protocol, is_radio);
  if (is_radio) {
    follow_radio(scene, pdu, protocol == &s1ap::protocol ? System::eps : System::five_gs);
  } else if (protocol == &pfcp::protocol || protocol == &gtpv2::protocol) {
    follow_datagram(scene, pdu, protocol == &pfcp::protocol ? pfcp_dialect : gtpv2_dialect);
  } else {
    follow_bare_nas(scene, *protocol);
  }
  check_syntax(scene, *protocol);

  scene.message.findings = scene.findings;
  if (scene.ue != nullptr) {
    scene.message.ue = scene.ue->id;
    scene.ue->last_frame = pdu.frame;
  }
  return scene.message;
}

void Follower::finish() { scene_->finish(); }

std::span<const Node> Follower::nodes() const { return scene_->nodes; }

std::vector<Doubt> Follower::doubts() const {
  std::vector<Doubt> all;
  for (const auto& [kind, doubt] : scene_->doubts) all.push_back(doubt);
  return all;
}

}  // namespace n1n2::analysis
