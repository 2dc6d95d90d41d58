// Pairs the members of NGAP or S1AP with tshark's fields by name and place, since both follow the
// ASN.1.
#pragma once

#include "judge.h"

namespace n1n2::test::judge {

class NgapJudge final : public Judge {
 public:
  void judge(std::size_t row, reflect::Ref message, const std::vector<tshark::Field>& frame,
             Verdict& verdict) const override;
};

}  // namespace n1n2::test::judge
