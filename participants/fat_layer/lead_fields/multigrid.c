/* Conjugate gradients for WIDTH loads at once. See multigrid.py.
 *
 * A vector has a row of WIDTH floats for each node, so one read of the matrix serves all loads. */

#include <string.h>

typedef struct {
    const long *starts;
    const int *columns;
    const float *values;
} Rows;

#define EACH for (int k = 0; k < WIDTH; k++)
#define AT(i) ((long)(i) * WIDTH + k)

typedef float Lanes __attribute__((vector_size(32), aligned(4), may_alias));

static inline void row_times(const Rows *m, const long row, const float *restrict x, float *restrict out)
{
    Lanes even[WIDTH / 8] = {{0}}, odd[WIDTH / 8] = {{0}}; /* two sums hide the latency of an addition */
    const long end = m->starts[row + 1];
    long j = m->starts[row];
    for (; j + 1 < end; j += 2) {
        const Lanes *a = (const Lanes *)(x + (long)m->columns[j] * WIDTH);
        const Lanes *b = (const Lanes *)(x + (long)m->columns[j + 1] * WIDTH);
        for (int v = 0; v < WIDTH / 8; v++) {
            even[v] += m->values[j] * a[v];
            odd[v] += m->values[j + 1] * b[v];
        }
    }
    if (j < end)
        for (int v = 0; v < WIDTH / 8; v++)
            even[v] += m->values[j] * ((const Lanes *)(x + (long)m->columns[j] * WIDTH))[v];
    for (int v = 0; v < WIDTH / 8; v++)
        ((Lanes *)out)[v] = even[v] + odd[v];
}

/* The strictly lower or upper triangle of a matrix in another order. `place` is the inverse of `order`. */
void triangle(
    const long n, const long is_upper, const int *starts, const int *columns, const double *values,
    const int *order, const int *place, long *new_starts, int *new_columns, float *new_values)
{
    long count = new_starts[0] = 0;
    for (long i = 0; i < n; i++) {
        for (long j = starts[order[i]]; j < starts[order[i] + 1]; j++)
            if (is_upper ? place[columns[j]] > i : place[columns[j]] < i) {
                new_columns[count] = place[columns[j]];
                new_values[count++] = values[j];
            }
        new_starts[i + 1] = count;
    }
}

/* Take the step `alpha`, sweep forward over the residual r into z, and restrict what is left of r. */
void descend(
    const long n, const Rows *lower, const Rows *upper, const Rows *prolong, const float *inverse,
    const float *alpha, float *restrict x, float *restrict r, float *restrict z, const float *restrict p,
    const float *restrict q, float *restrict coarse)
{
    float sum[WIDTH];
    for (long i = 0; i < n; i++) {
        row_times(lower, i, z, sum);
        EACH {
            x[AT(i)] += alpha[k] * p[AT(i)];
            r[AT(i)] -= alpha[k] * q[AT(i)];
            z[AT(i)] = inverse[i] * (r[AT(i)] - sum[k]);
        }
    }
    for (long i = n - 1; i >= 0; i--) {
        row_times(upper, i, z, sum);
        for (long j = prolong->starts[i]; j < prolong->starts[i + 1]; j++)
            EACH coarse[AT(prolong->columns[j])] -= prolong->values[j] * sum[k];
    }
}

/* In place, by the factors L D L'. */
void solve_coarse(const long n, const Rows *lower, const Rows *upper, const float *inverse, float *x)
{
    float sum[WIDTH];
    for (long i = 0; i < n; i++) {
        row_times(lower, i, x, sum);
        EACH x[AT(i)] -= sum[k];
    }
    for (long i = n - 1; i >= 0; i--) {
        row_times(upper, i, x, sum);
        EACH x[AT(i)] = inverse[i] * x[AT(i)] - sum[k];
    }
}

/* Add the coarse correction to z and sweep backward. `change` is what the sweep adds, and `rz` is r . z. */
void ascend(
    const long n, const Rows *lower, const Rows *upper, const Rows *prolong, const float *inverse,
    const float *restrict r, float *restrict z, const float *restrict coarse, float *restrict change, double *rz)
{
    float sum[WIDTH], other[WIDTH];
    double total[WIDTH] = {0};
    for (long i = 0; i < n; i++) {
        row_times(prolong, i, coarse, sum);
        EACH z[AT(i)] += sum[k];
    }
    for (long i = n - 1; i >= 0; i--) {
        row_times(lower, i, z, sum);
        row_times(upper, i, z, other);
        EACH {
            const float value = inverse[i] * (r[AT(i)] - sum[k] - other[k]);
            change[AT(i)] = value - z[AT(i)];
            z[AT(i)] = value;
            total[k] += value * r[AT(i)];
        }
    }
    memcpy(rz, total, sizeof total);
}

/* The next direction p, its product q with the matrix, and p . q. After the sweep, A z = r + L change. */
void turn(
    const long n, const Rows *lower, const float *beta, const float *restrict r, const float *restrict z,
    const float *restrict change, float *restrict p, float *restrict q, double *pq)
{
    float sum[WIDTH];
    double total[WIDTH] = {0};
    for (long i = 0; i < n; i++) {
        row_times(lower, i, change, sum);
        EACH {
            p[AT(i)] = z[AT(i)] + beta[k] * p[AT(i)];
            q[AT(i)] = r[AT(i)] + sum[k] + beta[k] * q[AT(i)];
            total[k] += p[AT(i)] * q[AT(i)];
        }
    }
    memcpy(pq, total, sizeof total);
}
