#include "player.h"

#include <algorithm>

#include <n1n2/core/described.h>
#include <n1n2/gtpv2.h>
#include <n1n2/protobuf.h>
#include <n1n2/reflect.h>
#include <n1n2/snapshot.h>

#include "sim/describe.h"
#include "sim/forwarding_provider.h"

namespace n1n2::fuzz {
namespace {

using reflect::Kind;
using reflect::Mut;
using reflect::Ref;

constexpr fsm::Time first_time{std::chrono::hours(24)};
constexpr fsm::Duration longest_wait = std::chrono::years(1);
constexpr sim::NodeId own_node = 1;

/// The members by which a message finds its context or its transaction.
constexpr std::string_view identifier_names[] = {
    "amf_ue_ngap_id",  "auth_ctx_id",   "connection",     "enb_ue_s1ap_id",   "mme_ue_s1ap_id",
    "pdu_session_id",  "pti",           "ran_ue_ngap_id", "registration_ref", "seid",
    "sequence_number", "sm_context_ref"};

bool is_supi(const reflect::Type& type) { return type.notation == &n1n2::detail::supi_notation; }

bool is_own_f_teid(std::string_view member, const catalog::Role& role) {
  const bool is_pgw = role.name == std::string_view("smf");
  return member ==
         (is_pgw ? "pgw_s5_s8_f_teid_for_control_plane" : "sender_f_teid_for_control_plane");
}

class LenientProvider final : public sim::detail::ForwardingProvider {
 public:
  using ForwardingProvider::ForwardingProvider;

