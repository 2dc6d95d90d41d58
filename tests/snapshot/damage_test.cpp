// What is cut short, damaged, newer, of another role or inconsistent is refused whole.
#include <functional>

#include <n1n2/protobuf.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/snapshot/detail/records.h>

#include "rig.h"
#include "support/editor.h"

namespace n1n2::test {
namespace {

using reflect::Mut;
using testing::HasSubstr;

/// A snapshot as any program sees it that knows its schema, and not how it is streamed.
class Document {
 public:
  Document(const Blob& saved, const fsm::Machine& machine)
      : message(must(protobuf::read<fsm::saved::Snapshot>(saved, arena_))),
        entries(message.entries.begin(), message.entries.end()),
        tables_(machine.persistence()->tables()) {}

  std::size_t place_of(std::string_view type) const {
    for (std::size_t place = 0; place < entries.size(); ++place) {
      if (message.header.types[entries[place].type].view() == type) return place;
    }
    throw std::runtime_error("there is no " + std::string(type));
  }

  /// False if Protobuf cannot hold what the change leaves.
  bool edit(std::size_t place, const std::function<void(Mut)>& change) {
    const Mut record = must(Mut::make(*tables_[entries[place].type].type, arena_, &pool_));
    Blob value;
    if (!protobuf::read_into(entries[place].value, record, arena_, {.pool = &pool_})) return false;
    change(record);
    if (!protobuf::append(record, value)) return false;
    set_value(place, value);
    return true;
  }
  void set_value(std::size_t place, const Blob& value) {
    entries[place].value = arena_.copy(value);
  }

  /// With the checksum mended.
  Blob seal(security::Provider& crypto) {
    constexpr std::size_t checksum_field_octets = 34;
    message.entries = List<fsm::saved::Entry>(entries.data(), entries.size());
    const Blob unsealed = must(protobuf::write(message));
    message.checksum =
        crypto.sha256({ByteSpan(unsealed).first(unsealed.size() - checksum_field_octets)});
    return must(protobuf::write(message));
  }

 private:
  HeapArena arena_;
  Pool pool_;

 public:
  fsm::saved::Snapshot message;
  std::vector<fsm::saved::Entry> entries;

 private:
  std::span<const fsm::Persistence::Table> tables_;
};

Mut member(Mut record, std::string_view name) {
  return must(record.member(*record.type().find_field(name)));
}

struct Damage : testing::Test {
  Damage() { rig.put_in_service(); }

  Document open(NodeId node) { return {rig.save(node), rig.run.view().machine(node)}; }
  /// The error. The machine must be as it was.
  std::string refusal(NodeId node, const Blob& snapshot) {
    const Blob before = rig.save(node);
    std::string error = rig.restore(node, snapshot);
    EXPECT_EQ(rig.save(node), before);
    return error;
  }
  std::string refusal(NodeId node, const std::function<void(Document&)>& change) {
    Document document = open(node);
    change(document);
    return refusal(node, document.seal(*lender.crypto));
  }
  std::string refusal(NodeId node, std::string_view type, const std::function<void(Mut)>& change) {
    return refusal(node, [&](Document& it) { ASSERT_TRUE(it.edit(it.place_of(type), change)); });
  }

