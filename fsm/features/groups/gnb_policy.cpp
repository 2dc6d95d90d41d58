// What a gNB is told of a group apart from its sessions, and where it lets the members move.
#include "gnb.h"

namespace n1n2::groups::detail {

void GnbGroups::describe(fsm::Step& step, CellGroup& known, const wire::GroupContext& context) {
  const CellGroup before = known;
  known.device_class = context.device_class;
  known.size = context.size;
  (void)known.application.assign(context.application.view());
  if (context.mobility && context.mobility->version > known.mobility_version) {
    known.mobility_version = context.mobility->version;
    known.mobility.rfsp_index = context.mobility->rfsp_index;
    (void)known.mobility.barred_tacs.assign(context.mobility->barred_tacs);
  }
  if (known.members.empty() || !context.members.empty() || known.mobility != before.mobility ||
      known.device_class != before.device_class || known.application != before.application) {
    step.emit(GroupDescribed{known.name, known.device_class, known.application, known.mobility,
                             context.members});
  }
}

bool GnbGroups::refuses_move(fsm::Step& step, const fsm::Input& input, const CellGroup& known,
                             fsm::PeerId target) const {
  const gnb::Neighbour* neighbour = gnb().neighbour(target);
  if (neighbour == nullptr ||
      std::ranges::count(known.mobility.barred_tacs, neighbour->tai.tac) == 0)
    return false;
  step.refuse({}, input, "the group's policy bars the target's tracking area");
  return true;
}

bool GnbGroups::refuses_move(fsm::Step& step, const fsm::Input& input,
                             const gnb::HandOver& command) const {
  const cell::UeContext* ue = gnb().ue_of(command.ue);
  const CellMember* known = ue != nullptr ? member(ue->id) : nullptr;
  return known != nullptr && refuses_move(step, input, *group(known->group), command.target);
}

}  // namespace n1n2::groups::detail
