// The roles by name, the schemas of their records, and machines made from reflected values.
//
// The tables are constants, which any thread may read. An Instance owns all that its machine needs,
// and serves one thread at a time.
//
//   const catalog::Role& role = **catalog::find_role("amf");
//   auto made = catalog::Instance::create(role, config);  // a Ref to a value of *role.config
//   if (!made) return report(made.error().message());
//   (*made)->machine().handle(now, input, outbox);
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include <n1n2/catalog.h>
#include <n1n2/fsm/machine.h>

namespace n1n2::catalog {

/// What hosts exchange with machines. A later release adds to the end.
List<const reflect::Schema*> record_schemas();

/// The machines' own state, which only snapshots and shards pass on. It may change in any release.
List<const reflect::Schema*> context_schemas();

/// `registry()`, then the core schema and both of those lists. Through it JSON and paths reach
/// every input, output and configuration.
const Registry& machine_registry();

struct Role {
  /// ue, gnb, amf, smf, upf, udm, mme, sgw, enb, nef or af.
  const char* name = nullptr;
  const reflect::Type* config = nullptr;
  /// Its configuration, commands and events.
  const reflect::Schema* records = nullptr;
  const reflect::Schema* contexts = nullptr;
  /// Each takes a value of type `config`, which `create` needs to have passed `check`.
  Status (*check)(reflect::Ref config) = nullptr;
  std::unique_ptr<fsm::Machine> (*create)(reflect::Ref config, const fsm::Host& host) = nullptr;
};

std::span<const Role> roles();
reflect::Parsed<const Role*> find_role(std::string_view name);

struct InstanceOptions {
  /// For tests only: makes every random value, keys included, follow from this number.
  std::optional<std::uint64_t> seed{};
};

/// A machine with its own copy of its configuration, the default provider and a random source.
class Instance {
 public:
  /// Fails if `config` is of another type, or does not pass the role's `check`.
  static reflect::Parsed<std::unique_ptr<Instance>> create(const Role& role, reflect::Ref config,
                                                           const InstanceOptions& options = {});

  const Role& role() const { return *role_; }
  reflect::Ref config() const { return config_; }
  const InstanceOptions& options() const { return options_; }
  fsm::Machine& machine() const { return *machine_; }

 private:
  Instance(const Role& role, const InstanceOptions& options) : role_(&role), options_(options) {}

  const Role* role_;
  InstanceOptions options_;
  // A UDM's configuration grows with its subscribers, and the caller holds it all already.
  HeapArena arena_{SIZE_MAX / 4};
  reflect::Ref config_;
  std::unique_ptr<security::Provider> crypto_;
  std::unique_ptr<fsm::Random> random_;
  std::unique_ptr<fsm::Machine> machine_;
};

}  // namespace n1n2::catalog
