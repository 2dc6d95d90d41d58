#include "yaml_tree.h"

#include <algorithm>
#include <map>

#include <yaml.h>

#include <n1n2/settings.h>

namespace n1n2::settings::detail {
namespace {

using Fault = std::optional<SyntaxFault>;

constexpr std::size_t max_depth = 32;
/// With the copies that anchors and aliases make.
constexpr std::size_t max_tree_bytes = 16 * max_file_bytes;

Fault read_text(capture::Input& input, std::string& text) {
  Fault fault;
  capture::LineReader lines(
      input, [&](const capture::Problem& problem) { fault = {problem.line, problem.cause}; });
  std::size_t size = 0;
  for (auto line = lines.next(); line && !fault; line = lines.next()) {
    size += line->size() + 1;
    if (size > max_file_bytes) return SyntaxFault{0, "the file is larger than 16 MiB"};
    // What is pasted from a web page has spaces that do not break.
    constexpr std::string_view no_break = "\xc2\xa0";
    const std::size_t start = text.size();
    for (std::size_t at = 0; (at = line->find(no_break)) != line->npos;) {
      text.append(line->substr(0, at)) += ' ';
      line->remove_prefix(at + no_break.size());
    }
    text += *line;
    while (text.size() > start && (text.back() == ' ' || text.back() == '\t')) text.pop_back();
    text += '\n';
  }
  return fault;
}

class Event {
 public:
  Event() = default;
  Event(const Event&) = delete;
  Event& operator=(const Event&) = delete;
  ~Event() { yaml_event_delete(&event_); }

  bool read(yaml_parser_t& parser) {
    yaml_event_delete(&event_);
    return yaml_parser_parse(&parser, &event_) != 0;
  }
  const yaml_event_t* operator->() const { return &event_; }
  std::uint32_t line() const { return static_cast<std::uint32_t>(event_.start_mark.line + 1); }

 private:
  yaml_event_t event_{};
};

std::string text_of(const yaml_char_t* text) {
  return text != nullptr ? reinterpret_cast<const char*>(text) : "";
}

class Builder {
 public:
  explicit Builder(std::string_view text) : text_(text) {
    yaml_parser_initialize(&parser_);
    yaml_parser_set_input_string(&parser_, reinterpret_cast<const yaml_char_t*>(text.data()),
                                 text.size());
  }
  Builder(const Builder&) = delete;
  Builder& operator=(const Builder&) = delete;
  ~Builder() { yaml_parser_delete(&parser_); }

  Fault read_stream(Node& root) {
    for (Event event; event->type != YAML_STREAM_END_EVENT;) {
      if (!event.read(parser_)) return syntax_fault();
      if (event->type != YAML_DOCUMENT_START_EVENT) continue;
      Node document;
      if (!event.read(parser_)) return syntax_fault();
      if (Fault fault = read_node(event, document, 0)) return fault;
      if (document.is(Node::Kind::null)) continue;
      if (!root.is(Node::Kind::null))
        return SyntaxFault{document.line, "a second document starts here; remove the \"---\""};
      root = std::move(document);
    }
    return {};
  }

 private:
  Fault read_node(const Event& event, Node& node, std::size_t depth) {
    std::string anchor;
    node.line = event.line();
    if (event->type == YAML_ALIAS_EVENT) {
      const auto found = anchors_.find(text_of(event->data.alias.anchor));
      if (found == anchors_.end()) return SyntaxFault{node.line, "this alias has no anchor"};
      return copy(found->second, node, depth);
    }
    if (event->type == YAML_SCALAR_EVENT) {
      const auto& scalar = event->data.scalar;
      anchor = text_of(scalar.anchor);
      node.text.assign(reinterpret_cast<const char*>(scalar.value), scalar.length);
      constexpr std::string_view nulls[] = {"", "~", "null", "Null", "NULL"};
      const bool is_null = scalar.style == YAML_PLAIN_SCALAR_STYLE &&
                           std::ranges::find(nulls, node.text) != std::end(nulls);
      node.kind = is_null ? Node::Kind::null : Node::Kind::string;
    } else if (event->type == YAML_MAPPING_START_EVENT) {
      anchor = text_of(event->data.mapping_start.anchor);
      node.kind = Node::Kind::object;
    } else {
      anchor = text_of(event->data.sequence_start.anchor);
      node.kind = Node::Kind::array;
    }
    if (Fault fault = count(node, depth)) return fault;
    if (event->type != YAML_SCALAR_EVENT) {
      if (Fault fault = read_children(node, depth + 1)) return fault;
    }
    return anchor.empty() ? Fault() : copy(node, anchors_[anchor] = {}, depth);
  }

