// Settings that have been checked, and the machines' configurations that follow from them.
#pragma once

#include <cstdint>
#include <vector>

#include <n1n2/load.h>

namespace n1n2::load {

/// Both count from 0.
using UeIndex = std::uint32_t;
using CellIndex = std::uint32_t;

struct Plan {
  /// With the first UE's and the first gNB's whole configurations. It borrows its lists.
  Settings settings;
  std::vector<net::Address> amfs;

  Supi supi(UeIndex ue) const;
  ue::Config ue_config(UeIndex ue) const;
  gnb::Config gnb_config(CellIndex cell) const;
  /// The cells stand in a ring.
  CellIndex cell_after(CellIndex cell) const { return (cell + 1) % settings.gnbs; }
};

Parsed<Plan> plan_of(const Settings& settings, const settings::File& file);

}  // namespace n1n2::load
