// Pages are read off S1, and the HSS's news off its call, so that an MME cannot hide a fault by
// leaving out an event.
#include "restoration.h"

#include <algorithm>
#include <memory>

#include <n1n2/fsm/s6a.h>
#include <n1n2/s1ap.h>

namespace n1n2::sim::detail {
namespace {

// The letters of a UE's story, whose subject is its IMSI.
constexpr char paged = 'p';     ///< By its IMSI, at one or more eNBs.
constexpr char learnt = 'l';    ///< The first MME has heard of an attach after its restart.
constexpr char attached = 'a';  ///< At the first MME.
constexpr char attached_elsewhere = 'b';
constexpr char given_up = 'g';  ///< An MME has ended an attach that was not complete.
constexpr char obeyed = 'o';    ///< The UE has detached locally, for a page by its IMSI.
constexpr char dropped = 'u';   ///< The UE has ended a connection.
constexpr char deleted = 'd';   ///< The second S-GW or P-GW has ended one.

/// Its story has a letter for each packet at the first P-GW.
constexpr std::string_view packets = "packets";

/// Its digits, or empty text for any other message.
std::string paged_imsi(Bytes bytes) {
  constexpr unsigned filler = 0x0f;
  InlineArena<2048> arena;
  const auto pdu = s1ap::decode(bytes, arena);
  const auto* paging = pdu ? pdu->as<s1ap::Paging>() : nullptr;
  const auto imsi = paging != nullptr ? paging->ue_paging_id.as_imsi() : nullptr;
  std::string digits;
  for (const unsigned octet : imsi ? Bytes(*imsi) : Bytes()) {
    for (const unsigned digit : {octet & filler, octet >> 4}) {
      if (digit != filler) digits += static_cast<char>('0' + digit);
    }
  }
  return digits;
}

Watcher watch_first_mme(const Network& network, NodeId node) {
  std::vector<fsm::LinkId> s1_links;
  for (const fsm::LinkId id : network.sctp_links()) {
    if (network.link(id).second == node) s1_links.push_back(id);
  }
  return [s1_links](const fsm::Input& input, const fsm::Outbox& outbox, Watch& watch) {
    const auto* call = input.as<fsm::CallReceived>();
    if (const auto* cancel = call != nullptr ? call->request.as<s6a::CancelLocation>() : nullptr) {
      watch.note(cancel->imsi.digits(), learnt);
    }
    std::string last;
    for (const fsm::Output& output : outbox) {
      if (const auto* news = output.as<mme::ReattachLearnt>())
        watch.note(news->imsi.digits(), learnt);
      if (const auto* done = output.as<mme::UeAttached>())
        watch.note(done->imsi.digits(), attached);
      const auto* sent = output.as<fsm::SendBytes>();
      if (sent == nullptr || std::ranges::count(s1_links, sent->link) == 0) continue;
      const std::string imsi = paged_imsi(sent->bytes);
      if (!imsi.empty() && std::exchange(last, imsi) != imsi) watch.note(imsi, paged);
    }
  };
}

template <class Event>
Watcher watch_for(Supi Event::* subject, char letter) {
  return [=](const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
    for (const fsm::Output& output : outbox) {
      if (const auto* event = output.as<Event>()) watch.note((event->*subject).digits(), letter);
    }
  };
}

void watch_failures(const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
  for (const fsm::Output& output : outbox) {
    const auto* failure = output.as<mme::AttachFailed>();
    if (failure != nullptr && failure->imsi) watch.note(failure->imsi->digits(), given_up);
  }
}

Watcher watch_ue(const Supi& supi) {
  return [supi](const fsm::Input& /*input*/, const fsm::Outbox& outbox, Watch& watch) {
    if (outbox.find<ue::PagedByImsi>() != nullptr) watch.note(supi.digits(), obeyed);
    if (outbox.find<ue::SessionEnded>() != nullptr) watch.note(supi.digits(), dropped);
  };
}

/// From the first of these letters that follows the attach before the restart.
std::string_view from_next(std::string_view story, std::initializer_list<char> letters) {
  const std::size_t first = story.find(attached);
  const std::size_t place = story.find_first_of(std::string(letters), first + 1);
  return first != story.npos && place != story.npos ? story.substr(place) : "";
}

bool has(std::string_view story, char letter) { return story.find(letter) != story.npos; }

std::string no_needless_page(const View& view) {
  for (const auto& [imsi, story] : view.history().stories) {
    if (!has(from_next(story, {learnt, attached}), paged)) continue;
    return "the MME has paged " + imsi + " by its IMSI after learning that it has attached again";
  }
  return {};
}

std::string new_connection_kept(const View& view) {
  const History& history = view.history();
  for (const auto& [imsi, story] : history.stories) {
    const std::string_view since = from_next(story, {attached, attached_elsewhere});
    // An attach that fails takes its connection along, and the loss of S1 may change the MME.
    const bool is_excused = has(story, given_up) || !history.failed_links.empty();
    const bool is_lost = !is_excused && (has(story, deleted) || has(since, dropped));
    if (is_lost || has(since, obeyed)) {
      return "the new PDN connection of " + imsi + " has been deleted";
    }
  }
  return {};
}

std::size_t count_of(const View& view, char letter) {
  std::size_t count = 0;
  for (const auto& [imsi, story] : view.history().stories)
    count += std::ranges::count(story, letter);
  return count;
}

struct Census {
  std::size_t attached_again = 0;
  std::size_t old_connections = 0;
};

Census take_census(const View& view, const Testbed& bed) {
  Census census = {.old_connections =
                       std::max(view.as<sgw::Sgw>(bed.sgws[0].node).counts().connections,
                                view.as<upf::Upf>(bed.upfs[0].node).counts().sessions)};
  for (std::size_t ue = 0; ue < bed.ues.size(); ++ue) {
    const std::vector<BearerPath> paths = bearer_paths(view, bed, ue);
    const auto is_new = [&](const BearerPath& path) { return path.sgw == bed.sgws[1].node; };
    census.attached_again += std::ranges::any_of(paths, is_new) ? 1 : 0;
  }
  return census;
}

std::string to_text(const Census& census, const Testbed& bed) {
  return std::to_string(census.attached_again) + " of " + std::to_string(bed.ues.size()) +
         " attached again; " + std::to_string(census.old_connections) + " old connections left";
}

}  // namespace

void watch_restoration(Experiment& experiment) {
  const Testbed& bed = experiment.testbed;
  Network& network = experiment.scenario.network;
  network.add_watcher(bed.mmes[0].node, watch_first_mme(network, bed.mmes[0].node));
  network.add_watcher(bed.mmes[1].node, watch_for(&mme::UeAttached::imsi, attached_elsewhere));
  for (const auto& member : bed.mmes) network.add_watcher(member.node, watch_failures);
  network.add_watcher(bed.sgws[1].node, watch_for(&sgw::ConnectionDeleted::supi, deleted));
  network.add_watcher(bed.smfs[1].node, watch_for(&smf::ConnectionReleased::supi, deleted));
  for (const auto& [node, config] : bed.ues) network.add_watcher(node, watch_ue(config.supi));
  std::vector<Invariant>& invariants = experiment.scenario.invariants;
  invariants.insert(invariants.begin(),
                    {{"no-needless-page", When::always, no_needless_page},
                     {"new-connection-kept", When::always, new_connection_kept}});
}

Invariant restored(const Testbed& testbed) {
  const auto check = [bed = std::make_shared<const Testbed>(testbed)](const View& view) {
    const Census census = take_census(view, *bed);
    // An attach whose Complete is lost with its association ends on one side alone.
    const bool are_back =
        census.attached_again == bed->ues.size() || !view.history().failed_links.empty();
    return are_back && census.old_connections == 0 ? "" : to_text(census, *bed);
  };
  return {"restored", When::quiescent, check};
}

void count_pages(Experiment& experiment) {
  const auto bed = std::make_shared<const Testbed>(experiment.testbed);
  constexpr char packet = '.';
  Scenario& scenario = experiment.scenario;
  scenario.network.add_watcher(
      bed->upfs[0].node, [](const fsm::Input& input, const fsm::Outbox& /*outbox*/, Watch& watch) {
        if (input.as<upf::DownlinkData>() != nullptr) watch.note(packets, packet);
      });
  scenario.outcome = [bed](const View& view) { return to_text(take_census(view, *bed), *bed); };
  const auto one_page_each = [](const View& view) -> std::string {
    for (const auto& [imsi, story] : view.history().stories) {
      if (std::ranges::count(story, paged) > 1) return imsi + " has been paged more than once";
    }
    return {};
  };
  scenario.invariants.push_back({"one-page-each", When::quiescent, one_page_each});
  // The baseline pages once for each packet.
  experiment.figures = [ues = bed->ues.size()](const View& view) -> Figures {
    const std::size_t sent = count_of(view, packet);
    const std::size_t pages = count_of(view, paged);
    return {{"ues", ues},
            {"packets", sent},
            {"pages", pages},
            {"pages_saved", sent - std::min(sent, pages)}};
  };
}

}  // namespace n1n2::sim::detail