  Fault read_children(Node& parent, std::size_t depth) {
    for (Event event; event.read(parser_);) {
      if (event->type == YAML_MAPPING_END_EVENT || event->type == YAML_SEQUENCE_END_EVENT)
        return {};
      Node child;
      if (Fault fault = read_node(event, child, depth)) return fault;
      if (parent.is(Node::Kind::object)) {
        Node key = std::exchange(child, {});
        if (!key.is(Node::Kind::string)) return SyntaxFault{key.line, "expected a setting's name"};
        if (!event.read(parser_)) break;
        if (Fault fault = read_node(event, child, depth)) return fault;
        child.key = std::move(key.text);
        child.line = key.line;
      }
      parent.children.push_back(std::move(child));
    }
    return syntax_fault();
  }

  Fault copy(const Node& from, Node& to, std::size_t depth) {
    to = {.kind = from.kind, .line = from.line, .key = from.key, .text = from.text};
    if (Fault fault = count(to, depth)) return fault;
    for (const Node& child : from.children) {
      if (Fault fault = copy(child, to.children.emplace_back(), depth + 1)) return fault;
    }
    return {};
  }

  Fault count(const Node& node, std::size_t depth) {
    tree_bytes_ += sizeof node + node.key.size() + node.text.size();
    if (depth > max_depth) return SyntaxFault{node.line, "there are more than 32 levels"};
    if (tree_bytes_ > max_tree_bytes) return SyntaxFault{node.line, "there are too many values"};
    return {};
  }

  /// libyaml's words are constants, and quote nothing.
  SyntaxFault syntax_fault() const {
    if (parser_.error == YAML_READER_ERROR) {
      const std::string_view before = text_.substr(0, parser_.problem_offset);
      return {static_cast<std::uint64_t>(std::ranges::count(before, '\n')) + 1,
              "this is not text in UTF-8; save the file as that"};
    }
    const std::uint64_t line = parser_.problem_mark.line + 1;
    if (is_indented_with_a_tab(line)) return {line, "YAML is indented with spaces, not tabs"};
    std::string reason = "invalid YAML: ";
    reason += parser_.problem != nullptr ? parser_.problem : "out of memory";
    if (parser_.context != nullptr) {
      reason.append(", ").append(parser_.context).append(" from line ");
      reason += std::to_string(parser_.context_mark.line + 1);
    }
    return {line, reason};
  }

  bool is_indented_with_a_tab(std::uint64_t line) const {
    std::string_view rest = text_;
    while (--line > 0 && !rest.empty()) rest.remove_prefix(rest.find('\n') + 1);
    const std::size_t start = rest.find_first_not_of(" -");
    return start != rest.npos && rest[start] == '\t';
  }

  std::string_view text_;
  yaml_parser_t parser_{};
  std::map<std::string, Node> anchors_;
  std::size_t tree_bytes_ = 0;
};

}  // namespace

std::optional<SyntaxFault> parse_yaml(capture::Input& input, Node& root) {
  std::string text;
  if (Fault fault = read_text(input, text)) return fault;
  return Builder(text).read_stream(root);
}

}  // namespace n1n2::settings::detail
