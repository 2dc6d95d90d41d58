// The readers of values and paths. An input's first line is a type's qualified name.
#include <map>

#include <n1n2/json.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect.h>
#include <n1n2/reflect/path.h>
#include <n1n2/roles.h>

#include "recording.h"
#include "support/comparison.h"
#include "support/editor.h"
#include "target.h"

namespace n1n2::fuzz {
namespace {

using reflect::Kind;
using reflect::Mut;
using reflect::Path;
using reflect::Ref;
using reflect::Type;

const Registry* registry() { return &catalog::machine_registry(); }

const std::map<std::string, const Type*, std::less<>>& types_by_name() {
  static const auto all = [] {
    std::map<std::string, const Type*, std::less<>> types;
    for (const reflect::Schema* schema : registry()->protocols) {
      for (const Type* type : schema->types)
        types.emplace(std::string(schema->name).append(".").append(type->name), type);
    }
    return types;
  }();
  return all;
}

const Type* type_named(std::string_view name) {
  const auto found = types_by_name().find(name);
  return found != types_by_name().end() ? found->second : nullptr;
}

/// A value with all that it borrows.
struct Slot {
  explicit Slot(const Type& type) : value(*Mut::make(type, arena, &pool)) {}

  HeapArena arena;
  Pool pool;
  Mut value;
};

/// How a value is written and read. The text of an error, or none.
struct Form {
  const char* name;
  Result<Blob> (*write)(Ref value);
  std::string (*read)(ByteSpan bytes, Slot& slot, bool leniently);
};

constexpr Form protobuf_form = {
    "protobuf",
    [](Ref value) -> Result<Blob> {
      Blob bytes;
      const Status written = protobuf::append(value, bytes, {.registry = registry()});
      if (!written) return written.error();
      return bytes;
    },
    [](ByteSpan bytes, Slot& slot, bool leniently) {
      using enum protobuf::UnknownFields;
      const Status read = protobuf::read_into(
          bytes, slot.value, slot.arena,
          {registry(), &slot.pool, leniently ? skip : refuse, /*allow_missing=*/leniently});
      return read ? std::string() : read.error().message();
    }};

constexpr Form json_form = {"json",
                            [](Ref value) -> Result<Blob> {
                              std::string text;
                              json::append(value, text, {.secrets = true, .registry = registry()});
                              return blob_of(text);
                            },
                            [](ByteSpan bytes, Slot& slot, bool /*leniently*/) {
                              const auto read =
                                  json::read_into(as_text(bytes), slot.value, slot.arena,
                                                  {.registry = registry(), .pool = &slot.pool});
                              return read ? std::string() : read.error().message();
                            }};

/// What a user does next with a value that has been read, whatever it holds. Its encoding, if any.
Blob use(Ref value) {
  require(!reflect::to_text(value).empty(), "every value has a text");
  const Ref message = value.kind() == Kind::family ? value.content() : value;
  if (!message || message.type().protocol == nullptr || message.type().wire == nullptr) return {};
  const auto [wire, difference] = test::compare_encoding({message.type(), message.address()});
  if (!difference.empty()) fail("both paths encode alike", difference);
  return wire.value_or({});
}

/// Shows `take` random values of all kinds, and contexts from the scenarios.
void each_sample(bool few, const std::function<void(std::string_view name, Ref value)>& take) {
  Dice dice(1);
  RandomOptions options = small_values;
  options.registry = &catalog::registry();
  for (const auto& [name, type] : types_by_name()) {
    const bool is_whole = type->family != nullptr || type->kind == Kind::family;
    if (!dice.one_in((is_whole || type->notation != nullptr ? 1 : 20) * (few ? 40 : 1))) continue;
    HeapArena arena;
    options.percent_present = dice.one_in(2) ? 15 : 50;
    const Result<AnyValue> value = dice.make(*type, arena, options);
    if (!value) continue;
    take(reflect::qualified_name(value->type(), registry()), reflect::ref(*value));
    const Type* family = value->type().family;
    if (family != nullptr && dice.one_in(3))
      take(reflect::qualified_name(*family, registry()), Ref(*family, &*value));
  }
  each_recorded_context(
      [&](Ref context) { take(reflect::qualified_name(context.type(), registry()), context); });
}

/// A side record is where a file can say what no decoder would.
void edit(Slot& slot, Mutagen& mutagen) {
  test::Editor editor(mutagen.any());
  const Ref whole = slot.value;
  const Ref message = whole.kind() == Kind::family ? whole.content() : whole;
  if (!message || message.type().protocol == nullptr || mutagen.one_in(4))
    return editor.change(slot.value);
  if (message.address() == whole.address() && message.extras() && mutagen.one_in(2))
    return editor.change(*slot.value.extras());
  const Result<AnyValue> mutant =
      mutagen.well_formed().mutate(AnyValue(message.type(), message.address()), slot.arena);
  if (!mutant) return;
  if (whole.kind() == Kind::family) {
    std::memcpy(slot.value.address(), &*mutant, sizeof(AnyValue));
  } else if (&mutant->type() == &whole.type()) {
    std::memcpy(slot.value.address(), mutant->address(), whole.type().size);
  }
}

class Reader final : public Target {
 public:
  Reader(const Form& form, const Form& other) : Target(form.name), form_(form), other_(other) {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Headed headed = Headed::split(input);
    if (headed.head.empty() && &form_ == &json_form) return read_message(as_text(headed.body));
    const Type* type = type_named(headed.head);
    if (type == nullptr) return false;
    Dice dice = Dice::of(input);
    Slot slot(*type);
    const std::string error = form_.read(headed.body, slot, dice.one_in(4));
    const Witness::Story story(
        witness, [&] { return error.empty() ? reflect::to_text(slot.value) : error + "\n"; });
    if (error.empty()) {
      check_round_trip(slot.value);
      const Blob wire = dice.one_in(2) ? use(slot.value) : Blob();
      // Each form takes some invalid values that the other cannot hold.
      if (!wire.empty() && dice.one_in(2)) check_other_form(slot.value, wire);
      witness.tell();
      reflect::release(*type, slot.value.address(), slot.pool);
    }
    require(slot.pool.bytes_in_use() == 0, "nothing is left in the pool");
    return error.empty();
  }

