/* Substitution with a block-tridiagonal factor. See layered.py for the arrays; it defines `real`. */
#include <stdint.h>
#include <string.h>

#define PANEL 4
#define WIDTH ((long)(32 / sizeof(real)))
typedef real vector __attribute__((vector_size(32), aligned(sizeof(real)), may_alias));

/* y = (L + L') x. L comes in panels of rows, each a run of vectors up to the diagonal. */
static void multiply(const long m, const real *restrict packed, const real *restrict x, real *restrict y)
{
    const vector *a = (const vector *)packed;
    memset(y, 0, (m + WIDTH) * sizeof(real));
    for (long i = 0; i < m; i += PANEL) {
        vector sums[PANEL] = {{0}};
        for (long j = 0; j < i + PANEL; j += WIDTH, a += PANEL) {
            const vector xj = *(const vector *)(x + j);
            __builtin_prefetch(a + 64);
            __builtin_prefetch(a + 66);
            *(vector *)(y + j) += (a[0] * x[i] + a[1] * x[i + 1]) + (a[2] * x[i + 2] + a[3] * x[i + 3]);
            for (int r = 0; r < PANEL; r++)
                sums[r] += a[r] * xj;
        }
        for (int r = 0; r < PANEL; r++) {
            real halves = 0;
            for (int l = 0; l < WIDTH / 2; l++)
                halves += sums[r][l] + sums[r][l + WIDTH / 2];
            y[i + r] += halves;
        }
    }
}

/* Rows first .. first + m of a sparse matrix times x, padded with zeros. */
static void couple(const long first, const long m, const int32_t *restrict start, const int32_t *restrict column,
                   const real *restrict value, const real *restrict x, real *restrict out)
{
    for (long i = 0; i < m; i++) {
        real sum = 0;
        for (long e = start[first + i]; e < start[first + i + 1]; e++)
            sum += value[e] * x[column[e]];
        out[i] = sum;
    }
    memset(out + m, 0, WIDTH * sizeof(real));
}

/* Overwrite the right-hand side x with the solution. `in` and `out` are scratch, longer than a layer. */
void substitute(const long layers, const int64_t *first, const int64_t *offset, const real *inverses,
                const int32_t *below_start, const int32_t *below_column, const real *below_value,
                const int32_t *above_start, const int32_t *above_column, const real *above_value,
                real *x, real *in, real *out)
{
    for (long k = 0; k < layers; k++) {
        const long m = first[k + 1] - first[k];
        couple(first[k], m, below_start, below_column, below_value, x, in);
        for (long i = 0; i < m; i++)
            in[i] = x[first[k] + i] - in[i];
        multiply(m, inverses + offset[k], in, out);
        memcpy(x + first[k], out, m * sizeof(real));
    }
    for (long k = layers - 2; k >= 0; k--) {
        const long m = first[k + 1] - first[k];
        couple(first[k], m, above_start, above_column, above_value, x, in);
        multiply(m, inverses + offset[k], in, out);
        for (long i = 0; i < m; i++)
            x[first[k] + i] -= out[i];
    }
}
