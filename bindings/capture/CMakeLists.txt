find_package(ZLIB REQUIRED)

# With exceptions, since a caller's ProblemHandler may throw through a reader.
n1n2_library(capture EXCEPTIONS SHARES table.h
  SOURCES capture_reader.cpp dissector.cpp fragments.cpp frames.cpp hex_reader.cpp hex_syntax.cpp
    input.cpp line_reader.cpp output_file.cpp pdu.cpp protocols.cpp sctp.cpp table.cpp writer.cpp
  PUBLIC n1n2::core
  PRIVATE ZLIB::ZLIB)
