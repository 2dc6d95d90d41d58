// The registries of the Protobuf tests.
#pragma once

#include <vector>

#include <n1n2/roles.h>

namespace n1n2::sample {
extern const reflect::Schema sample_schema;
}
namespace n1n2::grown {
extern const reflect::Schema grown_schema;
}

namespace n1n2::test {

/// All our schemas, and one release of the vendor's under the name "sample".
class WithVendor {
 public:
  explicit WithVendor(const reflect::Schema& release) : vendor_(release) {
    vendor_.name = "sample";
    // First, since a place in the registry must not matter.
    schemas_.push_back(&vendor_);
    for (const reflect::Schema* schema : catalog::machine_registry().protocols) {
      schemas_.push_back(schema);
    }
    registry_.protocols = schemas_;
  }
  WithVendor(const WithVendor&) = delete;
  WithVendor& operator=(const WithVendor&) = delete;

  const Registry* get() const { return &registry_; }

 private:
  reflect::Schema vendor_;
  std::vector<const reflect::Schema*> schemas_;
  Registry registry_;
};

}  // namespace n1n2::test