  Rig rig;
  Lender lender;
};

TEST_F(Damage, TheStreamIsTheMessageOfItsSchema) {
  for (const auto& [role, node] : rig.roles()) {
    Document document = open(node);
    EXPECT_EQ(document.message.format_version, snapshot::format_version);
    EXPECT_EQ(document.message.header.role.view(), role);
    EXPECT_EQ(document.entries.size(), must(snapshot::inspect(rig.save(node))).records);
    EXPECT_EQ(document.seal(*lender.crypto), rig.save(node));
  }
}

TEST_F(Damage, EveryTruncationAndEveryFlippedBitIsRefused) {
  const Blob whole = rig.save(rig.amf);
  rig.run.intervene(rig.amf, [&](NodeId, fsm::Machine& amf, fsm::Time now, fsm::Outbox& outbox) {
    for (std::size_t size = 0; size < whole.size(); ++size) {
      const Blob part(whole.begin(), whole.begin() + static_cast<std::ptrdiff_t>(size));
      ASSERT_EQ(text_of(snapshot::restore(amf, now, part, {.latest = true}, outbox)),
                "the snapshot is cut short");
    }
    for (std::size_t bit = 0; bit < whole.size() * 8; ++bit) {
      Blob flipped = whole;
      flipped[bit / 8] ^= static_cast<std::uint8_t>(1U << bit % 8);
      ASSERT_FALSE(snapshot::restore(amf, now, flipped, {.epoch = 1}, outbox)) << bit;
    }
    EXPECT_TRUE(outbox.empty());
  });
  EXPECT_EQ(rig.save(rig.amf), whole);
  Blob longer = whole;
  longer.push_back(0);
  EXPECT_EQ(refusal(rig.amf, longer), "something follows the snapshot's end");
  EXPECT_EQ(refusal(rig.amf, octets("7b7d")), "this is not a snapshot");
}

TEST_F(Damage, SoIsWhatALaterReleaseOrAnotherRoleWrote) {
  EXPECT_EQ(refusal(rig.amf, [](Document& it) { ++it.message.format_version; }),
            "the snapshot has the format of a later release");
  const Text types[] = {"Teleporter"};
  EXPECT_EQ(refusal(rig.ue(), [&](Document& it) { it.message.header.types = types; }),
            "the snapshot has a record of a later release, or of a feature that is not added");
  const auto add_field = [](Document& it) {
    Blob value(it.entries.back().value.begin(), it.entries.back().value.end());
    value.insert(value.end(), {0xf8, 0x7f, 1});
    it.set_value(it.entries.size() - 1, value);
  };
  EXPECT_THAT(refusal(rig.amf, add_field), HasSubstr("field"));
  EXPECT_EQ(refusal(rig.smf, rig.save(rig.upf)), "the snapshot is of another role");
}

TEST_F(Damage, SoAreRecordsThatContradictEachOther) {
  const auto without = [](const char* type) {
    return [type](Document& it) {
      it.entries.erase(it.entries.begin() + static_cast<std::ptrdiff_t>(it.place_of(type)));
    };
  };
  EXPECT_EQ(refusal(rig.amf, without("NodeState")), "NodeState: it is missing");
  EXPECT_EQ(refusal(rig.amf, without("Gnb")), "Connection: its gNB is not there");
  EXPECT_EQ(refusal(rig.smf, without("Session")), "UserPlane: its sessions are not there");
  EXPECT_EQ(refusal(rig.gnb, without("LinkContext")), "UeContext: its link is not there");
  EXPECT_EQ(refusal(rig.amf, [](Document& it) { it.entries.push_back(it.entries.back()); }),
            "Ue: this context is there already");
  const auto add_twin = [](Document& it) {
    it.entries.push_back(it.entries.back());
    it.edit(it.entries.size() - 1, [](Mut ue) { EXPECT_OK(member(ue, "id").set_number(99)); });
  };
  EXPECT_EQ(refusal(rig.amf, add_twin), "Ue: another has its SUPI");
  const auto set = [](const char* name, std::uint64_t number) {
    return [=](Mut record) { EXPECT_OK(member(record, name).set_number(number)); };
  };
  EXPECT_THAT(refusal(rig.amf, "Ue", set("registration", 40)), HasSubstr("registration"));
  // Its enumeration is open, but no procedure has this state.
  EXPECT_THAT(refusal(rig.gnb, "UeContext", set("radio", 40)), HasSubstr("radio: it has no such"));
  EXPECT_EQ(refusal(rig.amf, "Ue", set("registration", 4)),
            "Ue: a procedure's state and its record disagree");
  EXPECT_THAT(refusal(rig.amf, "Ue", set("serving", 999)), HasSubstr("serving connection"));
  EXPECT_THAT(refusal(rig.smf, "Session", set("data_network", 5)), HasSubstr("data network"));
  EXPECT_EQ(refusal(rig.amf, "Ue", [](Mut ue) { EXPECT_OK(member(ue, "area").resize(17)); }),
            "Ue: a list is past its limit");
}

void change(Document& document, Editor& editor) {
  if (document.entries.empty()) return;
  // The later records are the contexts.
  const std::size_t size = document.entries.size();
  const std::size_t place = std::max(editor.below(size), editor.below(size));
  const fsm::saved::Entry entry = document.entries[place];
  switch (editor.below(24)) {
    case 0: document.entries.push_back(entry); break;
    case 1:
      document.entries.erase(document.entries.begin() + static_cast<std::ptrdiff_t>(place));
      break;
    case 2: document.set_value(place, editor.scrambled(entry.value)); break;
    default: document.edit(place, [&](Mut record) { editor.change(record); });
  }
}

// With its checksum mended, an edited snapshot is refused whole, or else the machine lives with it.
TEST(Edits, NoneThatIsAcceptedBringsAMachineDown) {
  Lender lender;
  std::size_t accepted = 0;
  std::size_t refused = 0;
  const std::uint64_t first = setting("N1N2_FIRST_SEED", 1);
  for (std::uint64_t seed = first; seed < first + setting("N1N2_SEEDS", is_sanitized ? 15 : 200);
       ++seed) {
    if (setting("N1N2_SEEDS", 0) != 0) std::cerr << "seed " << seed << "\n";
    Editor editor(seed);
    sim::Experiment experiment =
        must(sim::make_experiment(sim::scenarios()[seed % sim::scenarios().size()].name));
    experiment.scenario.invariants.clear();
    experiment.scenario.goal = {};
    std::size_t edits_left = 0;
    const auto tamper = [&](NodeId, fsm::Machine& machine, fsm::Time now, fsm::Outbox& outbox) {
      if (edits_left == 0 || machine.persistence() == nullptr || editor.below(4) != 0) return;
      --edits_left;
      const Blob before = must(snapshot::save(machine, now));
      Document document(before, machine);
      do {
        change(document, editor);
      } while (editor.below(3) == 0);
      const snapshot::Options options = {
          .latest = editor.below(20) != 0,
          .epoch = static_cast<std::uint16_t>(document.message.header.epoch + 1),
          .links_lost = editor.below(40) == 0};
      if (snapshot::restore(machine, now, document.seal(*lender.crypto), options, outbox)) {
        ++accepted;
        return;
      }
      ++refused;
      ASSERT_EQ(must(snapshot::save(machine, now)), before) << "seed " << seed;
    };
    sim::Simulation run = must(sim::Simulation::start(
        experiment.scenario,
        {.seed = seed, .max_steps = 500, .record = false, .between_steps = tamper}));
    edits_left = 60;
    run.run();
    // Whatever has not been looked at yet is, when its timers expire or its UE starts again.
    for (const auto& ue : experiment.testbed.ues) {
      run.command(ue.node, ue::SendData{{1}});
      run.command(ue.node, ue::Register{}, fsm::minutes(1));
    }
    run.run();
  }
  EXPECT_GT(accepted, 0U);
  EXPECT_GT(refused, 0U);
  std::cout << accepted << " edits were accepted, and " << refused << " refused\n";
}

}  // namespace
}  // namespace n1n2::test
