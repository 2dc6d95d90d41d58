// Opens a NAS PDU of either system, and follows what it says.
#pragma once

#include "scene.h"

namespace n1n2::analysis::detail {

struct NasPlace {
  System system{};
  Direction direction{};
  const Link* link = nullptr;
  /// It has been seen before, and says nothing new.
  bool is_returned = false;
  /// It is a message of EPS that the 5GS context protects (TS 33.501 §8.5.2).
  bool is_under_5gs = false;
};

/// Makes a container of the scene's message hold the PDU that its bytes are.
void follow_nas(Scene& scene, reflect::Ref container, const NasPlace& place);

/// What can be said of a PDU without knowing its context.
Protection protection_of(AnyValue pdu);

}  // namespace n1n2::analysis::detail
