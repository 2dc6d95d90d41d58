#include <n1n2/mutator.h>

N1N2_LIBFUZZER_MUTATOR("ngap")
