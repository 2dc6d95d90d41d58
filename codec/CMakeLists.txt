set(N1N2_LAYER_DIR ${CMAKE_CURRENT_SOURCE_DIR})

n1n2_library(core SOURCES
  core/address.cpp core/arena.cpp core/codec.cpp core/error.cpp core/findings.cpp core/hex.cpp
  core/identity.cpp core/notations.cpp core/pool.cpp core/session_set.cpp core/unchecked.cpp
  reflect/algorithms.cpp reflect/names.cpp reflect/path.cpp reflect/printing.cpp
  reflect/private_ie.cpp reflect/ref.cpp reflect/release.cpp reflect/summary.cpp reflect/text.cpp reflect/type.cpp)
n1n2_add_schema(n1n2_core schemas/core.schema)

n1n2_library(random PUBLIC n1n2::core SOURCES random/random.cpp)

n1n2_library(aper PUBLIC n1n2::core SOURCES
  aper/decode.cpp aper/decode_simple.cpp aper/encode.cpp aper/encode_simple.cpp aper/pdu.cpp
  aper/reader.cpp aper/routing.cpp aper/straight.cpp aper/writer.cpp)

n1n2_library(tlv PUBLIC n1n2::core SOURCES
  tlv/codec.cpp tlv/condition.cpp tlv/datagram.cpp tlv/datagram_rules.cpp tlv/framing.cpp
  tlv/read_ies.cpp tlv/read_records.cpp tlv/read_values.cpp tlv/strings.cpp tlv/value_rules.cpp
  tlv/write_ies.cpp tlv/write_records.cpp tlv/write_values.cpp)

n1n2_library(nas_common PUBLIC n1n2::tlv SHARES nas_common/rules.h SOURCES
  nas_common/eps_rates.cpp nas_common/error_rules.cpp nas_common/names.cpp nas_common/units.cpp)
n1n2_add_schema(n1n2_nas_common schemas/nas_common.schema HOT schemas/nas_common.hot PARTS 1)

n1n2_library(nas5gs PUBLIC n1n2::nas_common SOURCES nas5gs/notations.cpp
  nas5gs/capability.cpp nas5gs/error_rules.cpp nas5gs/identity.cpp nas5gs/payload.cpp)
n1n2_add_schema(n1n2_nas5gs schemas/nas5gs.schema HOT schemas/nas5gs.hot PARTS 2)

n1n2_library(naseps PUBLIC n1n2::nas_common SOURCES naseps/conversions.cpp naseps/error_rules.cpp)
n1n2_add_schema(n1n2_naseps schemas/naseps.schema HOT schemas/naseps.hot PARTS 1)

n1n2_library(pfcp PUBLIC n1n2::tlv SOURCES pfcp/datagram.cpp pfcp/notations.cpp pfcp/removal.cpp)
n1n2_add_schema(n1n2_pfcp schemas/pfcp.schema)

n1n2_library(gtpv2 PUBLIC n1n2::naseps SOURCES gtpv2/conversions.cpp gtpv2/datagram.cpp)
n1n2_add_schema(n1n2_gtpv2 schemas/gtpv2.schema)