  Seeds seeds(const Sources& sources) const override {
    std::vector<Blob> seeds;
    each_sample(sources.few, [&](std::string_view name, Ref value) {
      if (const Result<Blob> bytes = form_.write(value))
        seeds.push_back(Headed{name, *bytes}.join());
      if (&form_ != &json_form || value.type().id == reflect::Field::no_id || seeds.size() % 4 != 0)
        return;
      seeds.push_back(blob_of("\n" + json::write_message({{value.type(), value.address()}})));
    });
    return seeds;
  }

  Blob mutate(ByteSpan input, ByteSpan donor, Mutagen& mutagen) const override {
    const Headed headed = Headed::split(input);
    if (const Type* type = type_named(headed.head); type != nullptr && mutagen.one_in(2)) {
      Slot slot(*type);
      if (form_.read(headed.body, slot, true).empty()) {
        edit(slot, mutagen);
        if (const Result<Blob> bytes = form_.write(slot.value))
          return Headed{headed.head, *bytes}.join();
      }
    }
    const Blob body = Target::mutate(headed.body, Headed::split(donor).body, mutagen);
    return Headed{headed.head, body}.join();
  }

 private:
  static void pass_through(const Form& form, Ref value, Slot& again) {
    const Result<Blob> bytes = form.write(value);
    require_success(bytes, "what is read can be written");
    if (const std::string error = form.read(*bytes, again, false); !error.empty())
      fail(std::string(form.name) + " that is written can be read", error);
  }

  void check_round_trip(Ref value) const {
    Slot again(value.type());
    pass_through(form_, value, again);
    if (!reflect::equal(value, again.value))
      fail("what is written reads back equal", reflect::to_text(again.value));
  }

  void check_other_form(Ref value, const Blob& wire) const {
    Slot again(value.type());
    pass_through(other_, value, again);
    if (use(again.value) != wire)
      fail("JSON and Protobuf keep a value's encoding", reflect::to_text(again.value));
  }

  static bool read_message(std::string_view text) {
    HeapArena arena;
    const auto message = json::read_message(text, arena, {.registry = &catalog::registry()});
    if (message) use(reflect::ref(*message));
    return static_cast<bool>(message);
  }

  const Form& form_;
  const Form& other_;
};

/// After the type come a line with the path, and a value in Protobuf.
class Paths final : public Target {
 public:
  Paths() : Target("path") {}

  bool run(ByteSpan input, Witness& witness) const override {
    const Headed first = Headed::split(input);
    const Headed second = Headed::split(first.body);
    const Type* type = type_named(first.head);
    if (type == nullptr) return false;
    Slot slot(*type);
    const Witness::Story story(
        witness, [&] { return escaped(second.head) + " in " + reflect::to_text(slot.value); });
    const reflect::Parsed<Path> path = Path::parse(*type, second.head, registry());
    if (!path || !protobuf_form.read(second.body, slot, true).empty()) return false;
    Dice dice = Dice::of(input);
    check_index(*path, dice);
    const reflect::EditOptions options = {
        .decoding = {.allow_missing = true, .registry = registry()},
        .in_place = slot.pool.bytes_in_use() == 0 && dice.one_in(4)};
    const reflect::Parsed<Ref> opened = path->get(slot.value, slot.arena, options.decoding);
    if (const Ref direct = path->get(slot.value)) {
      require(opened && opened->address() == direct.address(), "both ways of getting agree");
    }
    check_edit(*path, slot, options, dice.one_in(2));
    use(slot.value);
    witness.tell();
    reflect::release(*type, slot.value.address(), slot.pool);
    require(slot.pool.bytes_in_use() == 0, "nothing is left in the pool");
    return true;
  }

