#include <n1n2/unchecked.h>

namespace n1n2 {
namespace {

/// Known by its address, so that no call of the checked encoder has a flag to set.
constexpr EncodeOptions unchecked_options = {.tables_only = true};

}  // namespace

bool detail::is_unchecked(const Encoder& encoder) { return &encoder.options == &unchecked_options; }

Result<Bytes> encode_unchecked(AnyValue value, MutableBytes buffer) {
  return detail::encode(value, buffer, unchecked_options);
}

}  // namespace n1n2
