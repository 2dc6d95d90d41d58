// Has a Mutator protect its mutants under a 5G NAS security context, so that they pass the
// receiver's integrity check. Link n1n2::mutator_security.
//
// It borrows the provider and the context, and reads the context anew for each mutant. Only
// its Mutator's thread uses it.
//
//   ContextProtection protection(provider, ue_context);
//   Mutator mutator(7, {.protection = &protection});
//   send(*mutator.mutate(reflect::type_of<ngap::Pdu>(), wire, buffer));
//   ue_context = protection.after_last_mutant();  // Unless the receiver starts afresh each time.
#pragma once

#include <n1n2/mutator.h>
#include <n1n2/security/nas.h>

namespace n1n2 {

/// Every mutant starts at the sender's next COUNT. A message is protected as its security header
/// type says, and one that is plain is ciphered too.
class ContextProtection final : public NasProtection {
 public:
  ContextProtection(security::Provider& provider, const security::NasContext& sender)
      : provider_(provider), sender_(sender), after_(sender) {}
  ContextProtection(security::Provider&, const security::NasContext&& temporary) = delete;

  /// Deciphers what the sender has protected with a COUNT within 256 of its next one.
  Bytes open(Bytes nas, Arena& arena) override;
  void start_mutant() override { after_ = sender_; }
  Result<Bytes> protect(Bytes nas, Arena& arena) override;

  /// The sender's context, past the COUNTs of the last mutant.
  const security::NasContext& after_last_mutant() const { return after_; }
  /// Whether `open` has met a protected message that does not verify, or is no 5GMM inside.
  bool has_failed_to_open() const { return has_failed_to_open_; }

 private:
  security::Provider& provider_;
  const security::NasContext& sender_;
  security::NasContext after_;
  bool has_failed_to_open_ = false;
};

}  // namespace n1n2
