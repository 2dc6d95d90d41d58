#include <n1n2/nas5gs/capability.h>

namespace n1n2::nas5gs {

using CapabilityOctets = SmallBytes<max_security_capability_octets>;

Result<CapabilityOctets> to_octets(const UeSecurityCapability& capability) {
  Octets<max_security_capability_octets> buffer;
  const Result<Bytes> wire = encode(capability, buffer);
  if (!wire) return wire.error();
  CapabilityOctets octets;
  (void)octets.assign(*wire);
  return octets;
}

Result<UeSecurityCapability> to_ue_security_capability(ByteSpan octets) {
  if (octets.size() > max_security_capability_octets) {
    return Error(ErrorCode::limit_exceeded, "a UE security capability has at most 16 octets");
  }
  InlineArena<sizeof(UeSecurityCapability) + Arena::alignment> arena;
  const auto capability = decode<UeSecurityCapability>(octets, arena);
  if (!capability) return capability.error();
  return *capability;
}

}  // namespace n1n2::nas5gs
