// A call flow as a sequence diagram: for a terminal, as Mermaid, or as one HTML page.
//
// A Diagram owns all its text, and the writers escape it, so a peer's text stays text.
//
//   DiagramBuilder builder("trace.pcap");
//   auto follower = Follower::create(builder.observe({}));
//   while (const capture::Pdu* pdu = reader->next()) builder.add(*pdu, follower->follow(*pdu));
//   follower->finish();
//   write_html(builder.take(follower->nodes()), [](std::string_view text) { std::cout << text; });
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <n1n2/analysis/follower.h>

namespace n1n2::analysis {

struct Diagram {
  struct Column {
    std::string name{};
    Role role{};
    std::string address{};
  };
  struct Row {
    /// Rising, and what faults and session changes refer to.
    std::uint64_t frame{};
    capture::Time time{};
    /// Indexes into `columns`. They are equal for what happens at one node.
    NodeId from{};
    NodeId to{};
    enum class Line : std::uint8_t { arrow, undirected, lost } line{};
    UeId ue{};
    std::string protocol{};
    std::string label{};
    /// Every field, a line each.
    std::string fields{};
  };

  std::string title{};
  std::vector<Column> columns{};
  std::vector<Row> rows{};
  /// The identities of each UE that has a row, the best first.
  std::map<UeId, std::vector<std::string>> ues{};
  /// Each `radio_node` is an index into `columns`.
  std::vector<SessionChange> sessions{};
  std::vector<Fault> faults{};
};

/// Takes the output piece by piece.
using TextSink = std::function<void(std::string_view text)>;

void write_text(const Diagram& diagram, const TextSink& out);
void write_mermaid(const Diagram& diagram, const TextSink& out);
/// The page loads nothing, and works from a file.
void write_html(const Diagram& diagram, const TextSink& out);

/// For a row's `fields`.
std::string fields_of(const Message& message, ByteSpan wire);

struct DiagramOptions {
  /// Without them, no row has `fields`.
  bool with_fields = true;
  /// Names for nodes, by the text of their addresses.
  std::map<std::string, std::string> names{};
  /// Keeps only the UEs that it selects. It must outlive the builder.
  const UeFilter* filter = nullptr;
};

class DiagramBuilder {
 public:
  /// A UE keeps its first so many identities of each kind.
  static constexpr std::size_t max_identities = 32;

  explicit DiagramBuilder(std::string title, DiagramOptions options = {});

  /// Sets the handlers that the builder needs. They borrow it.
  FollowOptions observe(FollowOptions options);

  void add(const capture::Pdu& pdu, const Message& message);
  /// Its ends count in the nodes that `take` is given.
  void add(Diagram::Row row) { diagram_.rows.push_back(std::move(row)); }
  std::size_t row_count() const { return diagram_.rows.size(); }

  /// Call it once, after `Follower::finish`.
  Diagram take(std::span<const Node> nodes);

 private:
  bool keeps(UeId ue) const { return options_.filter == nullptr || options_.filter->selects(ue); }
  void note(UeId ue, const Identity& identity);
  void place_columns(std::span<const Node> nodes);
  void name_ues();

  DiagramOptions options_;
  Diagram diagram_;
  Report report_;
  UeNumbers numbers_;
  std::map<UeId, std::vector<Identity>> identities_;
};

}  // namespace n1n2::analysis
