// A page by IMSI brings back a UE whose context is lost, and makes it drop all that it has
// (TS 24.301 §5.6.2.2.2). Once it has attached again, another does only harm (TS 23.007 §25.2.3).
#include <n1n2/naseps.h>

#include "checks.h"

namespace n1n2::analysis::detail {

void check_attach(Scene& scene, AnyValue message) {
  Ue& ue = *scene.ue;
  // A UE that asks for service, or updates its area, holds itself to be attached.
  if (is_any<naseps::ServiceRequest, naseps::ExtendedServiceRequest,
             naseps::TrackingAreaUpdateRequest>(message.type())) {
    ue.was_attached = true;
  } else if (is_any<naseps::DetachRequestUeOriginating, naseps::DetachRequestUeTerminated>(
                 message.type())) {
    ue.reattached_frame = 0;
  } else if (is_any<naseps::AttachRequest>(message.type())) {
    scene.connection()->is_attaching = true;
  } else if (is_any<naseps::AttachComplete>(message.type())) {
    check_attached(scene);
  }
}

void check_attached(Scene& scene) {
  Ue& ue = *scene.ue;
  if (std::exchange(scene.connection()->is_attaching, false) &&
      std::exchange(ue.was_attached, true))
    ue.reattached_frame = scene.now.frame;
}

void check_paging_by_imsi(Scene& scene, NodeId mme) {
  Ue& ue = *scene.ue;
  ue.was_attached = true;
  // An MME that has restarted since then cannot know.
  if (ue.reattached_frame <= scene.notes[restart_key(scene.nodes[mme].address)]) return;
  scene.report(Fault::Kind::needless_paging, &ue, {scene.now.frame, ue.reattached_frame},
               scene.name_of(mme) + " pages by IMSI, though the UE attached again in frame " +
                   std::to_string(ue.reattached_frame),
               "TS 23.007 §25.2.3");
}

}  // namespace n1n2::analysis::detail
