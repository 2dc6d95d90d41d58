// Reflection: the tables of every generated type, access through them, and what is built on that.
#pragma once

#include <n1n2/core.h>
#include <n1n2/reflect/algorithms.h>
#include <n1n2/reflect/names.h>
#include <n1n2/reflect/parsed.h>
#include <n1n2/reflect/path.h>
#include <n1n2/reflect/ref.h>
#include <n1n2/reflect/summarizer.h>
#include <n1n2/reflect/text.h>
#include <n1n2/reflect/type.h>
