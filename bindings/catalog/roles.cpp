#include <vector>

#include <n1n2/amf.h>
#include <n1n2/enb.h>
#include <n1n2/gnb.h>
#include <n1n2/mme.h>
#include <n1n2/nef.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/roles.h>
#include <n1n2/sgw.h>
#include <n1n2/smf.h>
#include <n1n2/udm.h>
#include <n1n2/ue.h>
#include <n1n2/upf.h>

// The generator defines these; see reflect::Schema.
namespace n1n2 {
namespace security {
extern const reflect::Schema security_schema;
}
namespace fsm {
extern const reflect::Schema fsm_schema;
}
namespace fsm::detail {
extern const reflect::Schema transactions_schema;
}
namespace services {
extern const reflect::Schema services_schema;
}
namespace radio {
extern const reflect::Schema radio_schema;
}
namespace xn {
extern const reflect::Schema xn_schema;
}
namespace ue {
extern const reflect::Schema ue_schema;
}
namespace ue::detail {
extern const reflect::Schema ue_contexts_schema;
}
namespace gnb {
extern const reflect::Schema gnb_schema;
}
namespace gnb::detail {
extern const reflect::Schema gnb_contexts_schema;
}
namespace amf {
extern const reflect::Schema amf_schema;
}
namespace amf::detail {
extern const reflect::Schema amf_contexts_schema;
}
namespace smf {
extern const reflect::Schema smf_schema;
}
namespace smf::detail {
extern const reflect::Schema smf_contexts_schema;
}
namespace upf {
extern const reflect::Schema upf_schema;
}
namespace upf::detail {
extern const reflect::Schema upf_contexts_schema;
}
namespace udm {
extern const reflect::Schema udm_schema;
}
namespace udm::detail {
extern const reflect::Schema udm_contexts_schema;
}
namespace s6a {
extern const reflect::Schema s6a_schema;
}
namespace interworking {
extern const reflect::Schema interworking_schema;
}
namespace mme {
extern const reflect::Schema mme_schema;
}
namespace mme::detail {
extern const reflect::Schema mme_contexts_schema;
}
namespace sgw {
extern const reflect::Schema sgw_schema;
}
namespace sgw::detail {
extern const reflect::Schema sgw_contexts_schema;
}
namespace enb {
extern const reflect::Schema enb_schema;
}
namespace enb::detail {
extern const reflect::Schema enb_contexts_schema;
}
namespace anchors {
extern const reflect::Schema anchors_schema;
}
namespace anchors::detail {
extern const reflect::Schema anchors_contexts_schema;
}
namespace packets {
extern const reflect::Schema packets_schema;
}
namespace address_policy {
extern const reflect::Schema address_policy_schema;
}
namespace user_plane {
extern const reflect::Schema user_plane_schema;
}
namespace ims {
extern const reflect::Schema ims_schema;
}
namespace ue_ims::detail {
extern const reflect::Schema ue_ims_contexts_schema;
}
namespace groups {
extern const reflect::Schema group_calls_schema;
extern const reflect::Schema group_layouts_schema;
extern const reflect::Schema groups_schema;
}  // namespace groups
namespace group_gtpu {
extern const reflect::Protocol protocol;
}
namespace group_ngap {
extern const reflect::Protocol protocol;
}
namespace group_xn {
extern const reflect::Schema group_xn_schema;
}
namespace groups::detail {
extern const reflect::Schema group_contexts_schema;
}
namespace shared_sessions {
extern const reflect::Schema shared_sessions_schema;
}
namespace groups::sharing {
extern const reflect::Schema shared_sessions_contexts_schema;
}
namespace af {
extern const reflect::Schema af_schema;
}
namespace nef {
extern const reflect::Schema nef_schema;
}
namespace nef::detail {
extern const reflect::Schema nef_contexts_schema;
}
}  // namespace n1n2

