n1n2_library(shared_sessions PUBLIC n1n2::smf n1n2::group_calls n1n2::pfcp
  PRIVATE n1n2::transactions SOURCES
  addresses.cpp consistency.cpp group.cpp member.cpp modification.cpp n9.cpp path_switch.cpp
  pfcp_session.cpp policy.cpp rules.cpp shared_sessions.cpp)
target_include_directories(n1n2_shared_sessions PRIVATE ../../smf)
n1n2_add_schema(n1n2_shared_sessions ../../schemas/shared_sessions.schema)
n1n2_add_schema(n1n2_shared_sessions contexts.schema IMPORT_DIRS ../../schemas ../../transactions)
