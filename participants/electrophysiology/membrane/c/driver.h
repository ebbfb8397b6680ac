/* The kernel's entry points. `state` is [STATES][n]; unit u has the nodes from offsets[u] up to
 * offsets[u + 1], and row u of `parameters`, which is [units][PARAMETERS]. */

static const double no_stimulus[BLOCK];

INLINE void load(int count, double (*restrict y)[BLOCK], const double *restrict state, int64_t n)
{
    for (int s = 0; s < STATES; s++)
        memcpy(y[s], state + s * n, count * sizeof(double));
}

/* Returns 1 if all the values are finite, else 0. */
INLINE int store(int count, double (*restrict y)[BLOCK], double *restrict state, int64_t n)
{
    /* Adding one to the exponent carries into the top bit only for infinity and NaN. */
    uint64_t carries = 0;
    for (int s = 0; s < STATES; s++)
        for (int i = 0; i < count; i++) {
            state[s * n + i] = y[s][i];
            carries |= (to_bits(y[s][i]) & to_bits(INFINITY)) + (UINT64_C(1) << 52);
        }
    return !(carries >> 63);
}

/* Advances from t by dt, unit u in substeps[u] steps. Returns 0 if a state is no longer finite. */
int membrane_step(int64_t units, const int64_t *offsets, const double *parameters, double *state,
                  const double *stretch, const double *stimulus, const int64_t *substeps, double t, double dt)
{
    const int64_t n = offsets[units];
    _Alignas(64) double y[STATES][BLOCK];
    int finite = 1;
    for (int64_t u = 0; u < units; u++) {
        const double h = dt / substeps[u];
        for (int64_t first = offsets[u]; first < offsets[u + 1]; first += BLOCK) {
            const int count = offsets[u + 1] - first < BLOCK ? offsets[u + 1] - first : BLOCK;
            load(count, y, state + first, n);
            for (int64_t k = 0; k < substeps[u]; k++)
                advance(count, y, parameters + u * PARAMETERS, stimulus ? stimulus + first : no_stimulus,
                        stretch + first, t + k * h, h);
            finite &= store(count, y, state + first, n);
        }
    }
    return finite;
}

void membrane_stress(int64_t units, const int64_t *offsets, const double *parameters, const double *state,
                     const double *stretch, double *stress)
{
    _Alignas(64) double y[STATES][BLOCK];
    for (int64_t u = 0; u < units; u++)
        for (int64_t first = offsets[u]; first < offsets[u + 1]; first += BLOCK) {
            const int count = offsets[u + 1] - first < BLOCK ? offsets[u + 1] - first : BLOCK;
            load(count, y, state + first, offsets[units]);
            evaluate_stress(count, y, parameters + u * PARAMETERS, stretch + first, stress + first);
        }
}
