// NG Reset, from the AMF and from the gNB.
#include "../ran/reset.h"
#include "node.h"

namespace n1n2::gnb::detail {
namespace {

using enum ResetState;

struct Wire {
  using Reset = ngap::NgReset;
  using Acknowledge = ngap::NgResetAcknowledge;
  using Item = ngap::UeAssociatedLogicalNgConnectionItem;

  /// The connections that may await the acknowledgement of a partial reset.
  static constexpr std::size_t max_items = 4096;
  static constexpr auto acknowledged = &Acknowledge::ue_associated_logical_ng_connection_list;

  static Ids ids_of(const Item& item) { return {item.amf_ue_ngap_id, item.ran_ue_ngap_id}; }
  static Item to_wire(const ResetItem& item) { return {item.amf_id, item.ran_id}; }
  static bool is_whole(const Reset& reset) { return reset.reset_type.as_ng_interface() != nullptr; }
  static const List<Item>* items_of(const Reset& reset) {
    return reset.reset_type.as_part_of_ng_interface();
  }
  static Reset reset(List<Item> items) {
    return {.cause = ngap::Cause::misc(ngap::CauseMisc::unspecified),
            .reset_type = items.empty() ? ngap::ResetType::ng_interface(ngap::ResetAll::reset_all)
                                        : ngap::ResetType::part_of_ng_interface(items)};
  }
};

using Steps = ResetSteps<Node, Wire>;

ResetState disown(LinkStep& scope, const Orphaned& orphan);

constexpr fsm::Row rows[] = {
    fsm::row<Steps::obey>({idle, partial, whole}),
    fsm::row<Steps::start>({idle, partial, whole}, {idle, partial, whole}),
    fsm::row<disown>({idle, partial}, {partial}),
    fsm::row<Steps::finish>({partial, whole}, {idle, partial, whole}),
    fsm::row<Steps::repeat>({partial, whole}, {idle, partial, whole}),
    fsm::row<Steps::abandon<fsm::LinkUp>>({partial, whole}, {idle}),
    fsm::row<Steps::abandon<fsm::LinkDown>>({partial, whole}, {idle}),
};

ResetState disown(LinkStep& scope, const Orphaned& orphan) {
  Pool& pool = scope.node.pool;
  // The oldest has been sent at least once.
  if (scope.link.reset_items.size == Wire::max_items) pool.erase(scope.link.reset_items, 0);
  pool.push_back(scope.link.reset_items, {.ran_id = orphan.ran_id});
  return Steps::begin(scope, partial, scope.link.reset_items.size - 1);
}

}  // namespace

constexpr fsm::Procedure ng_reset =
    fsm::procedure<ResetState>("NG Reset", "TS 38.413 §8.7.4", rows);

}  // namespace n1n2::gnb::detail
