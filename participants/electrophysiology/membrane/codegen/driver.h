/* The kernel's entry points. `state` is [states][n]; unit u has the nodes from offsets[u] up to
 * offsets[u + 1], and row u of `parameters`, which is [units][PARAMETERS]. */

static const double no_stimulus[BLOCK];

/* The first node from `first` on that has this mark, or else `end`. */
static int64_t find(const char *marks, int mark, int64_t first, int64_t end)
{
    const char *found = memchr(marks + first, mark, end - first);
    return found ? found - marks : end;
}

/* Advances from t by dt, unit u in substeps[u] steps. With `marks` of 0 and 1, only the nodes that have the
 * `chosen` one do. Returns 0 if a state is no longer finite. */
int membrane_step(int64_t units, const int64_t *offsets, const double *parameters, double *state,
                  const double *stretch, const double *stimulus, const int64_t *substeps, double t, double dt,
                  const char *marks, int chosen)
{
    const int64_t n = offsets[units];
    int finite = 1;
    for (int64_t u = 0; u < units; u++) {
        const double h = dt / substeps[u];
        for (int64_t first = offsets[u], count; first < offsets[u + 1]; first += count) {
            if (marks)
                first = find(marks, chosen, first, offsets[u + 1]);
            const int64_t end = offsets[u + 1] - first < BLOCK ? offsets[u + 1] : first + BLOCK;
            count = (marks ? find(marks, !chosen, first, end) : end) - first;
            for (int64_t k = 0; k < substeps[u]; k++)
                finite &= advance(count, state + first, n, parameters + u * PARAMETERS,
                                  stimulus ? stimulus + first : no_stimulus, stretch + first, t + k * h, h);
        }
    }
    return finite;
}

void membrane_stress(int64_t units, const int64_t *offsets, const double *parameters, const double *state,
                     const double *stretch, double *stress)
{
    for (int64_t u = 0; u < units; u++)
        for (int64_t first = offsets[u]; first < offsets[u + 1]; first += BLOCK) {
            const int count = offsets[u + 1] - first < BLOCK ? offsets[u + 1] - first : BLOCK;
            evaluate_stress(count, state + first, offsets[units], parameters + u * PARAMETERS,
                            stretch + first, stress + first);
        }
}
