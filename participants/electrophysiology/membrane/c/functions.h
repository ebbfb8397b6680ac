/* Elementary functions without branches or calls, so that loops over them vectorise.
 *
 * The kernel is compiled without contraction and names its fused operations itself. Vector and scalar
 * code then round alike, and a node's result does not depend on its place in the array.
 */
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(FP_FAST_FMA) || defined(__FMA__) || defined(__ARM_FEATURE_FMA)
#define FMA(a, b, c) fma(a, b, c)
#else
#define FMA(a, b, c) ((a) * (b) + (c))
#endif

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static inline
#endif

#define EACH_NODE _Pragma("omp simd") for (int i = 0; i < count; i++)

/* ln 2 in two parts; a whole number up to 2^20 times the first is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

INLINE uint64_t to_bits(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

INLINE double from_bits(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* exp(x) = 2^k exp(r) with |r| <= ln(2)/2, to a relative error of 1e-14. NaN passes through. */
INLINE double inline_exp(double x)
{
    /* Adding this rounds to a whole number and leaves the biased exponent k + 1023 in the lowest bits. */
    const double shift = 0x1.8p52 + 1023;
    const double shifted = FMA(x, 1.4426950408889634, shift);
    const double k = shifted - shift;
    const double r = FMA(k, -LN2_LOW, FMA(k, -LN2_HIGH, x));
    const double r2 = r * r, r4 = r2 * r2;
    const double low = FMA(FMA(r, 1.0 / 6, 1.0 / 2), r2, r + 1);
    const double middle = FMA(FMA(r, 1.0 / 5040, 1.0 / 720), r2, FMA(r, 1.0 / 120, 1.0 / 24));
    const double high = FMA(FMA(r, 1.0 / 39916800, 1.0 / 3628800), r2, FMA(r, 1.0 / 362880, 1.0 / 40320));
    const double value = FMA(FMA(high, r4, middle), r4, low) * from_bits(to_bits(shifted) << 52);
    const double bounded = x > 709 ? INFINITY : value;
    return x < -708 ? 0 : bounded;
}

/* log(x) = k ln 2 + 2 atanh(s), where x = 2^k m, m is within a factor sqrt(2) of 1, s = (m - 1)/(m + 1). */
INLINE double inline_log(double x)
{
    const uint64_t exponent = (to_bits(x) + (to_bits(1.0) - to_bits(0.70710678118654752))) >> 52;
    const double m = from_bits(to_bits(x) - (exponent << 52) + to_bits(1.0));
    const double k = from_bits(to_bits(0x1p52) | exponent) - (0x1p52 + 1023);
    const double s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
    const double even = FMA(FMA(FMA(FMA(s4, 2.0 / 17, 2.0 / 13), s4, 2.0 / 9), s4, 2.0 / 5), s4, 2.0);
    const double odd = FMA(FMA(FMA(s4, 2.0 / 15, 2.0 / 11), s4, 2.0 / 7), s4, 2.0 / 3);
    const double value = FMA(k, LN2_HIGH, FMA(k, LN2_LOW, s * FMA(odd, s2, even)));
    const double bounded = x < INFINITY ? value : x;
    const double outside = x == 0 ? -INFINITY : NAN;
    return x > 0 ? bounded : outside;
}

/* (exp(z) - 1)/z, with exp(z) taken as 1/(1 - z + z^2/2 - z^3/6 + z^4/24). That is of fourth order, has
 * no real pole, and falls from 1 to 0 for z < 0, so a gate never overshoots however fast it is. */
INLINE double rational_exprel(double z)
{
    const double q = FMA(FMA(z, -1.0 / 24, 1.0 / 6), z * z, FMA(z, -0.5, 1.0));
    return q / FMA(-z, q, 1.0);
}
