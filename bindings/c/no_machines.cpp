// Stands in for machine.cpp in a build of the codecs alone, so that the ABI stays the same.
#include <n1n2/catalog.h>

#include "boundary.h"

using n1n2::c::left_out;

const n1n2::Registry& n1n2::c::registry() { return catalog::registry(); }
const n1n2::Registry& n1n2::c::named_schemas() { return catalog::registry(); }

n1n2_status n1n2_machine_new(n1n2_value* config, n1n2_machine** machine, n1n2_error* error) {
  return n1n2_machine_new_seeded(config, 0, machine, error);
}

n1n2_status n1n2_machine_new_seeded(n1n2_value*, uint64_t, n1n2_machine** machine,
                                    n1n2_error* error) {
  if (machine != nullptr) *machine = nullptr;
  return left_out(error, "machines");
}

void n1n2_machine_free(n1n2_machine*) {}

n1n2_status n1n2_machine_handle(n1n2_machine*, int64_t, n1n2_value*, n1n2_error* error) {
  return left_out(error, "machines");
}

n1n2_status n1n2_machine_take_output(n1n2_machine*, n1n2_value*, n1n2_error* error) {
  return left_out(error, "machines");
}

n1n2_status n1n2_machine_next_deadline(n1n2_machine*, int64_t*, n1n2_error* error) {
  return left_out(error, "machines");
}

n1n2_status n1n2_input_from_output(n1n2_value*, n1n2_value*, uint32_t, n1n2_error* error) {
  return left_out(error, "machines");
}

n1n2_status n1n2_machine_save(n1n2_machine*, int64_t, const char*, const uint8_t**, size_t*,
                              n1n2_error* error) {
  return left_out(error, "machines");
}

n1n2_status n1n2_machine_restore(n1n2_machine*, int64_t, const uint8_t*, size_t, uint32_t, uint16_t,
                                 int64_t, n1n2_error* error) {
  return left_out(error, "machines");
}