  Status cipher(security::CipheringAlgorithm /*algorithm*/, const security::Key128& /*key*/,
                security::AlgorithmInput /*input*/, MutableBytes /*data*/,
                std::size_t /*length_bits*/) override {
    return {};
  }
  Result<security::Mac> mac(security::IntegrityAlgorithm /*algorithm*/,
                            const security::Key128& /*key*/, security::AlgorithmInput /*input*/,
                            ByteSpan /*message*/, std::size_t /*length_bits*/) override {
    return security::Mac{};
  }
};

/// A restored machine draws what its original did.
class RepeatableRandom final : public fsm::Random {
 public:
  void fill(const fsm::Draw& draw, MutableBytes out) override {
    const std::uint64_t subject = Dice::of(blob_of(draw.subject.digits())).any();
    Dice dice(subject + draw.count * 4 + static_cast<unsigned>(draw.purpose));
    for (std::uint8_t& octet : out) octet = static_cast<std::uint8_t>(dice.any());
  }
};

}  // namespace

fsm::Host lenient_host() {
  static const std::unique_ptr<security::Provider> real = *security::make_provider();
  static LenientProvider crypto(*real);
  static RepeatableRandom random;
  return {.crypto = crypto, .random = random};
}

Wiring::Wiring(const catalog::Role& role, ByteSpan config) {
  const std::string_view name = role.name;
  if (name == "smf" || name == "upf") usual_ = sim::Medium::n4;
  if (name == "mme" || name == "enb") usual_ = sim::Medium::s1;
  if (name == "sgw") usual_ = sim::Medium::gtp;
  HeapArena arena;
  const Mut settings = *Mut::make(*role.config, arena);
  const reflect::Field* field = role.config->find_field("gtp");
  if (field == nullptr || !protobuf::read_into(config, settings, arena)) return;
  const auto* gtp = static_cast<const fsm::GtpConfig*>(Ref(settings).member(*field).address());
  if (gtp == nullptr) return;
  for (const fsm::GtpPeer& peer : gtp->peers) gtp_links_.push_back(peer.link);
}

sim::Medium Wiring::medium(fsm::LinkId link) const {
  return std::ranges::count(gtp_links_, link) != 0 ? sim::Medium::gtp : usual_;
}

const reflect::Protocol& Wiring::protocol(fsm::LinkId link) const {
  return *catalog::registry().find(protocol_of(medium(link)));
}

Result<Script> read_script(ByteSpan input, Arena& arena) {
  return protobuf::read<Script>(input, arena, {.registry = &catalog::machine_registry()});
}

Blob write_script(const Script& script) {
  return protobuf::write(script, {.registry = &catalog::machine_registry()}).value_or({});
}

std::unique_ptr<Player> Player::make(const Script& script, Witness& witness) {
  const auto role = catalog::find_role(script.role.view());
  if (!role) return nullptr;
  std::unique_ptr<Player> player(new Player(**role, witness));
  const Mut config = *Mut::make(*(*role)->config, player->arena_);
  if (!protobuf::read_into(script.config, config, player->arena_) || !(*role)->check(config))
    return nullptr;
  player->wiring_ = Wiring(**role, script.config);
  player->machine_ = (*role)->create(config, lenient_host());
  player->machine_->add_hooks(*player);
  player->machine_->add_hooks(witness);
  player->now_ = first_time;
  player->learns_ = std::ranges::any_of(script.events, &Event::echoes);
  player->network_.add_node((*role)->name);
  return player;
}

bool Player::play(const Event& event) {
  now_ += fsm::milliseconds(event.wait_ms);
  if (const Opt<Restoration>& how = event.restoration) {
    const Blob snapshot = how->snapshot.empty() ? save() : blob_of(how->snapshot);
    return static_cast<bool>(restore(snapshot, *how));
  }
  if (!event.input) return true;
  if (event.input.as<fsm::Tick>() != nullptr)
    now_ = std::clamp(machine_->next_deadline().value_or(now_), now_, now_ + longest_wait);
  fsm::Input input = event.input;
  echoes_ = event.echoes;
  if (echoes_) {
    static_cast<AnyValue&>(input) = echoed(input, arena_);
  } else if (learns_) {
    learn(reflect::ref(input), false);
  }
  if (const auto* reply = input.as<fsm::ReplyReceived>(); reply != nullptr && echoes_ && awaited_)
    input = kept(arena_, fsm::ReplyReceived{awaited_->peer, awaited_->token, reply->response});
  const std::size_t earlier = messages_in_;
  give(input);
  carry_out();
  return input.as<fsm::BytesReceived>() == nullptr || messages_in_ > earlier;
}

void Player::give(const fsm::Input& input) {
  note(input, false);
  machine_->handle(now_, input, outbox_);
}

void Player::carry_out() {
  // What the machine forwards to itself is given to it at once, and adds to the outbox.
  for (std::size_t i = 0; i < outbox_.size(); ++i) {
    constexpr std::size_t max_outputs = 10'000;
    require(i < max_outputs, "what follows from an input comes to an end");
    const fsm::Output output = outbox_[i];
    note(output);
    if (learns_) learn(reflect::ref(output), true);
    if (const auto* call = output.as<fsm::SendCall>()) {
      awaited_ = fsm::ReplyReceived{call->peer, call->token};
    } else if (const auto* sent = output.as<fsm::SendBytes>()) {
      const auto pdu =
          decode(*wiring_.protocol(sent->link).pdu, sent->bytes, arena_, {.allow_missing = true});
      if (!pdu) all_sent_ = pdu.error();
    } else if (const auto* forward = output.as<fsm::Forward>()) {
      const Opt<fsm::Shard> shard =
          machine_->persistence()->origin_of(*machine_, now_).settings.shard;
      if (shard && shard->index == forward->shard) give(forward->input);
    }
  }
  outbox_.clear();
}

Blob Player::save() const {
  Result<Blob> saved = snapshot::save(*machine_, now_);
  require_success(saved, "a machine can be saved");
  return *std::move(saved);
}

Status Player::restore(ByteSpan snapshot, const Restoration& how) {
  note(std::string("restored") + (how.stale ? ", stale" : "") +
           (how.links_lost ? ", without its links" : ""),
       false);
  const snapshot::Options options = {.latest = !how.stale,
                                     .epoch = ++epoch_,
                                     .links_lost = how.links_lost,
                                     .elapsed = fsm::Duration()};
  const Status restored = snapshot::restore(*machine_, now_, snapshot, options, outbox_);
  require(restored || outbox_.empty(), "a refused snapshot leaves the outbox as it was");
  if (!restored) note("refused: " + restored.error().message(), true);
  carry_out();
  return restored;
}

void Player::check_soundness() {
  require_success(all_sent_, "what a machine sends decodes");
  const Blob saved = save();
  require_success(snapshot::restore(*machine_, now_, saved, {.latest = true}, outbox_),
                  "a state that has been reached can be restored");
  require(save() == saved, "a state comes back as it was saved");
}

AnyValue Player::on_message(const fsm::Passage& passage, AnyValue message, Arena& arena) {
  const bool is_sent = passage.heading == fsm::Passage::Heading::out;
  messages_in_ += is_sent ? 0 : 1;
  link_ = passage.link.value_or(0);
  if (echoes_ && !is_sent) return echoed(message, arena);
  if (learns_) learn(reflect::ref(message), is_sent);
  return message;
}

void Player::learn(Ref value, bool is_sent) {
  if (!value) return;
  if (value.kind() == Kind::family) return learn(value.content(), is_sent);
  if (value.kind() == Kind::list && value.size() != 0) return learn(value[0], is_sent);
  for (const reflect::Field& field : value.type().fields) {
    const Ref member = value.member(field);
    if (!member) continue;
    if (is_supi(*field.type)) {
      supi_ = *static_cast<const Supi*>(member.address());
    } else if (is_sent && is_own_f_teid(field.name, role_)) {
      teids_[link_] = static_cast<const gtpv2::FTeid*>(member.address())->teid;
    } else if (member.kind() != Kind::integer) {
      learn(member, is_sent);
    } else if (std::ranges::binary_search(identifier_names, field.name)) {
      // The header of a PFCP message has its receiver's SEID, and an F-SEID its sender's.
      const bool is_header = value.type().family != nullptr;
      if (field.name != std::string_view("seid") || is_header != is_sent)
        identifiers_[field.name] = member.number();
    }
  }
}

AnyValue Player::echoed(AnyValue value, Arena& arena) const {
  const Result<Mut> copy = Mut::make(value.type(), arena);
  if (!copy || !reflect::copy(reflect::ref(value), *copy)) return value;
  echo(*copy);
  return {value.type(), copy->address()};
}

void Player::echo(Mut value) const {
  const Ref old = value;
  if (old.kind() == Kind::family && old.content()) {
    if (const Result<Mut> content = value.content(old.content().type())) echo(*content);
  } else if (old.kind() == Kind::list && old.size() != 0) {
    echo(value.element(0));
  }
  for (const reflect::Field& field : value.type().fields) {
    if (!old.member(field)) continue;
    const Result<Mut> member = value.member(field);
    if (!member) continue;
    if (is_supi(*field.type)) {
      if (supi_) *static_cast<Supi*>(member->address()) = *supi_;
    } else if (member->kind() != Kind::integer) {
      echo(*member);
    } else if (field.name == std::string_view("teid") && value.type().family != nullptr) {
      // A TEID of zero has a meaning of its own.
      const auto own = teids_.find(link_);
      if (own != teids_.end() && Ref(*member).number() != 0) (void)member->set_number(own->second);
    } else if (const auto known = identifiers_.find(field.name);
               known != identifiers_.end() && known->second <= field.type->max) {
      (void)member->set_number(known->second);
    }
  }
}

/// What is sent is described as its receiver would be given it.
void Player::note(const fsm::Input& input, bool is_sent) {
  if (!witness_.tells()) return;
  if (input.as<fsm::Tick>() != nullptr)
    return flow_.push_back({.kind = sim::Entry::Kind::timer, .time = now_, .to = own_node});
  const auto* bytes = input.as<fsm::BytesReceived>();
  std::string text =
      sim::detail::describe(input, wiring_.medium(bytes != nullptr ? bytes->link : 0), {});
  const reflect::Field* end = input.type().find_field("peer");
  if (bytes != nullptr) end = input.type().find_field("link");
  if (end == nullptr) return note(reflect::to_summary(reflect::ref(input)), false);
  const std::string name =
      std::string(end->name) + " " + std::to_string(reflect::ref(input).member(*end).number());
  const Opt<sim::NodeId> known = network_.find_node(name);
  const sim::NodeId other = known ? *known : network_.add_node(name);
  flow_.push_back({.time = now_,
                   .from = is_sent ? own_node : other,
                   .to = is_sent ? other : own_node,
                   .text = std::move(text)});
}

void Player::note(const fsm::Output& output) {
  if (!witness_.tells()) return;
  if (const auto* sent = output.as<fsm::SendBytes>()) {
    note(kept(arena_, fsm::BytesReceived{sent->link, sent->stream, sent->bytes}), true);
  } else if (const auto* call = output.as<fsm::SendCall>()) {
    note(kept(arena_, fsm::CallReceived{call->peer, call->token, call->request}), true);
  } else if (const auto* reply = output.as<fsm::SendReply>()) {
    note(kept(arena_, fsm::ReplyReceived{reply->peer, reply->token, reply->response}), true);
  } else if (const auto* radio = output.as<fsm::SendRadio>()) {
    note(kept(arena_, fsm::RadioReceived{radio->peer, radio->message}), true);
  } else {
    note(sim::detail::describe(output), true);
  }
}

void Player::note(std::string text, bool is_event) {
  if (!witness_.tells()) return;
  flow_.push_back({.kind = is_event ? sim::Entry::Kind::event : sim::Entry::Kind::delivered,
                   .time = now_,
                   .from = is_event ? own_node : 0,
                   .to = is_event ? 0 : own_node,
                   .text = std::move(text)});
}

std::string Player::flow() const {
  return to_text(flow_, network_, {.events = true, .origin = first_time});
}

}  // namespace n1n2::fuzz
