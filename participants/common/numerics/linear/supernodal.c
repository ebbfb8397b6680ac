/* Sparse Cholesky factors in supernodes. See supernodal.py for the arrays; it defines `real`. */
#include <math.h>

#define PANEL 4
#define WIDTH ((long)(32 / sizeof(real)))
typedef real vector __attribute__((vector_size(32), aligned(sizeof(real)), may_alias));

/* The values of the panel that begins at column k of a supernode with m rows. */
static inline long panel_size(const long m, const long k)
{
    return PANEL * (PANEL + ((m - 1) / WIDTH - k / WIDTH + 1) * WIDTH);
}

/* The elimination tree of a symmetric matrix. A root's parent is n. */
void tree(const long n, const int *starts, const int *columns, int *parent, int *ancestor)
{
    for (long i = 0; i < n; i++) {
        parent[i] = ancestor[i] = n;
        for (long e = starts[i]; e < starts[i + 1]; e++)
            for (long j = columns[e], next; j < i; j = next) {
                next = ancestor[j];
                ancestor[j] = i;
                if (next == n)
                    parent[j] = i;
            }
    }
}

/* Walk each row of the factor up a tree, whose node `of[j]` ends at the column `last[of[j]]`. Every node on
 * the way counts the row, and lists it if `rows` is given: there, `count` starts as the place in `rows`. */
void structure(const long n, const int *starts, const int *columns, const int *of, const int *last,
               const int *parent, int *seen, long *count, int *rows)
{
    for (long i = 0; i < n; i++)
        for (long e = starts[i]; e < starts[i + 1]; e++)
            for (long s = of[columns[e]]; columns[e] <= i && seen[s] != i; s = parent[s]) {
                seen[s] = i;
                if (rows)
                    rows[count[s]] = i;
                count[s]++;
                if (last[s] >= i)
                    break;
            }
}

/* Mark the columns that begin a supernode. One joins its child if that adds few zeros. */
void group(const long n, const int *parent, const long *count, const double waste, char *begins)
{
    for (long j = 0, width = 0, needed = 0; j < n; j++) {
        const long stored = (width + 1) * count[j] + width * (width + 1) / 2;
        begins[j] = !j || parent[j - 1] != j || stored - needed - count[j] > waste * stored + 64;
        width = begins[j] ? 1 : width + 1;
        needed = count[j] + (begins[j] ? 0 : needed);
    }
}

/* Begin the lower triangle of a column-major front with the matrix's columns, and note each row's place. */
void assemble(const long m, const long width, const int *rows, const int *starts, const int *columns,
              const double *values, int *place, double *front)
{
    for (long k = 0; k < m; k++)
        place[rows[k]] = k;
    for (long k = 0; k < width; k++)
        for (long e = starts[rows[k]]; e < starts[rows[k] + 1]; e++)
            if (columns[e] >= rows[k])
                front[k * m + place[columns[e]]] = values[e];
}

/* Add what a child's elimination left on its n `rows`. */
void extend(const long n, const int *rows, const double *update, const int *place, const long m, double *front)
{
    for (long j = 0; j < n; j++) {
        double *column = front + m * place[rows[j]];
        for (long i = j; i < n; i++)
            column[place[rows[i]]] += update[j * n + i];
    }
}

/* Store panels of PANEL columns. Each has its triangle with the diagonal inverted, and then the rows below, as
 * a vector for each column in turn. `out` starts as zeros. Tiny entries would be slow, and stay zero. */
void pack(const long m, const long width, const double *upper, const double *lower, real *out)
{
    for (long k = 0; k < width; out += panel_size(m, k), k += PANEL)
        for (long c = 0, j = k; c < PANEL && j < width; c++, j++) {
            const double pivot = upper[j * width + j];
            out[c * PANEL + c] = 1 / pivot;
            for (long i = j + 1; i < m; i++) {
                const double value = i < width ? upper[j * width + i] : lower[j * (m - width) + i - width];
                const long below = PANEL * (PANEL + (i / WIDTH - k / WIDTH) * WIDTH) + c * WIDTH + i % WIDTH;
                if (fabs(value) > 1e-20 * pivot)
                    out[i < k + PANEL && i < width ? c * PANEL + i - k : below] = value;
            }
        }
}

