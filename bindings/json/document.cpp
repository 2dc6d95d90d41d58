#include "document.h"

#include <algorithm>
#include <cmath>

#include <nlohmann/json.hpp>

#include <n1n2/reflect/text.h>

namespace n1n2::json::detail {
namespace {

constexpr std::size_t max_quoted_bytes = 60;

/// "line 3, column 14", for the character that ends at `position`.
std::string place_of(std::string_view text, std::size_t position, std::uint64_t first_line) {
  const std::string_view before = text.substr(0, position == 0 ? 0 : position - 1);
  const std::uint64_t line = first_line + std::ranges::count(before, '\n');
  const std::size_t column = before.size() - (before.rfind('\n') + 1) + 1;
  return std::string("line ")
      .append(std::to_string(line))
      .append(", column ")
      .append(std::to_string(column));
}

/// The parser's explanation, without its own idea of the place and its raw copy of the input.
std::string explanation_in(std::string_view what) {
  if (const std::size_t dash = what.find(" - "); dash != std::string_view::npos) {
    what.remove_prefix(dash + 3);
  } else if (const std::size_t bracket = what.find("] "); bracket != std::string_view::npos) {
    what.remove_prefix(bracket + 2);
  }
  constexpr std::size_t max_bytes = 120;
  return std::string(what.substr(0, std::min(what.find("; last read"), max_bytes)));
}

class Builder final : public nlohmann::json::json_sax_t {
 public:
  Builder(std::string_view text, std::uint64_t first_line, Node& root)
      : text_(text), first_line_(first_line), root_(&root) {}

  std::optional<ReadError> take_error() { return std::move(error_); }

  bool null() override { return add(Node::Kind::null, {}); }
  bool boolean(bool value) override { return add(Node::Kind::boolean, value ? "true" : "false"); }
  bool number_integer(number_integer_t value) override { return add_number(value); }
  bool number_unsigned(number_unsigned_t value) override { return add_number(value); }
  bool number_float(number_float_t value, const string_t& text) override {
    // People write a bit rate as 1e9, and some tools write 5 as 5.0.
    if (std::trunc(value) == value && std::abs(value) < 0x1p53) {
      return add_number(static_cast<std::int64_t>(value));
    }
    return add(Node::Kind::number, text);
  }
  bool string(string_t& value) override { return add(Node::Kind::string, std::move(value)); }
  bool binary(binary_t& /*value*/) override { return false; }
  bool key(string_t& value) override {
    key_ = std::move(value);
    return true;
  }
  bool start_object(std::size_t /*size*/) override { return open(Node::Kind::object); }
  bool start_array(std::size_t /*size*/) override { return open(Node::Kind::array); }
  bool end_object() override { return close(); }
  bool end_array() override { return close(); }

  bool parse_error(std::size_t position, const std::string& /*token*/,
                   const nlohmann::json::exception& error) override {
    std::string reason = "invalid JSON at ";
    reason.append(place_of(text_, position, first_line_)).append(": ");
    error_ = {.reason = reason.append(explanation_in(error.what()))};
    return false;
  }

 private:
  template <class Number>
  bool add_number(Number value) {
    return add(Node::Kind::number, std::to_string(value));
  }

  bool add(Node::Kind kind, std::string text) {
    if (++count_ > max_values) return exceed(max_values, " values");
    Node& node = open_.empty() ? *root_ : open_.back()->children.emplace_back();
    node = {.kind = kind, .key = std::exchange(key_, {}), .text = std::move(text)};
    return true;
  }

  bool open(Node::Kind kind) {
    if (open_.size() == max_depth) return exceed(max_depth, " levels");
    if (!add(kind, {})) return false;
    open_.push_back(open_.empty() ? root_ : &open_.back()->children.back());
    return true;
  }

  bool close() {
    open_.pop_back();
    return true;
  }

  bool exceed(std::size_t limit, std::string_view unit) {
    error_ = {.code = ErrorCode::limit_exceeded,
              .reason = std::string("the JSON has more than ").append(std::to_string(limit))};
    error_->reason += unit;
    return false;
  }

  std::string_view text_;
  std::uint64_t first_line_;
  Node* root_;
  // Only the innermost grows, so the addresses of the others hold.
  std::vector<Node*> open_;
  std::string key_;
  std::size_t count_ = 0;
  std::optional<ReadError> error_;
};

}  // namespace

const Node* Node::find(std::string_view name) const {
  if (kind != Kind::object) return nullptr;
  const auto found = std::ranges::find(children, name, &Node::key);
  return found != children.end() ? &*found : nullptr;
}

std::string Node::describe() const {
  switch (kind) {
    case Kind::null: return "null";
    case Kind::boolean:
    case Kind::number: return text.substr(0, max_quoted_bytes);
    case Kind::string: return quote(text);
    case Kind::array: return "an array";
    case Kind::object: break;
  }
  return "an object";
}

std::string quote(std::string_view text) {
  return std::string("\"")
      .append(escaped(text.substr(0, max_quoted_bytes)))
      .append(text.size() > max_quoted_bytes ? "...\"" : "\"");
}

std::optional<ReadError> parse(std::string_view text, std::uint64_t first_line, Node& root) {
  if (text.size() > max_text_bytes) {
    return ReadError{.code = ErrorCode::limit_exceeded, .reason = "the JSON is too long"};
  }
  // The parser would take a NUL for the end, and ignore what follows.
  if (const std::size_t nul = text.find('\0'); nul != std::string_view::npos) {
    return ReadError{.reason = std::string("invalid JSON at ")
                                   .append(place_of(text, nul + 1, first_line))
                                   .append(": a NUL character")};
  }
  Builder builder(text, first_line, root);
  nlohmann::json::sax_parse(text.begin(), text.end(), &builder);
  return builder.take_error();
}

}  // namespace n1n2::json::detail
