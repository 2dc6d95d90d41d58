#include <charconv>

#include <n1n2/core/session_set.h>

namespace n1n2 {

Result<SessionSet> SessionSet::parse(std::string_view text) {
  constexpr std::string_view separators = ", ";
  if (text.starts_with('{') && text.ends_with('}')) text = text.substr(1, text.size() - 2);
  SessionSet set;
  for (std::size_t at = text.find_first_not_of(separators); at != std::string_view::npos;) {
    const std::size_t stop = std::min(text.find_first_of(separators, at), text.size());
    std::uint8_t id = 0;
    const auto [end, failure] = std::from_chars(text.data() + at, text.data() + stop, id);
    if (failure != std::errc() || end != text.data() + stop) {
      return Error(ErrorCode::invalid_argument,
                   "expected PDU session IDs (0 to 255) such as 1,2,5");
    }
    set.insert(id);
    at = text.find_first_not_of(separators, stop);
  }
  return set;
}

Result<std::uint64_t> SessionSet::to_bitmap(unsigned width_bits, FirstId first) const {
  if (width_bits > 64)
    return Error(ErrorCode::invalid_argument, "a bitmap is at most 64 bits wide");
  std::uint64_t bitmap = 0;
  for (const unsigned id : *this) {
    const unsigned position = id - static_cast<unsigned>(first);
    if (position >= width_bits) {
      return Error(ErrorCode::out_of_range, "the bitmap has no bit for one of the sessions");
    }
    bitmap |= bit(position);
  }
  return bitmap;
}

std::string to_string(const SessionSet& set) {
  std::string text = "{";
  for (const unsigned id : set) text.append(text.size() > 1 ? "," : "").append(std::to_string(id));
  return text + "}";
}

}  // namespace n1n2
