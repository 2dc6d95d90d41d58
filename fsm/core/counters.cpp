#include <algorithm>
#include <string_view>

#include <n1n2/fsm/counters.h>
#include <n1n2/reflect/ref.h>

namespace n1n2::fsm {
namespace {

using reflect::Kind;
using reflect::Ref;
using reflect::Type;
using Label = std::tuple<const Type*, std::uint64_t>;

Label label_of(Ref event, std::string_view word) {
  for (const reflect::Field& field : event.type().fields) {
    if (field.secret || !std::string_view(field.name).ends_with(word)) continue;
    Ref value = event.member(field);
    // NGAP's cause is a choice of enumerations.
    if (value && value.kind() == Kind::choice && value.chosen() != nullptr) {
      value = value.member(*value.chosen());
    }
    if (value && (value.kind() == Kind::enumeration || value.kind() == Kind::integer)) {
      return {&value.type(), value.number()};
    }
  }
  return {};
}

std::string text_of(const Label& label) {
  const auto [type, value] = label;
  if (type == nullptr) return {};
  const reflect::Enumerator* known = type->find_enumerator(value);
  return known != nullptr ? known->name : std::to_string(value);
}

std::string protocol_of(const Type& message) {
  if (message.protocol != nullptr) return message.protocol->name;
  return message.family == &reflect::type_of<RadioMessage>() ? "radio" : "service";
}

}  // namespace

void Counters::add(const Series& series) {
  if (counts_.size() < max_series_ || counts_.contains(series)) {
    ++counts_[series];
  } else {
    ++overflow_;
  }
}

void Counters::add_message(Metric metric, AnyValue message) {
  if (message) add({metric, &message.type(), Label(), Label()});
}

void Counters::count(const Input& input) {
  if (const auto* call = input.as<CallReceived>()) {
    add_message(Metric::messages_in, call->request);
  } else if (const auto* reply = input.as<ReplyReceived>()) {
    add_message(Metric::messages_in, reply->response);
  } else if (const auto* radio = input.as<RadioReceived>()) {
    add_message(Metric::messages_in, radio->message);
  }
}

void Counters::count(const Outbox& outbox) {
  for (const Output& output : outbox) {
    if (const auto* call = output.as<SendCall>()) {
      add_message(Metric::messages_out, call->request);
    } else if (const auto* reply = output.as<SendReply>()) {
      add_message(Metric::messages_out, reply->response);
    } else if (const auto* radio = output.as<SendRadio>()) {
      add_message(Metric::messages_out, radio->message);
    } else if (output && output.as<SendBytes>() == nullptr && output.as<Forward>() == nullptr) {
      const Ref event = reflect::ref(output);
      add({Metric::events, &event.type(), label_of(event, "cause"), label_of(event, "reason")});
    }
  }
}

AnyValue Counters::on_message(const Passage& passage, AnyValue message, Arena& /*arena*/) {
  add_message(passage.heading == Passage::Heading::in ? Metric::messages_in : Metric::messages_out,
              message);
  return message;
}

std::vector<Counters::Sample> Counters::samples() const {
  std::vector<Sample> all;
  all.reserve(counts_.size());
  for (const auto& [series, count] : counts_) {
    const auto& [metric, type, cause, reason] = series;
    all.push_back({metric, metric == Metric::events ? "" : protocol_of(*type),
                   std::string(type->display_name()), text_of(cause), text_of(reason), count});
  }
  std::ranges::sort(all);

  // Two roles may each have an event of one name.
  const auto labels = [](const Sample& sample) {
    return std::tie(sample.metric, sample.protocol, sample.type, sample.cause, sample.reason);
  };
  std::vector<Sample> merged;
  for (Sample& sample : all) {
    if (!merged.empty() && labels(merged.back()) == labels(sample)) {
      merged.back().count += sample.count;
    } else {
      merged.push_back(std::move(sample));
    }
  }
  return merged;
}

}  // namespace n1n2::fsm