namespace n1n2::catalog {
namespace {

using reflect::Parsed;
using reflect::ReadError;
using reflect::Ref;
using reflect::Schema;

constexpr const Schema* records[] = {&security::security_schema,
                                     &fsm::fsm_schema,
                                     &services::services_schema,
                                     &radio::radio_schema,
                                     &ue::ue_schema,
                                     &gnb::gnb_schema,
                                     &xn::xn_schema,
                                     &amf::amf_schema,
                                     &smf::smf_schema,
                                     &upf::upf_schema,
                                     &udm::udm_schema,
                                     &s6a::s6a_schema,
                                     &interworking::interworking_schema,
                                     &mme::mme_schema,
                                     &sgw::sgw_schema,
                                     &enb::enb_schema,
                                     &packets::packets_schema,
                                     &address_policy::address_policy_schema,
                                     &user_plane::user_plane_schema,
                                     &anchors::anchors_schema,
                                     &ims::ims_schema,
                                     &groups::group_calls_schema,
                                     &groups::groups_schema,
                                     &groups::group_layouts_schema,
                                     &group_ngap::protocol,
                                     &group_gtpu::protocol,
                                     &group_xn::group_xn_schema,
                                     &shared_sessions::shared_sessions_schema,
                                     &nef::nef_schema,
                                     &af::af_schema};

constexpr const Schema* contexts[] = {
    &fsm::detail::transactions_schema,         &ue::detail::ue_contexts_schema,
    &gnb::detail::gnb_contexts_schema,         &amf::detail::amf_contexts_schema,
    &smf::detail::smf_contexts_schema,         &upf::detail::upf_contexts_schema,
    &udm::detail::udm_contexts_schema,         &mme::detail::mme_contexts_schema,
    &sgw::detail::sgw_contexts_schema,         &enb::detail::enb_contexts_schema,
    &anchors::detail::anchors_contexts_schema, &ue_ims::detail::ue_ims_contexts_schema,
    &groups::detail::group_contexts_schema,    &groups::sharing::shared_sessions_contexts_schema,
    &nef::detail::nef_contexts_schema};

template <class Machine, class Config>
constexpr Role role(const char* name, const Schema& own_records, const Schema& own_contexts) {
  return {
      .name = name,
      .config = &reflect::type_of<Config>(),
      .records = &own_records,
      .contexts = &own_contexts,
      .check = [](Ref config) { return check(*static_cast<const Config*>(config.address())); },
      .create = [](Ref config, const fsm::Host& host) -> std::unique_ptr<fsm::Machine> {
        return std::make_unique<Machine>(*static_cast<const Config*>(config.address()), host);
      },
  };
}

constexpr Role all_roles[] = {
    role<ue::Ue, ue::Config>("ue", ue::ue_schema, ue::detail::ue_contexts_schema),
    role<gnb::Gnb, gnb::Config>("gnb", gnb::gnb_schema, gnb::detail::gnb_contexts_schema),
    role<amf::Amf, amf::Config>("amf", amf::amf_schema, amf::detail::amf_contexts_schema),
    role<smf::Smf, smf::Config>("smf", smf::smf_schema, smf::detail::smf_contexts_schema),
    role<upf::Upf, upf::Config>("upf", upf::upf_schema, upf::detail::upf_contexts_schema),
    role<udm::Udm, udm::Config>("udm", udm::udm_schema, udm::detail::udm_contexts_schema),
    role<mme::Mme, mme::Config>("mme", mme::mme_schema, mme::detail::mme_contexts_schema),
    role<sgw::Sgw, sgw::Config>("sgw", sgw::sgw_schema, sgw::detail::sgw_contexts_schema),
    role<enb::Enb, enb::Config>("enb", enb::enb_schema, enb::detail::enb_contexts_schema),
    role<nef::Nef, nef::Config>("nef", nef::nef_schema, nef::detail::nef_contexts_schema),
    role<nef::Af, af::Config>("af", nef::nef_schema, nef::detail::nef_contexts_schema),
};

/// A function of the seed and the draw alone, so a restored machine draws what its original would.
class SeededRandom final : public fsm::Random {
 public:
  explicit SeededRandom(std::uint64_t seed) : seed_(seed) {}

  void fill(const fsm::Draw& draw, MutableBytes out) override {
    std::uint64_t state = mix(mix(mix(seed_) ^ static_cast<unsigned>(draw.purpose)) ^ draw.count);
    for (const char digit : draw.subject.digits()) {
      state = mix(state ^ static_cast<unsigned char>(digit));
    }
    for (std::uint8_t& octet : out) {
      state = mix(state);
      octet = static_cast<std::uint8_t>(state);
    }
  }

 private:
  /// SplitMix64.
  static std::uint64_t mix(std::uint64_t x) {
    x += 0x9e3779b97f4a7c15;
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
  }

  std::uint64_t seed_;
};

}  // namespace

List<const Schema*> record_schemas() { return records; }

List<const Schema*> context_schemas() { return contexts; }

const Registry& machine_registry() {
  static const std::vector<const Schema*> schemas = [] {
    std::vector<const Schema*> list(registry().protocols.begin(), registry().protocols.end());
    list.push_back(&core_schema());
    for (const Schema* schema : records) list.push_back(schema);
    for (const Schema* schema : contexts) list.push_back(schema);
    return list;
  }();
  static const Registry all = {.protocols = schemas};
  return all;
}

std::span<const Role> roles() { return all_roles; }

Parsed<const Role*> find_role(std::string_view name) {
  std::vector<std::string_view> names;
  for (const Role& known : all_roles) {
    if (names.emplace_back(known.name) == name) return &known;
  }
  return reflect::no_such("role", name, names);
}

Parsed<std::unique_ptr<Instance>> Instance::create(const Role& role, Ref config,
                                                   const InstanceOptions& options) {
  if (!config || &config.type() != role.config) {
    return ReadError{.code = ErrorCode::invalid_argument,
                     .reason = std::string("expected a value of type ")
                                   .append(qualified_name(*role.config, &machine_registry()))};
  }
  if (const Status checked = role.check(config); !checked) return ReadError::of(checked.error());
  std::unique_ptr<Instance> made(new Instance(role, options));
  const Result<reflect::Mut> kept = reflect::Mut::make(*role.config, made->arena_);
  if (const Status copied = kept ? copy(config, *kept) : kept.error(); !copied) {
    return ReadError::of(copied.error());
  }
  made->config_ = *kept;
  Result<std::unique_ptr<security::Provider>> crypto = security::make_provider();
  if (!crypto) return ReadError::of(crypto.error());
  made->crypto_ = *std::move(crypto);
  if (options.seed) {
    made->random_ = std::make_unique<SeededRandom>(*options.seed);
  } else {
    made->random_ = std::make_unique<fsm::SystemRandom>();
  }
  made->machine_ = role.create(made->config_, {.crypto = *made->crypto_, .random = *made->random_});
  return made;
}

}  // namespace n1n2::catalog