  Seeds seeds(const Sources& sources) const override {
    std::vector<Blob> seeds;
    Dice dice(1);
    each_sample(sources.few, [&](std::string_view name, Ref value) {
      if (const Result<Blob> bytes = protobuf_form.write(value))
        seeds.push_back(join(name, some_path(value.type(), value, dice), *bytes));
    });
    return seeds;
  }

  Blob mutate(ByteSpan input, ByteSpan /*donor*/, Mutagen& mutagen) const override {
    const Headed first = Headed::split(input);
    const Headed second = Headed::split(first.body);
    const Type* type = type_named(first.head);
    if (type == nullptr) return join("ngap.Pdu", "", {});
    if (mutagen.one_in(3))
      return join(first.head, as_text(mutagen.scramble(blob_of(second.head))), second.body);
    Slot slot(*type);
    if (!protobuf_form.read(second.body, slot, true).empty()) return join(first.head, "", {});
    if (mutagen.one_in(3)) edit(slot, mutagen);
    return join(first.head, some_path(*type, slot.value, mutagen),
                protobuf_form.write(slot.value).value_or({}));
  }

 private:
  static Blob join(std::string_view type, std::string_view path, ByteSpan value) {
    const Blob rest = Headed{path, value}.join();
    return Headed{type, rest}.join();
  }

  /// Mostly along what `value` has, which may be none.
  static std::string some_path(const Type& root, Ref value, Dice& dice) {
    std::string text;
    const auto add = [&](std::string_view name) { text.append(text.empty() ? "" : ".") += name; };
    for (const Type* type = &root; text.empty() || !dice.one_in(6);) {
      if (type->has_extras && dice.one_in(12)) {
        add("extras");
        value = value ? value.extras() : Ref();
        type = type_named("core.Extras");
      } else if (!type->fields.empty()) {
        const reflect::Field* field = &dice.pick(type->fields);
        for (int tries = 0; value && !value.member(*field) && tries < 4; ++tries)
          field = &dice.pick(type->fields);
        add(field->name);
        value = value ? value.member(*field) : Ref();
        type = field->type;
      } else if (type->kind == Kind::list) {
        const std::size_t size = value ? value.size() : 0;
        const std::size_t index = dice.up_to(size);
        text.append("[").append(std::to_string(index)).append("]");
        value = index < size ? value[index] : Ref();
        type = type->element;
      } else if (type->kind == Kind::encoded || type->kind == Kind::family) {
        value = value ? value.content() : Ref();
        type = value ? &value.type() : &some_content(*type, dice);
        add(type->family != nullptr ? reflect::member_name(*type, registry())
                                    : type->display_name());
      } else {
        break;
      }
    }
    return text;
  }

  static const Type& some_content(const Type& holder, Dice& dice) {
    const Type& held = holder.kind == Kind::family ? holder
                       : holder.element != nullptr ? *holder.element
                                                   : *registry()->find(holder.foreign)->pdu;
    if (held.kind != Kind::family) return held;
    return *dice.pick(reflect::members_of(held, registry()));
  }

  static void check_index(Path path, Dice& dice) {
    if (!path.set_index(dice.below(2), static_cast<std::uint32_t>(dice.any() >> dice.below(64))))
      return;
    const reflect::Parsed<Path> again = Path::parse(path.root(), path.text(), registry());
    require(again && std::ranges::equal(again->steps(), path.steps(), {}, &Path::Step::index,
                                        &Path::Step::index),
            "a path's text follows its indices");
  }

  static void check_edit(const Path& path, Slot& slot, const reflect::EditOptions& options,
                         bool removes) {
    const Type& type = slot.value.type();
    Slot before(type);
    require_success(reflect::copy(slot.value, before.value), "a value can be copied");
    // It shares with the value all that this borrows.
    const auto* first = static_cast<const std::uint8_t*>(slot.value.address());
    const Bytes shallow = slot.arena.copy({first, type.size});
    const bool may_share = !options.in_place && slot.pool.bytes_in_use() == 0;

    bool edited = false;
    if (removes) {
      edited = static_cast<bool>(path.remove(slot.value, slot.arena, options));
    } else if (const reflect::Parsed<Mut> made = path.make(slot.value, slot.arena, options)) {
      edited = true;
      require(path.get(slot.value).address() == made->address(), "what has been made is there");
    }
    require(edited || reflect::equal(slot.value, before.value), "a failed edit changes nothing");
    require(!may_share || reflect::equal(Ref(type, shallow.data(), &slot.pool), before.value),
            "an edit leaves alone what the value borrowed");
  }
};

}  // namespace

void add_value_targets(Targets& targets) {
  targets.push_back(std::make_unique<Reader>(json_form, protobuf_form));
  targets.push_back(std::make_unique<Reader>(protobuf_form, json_form));
  targets.push_back(std::make_unique<Paths>());
}

}  // namespace n1n2::fuzz
