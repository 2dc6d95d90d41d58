// The SMS centre's report of a device trigger goes on to the AF (TS 23.502 §4.13.2.2 steps 12 and
// 13). It names that AF, so it needs no context, which may have moved by then.
#include "server.h"

namespace n1n2::nef::detail {
namespace {

using enum ErrandState;
using ReportStep = Scoped<Server, Errand>;

ErrandState forward(ReportStep& scope, const ReportTrigger& report);
ErrandState confirm(ReportStep& scope, const NoContent& answer);
ErrandState fail(ReportStep& scope, const Failure& failure);

constexpr fsm::Row rows[] = {
    fsm::row<forward>({idle}, {calling, idle}),
    fsm::row<confirm>({calling}, {idle}),
    fsm::row<fail>({calling}, {idle}),
};

ErrandState forward(ReportStep& scope, const ReportTrigger& report) {
  if (scope.self.caller.peer != scope.function.config.sms_centre)
    return fail(scope, {Cause::not_authorized});
  scope.run.call(scope.as(Part::trigger), report.af, report.notice);
  return calling;
}

ErrandState confirm(ReportStep& scope, const NoContent& /*answer*/) {
  scope.run.conclude(scope.self.caller, {});
  return idle;
}

ErrandState fail(ReportStep& scope, const Failure& failure) {
  scope.run.refuse(scope.self.caller, failure.cause);
  return idle;
}

}  // namespace

constexpr fsm::Procedure trigger_report =
    fsm::procedure<ErrandState>("Report of a device trigger", "TS 23.502 §4.13.2.2", rows);

}  // namespace n1n2::nef::detail
