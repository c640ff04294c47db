#include "base/x86_features.h"

#ifdef __x86_64__
#include <cpuid.h>

#include "base/words.h"

enum { KNOWN = 1, AVX2 = 2, AVX512 = 4 };

/* The bits of XCR0 that say that the system saves these registers when it switches threads. */
enum { SAVES_YMM = 0x06, SAVES_ZMM = 0xe6 };

static bool has_all(unsigned bits, unsigned wanted)
{
    return (bits & wanted) == wanted;
}

static unsigned ask_processor(void)
{
    unsigned eax, ebx, ecx, edx, saved;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !has_all(ecx, bit_OSXSAVE | bit_AVX) ||
        !__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx))
        return 0;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(edx) : "c"(0));
    bool avx2 = has_all(saved, SAVES_YMM) && has_all(ebx, bit_AVX2);
    bool avx512 = has_all(saved, SAVES_ZMM) && has_all(ebx, bit_AVX512F | bit_AVX512BW);
    return (avx2 ? AVX2 : 0u) | (avx512 ? AVX512 : 0u);
}

/* The answer is cached, since CPUID takes microseconds in a virtual machine. */
static unsigned features(void)
{
    static unsigned cached;
    if (LOAD(&cached) == 0)
        STORE(&cached, KNOWN | ask_processor());
    return LOAD(&cached);
}

bool sc_has_avx2(void)
{
    return has_all(features(), AVX2);
}

bool sc_has_avx512(void)
{
    return has_all(features(), AVX512);
}
#endif
