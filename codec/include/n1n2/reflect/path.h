// The way from a value down to one of its parts, resolved once against a type and then used on
// any value of it. docs/c.md describes the spelling, which is that of Error::path().
//
//   pdu_session_resource_list_cxt_rel_cpl[0].pdu_session_id    members and elements
//   cause.radio_network                                        an alternative
//   nas_pdu.RegistrationRequest.ngksi                          a message in a container
//   request.services.CreateSmContext.supi                      a record of an open family
//
// A Path owns its steps and points only at tables. Threads may share one.
//
//   Parsed<Path> id = Path::parse(type_of<ngap::UplinkNasTransport>(), "amf_ue_ngap_id");
//   if (Ref found = id->get(ref(*pdu))) use(found.number());
#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/core/codec.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::reflect {

struct EditOptions {
  /// For a container on the way that holds bytes, which are decoded so that nothing is lost.
  DecodeOptions decoding{.allow_missing = true};
  /// Says that the value shares nothing with any other, as after `copy`, and holds no handles.
  /// What it borrows is then written in place, and not copied first.
  bool in_place = false;
};

class Path {
 public:
  static constexpr std::size_t max_steps = 128;

  struct Step {
    enum class Kind : std::uint8_t { member, element, content, extras };

    Kind kind{};
    /// Of the value that the step reaches.
    const Type* type = nullptr;
    const Field* field = nullptr;
    std::size_t index = 0;
  };

  /// The empty text is the root itself. The registry is needed to pass into another protocol's
  /// message, or a record that joins a family of another schema.
  static Parsed<Path> parse(const Type& root, std::string_view text,
                            const Registry* registry = nullptr);

  const Type& root() const { return *root_; }
  const Type& type() const { return steps_.empty() ? *root_ : *steps_.back().type; }
  std::span<const Step> steps() const { return steps_; }
  /// As it was given.
  const std::string& text() const { return text_; }

  /// Changes one of its indices, which are counted from 0. False if it has too few.
  [[nodiscard]] bool set_index(std::size_t which, std::uint32_t index);

  /// Whether the type is the root, or a record of the family that is.
  bool applies_to(const Type& type) const;

  /// None if the value is of another type, or if something on the way is absent, another
  /// alternative or message, past the end of its list, or a container that holds bytes.
  Ref get(Ref value) const;
  /// The same, but decodes such containers into the arena. It fails if their bytes are malformed.
  Parsed<Ref> get(Ref value, Arena& arena, const DecodeOptions& options) const;

  /// Makes everything on the way present, and returns the part for writing. A missing IE is no
  /// longer so, another alternative or message is replaced, and the index after a list's last adds
  /// an element. `arena` is the value's. A failure changes nothing, unless it is for want of room.
  Parsed<Mut> make(Mut value, Arena& arena, const EditOptions& options = {}) const;

  /// Takes a member or a list's element out, if it is there. A mandatory IE is then missing, and
  /// any other mandatory member is empty.
  Parsed<void> remove(Mut value, Arena& arena, const EditOptions& options = {}) const;

 private:
  class Parser;

  explicit Path(const Type& root) : root_(&root) {}

  /// Where a value of this type joins the path. None if it does not.
  std::optional<std::size_t> first_step(const Type& type) const;
  std::optional<ReadError> check_way(Ref value, std::size_t first,
                                     const EditOptions& options) const;
  Parsed<Mut> make_until(Mut value, std::size_t end, Arena& arena,
                         const EditOptions& options) const;
  ReadError failed_at(std::size_t step, ReadError error) const;

  const Type* root_;
  std::vector<Step> steps_;
  /// For each step, how much of the text comes before it.
  std::vector<std::size_t> starts_;
  std::string text_;
};

}  // namespace n1n2::reflect
