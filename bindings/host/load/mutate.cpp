// Makes the mutants of a campaign, or takes those of a saved case, and has them tried.
#include <random>

#include <n1n2/ngap.h>

#include "trials.h"

namespace n1n2::load {
namespace {

constexpr std::size_t mutants_per_trial = 4;
constexpr std::size_t max_mutant_octets = 16384;
/// In a row.
constexpr std::size_t max_vain_tries = 1000;

constexpr std::string_view ids[] = {"amf_ue_ngap_id", "source_amf_ue_ngap_id", "ran_ue_ngap_id"};

template <class... Messages>
constexpr std::array<const reflect::Type*, sizeof...(Messages)> types_of = {
    &reflect::type_of<Messages>()...};

/// What a gNB sends about one UE. Anything else may rightly end the bystander's service too.
constexpr auto ue_messages =
    types_of<ngap::ErrorIndication, ngap::HandoverCancel, ngap::HandoverFailure,
             ngap::HandoverNotify, ngap::HandoverRequestAcknowledge, ngap::HandoverRequired,
             ngap::InitialContextSetupFailure, ngap::InitialContextSetupResponse,
             ngap::InitialUeMessage, ngap::LocationReport, ngap::NasNonDeliveryIndication,
             ngap::PathSwitchRequest, ngap::PduSessionResourceModifyIndication,
             ngap::PduSessionResourceModifyResponse, ngap::PduSessionResourceNotify,
             ngap::PduSessionResourceReleaseResponse, ngap::PduSessionResourceSetupResponse,
             ngap::RrcInactiveTransitionReport, ngap::UeContextModificationFailure,
             ngap::UeContextModificationResponse, ngap::UeContextReleaseComplete,
             ngap::UeContextReleaseRequest, ngap::UeRadioCapabilityInfoIndication,
             ngap::UplinkNasTransport, ngap::UplinkRanStatusTransfer>;

class Mutants {
 public:
  Mutants(std::vector<Wire> originals, const Campaign& campaign, std::uint64_t seed)
      : originals_(std::move(originals)),
        random_(seed),
        mutator_(seed, {.mutations = campaign.mutations, .keep = ids, .messages = ue_messages}) {
    // An idle UE has no connection for any other.
    if (campaign.state != State::idle) return;
    std::erase_if(originals_, [](const Wire& wire) {
      HeapArena arena;
      const auto pdu = ngap::decode(wire, arena);
      return !pdu || pdu->as<ngap::InitialUeMessage>() == nullptr;
    });
  }

  /// None if the mutations apply to no message.
  Opt<Mutant> next(Arena& arena) {
    for (std::size_t tries = 0; tries < max_vain_tries && !originals_.empty(); ++tries) {
      const Wire& original = originals_[random_() % originals_.size()];
      const Result<Bytes> wire = mutator_.mutate(reflect::type_of<ngap::Pdu>(), original, buffer_);
      if (!wire) continue;
      const std::string note = describe(*wire, arena);
      return *clone(Mutant{.ngap = *wire, .note = note}, arena);
    }
    return {};
  }

 private:
  std::string describe(Bytes wire, Arena& arena) const {
    const auto pdu = decode(reflect::type_of<ngap::Pdu>(), wire, arena, {.allow_missing = true});
    std::string note(pdu ? pdu->name() : "malformed");
    for (const Mutator::Step& step : mutator_.steps()) {
      note.append("; ").append(to_string(step.mutation));
      if (!step.path.empty()) note.append(" ").append(step.path);
    }
    return note;
  }

  std::vector<Wire> originals_;
  std::mt19937_64 random_;
  Mutator mutator_;
  Wire buffer_ = Wire(max_mutant_octets);
};

Parsed<Verdict> with_trials(Settings settings, State state, const Options& options,
                            const std::function<std::optional<ReadError>(Trials&)>& play) {
  settings.pause = {};
  const Parsed<Plan> plan = plan_of(settings, options.file);
  if (!plan) return plan.error();
  const auto loop = net::Loop::create();
  if (!loop) return ReadError::of(loop.error());
  Trials trials(*plan, **loop, state, options);
  if (auto fault = trials.open()) return std::move(*fault);
  if (auto fault = play(trials)) return std::move(*fault);
  return trials.close();
}

}  // namespace

Parsed<Verdict> mutate(const Settings& settings, const Campaign& campaign, const Options& options) {
  const auto play = [&](Trials& trials) -> std::optional<ReadError> {
    std::uint32_t tmsi = 0;
    Mutants mutants(trials.record(tmsi), campaign, settings.seed);
    for (std::uint64_t left = campaign.count; left != 0;) {
      HeapArena arena;
      std::vector<Mutant> made;
      for (; left != 0 && made.size() < mutants_per_trial; --left) {
        const Opt<Mutant> mutant = mutants.next(arena);
        if (!mutant) return ReadError{.reason = "none of these mutations applies to any message"};
        made.push_back(*mutant);
      }
      if (!trials.attempt({made}, tmsi)) break;
    }
    return {};
  };
  return with_trials(settings, campaign.state, options, play);
}

Parsed<Verdict> replay(const Settings& settings, const Case& saved, const Options& options) {
  if (saved.version != case_version)
    return ReadError{.reason = "this is no saved case, or one of a later release"};
  return with_trials(settings, saved.state, options, [&](Trials& trials) {
    for (const Trial& trial : saved.trials) {
      if (!trials.attempt(trial, saved.tmsi)) break;
    }
    return std::nullopt;
  });
}

}  // namespace n1n2::load
