#include "trials.h"

#include <algorithm>

#include <n1n2/nas5gs.h>

namespace n1n2::load {
namespace {

using enum Step;

constexpr UeIndex bystander = 0;
constexpr std::size_t trials_in_case = 16;
constexpr std::uint16_t ue_stream = 1;

}  // namespace

Trials::Trials(const Plan& plan, net::Loop& loop, State state, const Options& options)
    : Crowd(plan, loop,
            [this](UeIndex ue, const std::string& failure) {
              if (ue == awaited_) outcome_ = failure;
            }),
      plan_(plan),
      loop_(loop),
      state_(state),
      options_(options) {}

std::optional<ReadError> Trials::open() {
  if (plan_.settings.ues < 2)
    return options_.file.blame("ues", "mutants need two: a sender and a bystander");
  if (auto fault = ran().start(options_)) return fault;
  const std::string failure = serve_bystander();
  if (failure.empty() || verdict_.is_interrupted) return {};
  return ReadError{.code = ErrorCode::not_found,
                   .reason = "the AMF fails a plain UE before any mutant: " + failure};
}

std::string Trials::take(UeIndex ue, std::initializer_list<Step> steps) {
  awaited_ = ue;
  outcome_.reset();
  steps_ = steps;
  begin(ue, steps_, net::clock_now());
  const std::vector<std::uint64_t>& losses = ran().links().losses_by_amf();
  while (!outcome_) {
    if (std::ranges::any_of(losses, [](std::uint64_t count) { return count != 0; }))
      return "the association was lost";
    if (loop_.now() >= next_look_) {
      next_look_ = loop_.now() + progress_interval;
      const Progress progress = {.elapsed = loop_.now() - start_, .finished = verdict_.mutants};
      verdict_.is_interrupted |= options_.on_progress && !options_.on_progress(progress);
    }
    if (verdict_.is_interrupted) return "interrupted";
    loop_.turn(progress_interval);
  }
  return *outcome_;
}

std::string Trials::serve_bystander() {
  return take(bystander, {session, idle, service, deregistration});
}

// What an AMF refuses is only missing from the record.
std::vector<Wire> Trials::record(std::uint32_t& tmsi) {
  constexpr UeIndex ue = 1;
  std::vector<Wire> sent;
  ran().set_tap([&](Bytes ngap) {
    sent.push_back(deciphered(ngap, ran().crypto(), keys_of(ran().machine(ue))));
  });
  take(ue, {session, idle, service});
  tmsi = ran().machine(ue).summary().guti.value_or({}).tmsi;
  if (plan_.settings.gnbs > 1) take(ue, {handover, xn_handover});
  take(ue, {release, deregistration});
  ran().set_tap({});
  return sent;
}

void Trials::on_nas_received(UeIndex ue, AnyValue message) {
  Crowd::on_nas_received(ue, message);
  const bool is_there =
      (state_ == State::authenticating && message.as<nas5gs::AuthenticationRequest>() != nullptr) ||
      (state_ == State::securing && message.as<nas5gs::SecurityModeCommand>() != nullptr) ||
      (state_ == State::accepted && message.as<nas5gs::RegistrationAccept>() != nullptr);
  if (!is_there || sender_ != ue) return;
  ran().mute(ue);
  if (ue == awaited_) outcome_ = "";
}

bool Trials::reach_state(UeIndex ue, gnb::UeView& context) {
  if (!take(ue, {state_ >= State::session ? session : registration}).empty()) return false;
  const Opt<gnb::UeView> found = ran().gnb(ran().cell_of(ue)).ue(ran().peer(ue));
  if (!found) return false;
  context = *found;
  return state_ != State::idle || take(ue, {idle}).empty();
}

// The UE itself is silent from here on, since the mutants use up its COUNTs.
void Trials::send(UeIndex ue, const gnb::UeView& context, const Trial& trial, std::uint32_t tmsi) {
  const ue::Ue& machine = ran().machine(ue);
  Identity identity = {.amf_ue_ngap_id = context.amf_ue_ngap_id.value_or(0),
                       .ran_ue_ngap_id = context.ran_ue_ngap_id,
                       .keys = keys_of(machine)};
  if (const Opt<Guti> guti = machine.summary().guti) identity.tmsi = guti->tmsi;
  ran().mute(ue);
  for (const Mutant& mutant : trial.mutants) {
    // Each opens a connection of its own.
    if (state_ == State::idle) identity.ran_ue_ngap_id = --spare_ran_id_;
    const Wire wire = forged(mutant.ngap, tmsi, ran().crypto(), identity);
    ran().links().send(ran().cell_of(ue), {context.link, ue_stream, ByteSpan(wire)});
    ++verdict_.mutants;
  }
  if (last_trials_.size() == trials_in_case) last_trials_.pop_front();
  if (auto kept = Owned<Trial>::copy_of(trial)) last_trials_.push_back(*std::move(kept));
}

bool Trials::attempt(const Trial& trial, std::uint32_t tmsi) {
  const auto ue = static_cast<UeIndex>(1 + verdict_.trials++ % (plan_.settings.ues - 1));
  sender_ = ue;
  gnb::UeView context;
  const bool is_there = reach_state(ue, context);
  if (is_there) send(ue, context, trial, tmsi);
  const std::string failure = serve_bystander();
  dismiss(ue);
  ran().settle();
  if (verdict_.is_interrupted) return false;
  if (failure.empty()) {
    verdict_.unreached += is_there ? 0 : 1;
    return true;
  }
  std::vector<Trial> trials;
  trials.reserve(last_trials_.size());
  for (const Owned<Trial>& kept : last_trials_) trials.push_back(*kept);
  const std::string finding = "a plain UE is no longer served: " + failure;
  verdict_.finding = *Owned<Case>::copy_of({.version = case_version,
                                            .state = state_,
                                            .finding = finding,
                                            .tmsi = tmsi,
                                            .trials = trials});
  return false;
}

Verdict Trials::close() {
  ran().links().close();
  return std::move(verdict_);
}

}  // namespace n1n2::load
