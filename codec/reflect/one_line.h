// What the tree and the summary share.
#pragma once

#include <string>

#include <n1n2/reflect/ref.h>

namespace n1n2::reflect {

/// Appends a value that needs no lines of its own. For any other it returns false, and appends
/// nothing.
bool append_one_line(Ref value, std::string& out);

/// What a family refers to or a container holds, or else the value itself.
Ref without_wrapper(Ref value);

}  // namespace n1n2::reflect
