// Parses the command line and runs one command. No other file includes CLI11, which is slow to
// compile.
#include <algorithm>
#include <charconv>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>

#include <n1n2/reflect/text.h>

#include "command.h"
#include "console.h"
#include "protocols.h"

namespace n1n2::cli {
namespace {

/// CLI11 would take -1 for the largest number, and 010 for 8.
std::uint64_t parse_count(const Option& option, const std::string& text) {
  std::uint64_t number = 0;
  const char* end = text.data() + text.size();
  const auto parsed = std::from_chars(text.data(), end, number);
  if (parsed.ec != std::errc() || parsed.ptr != end) {
    throw Unusable(option.names + " takes a whole number, not '" + escaped(text) + "'");
  }
  return number;
}

struct Adder {
  CLI::App& app;
  const Option& option;

  CLI::Option* operator()(bool* flag) const {
    return app.add_flag(option.names, *flag, option.help);
  }
  CLI::Option* operator()(std::string* text) const {
    return app.add_option(option.names, *text, option.help);
  }
  CLI::Option* operator()(std::vector<std::string>* texts) const {
    // A named option takes one value each time, or it would swallow the arguments after it.
    return app.add_option(option.names, *texts, option.help)
        ->allow_extra_args(!option.names.starts_with('-'));
  }
  template <class Number>
  CLI::Option* operator()(Number* number) const {
    const auto store = [number, copy = option](const std::string& text) {
      *number = parse_count(copy, text);
    };
    return app.add_option_function<std::string>(option.names, store, option.help);
  }
};

std::string examples_text(const std::vector<std::string>& examples) {
  std::string text = examples.size() == 1 ? "Example:" : "Examples:";
  for (const std::string& example : examples) text.append("\n  ").append(example);
  return text;
}

CLI::App* add_command(CLI::App& program, const Usage& usage) {
  CLI::App* app = program.add_subcommand(usage.name, usage.purpose);
  app->footer(examples_text(usage.examples));
  for (const Option& option : usage.options) {
    CLI::Option* added = std::visit(Adder{*app, option}, option.target);
    std::string placeholder = option.placeholder;
    for (const std::string& choice : option.choices) {
      placeholder.append(placeholder.empty() ? "" : "|").append(choice);
    }
    added->type_name(placeholder)->required(option.required);
    if (!option.choices.empty()) added->check(CLI::IsMember(option.choices).description(""));
  }
  return app;
}

Outcome run(int argc, char** argv) {
  CLI::App program("n1n2 reads, writes and simulates 5G signalling.", "n1n2");
  program.set_version_flag("-V,--version", "n1n2 " N1N2_VERSION);
  program.require_subcommand(0, 1);
  std::ranges::sort(commands(), {}, [](const auto& command) { return command->usage().name; });
  std::vector<CLI::App*> apps;
  std::vector<std::string> examples;
  std::vector<std::string_view> names;
  for (const auto& command : commands()) {
    const Usage usage = command->usage();
    names.emplace_back(apps.emplace_back(add_command(program, usage))->get_name());
    if (!usage.examples.empty()) examples.push_back(usage.examples.front());
  }
  program.footer(examples_text(examples));

  if (argc > 1 && argv[1][0] != '-' && std::ranges::find(names, argv[1]) == names.end()) {
    throw Unusable(no_such("command", argv[1], names));
  }
  try {
    program.parse(argc, argv);
  } catch (const CLI::Success& request) {
    program.exit(request);
    return Outcome::success;
  } catch (const CLI::ParseError& error) {
    const auto chosen = program.get_subcommands();
    const std::string name = chosen.empty() ? "n1n2" : "n1n2 " + chosen[0]->get_name();
    throw Unusable(without_keys(error.what()).append("; see '").append(name).append(" --help'"));
  }
  for (std::size_t i = 0; i < apps.size(); ++i) {
    if (apps[i]->parsed()) return commands()[i]->run();
  }
  throw Unusable("a command is required\n" + program.help());
}

}  // namespace

std::vector<std::unique_ptr<Command>>& commands() {
  static std::vector<std::unique_ptr<Command>> all;
  return all;
}

}  // namespace n1n2::cli

int main(int argc, char** argv) {
  try {
    const n1n2::cli::Outcome outcome = n1n2::cli::run(argc, argv);
    n1n2::cli::flush();
    return static_cast<int>(outcome);
  } catch (const std::exception& error) {
    n1n2::cli::report_error("", error.what());
    return static_cast<int>(n1n2::cli::Outcome::unusable);
  }
}
