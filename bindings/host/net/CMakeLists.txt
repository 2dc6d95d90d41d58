pkg_check_modules(usrsctp REQUIRED IMPORTED_TARGET usrsctp)

# With exceptions, since a caller's callback may throw through the loop.
n1n2_library(net EXCEPTIONS
  SOURCES address.cpp loop.cpp sctp.cpp sctp_kernel.cpp sctp_tunnel.cpp sctp_udp.cpp sockets.cpp
    tcp.cpp udp.cpp
  PUBLIC n1n2::fsm
  PRIVATE PkgConfig::usrsctp)
