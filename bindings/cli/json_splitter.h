// Cuts a stream of JSON into its messages: one a line, pretty-printed, or the elements of arrays.
//
// It only follows brackets and strings, and leaves the syntax to the parser. So a broken message
// is passed on as it is, and the next one is still found.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <string_view>

namespace n1n2::cli {

class JsonSplitter {
 public:
  /// Gets a message's text, indented as in the input, and the line on which it starts.
  using Handler = std::function<void(std::string_view text, std::uint64_t line)>;

  explicit JsonSplitter(Handler handler) : handler_(std::move(handler)) {}

  void add_line(std::string_view line, std::uint64_t number);
  /// Passes on what is unfinished. False if the input ends inside an array of messages.
  bool finish();

 private:
  bool starts_another(std::string_view line) const;
  /// Takes the start of `rest` into the message, up to its end. Returns what is left.
  std::string_view continue_message(std::string_view rest);
  void keep(std::string_view text);
  void emit();

  Handler handler_;
  std::string text_;
  std::uint64_t first_line_ = 0;
  /// The brackets that are open in the message.
  std::string open_;
  /// The message's last character outside strings and spaces.
  char last_ = 0;
  bool in_array_ = false;
};

}  // namespace n1n2::cli
