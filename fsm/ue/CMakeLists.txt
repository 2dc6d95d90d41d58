n1n2_library(ue PUBLIC n1n2::fsm n1n2::nas5gs)
n1n2_add_schema(n1n2_ue ../schemas/ue.schema)
n1n2_add_schema(n1n2_ue contexts.schema)
