#include <algorithm>

#include <n1n2/core/identity.h>

namespace n1n2 {
namespace {

constexpr unsigned filler = 0xf;

bool all_digits(std::string_view text) {
  return std::ranges::all_of(text, [](char c) { return c >= '0' && c <= '9'; });
}

char digit(unsigned nibble) { return "0123456789abcdef"[nibble & 0xf]; }

std::uint8_t lower_case(std::uint8_t c) { return c >= 'A' && c <= 'Z' ? c | 0x20 : c; }

}  // namespace

Result<Plmn> Plmn::parse(std::string_view text) {
  const std::string_view mcc = text.substr(0, 3);
  std::string_view mnc = text.substr(mcc.size());
  if (mnc.starts_with('-') || mnc.starts_with('/')) mnc.remove_prefix(1);
  if (mnc.size() < 2 || mnc.size() > 3 || !all_digits(mcc) || !all_digits(mnc)) {
    return Error(ErrorCode::invalid_argument,
                 "expected a three-digit MCC and a two- or three-digit MNC, such as 00101");
  }
  const auto pair = [](char low, char high) {
    return static_cast<std::uint8_t>((high & 0xf) << 4 | (low & 0xf));
  };
  const char third = mnc.size() == 3 ? mnc[2] : char{filler};
  return Plmn{{pair(mcc[0], mcc[1]), pair(mcc[2], third), pair(mnc[0], mnc[1])}};
}

bool Plmn::is_valid() const { return all_digits(mcc()) && all_digits(mnc()); }

std::string Plmn::mcc() const {
  return {digit(octets[0]), digit(octets[0] >> 4), digit(octets[1])};
}

std::string Plmn::mnc() const {
  std::string mnc = {digit(octets[2]), digit(octets[2] >> 4)};
  if (octets[1] >> 4 != filler) mnc += digit(octets[1] >> 4);
  return mnc;
}

Result<Supi> Supi::parse(std::string_view text) {
  constexpr std::string_view prefix = "imsi-";
  if (text.starts_with(prefix)) text.remove_prefix(prefix.size());
  Supi supi;
  if (text.size() < min_digits || !all_digits(text) || !supi.digits_.assign(text)) {
    return Error(ErrorCode::invalid_argument, "expected an IMSI of 6 to 15 digits");
  }
  return supi;
}

Result<Dnn> Dnn::parse(std::string_view text) {
  if (text.size() >= max_octets)
    return Error(ErrorCode::out_of_range, "a DNN is at most 99 letters");
  Octets<max_octets> labels{};
  std::size_t length_at = 0;
  for (std::size_t i = 0; i < text.size(); ++i) {
    if (text[i] == '.') {
      length_at = i + 1;
    } else {
      labels[i + 1] = static_cast<std::uint8_t>(text[i]);
      ++labels[length_at];
    }
  }
  return from_labels(ByteSpan(labels).first(text.size() + 1));
}

Result<Dnn> Dnn::from_labels(ByteSpan labels) {
  Dnn dnn;
  if (labels.empty() || !dnn.labels_.assign(labels)) {
    return Error(ErrorCode::out_of_range, "a DNN takes 1 to 100 octets");
  }
  for (std::size_t at = 0; at < labels.size(); at += 1 + labels[at]) {
    if (labels[at] == 0 || labels[at] > max_label_octets || labels[at] >= labels.size() - at) {
      return Error(ErrorCode::malformed, "a DNN is made of whole labels of 1 to 63 letters");
    }
  }
  return dnn;
}

bool operator==(const Dnn& left, const Dnn& right) {
  return std::ranges::equal(left.labels(), right.labels(), {}, lower_case, lower_case);
}

std::string to_string(const Plmn& plmn) { return plmn.mcc() + plmn.mnc(); }

std::string to_string(const Supi& supi) { return std::string("imsi-").append(supi.digits()); }

std::string to_string(const Dnn& dnn) {
  const ByteSpan labels = dnn.labels();
  std::string text(labels.begin(), labels.end());
  for (std::size_t at = 0; at < labels.size(); at += 1 + labels[at]) text[at] = '.';
  return text.erase(0, 1);
}

}  // namespace n1n2