/* The values that `pack` stores for each of n supernodes. */
void sizes(const long n, const long *widths, const long *starts, long *out)
{
    for (long s = 0; s < n; s++)
        for (long k = 0; k < widths[s]; k += PANEL)
            out[s] += panel_size(starts[s + 1] - starts[s], k);
}

/* Substitute forward through some supernodes, whose `values` lie in their order. `work` is finite. */
void forward(const long count, const int *nodes, const long *widths, const long *starts, const int *all_rows,
             const real *restrict values, real *restrict x, real *restrict work)
{
    for (long n = 0; n < count; n++) {
        const long s = nodes[n], m = starts[s + 1] - starts[s];
        const int *rows = all_rows + starts[s];
        for (long i = 0; i < m; i++)
            work[i] = x[rows[i]];
        for (long k = 0; k < widths[s]; values += panel_size(m, k), k += PANEL) {
            real y[PANEL];
            for (long c = 0; c < PANEL; c++) {
                y[c] = work[k + c];
                for (long before = 0; before < c; before++)
                    y[c] -= values[before * PANEL + c] * y[before];
                y[c] *= values[c * PANEL + c];
            }
            const vector *a = (const vector *)(values + PANEL * PANEL);
            for (long i = k / WIDTH * WIDTH; i < m; i += WIDTH, a += PANEL) {
                __builtin_prefetch(a + 64), __builtin_prefetch(a + 66);
                *(vector *)(work + i) -= (a[0] * y[0] + a[1] * y[1]) + (a[2] * y[2] + a[3] * y[3]);
            }
            for (long c = 0; c < PANEL && k + c < widths[s]; c++)
                x[rows[k + c]] = y[c];
        }
        for (long i = widths[s]; i < m; i++)
            x[rows[i]] = work[i];
    }
}

/* And backward, from the end of their `size` values. */
void backward(const long size, const long count, const int *nodes, const long *widths, const long *starts,
              const int *all_rows, const real *restrict values, real *restrict x, real *restrict work)
{
    values += size;
    for (long n = count - 1; n >= 0; n--) {
        const long s = nodes[n], m = starts[s + 1] - starts[s];
        const int *rows = all_rows + starts[s];
        for (long i = 0; i < m; i++)
            work[i] = x[rows[i]];
        for (long k = (widths[s] - 1) / PANEL * PANEL; k >= 0; k -= PANEL) {
            const vector *a = (const vector *)values - PANEL;
            vector sums[PANEL] = {{0}};
            for (long i = (m - 1) / WIDTH * WIDTH; i >= k / WIDTH * WIDTH; i -= WIDTH, a -= PANEL) {
                __builtin_prefetch(a - 64), __builtin_prefetch(a - 66);
                for (long c = 0; c < PANEL; c++)
                    sums[c] += a[c] * *(const vector *)(work + i);
            }
            values -= panel_size(m, k);
            real y[PANEL];
            for (long c = PANEL - 1; c >= 0; c--) {
                real sum = 0;
#pragma omp simd reduction(+ : sum)
                for (long lane = 0; lane < WIDTH; lane++)
                    sum += sums[c][lane];
                y[c] = work[k + c] - sum;
                for (long after = PANEL - 1; after > c; after--)
                    y[c] -= values[c * PANEL + after] * y[after];
                y[c] *= values[c * PANEL + c];
            }
            for (long c = 0; c < PANEL && k + c < widths[s]; c++)
                x[rows[k + c]] = work[k + c] = y[c];
        }
    }
}
