/* y = A x for the banded blocks of stencil.py. Each pair of nodes is stored once, and serves both. */
#include <stdint.h>

static inline void exchange(const long count, const float *restrict a, const double *restrict own,
                            const double *restrict other, double *restrict gains, double *restrict loses)
{
    for (long k = 0; k < count; k++) {
        const double current = a[k] * (other[k] - own[k]);
        gains[k] += current;
        loses[k] -= current;
    }
}

void multiply(const long lines, const long length, const int32_t *start, const int32_t *neighbour,
              const float *bands, const float *along, const double *row_sum, const double *x,
              double *restrict y)
{
    for (long first = 0; first < lines * length; first += length) {
        const float *a = along + first;
        const double *u = x + first, *sum = row_sum + first;
        const long last = length - 1;
        y[first] = sum[0] * u[0] + a[0] * (u[1] - u[0]);
        for (long k = 1; k < last; k++)
            y[first + k] = sum[k] * u[k] + a[k] * (u[k + 1] - u[k]) + a[k - 1] * (u[k - 1] - u[k]);
        y[first + last] = sum[last] * u[last] + a[last - 1] * (u[last - 1] - u[last]);
    }
    for (long line = 0; line < lines; line++)
        for (long pair = start[line]; pair < start[line + 1]; pair++) {
            const float *a = bands + 3 * length * pair;
            const long i = line * length, j = neighbour[pair] * length;
            for (long k = 0; k < 3 * length; k += 16)
                __builtin_prefetch(a + 3 * length + k);
            exchange(length - 1, a + 1, x + i + 1, x + j, y + i + 1, y + j);
            exchange(length, a + length, x + i, x + j, y + i, y + j);
            exchange(length - 1, a + 2 * length, x + i, x + j + 1, y + i, y + j + 1);
        }
}
