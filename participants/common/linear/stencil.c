/* The product of a matrix that joins lines of n nodes. See stencil.py for the arrays. */
#include <stdint.h>

void multiply(const long lines, const long n, const int32_t *start, const int32_t *neighbour,
              const float *restrict bands, const double *restrict row_sums, const double *restrict x,
              double *restrict y)
{
    for (long line = 0; line < lines; line++) {
        const double *own = x + line * n;
        double *restrict out = y + line * n;
        for (long k = 0; k < n; k++)
            out[k] = row_sums[line * n + k] * own[k];
        for (long pair = start[line]; pair < start[line + 1]; pair++) {
            const float *before = bands + 3 * n * pair, *level = before + n, *after = level + n;
            const double *other = x + neighbour[pair] * n;
            const long last = n - 1;
            out[0] += level[0] * (other[0] - own[0]) + after[0] * (other[1] - own[0]);
            for (long k = 1; k < last; k++)
                out[k] += before[k] * (other[k - 1] - own[k]) + level[k] * (other[k] - own[k]) +
                          after[k] * (other[k + 1] - own[k]);
            out[last] += before[last] * (other[last - 1] - own[last]) + level[last] * (other[last] - own[last]);
        }
    }
}
