// Makes libFuzzer mutate its inputs as NGAP messages. This is all that a harness needs of n1n2.
#include <n1n2/mutator.h>

N1N2_LIBFUZZER_MUTATOR("ngap")
