// Reset, from the MME and from the eNB.
#include "../ran/reset.h"
#include "node.h"

namespace n1n2::enb::detail {
namespace {

using enum ResetState;

struct Wire {
  using Reset = s1ap::Reset;
  using Acknowledge = s1ap::ResetAcknowledge;
  using Item = s1ap::UeAssociatedLogicalS1ConnectionItem;

  /// What one message can name.
  static constexpr std::size_t max_items = 256;
  static constexpr auto acknowledged =
      &Acknowledge::ue_associated_logical_s1_connection_list_res_ack;

  static Ids ids_of(const Item& item) { return to_ids(item.mme_ue_s1ap_id, item.enb_ue_s1ap_id); }
  static Item to_wire(const ResetItem& item) { return {item.mme_id, item.ran_id}; }
  static bool is_whole(const Reset& reset) { return reset.reset_type.as_s1_interface() != nullptr; }
  static const List<Item>* items_of(const Reset& reset) {
    return reset.reset_type.as_part_of_s1_interface();
  }
  static Reset reset(List<Item> items) {
    return {.cause = s1ap::Cause::misc(s1ap::CauseMisc::unspecified),
            .reset_type = items.empty() ? s1ap::ResetType::s1_interface(s1ap::ResetAll::reset_all)
                                        : s1ap::ResetType::part_of_s1_interface(items)};
  }
};

using Steps = ResetSteps<Node, Wire>;

constexpr fsm::Row rows[] = {
    fsm::row<Steps::obey>({idle, partial, whole}),
    fsm::row<Steps::start>({idle, partial, whole}, {idle, partial, whole}),
    fsm::row<Steps::finish>({partial, whole}, {idle, partial, whole}),
    fsm::row<Steps::repeat>({partial, whole}, {idle, partial, whole}),
    fsm::row<Steps::abandon<fsm::LinkUp>>({partial, whole}, {idle}),
    fsm::row<Steps::abandon<fsm::LinkDown>>({partial, whole}, {idle}),
};

}  // namespace

constexpr fsm::Procedure s1_reset = fsm::procedure<ResetState>("Reset", "TS 36.413 §8.7.1", rows);

}  // namespace n1n2::enb::detail
