/* @header */

#if LAW_DOUBLE
#include <float.h>
#if DBL_MANT_DIG < 53
#error double is not 64 bits wide here. Export again, with target="avr" for an Arduino, or precision="single".
#endif
typedef char law_needs_a_double_of_64_bits[sizeof(double) >= 8 ? 1 : -1];
#endif

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "-ffast-math removes the tests for readings that are not finite. Compile without it."
#endif

/* The tables are read through LAW_GET, as an AVR keeps flash apart from RAM. */
#if LAW_AVR && defined(__AVR__)
#include <avr/pgmspace.h>
#define LAW_FLASH PROGMEM
#define LAW_GET(entry) pgm_read_float(&(entry))
#else
#define LAW_FLASH
#define LAW_GET(entry) (entry)
#endif

/* @body */
