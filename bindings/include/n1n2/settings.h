// A YAML file of settings, read into any schema record. docs/serve.md describes the form.
//
// Values read as they do in JSON. An error's path is "FILE:LINE", and its reason starts with the
// setting's name. No error quotes a member that is marked `secret`, or what looks like a key.
// A File owns all that it holds, and threads may share a const one.
//
//   Settings settings = defaults();
//   auto file = settings::File::read(path, settings, arena);
//   if (!file) return report(file.error().message());
//   if (Status valid = check(settings.amf); !valid)
//     return report(file->blame("amf", valid.error()).message());
#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <utility>

#include <n1n2/capture/input.h>
#include <n1n2/core/arena.h>
#include <n1n2/fsm/time.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::settings {

using reflect::Parsed;
using reflect::ReadError;

inline constexpr std::size_t max_file_bytes = std::size_t{16} << 20;

/// Knows where each setting of a file stood, for the faults that show later.
class File {
 public:
  /// Stands for no file: its errors have no place.
  File() = default;

  /// Reads over what `record` holds: a setting that is not given stays as it is, a list that is
  /// given replaces the old one, and `null` takes an optional setting away. The record then borrows
  /// from the arena. After a failure it is partly changed. "-" is standard input.
  template <reflect::Reflected T>
  static Parsed<File> read(const std::string& path, T& record, Arena& arena) {
    return read(path, reflect::mut(record, &arena), arena);
  }
  static Parsed<File> read(const std::string& path, reflect::Mut record, Arena& arena);
  /// `name` is for errors and for `resolve`.
  static Parsed<File> read(capture::Input& input, std::string name, reflect::Mut record,
                           Arena& arena);

  /// Whether the file has a setting such as "smf.data_networks[1].dnn".
  bool gives(std::string_view setting) const { return lines_.contains(setting); }
  /// The setting has been taken from elsewhere, such as "--listen", which then gets the blame.
  void attribute(const std::string& setting, std::string source) {
    sources_[setting] = std::move(source);
  }
  /// An error at the line of that setting, or else of the nearest one around it.
  ReadError blame(std::string_view setting, std::string_view reason) const;
  /// The same for what `check` says of the record at `setting`, which is empty for the whole.
  ReadError blame(std::string_view setting, const Error& error) const;
  /// A path that the file gives, which is relative to the file's own folder.
  std::string resolve(std::string_view path) const;

 private:
  std::string name_;
  std::map<std::string, std::uint64_t, std::less<>> lines_;
  std::map<std::string, std::string, std::less<>> sources_;
};

/// "500ms", "6 s", "1.5h", "1h30m", "2 minutes". Only 0 needs no unit.
Result<fsm::Duration> parse_duration(std::string_view text);

}  // namespace n1n2::settings
