// What a command of the n1n2 program is. Each has a file of its own, listed in CMakeLists.txt:
//
//   class Hi final : public Command {
//     Usage usage() override { return {.name = "hi", .options = {{"NAME", "", "Who", &name_}}}; }
//     Outcome run() override { print(name_); return Outcome::success; }
//     std::string name_;
//   };
//   const Registration<Hi> registration;
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

namespace n1n2::cli {

/// The exit status, from best to worst.
enum class Outcome : std::uint8_t {
  success,
  failed,    ///< A message was bad or a check failed.
  unusable,  ///< The call was wrong, or a file cannot be read or written.
};

/// Ends the program with its text and `Outcome::unusable`.
class Unusable : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

struct Option {
  /// "-p,--protocol"; or "INPUT" for an argument that is known by its position.
  std::string names;
  /// What the help calls its value.
  std::string placeholder;
  std::string help;
  /// Holds the default, and gets what is given. A bool is a flag.
  std::variant<bool*, std::string*, std::vector<std::string>*, std::uint64_t*,
               std::optional<std::uint64_t>*>
      target;
  bool required = false;
  std::vector<std::string> choices{};
};

struct Usage {
  std::string name;
  std::string purpose;
  /// Command lines, for the end of the help.
  std::vector<std::string> examples;
  std::vector<Option> options;
};

class Command {
 public:
  Command() = default;
  Command(const Command&) = delete;
  Command& operator=(const Command&) = delete;
  virtual ~Command() = default;

  virtual Usage usage() = 0;
  /// Called once the options' targets are filled.
  virtual Outcome run() = 0;
};

/// Every command that is linked in.
std::vector<std::unique_ptr<Command>>& commands();

template <class T>
struct Registration {
  Registration() { commands().push_back(std::make_unique<T>()); }
};

}  // namespace n1n2::cli
